"""The longest series that are accepted.

Splitting lines of text into cells, and cells into numbers.

Columns that are read only when asked for, and in parts.
"""

import csv
import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcgaps._data.files.labels import plain_unit, split_label
from hpcgaps._errors import InputError
from hpcgaps._types import Floats

MAX_SAMPLES = 2**26
"""Per channel, gaps included: 5.3 years at 2.5 s, which is 512 MiB."""
MAX_STORED_SAMPLES = 2**31
"""In a file that is decimated as it is read: 17 years at 0.25 s."""


def check_size(samples: int, what: str, limit: int = MAX_SAMPLES) -> None:
    """Refuse a series before it is allocated. `what` begins the message."""
    if samples > limit:
        raise InputError(
            f"{what}: {samples:,} samples exceed the limit of {limit:,}. "
            "Use a shorter span or a longer sampling interval."
        )


WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", WHITESPACE, ",")
_WORD = re.compile(r'"([^"]*)"|([^\s\[(]+(?:\s*[\[(][^\])]*[\])]\S*)?|\S+)')
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+−]?\d+)?")
_TO_PYTHON = str.maketrans("−dD", "-ee")
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(
    ("", "-", "--", "–", "—", "na", "n/a", "#n/a", "null", "none"), math.nan
)


def is_number(cell: str) -> bool:
    """Whether the cell is written in digits, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def parse_number(cell: str) -> float | None:
    """The value of a cell with a decimal point: NaN if it is marked as empty, None if it is text."""
    try:
        return float(cell.translate(_TO_PYTHON))
    except ValueError:
        return _WORDS.get(cell.lower())


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most rows of one width, and then the most numbers."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [split_cells(line, delimiter) for line in lines]
        numbers = sum(is_number(cell) for row in rows for cell in row)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(widths.values(), default=0) if numbers else 0, numbers

    return max(_DELIMITERS, key=merit)


BLOCK = 2**16
"""Rows that are read at once."""
_MAX_COLUMNS = 256
_MAX_LISTED = 30


@dataclass(frozen=True)
class Column:
    label: str
    """As the file spells it; empty if it has none."""
    size: int
    read: Callable[[int, int], NDArray[Any]]
    """The stored values from one row up to another."""
    stated_unit: str = ""
    """A unit that the file gives apart from the label."""

    @property
    def name(self) -> str:
        return split_label(self.label)[0]

    @property
    def unit(self) -> str:
        return plain_unit(self.stated_unit) or split_label(self.label)[1]


@dataclass(frozen=True)
class Table:
    source: str
    """The file, and the place in it, for messages."""
    columns: tuple[Column, ...]
    attributes: Mapping[str, Any] = field(default_factory=dict)
    """Metadata, by lower-case name."""
    lines: Sequence[int] | None = None
    """The line number of each row of a text file."""
    beside: tuple[Column, ...] = ()
    """Times and flags that are stored next to the table."""

    unused_header: str = ""
    """Words above the rows of a text file that name a unit, and that did not fit the columns."""
    first_row: int = 0
    """Where a `part` begins in the whole table."""

    def part(self, start: int, count: int) -> "Table":
        """The table of up to `count` rows from `start` on."""

        def cut(column: Column) -> Column:
            size = min(count, column.size - start)
            return replace(column, size=size, read=lambda first, stop: column.read(start + first, start + stop))

        return replace(self, columns=tuple(map(cut, self.columns)), first_row=self.first_row + start)

    def place(self, row: int) -> str:
        row += self.first_row
        return f"{self.source}, " + (f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}")

    def labels(self) -> str:
        return listing(column.label or "(unnamed)" for column in self.columns)

    def labelled(self, labels: Sequence[str], key: str) -> "Table":
        """With the `labels` that the configuration gives in `key`."""
        if len(labels) != len(self.columns) and self._is_bare_matrix(rows=len(labels)):
            return self._transposed().labelled(labels, key)
        if len(labels) != len(self.columns):
            raise InputError(
                f"{self.source}: {key} has {len(labels)} names for {len(self.columns)} columns "
                f"({self.labels()}). Give one name for each."
            )
        # A new name need not repeat the unit.
        columns = (
            replace(column, label=label, stated_unit=split_label(label)[1] or column.unit)
            for column, label in zip(self.columns, labels, strict=True)
        )
        return replace(self, columns=tuple(columns))

    def _is_bare_matrix(self, rows: int) -> bool:
        return self.lines is None and {(column.label, column.size) for column in self.columns} == {("", rows)}

    def _transposed(self) -> "Table":
        """For a small array, whose shape did not tell `array_columns` which way up it is."""
        rows = np.array([column.read(0, column.size) for column in self.columns])
        return replace(self, columns=tuple(array_columns(values, self.source)[0] for values in rows.T))

    def find(self, names: Collection[str]) -> Column | None:
        """The column with one of these names."""
        found = [column for column in self.columns if column.name in names]
        if len(found) > 1:
            raise InputError(
                f"{self.source}: the columns {listing(column.label for column in found)} "
                "mean the same. Keep one of them."
            )
        return found[0] if found else None

    def common_size(self, columns: Sequence[Column]) -> int:
        if len({column.size for column in columns}) > 1:
            sizes = listing(f"{column.label} has {column.size:,}" for column in columns)
            raise InputError(f"{self.source}: the lengths differ ({sizes}). Save them with equal lengths.")
        check_size(columns[0].size, self.source, MAX_STORED_SAMPLES)
        return columns[0].size

    def block(self, column: Column, start: int, count: int = BLOCK) -> Floats:
        """Up to `count` numbers from a row on, with NaN for empty cells. They may be read-only."""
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
        """The whole column, in a new array."""
        check_size(column.size, self.source)
        numbers = np.empty(column.size)
        for start in range(0, column.size, BLOCK):
            numbers[start : start + BLOCK] = self.block(column, start)
        return numbers

    def quantity(self, column: Column, units: Mapping[str, float]) -> Floats:
        """The whole column in SI, given the units that it may be in."""
        scale, numbers = self.scale(column, units), self.numbers(column)
        numbers *= scale
        return numbers

    def scale(self, column: Column, units: Mapping[str, float]) -> float:
        """The column's unit in SI."""
        if column.unit and column.unit not in units:
            raise InputError(
                f'{self.source}: the unit "{column.unit}" of column {column.label} is not known. '
                f"Use one of: {listing(units)}."
            )
        return units.get(column.unit, 1)


