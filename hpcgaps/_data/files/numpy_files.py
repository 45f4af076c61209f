"""NumPy's .npy and .npz files. Long arrays are read in parts, and pickles never."""

import functools
import io
import logging
import math
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.table import Table, array_columns, listing
from hpcgaps._errors import InputError

_log = logging.getLogger(__name__)

_MOST_BYTES_AT_ONCE = 2**28
NO_PICKLES = (
    "it holds pickled Python objects, which are never loaded, since that could run code. "
    "Save arrays of numbers or records, or a CSV table."
)


class _StoredArray:
    """An array whose shape is known before it is read. It is indexed by slices without steps."""

    def __init__(self, opener: Callable[[], IO[bytes]], stored_bytes: int, stack: ExitStack) -> None:
        # Each row of a matrix has its own stream, as a compressed one is slow to wind back.
        self._stream = functools.cache(lambda row: stack.enter_context(opener()))
        with opener() as stream:
            try:
                first_version = npy.read_magic(stream) == (1, 0)
                read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
                self.shape, self._transposed, self.dtype = read_header(stream)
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
        ranges = [range(size)[own] for size, own in zip(self.shape, slices, strict=False)]
        if len(ranges) == 1:
            return self._read(0, ranges[0].start, len(ranges[0]))
        (rows, columns), width = ranges[:: -1 if self._transposed else 1], self.shape[not self._transposed]
        if len(columns) == width:
            block = self._read(0, rows.start * width, len(rows) * width).reshape(-1, width)
        else:
            block = np.array([self._read(row, row * width + columns.start, len(columns)) for row in rows])
        return block.T if self._transposed else block

    @functools.cached_property
    def _whole(self) -> NDArray[Any]:
        return self._read(0, 0, math.prod(self.shape)).reshape(self.shape, order="F" if self._transposed else "C")

    def _read(self, row: int, first: int, count: int) -> NDArray[Any]:
        stream = self._stream(row)
        stream.seek(self._offset + first * self.dtype.itemsize)
        content = stream.read(count * self.dtype.itemsize)
        if len(content) < count * self.dtype.itemsize or not self.dtype.itemsize:
            raise EOFError("an array is shorter than its header says")
        return np.frombuffer(content, self.dtype)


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
