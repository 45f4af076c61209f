"""Open a file of any format as a table or an archive of arrays. The format is told by the content, not by the name.

FITS, ECSV and VOTable are read by astropy, whose tables are imported only for such a file.
"""

import logging
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.lib.format import MAGIC_PREFIX

from hpcgaps._data.files.archive import NO_PICKLES, Archive, open_npy, open_npz
from hpcgaps._data.files.labels import UNITS, plain_unit
from hpcgaps._data.files.table import Column, Table
from hpcgaps._data.files.text import read_text_table
from hpcgaps._errors import InputError, is_access_failure, unreadable
from hpcgaps._hdf5 import open_hdf5
from hpcgaps._text import read_text

_log = logging.getLogger(__name__)

DAMAGE = (OSError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)  # libraries raise these for a damaged file

_ZIP_MAGIC, _HDF5_MAGIC, _FITS_MAGIC, _GZIP_MAGIC = b"PK\x03\x04", b"\x89HDF", b"SIMPLE  =", b"\x1f\x8b"
_PICKLE_MAGICS = tuple(bytes([0x80, protocol]) for protocol in range(2, 6))
_HEAD = 8192  # characters that are searched for the mark of ECSV or VOTable, which leaves room for XML's preamble
_OUTSIDE_STREAM = re.compile(r"STREAM[^>]*href", re.IGNORECASE)  # astropy would fetch the rows from that address
_BASE_UNITS = ("", "s", "Hz", "Hz/s", "rad", "solMass", "pc")  # astropy's tables are converted to these


@contextmanager
def open_file(path: Path, keep_text: bool = False) -> Iterator[Archive | Table]:
    """Yield an archive for HDF5 and .npz, and otherwise a table. Its columns can be read while it is open.

    With `keep_text`, the cells of a text table stay as they are written, so that long identifiers keep their digits.
    """
    try:
        with open(path, "rb") as stream:
            magic = stream.read(16)
    except OSError as error:
        raise unreadable(path, error) from None
    try:
        with ExitStack() as stack:
            yield _content(path, magic, keep_text, stack)
    except MemoryError:
        raise InputError(
            f"{path}: there is not enough memory to read it. Long series belong in HDF5 or .npy."
        ) from None
    except DAMAGE as error:
        if is_access_failure(error):
            raise unreadable(path, error) from None
        raise InputError(
            f"{path}: the file is truncated, damaged or still being written ({error}). Copy, download or save it again."
        ) from None


def _content(path: Path, magic: bytes, keep_text: bool, stack: ExitStack) -> Archive | Table:
    if magic.startswith(MAGIC_PREFIX):
        return open_npy(path, stack)
    if magic.startswith(_ZIP_MAGIC):
        return open_npz(path, stack)
    if magic.startswith(_FITS_MAGIC):
        return _astropy_table(path, "fits")
    if magic.startswith(_HDF5_MAGIC) or _has_user_block(path):
        return _hdf5_archive(path, stack.enter_context(open_hdf5(path)))
    if magic.startswith(_PICKLE_MAGICS):
        raise InputError(f"{path}: {NO_PICKLES}")
    if magic.startswith(_GZIP_MAGIC):
        raise InputError(f"{path}: this is a binary file, compressed with gzip. Unpack it first.")
    text = read_text(path)
    head = text[:_HEAD].lstrip()
    if head.startswith("# %ECSV"):
        return _astropy_table(path, "ascii.ecsv", text)
    if head.startswith("<") and "VOTABLE" in head:
        return _astropy_table(path, "votable", text)
    return read_text_table(path, text, keep_text)


def _has_user_block(path: Path) -> bool:
    """Return whether HDF5's signature follows a user block, as in MATLAB's files. HDF5's own test needs a lock."""
    with open(path, "rb") as stream:
        for power in range(9, 21):  # a user block has a power of two of bytes, from 512 up
            stream.seek(2**power)
            if stream.read(len(_HDF5_MAGIC)) == _HDF5_MAGIC:
                return True
    return False


def sole_table(content: Archive | Table) -> Table:
    """Return the table of a file that should hold only one: its only array, or else its top-level vectors."""
    if isinstance(content, Table):
        return content
    names = [name for name, array in content.arrays.items() if array.shape]
    return content.table(names[0] if len(names) == 1 else "")


def _hdf5_archive(path: Path, file: h5py.File) -> Archive:
    def walk(group: h5py.Group, prefix: str, ancestors: list[h5py.Group]) -> Iterator[tuple[str, Any]]:
        for key, member in group.items():
            if member is not None and member not in ancestors:  # links may dangle or loop
                yield prefix + key, member
                if isinstance(member, h5py.Group):
                    yield from walk(member, f"{prefix}{key}/", [*ancestors, member])

    try:
        members = {"": file} | dict(walk(file, "", [file["/"]]))
    except (ValueError, KeyError) as error:  # only here do these mean damage
        raise OSError(error) from None
    arrays = {name: member for name, member in members.items() if isinstance(member, h5py.Dataset)}
    return Archive(path, arrays, {name: member.attrs for name, member in members.items()})


def _astropy_table(path: Path, kind: str, text: str = "") -> Table:
    from astropy.table import Table as AstroTable

    if kind == "votable" and _OUTSIDE_STREAM.search(text):
        raise InputError(f"{path}: its rows are kept elsewhere. Save it as a VOTable that holds them.")
    options = {"votable": {"use_names_over_ids": True}, "fits": {"memmap": True}}.get(kind, {})
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            table = AstroTable.read(text.splitlines() if kind == "ascii.ecsv" else str(path), format=kind, **options)
            columns = tuple(column for name in table.colnames for column in _columns(name, table[name]))
        except Exception as error:  # astropy and its parsers raise all kinds
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"{path}: astropy cannot read this as one {kind} table ({cause}).") from None
    if any("multiple tables" in str(warning.message) for warning in caught or ()):
        _log.warning("%s holds several tables, and only the first is used.", path)
    return Table(str(path), columns, {str(key).lower(): value for key, value in table.meta.items()})


def _columns(name: str, stored: Any) -> Iterator[Column]:
    if hasattr(stored, "icrs"):  # a SkyCoord
        yield from _columns("ra", stored.icrs.ra)
        yield from _columns("dec", stored.icrs.dec)
    elif hasattr(stored, "unit") and stored.ndim == 1:
        unit, scale = _unit_of(stored.unit)

        def read(start: int, stop: int) -> Any:
            part = stored[start:stop]
            values, empty = np.asarray(part), np.ma.getmaskarray(part)
            values = values if scale == 1 else scale * values.astype(float)
            if not empty.any():
                return values
            if values.dtype.kind == "f":
                return np.where(empty, np.nan, values)
            return np.where(empty, "", values.astype(str))

        yield Column(name, len(stored), read, unit)


def _unit_of(unit: Any) -> tuple[str, float]:
    """Return the name of a unit that the readers know, and the factor that converts this astropy unit to it."""
    if unit is None or plain_unit(str(unit)) in UNITS:
        return "" if unit is None else str(unit), 1.0
    base = next((base for base in _BASE_UNITS if unit.is_equivalent(base)), None)
    return (str(unit), 1.0) if base is None else (base, float(unit.to(base)))
