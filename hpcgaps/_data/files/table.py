"""Present a file of any format as a table, whose columns are read only when they are asked for, and in parts."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcgaps._data.files.labels import Dimension, plain_unit, split_label
from hpcgaps._errors import InputError
from hpcgaps._types import Floats

MAX_SAMPLES = 2**26  # of a channel in memory, gaps included: 5.3 years at 2.5 s, which is 512 MiB
MAX_STORED_SAMPLES = 2**31  # of a file that is decimated as it is read: 17 years at 0.25 s
BLOCK = 2**16  # rows that are read at once; more would take more memory, and fewer more calls
_MAX_COLUMNS = 256  # a matrix that is wider than this both ways up is not taken for a table
_FEW_COLUMNS = 8  # a matrix of at most this many columns has a sample in each row, however few rows it has
_MAX_LISTED = 30  # names in one message, which keeps it readable

_TO_PYTHON = str.maketrans("−dD", "-ee")  # the typographic minus, and Fortran's exponents
_MISSING = ("", "-", "--", "–", "—", "na", "n/a", "#n/a", "null", "none")
_WORD_VALUES = {"true": 1.0, "false": 0.0} | dict.fromkeys(_MISSING, math.nan)


@dataclass(frozen=True)
class Column:
    label: str  # as the file spells it; empty if there is none
    size: int
    read: Callable[[int, int], NDArray[Any]]  # returns the stored values of the rows start <= row < stop
    stated_unit: str = ""  # a unit that the file gives apart from the label

    @classmethod
    def from_values(cls, label: str, values: NDArray[Any]) -> "Column":
        return cls(label, len(values), lambda start, stop: values[start:stop])

    @property
    def name(self) -> str:
        return split_label(self.label)[0]

    @property
    def written_unit(self) -> str:
        return self.stated_unit if plain_unit(self.stated_unit) else split_label(self.label)[1]

    @property
    def unit(self) -> str:
        return plain_unit(self.written_unit)


@dataclass(frozen=True)
class Table:
    source: str  # the file, and the place in it, for messages
    columns: tuple[Column, ...]
    attributes: Mapping[str, Any] = field(default_factory=dict)  # metadata, by lower-case name
    lines: Sequence[int] | None = None  # the line number of each row of a text file
    beside: tuple[Column, ...] = ()  # times and flags that are stored next to the table
    unused_header: str = ""  # a line above the rows of a text file that names a unit, but does not fit the columns
    first_row: int = 0  # where a `part` begins in the whole table

    def part(self, start: int, count: int) -> "Table":
        """Return the table of up to `count` rows from `start` on."""

        def cut(column: Column) -> Column:
            size = min(count, column.size - start)
            return replace(column, size=size, read=lambda first, stop: column.read(start + first, start + stop))

        return replace(self, columns=tuple(map(cut, self.columns)), first_row=self.first_row + start)

    def place(self, row: int) -> str:
        """Return the file and the line or row, with which a message about a row begins."""
        row += self.first_row
        return f"{self.source}, " + (f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}")

    def labels(self) -> str:
        return listing(column.label or "(unnamed)" for column in self.columns)

    def labelled(self, labels: Sequence[str], key: str) -> "Table":
        """Return the table with new `labels`, which come from the configuration's `key`."""
        if len(labels) != len(self.columns):
            if self.lines is None and {(column.label, column.size) for column in self.columns} == {("", len(labels))}:
                # The shape of a small matrix did not tell `array_columns` which way up it is.
                matrix = np.array([column.read(0, column.size) for column in self.columns])
                return replace(self, columns=tuple(map(Column.from_values, labels, matrix.T)))
            raise InputError(
                f"{self.source}: {key} has {len(labels)} names for {len(self.columns)} columns "
                f"({self.labels()}). Give one name for each."
            )
        # A new name need not repeat the unit.
        columns = (
            replace(column, label=label, stated_unit=split_label(label)[1] or column.written_unit)
            for column, label in zip(self.columns, labels, strict=True)
        )
        return replace(self, columns=tuple(columns))

    def find(self, names: Collection[str]) -> Column | None:
        """Return the column that has one of these names, if any. Refuse a table that has several."""
        found = [column for column in self.columns if column.name in names]
        if len(found) > 1:
            raise InputError(
                f"{self.source}: the columns {listing(column.label for column in found)} "
                "mean the same. Keep one of them."
            )
        return found[0] if found else None

    def common_size(self, columns: Sequence[Column]) -> int:
        """Return the length of these columns, and refuse them if their lengths differ."""
        if len({column.size for column in columns}) > 1:
            sizes = listing(f"{column.label} has {column.size:,}" for column in columns)
            raise InputError(f"{self.source}: the lengths differ ({sizes}). Save them with equal lengths.")
        check_size(columns[0].size, self.source, MAX_STORED_SAMPLES)
        return columns[0].size

    def block(self, column: Column, start: int, count: int = BLOCK) -> Floats:
        """Return up to `count` numbers from the row `start` on, perhaps read-only, with NaN for empty cells."""
        values = column.read(start, min(start + count, column.size))
        if values.dtype.kind in "biuf":
            return np.asarray(values, dtype=float)
        if values.dtype.kind == "c":
            raise InputError(f"{self.source}: the values are complex. Save real numbers, not a transform.")
        numbers = np.empty(len(values))
        for row, cell in enumerate(map(as_text, values)):
            if (number := parse_number(cell)) is None:
                raise InputError(
                    f'{self.place(start + row)}: "{cell}" in column {column.label or "(unnamed)"} is not a '
                    "number. Write a plain number, such as 1234.5 or 1.2e-3."
                )
            numbers[row] = number
        return numbers

    def numbers(self, column: Column) -> Floats:
        """Return the whole column as a new array, in the file's unit."""
        check_size(column.size, self.source)
        numbers = np.empty(column.size)
        for start in range(0, column.size, BLOCK):
            numbers[start : start + BLOCK] = self.block(column, start)
        return numbers

    def quantity(self, column: Column, dimension: Dimension) -> Floats:
        """Return the whole column as a new array, converted to the base unit of its `dimension`."""
        scale, numbers = self.scale(column, dimension), self.numbers(column)
        numbers *= scale
        return numbers

    def scale(self, column: Column, dimension: Dimension) -> float:
        """Return the factor that converts a column to the base unit of its `dimension`, or 1 if it states no unit."""
        if column.unit and column.written_unit not in dimension:
            raise InputError(
                f'{self.source}: the unit "{column.written_unit}" of column {column.label} is not known, or does not '
                f"fit it. Use a unit such as {dimension.examples}."
            )
        return dimension[column.written_unit] if column.unit else 1


