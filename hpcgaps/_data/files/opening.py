"""Opening a file according to its content, whatever its name."""

import math
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tokenize import TokenError
from typing import Any

import h5py
import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.table import Table, array_columns
from hpcgaps._data.files.text_table import read_text_table
from hpcgaps._errors import InputError
from hpcgaps._text import unreadable

DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)
"""What the libraries raise on reading a damaged file."""


@contextmanager
def open_file(path: Path) -> Iterator[Archive | Table]:
    """An archive for HDF5 and .npz, a table for .npy and text. Columns can be read while it is open."""
    try:
        with open(path, "rb") as stream:
            magic = stream.read(len(npy.MAGIC_PREFIX))
    except OSError as error:
        raise unreadable(path, error) from None
    try:
        if magic == npy.MAGIC_PREFIX:
            with _header_errors():
                array = np.load(path, mmap_mode="r")
            yield Table(str(path), array_columns(array, str(path)))
        elif magic.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(path) as bundle:
                yield _npz_archive(path, bundle)
        elif magic.startswith(b"\x89HDF") or h5py.is_hdf5(path):
            with h5py.File(path) as file:
                yield _hdf5_archive(path, file)
        else:
            yield read_text_table(path)
    except DAMAGE as error:
        raise InputError(
            f"{path}: the file is truncated, damaged or still being written ({error}). Copy, download or save it again."
        ) from None


def sole_table(content: Archive | Table) -> Table:
    """The table of a file that is meant to hold only one."""
    if isinstance(content, Table):
        return content
    names = [name for name, array in content.arrays.items() if array.shape]
    return content.table(names[0] if len(names) == 1 else "")


@contextmanager
def _header_errors() -> Iterator[None]:
    """Errors that mean damage only while a library parses the file's structure."""
    try:
        yield
    except (ValueError, KeyError, TokenError) as error:
        raise OSError(error) from None


def _hdf5_archive(path: Path, file: h5py.File) -> Archive:
    def walk(group: h5py.Group, prefix: str, ancestors: list[h5py.Group]) -> Iterator[tuple[str, Any]]:
        for key, member in group.items():
            if member is not None and member not in ancestors:  # links may dangle or loop
                yield prefix + key, member
                if isinstance(member, h5py.Group):
                    yield from walk(member, f"{prefix}{key}/", [*ancestors, member])

    with _header_errors():
        members = {"": file} | dict(walk(file, "", [file["/"]]))
        arrays = {name: member for name, member in members.items() if isinstance(member, h5py.Dataset)}
        return Archive(path, arrays, {name: member.attrs for name, member in members.items()})


@dataclass(frozen=True)
class _Zipped:
    """An array in an .npz file, whose size is known before it is loaded."""

    bundle: zipfile.ZipFile
    member: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @cached_property
    def _values(self) -> NDArray[Any]:
        if math.prod(self.shape) * self.dtype.itemsize > self.bundle.getinfo(self.member).file_size:
            raise EOFError(f"{self.member} is shorter than its header says")
        with self.bundle.open(self.member) as stream, _header_errors():
            return npy.read_array(stream)

    def __getitem__(self, index: Any) -> Any:
        return self._values[index]


def _npz_archive(path: Path, bundle: zipfile.ZipFile) -> Archive:
    arrays = {}
    for member in bundle.namelist():
        if member.endswith(".npy"):
            with bundle.open(member) as stream, _header_errors():
                first_version = npy.read_magic(stream) == (1, 0)
                read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
                shape, _, dtype = read_header(stream)
            if not dtype.hasobject:  # pickles are never loaded
                arrays[member.removesuffix(".npy")] = _Zipped(bundle, member, shape, dtype)
    if not arrays:
        raise InputError(f"{path}: this zip file or workbook holds no NumPy arrays. Unpack it, or save it as CSV.")
    return Archive(path, arrays, {name: {} for name in ("", *arrays)})