def array_columns(array: Any, source: str, label: str = "") -> tuple[Column, ...]:
    """The columns of a NumPy array or HDF5 dataset: records, a vector, or a matrix either way up."""
    shape = tuple(array.shape)
    lying = len(shape) == 2 and shape[1] > (1 if array.dtype.names else max(shape[0], 8))
    size, width = (*shape, 1, 1)[:2][:: -1 if lying else 1]
    if len(shape) not in (1, 2) or width > (1 if array.dtype.names else _MAX_COLUMNS):
        raise InputError(f"{source}: an array of shape {shape} is not a table. Save one row per sample.")

    @lru_cache(maxsize=1)
    def rows(start: int, stop: int) -> NDArray[Any]:
        block = array[:, start:stop].T if lying else array[start:stop]
        return block.reshape(stop - start, width)

    def column(name: str, key: Any) -> Column:
        return Column(name, size, lambda start, stop: rows(start, stop)[key].reshape(-1))

    if array.dtype.names:
        return tuple(column(name, name) for name in array.dtype.names if not array.dtype[name].shape)
    return tuple(column(label if width == 1 else "", np.s_[:, index]) for index in range(width))


def as_text(value: Any) -> str:
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def listing(names: Iterable[str]) -> str:
    every = list(names)
    return ", ".join(every[:_MAX_LISTED] + ["..."] * (len(every) > _MAX_LISTED)) or "nothing"