def array_columns(array: Any, source: str, label: str = "") -> tuple[Column, ...]:
    """Return the columns of a NumPy array or HDF5 dataset: records, a vector, or a matrix either way up."""
    shape = tuple(array.shape)
    transposed = len(shape) == 2 and shape[1] > (1 if array.dtype.names else max(shape[0], _FEW_COLUMNS))
    size, width = (*shape, 1, 1)[:2][:: -1 if transposed else 1]
    if len(shape) not in (1, 2) or width > (1 if array.dtype.names else _MAX_COLUMNS):
        raise InputError(f"{source}: an array of shape {shape} is not a table. Save one row per sample.")

    @lru_cache(maxsize=1)
    def rows(start: int, stop: int) -> NDArray[Any]:
        block = array[:, start:stop].T if transposed else array[start:stop]
        return block.reshape(stop - start, width)

    def column(name: str, key: Any) -> Column:
        return Column(name, size, lambda start, stop: rows(start, stop)[key].reshape(-1))

    if array.dtype.names:
        return tuple(column(name, name) for name in array.dtype.names if not array.dtype[name].shape)
    return tuple(column(label if width == 1 else "", np.s_[:, index]) for index in range(width))


def check_size(samples: int, what: str, limit: int = MAX_SAMPLES) -> None:
    """Refuse a series that is too long, before it is allocated. `what` begins the message."""
    if samples > limit:
        raise InputError(
            f"{what}: {samples:,} samples exceed the limit of {limit:,}. "
            "Use a shorter span or a longer sampling interval."
        )


def parse_number(cell: str) -> float | None:
    """Return the number in a cell, NaN if the cell is marked as empty, or None if it holds other text."""
    try:
        return float(cell.translate(_TO_PYTHON))
    except ValueError:
        return _WORD_VALUES.get(cell.lower())


def as_text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def listing(names: Iterable[str]) -> str:
    every = list(names)
    return ", ".join(every[:_MAX_LISTED] + ["..."] * (len(every) > _MAX_LISTED)) or "nothing"
