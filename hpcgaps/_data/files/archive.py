"""Present HDF5 and .npz files alike, as archives of named arrays, and .npy files as tables.

`np.load` would hold a whole array of an .npz file in memory, so long arrays are read in parts from their streams,
after `numpy.lib.format` has read their headers. Pickles are never loaded.
"""

import functools
import io
import logging
import math
import zipfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from hpcgaps._data.files.table import Column, Table, array_columns, as_text, listing
from hpcgaps._errors import InputError

_log = logging.getLogger(__name__)

_MOST_BYTES_AT_ONCE = 2**28  # an array up to this size is read once and kept; a longer one is read in parts
NO_PICKLES = (
    "it holds pickled Python objects, which are never loaded, since that could run code. "
    "Save arrays of numbers or records, or a CSV table."
)


@dataclass(frozen=True)
class Archive:
    """The arrays and groups of a file, by name. Names have no leading slash, and the root group is ""."""

    path: Path
    arrays: Mapping[str, Any]  # each has a shape and a dtype, and is read by slicing
    attributes: Mapping[str, Mapping[str, Any]]  # of every array and every group

    def __contains__(self, name: str) -> bool:
        return name in self.attributes

    def contents(self) -> str:
        """List the arrays and their shapes, for a message."""
        return listing(f"{name} {array.shape}" for name, array in self.arrays.items() if array.shape)

    def vectors(self, group: str) -> list[str]:
        """Return the names of the arrays directly in a group that make one column each."""
        return [
            name
            for name, array in self.arrays.items()
            if parent(name) == group and array.shape and array.shape[1:] in ((), (1,))
            if not array.dtype.names
        ]

    def columns(self, name: str) -> tuple[Column, ...]:
        """Return the columns of an array, or the vectors of a group as columns."""
        if name not in self:
            raise InputError(f'{self.path}: there is no dataset "{name}". Name one of: {self.contents()}.')
        if name not in self.arrays:
            return tuple(column for member in self.vectors(name) for column in self.columns(member))
        attributes = self._attributes_of(name)
        shared = attributes.get("units", attributes.get("unit", "")) if name in self.vectors(parent(name)) else ""
        columns = array_columns(self.arrays[name], self._source(name), name.rpartition("/")[2])
        # The LDC gives the unit of each field in an attribute of the same name.
        units = [attributes.get(column.label.lower(), shared) for column in columns]
        return tuple(
            replace(column, stated_unit=unit) if isinstance(unit, str) else column
            for column, unit in zip(columns, units, strict=True)
        )

    def table(self, name: str) -> Table:
        return Table(self._source(name), self.columns(name), self.inherited_attributes(name))

    def _source(self, name: str) -> str:
        return f"{self.path} ({name})" if name else str(self.path)

    def inherited_attributes(self, name: str) -> dict[str, Any]:
        """Return the attributes and scalar datasets of `name` and of the groups above it, of which the nearest wins.

        The attributes of Mojito's `sampling` groups count as those of their parents.
        """
        inherited = self.inherited_attributes(parent(name)) if name else {}
        scalars = {
            member.rpartition("/")[2].lower(): _plain(array[()])
            for member, array in self.arrays.items()
            if parent(member) == name and array.shape in ((), (1,)) and not array.dtype.names
        }
        return inherited | scalars | self._attributes_of(f"{name}/sampling") | self._attributes_of(name)

    def _attributes_of(self, name: str) -> dict[str, Any]:
        return {key.lower(): _plain(value) for key, value in self.attributes.get(name, {}).items()}


def parent(name: str) -> str:
    return name.rpartition("/")[0]


def _plain(value: Any) -> Any:
    """Return an attribute that has one element as a Python number or string."""
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return as_text(value) if isinstance(value, bytes) else value


class _StoredArray:
    """An array in the .npy format, whose shape is known before it is read. It takes slices without steps."""

    def __init__(self, opener: Callable[[], IO[bytes]], stored_bytes: int, stack: ExitStack) -> None:
        # Each row of a matrix has its own stream, as a compressed one is slow to wind back.
        self._stream = functools.cache(lambda row: stack.enter_context(opener()))
        with opener() as stream:
            try:
                first_version = npy.read_magic(stream) == (1, 0)
                read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
                self.shape, self._fortran_order, self.dtype = read_header(stream)
            except (ValueError, KeyError, TypeError, SyntaxError, TokenError) as error:
                raise OSError(error) from None
            self._offset = stream.tell()
        self._bytes = math.prod(self.shape) * self.dtype.itemsize
        if not self.dtype.hasobject and not 0 <= self._bytes <= stored_bytes - self._offset:
            raise EOFError("an array is shorter than its header says")

    def __getitem__(self, index: Any) -> Any:
        if self._bytes <= _MOST_BYTES_AT_ONCE or len(self.shape) > 2:
            return self._whole[index]
        slices = [*(index if isinstance(index, tuple) else [index]), slice(None), slice(None)]
        ranges = [range(size)[part] for size, part in zip(self.shape, slices, strict=False)]
        if len(ranges) == 1:
            return self._read(0, ranges[0].start, len(ranges[0]))
        rows, columns = reversed(ranges) if self._fortran_order else ranges  # as they lie in the file
        width = self.shape[0 if self._fortran_order else 1]
        if len(columns) == width:
            block = self._read(0, rows.start * width, len(rows) * width).reshape(-1, width)
        else:
            block = np.array([self._read(row, row * width + columns.start, len(columns)) for row in rows])
        return block.T if self._fortran_order else block

    @functools.cached_property
    def _whole(self) -> NDArray[Any]:
        return self._read(0, 0, math.prod(self.shape)).reshape(self.shape, order="F" if self._fortran_order else "C")

    def _read(self, row: int, first: int, count: int) -> NDArray[Any]:
        stream = self._stream(row)
        stream.seek(self._offset + first * self.dtype.itemsize)
        try:
            return np.frombuffer(stream.read(count * self.dtype.itemsize), self.dtype, count)
        except ValueError:
            raise EOFError("an array is shorter than its header says") from None


def open_npy(path: Path, stack: ExitStack) -> Table:
    array = _StoredArray(lambda: io.BufferedReader(io.FileIO(path)), Path(path).stat().st_size, stack)
    if array.dtype.hasobject:
        raise InputError(f"{path}: {NO_PICKLES}")
    return Table(str(path), array_columns(array, str(path)))


def open_npz(path: Path, stack: ExitStack) -> Archive:
    bundle = stack.enter_context(zipfile.ZipFile(path))
    arrays = {
        member.filename.removesuffix(".npy"): _StoredArray(
            functools.partial(bundle.open, member), member.file_size, stack
        )
        for member in bundle.infolist()
        if member.filename.endswith(".npy")
    }
    pickled = [name for name, array in arrays.items() if array.dtype.hasobject]
    if not arrays:
        raise InputError(f"{path}: this zip file or workbook holds no NumPy arrays. Unpack it, or save it as CSV.")
    if len(pickled) == len(arrays):
        raise InputError(f"{path}: {NO_PICKLES}")
    if pickled:
        _log.warning("%s: %s is not used; %s", path, listing(pickled), NO_PICKLES)
    arrays = {name: array for name, array in arrays.items() if name not in pickled}
    return Archive(path, arrays, {name: {} for name in ("", *arrays)})
