"""This module writes, verifies and reads the files of one checkpoint.

All arrays are joined into one float64 vector, /values in state.h5, of which several ranks each write a slice. The
"virtual" writer gives every rank its own file and joins them by a virtual dataset. The "mpio" writer fills one file by
parallel HDF5. HDF5 recovers badly from a failed write, so files are built in memory, and plain I/O then claims their
space on disk, where running out of it is an ordinary error.

A manifest holds the size and checksum of every file. They are verified before HDF5 opens anything, since it may crash
on a damaged file.
"""

import hashlib
import io
import itertools
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcgaps._errors import InputError, StorageError, is_access_failure
from hpcgaps._hdf5 import open_as_bytes
from hpcgaps._parallel.team import Team
from hpcgaps._storage.files import write_durably, writing
from hpcgaps._types import Floats

FORMAT_VERSION = 4

_MANIFEST = "manifest.json"
_STATE = "state.h5"
_DATASET = "values"
_DTYPE = np.dtype("<f8")
_BYTES_PER_RANK = 4 << 20  # less is not worth waking one more rank for

Checksums = dict[str, dict[str, Any]]  # the "bytes" and "sha256" of files, by name


class Damaged(Exception):
    """A checkpoint is not as it was written."""


def read_failure(checkpoint: Path, error: Exception, damage: str) -> Exception:
    """Return the exception to raise for a failed read. A checkpoint that the system refuses to read is not damaged."""
    if isinstance(error, OSError) and is_access_failure(error):
        return StorageError(
            f"cannot read {error.filename or checkpoint}: {error.strerror}. Put that right, and try again."
        )
    return Damaged(damage)


def checksum(path: Path) -> Checksums:
    """Return the size and SHA-256 of a file as it is on disk."""
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
        return {path.name: {"bytes": file.tell(), "sha256": digest}}


def write_manifest(checkpoint: Path, checksums: Checksums) -> None:
    content = {"format_version": FORMAT_VERSION, "files": checksums}
    write_durably(checkpoint / _MANIFEST, json.dumps(content, indent=1).encode())


def verify(checkpoint: Path, only: str | None = None) -> None:
    """Raise Damaged unless every file, or `only` one, matches the manifest. Raise InputError for a later format."""
    try:
        content = json.loads((checkpoint / _MANIFEST).read_bytes())
        version = content["format_version"]
        checksums = dict(content["files"]) if version <= FORMAT_VERSION else {}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise read_failure(checkpoint, error, f"{_MANIFEST} is missing or garbled") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{checkpoint} has checkpoint format {version}, but this hpcgaps reads formats up to "
            f"{FORMAT_VERSION}. Upgrade hpcgaps to continue this run."
        )
    for name, expected in checksums.items():
        if only and name != only:
            continue
        try:
            found = checksum(checkpoint / name)
        except OSError as error:
            raise read_failure(checkpoint, error, f"{name}: {error.strerror}") from error
        if found != {name: expected}:
            raise Damaged(f"{name} does not match its checksum")


@dataclass(frozen=True)
class _Slice:
    """One rank's share of the vector: `pieces` that lie end to end from the index `start`, and the file for them."""

    path: Path
    start: int
    pieces: list[Floats]

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)

    def joined(self) -> Floats:
        """Join the pieces. The rank that writes them does this, which spares rank 0 a copy of the whole vector."""
        return np.concatenate([[], *self.pieces], dtype=_DTYPE)


def default_writer() -> str:
    """Return the best writer that this h5py allows."""
    return "mpio" if h5py.get_config().mpi else "virtual"


def check_writer(writer: str, team: Team) -> str:
    """Resolve "auto" to "mpio" or "virtual", and refuse a writer that this h5py lacks."""
    if writer == "auto":
        return default_writer()
    if writer == "mpio" and default_writer() != "mpio":
        raise InputError(
            'checkpoint.writer = "mpio" needs h5py built against parallel HDF5, and this h5py is serial. '
            'Use "virtual", which also writes from several ranks, or rebuild h5py as in docs/cluster.md.'
        )
    return writer


def write_vector(folder: Path, pieces: list[Floats], team: Team, writer: str) -> Checksums:
    """Write the `pieces` end to end into `folder`, a contiguous slice from each of several ranks."""
    write = _write_mpio if check_writer(writer, team) == "mpio" else _write_virtual
    size = sum(piece.size for piece in pieces)
    ranks = min(team.ranks_in_use, max(2, size * _DTYPE.itemsize // _BYTES_PER_RANK), size)
    if ranks <= 1:
        return _write_part(_Slice(folder / _STATE, 0, pieces))
    starts, slices = np.cumsum([0, *(piece.size for piece in pieces)]), []
    for rank, (start, end) in enumerate(itertools.pairwise(size * rank // ranks for rank in range(ranks + 1))):
        touched = range(np.searchsorted(starts, start, "right") - 1, np.searchsorted(starts, end))
        share = [pieces[i][max(start - starts[i], 0) : end - starts[i]] for i in touched]
        slices.append(_Slice(folder / f"part-{rank:04d}.h5", start, share))
    return write(folder, slices, team)


def read_vector(folder: Path) -> Floats:
    """Return the vector that either writer wrote into `folder`."""
    with open_as_bytes(folder / _STATE) as file:
        if not file[_DATASET].is_virtual:
            return file[_DATASET][()]
        vector = np.empty(file[_DATASET].shape)
        for source in file[_DATASET].virtual_sources():  # HDF5 would read a part that it cannot open as zeros
            if source.vspace.get_select_npoints():
                (first,), (last,) = source.vspace.get_select_bounds()
                with open_as_bytes(folder / source.file_name) as part:
                    vector[first : last + 1] = part[_DATASET][()]
        return vector


def _write_virtual(folder: Path, parts: list[_Slice], team: Team) -> Checksums:
    """Write a file from each rank, and a virtual dataset whose paths to them are relative, so the folder can move."""
    written = team.on_ranks(_write_part, parts)
    layout = h5py.VirtualLayout((sum(part.size for part in parts),), _DTYPE)
    for part in parts:
        source = h5py.VirtualSource(part.path.name, _DATASET, (part.size,))
        layout[part.start : part.start + part.size] = source
    with _built_in_memory(folder / _STATE) as file:
        file.create_virtual_dataset(_DATASET, layout)
    return checksum(folder / _STATE) | {name: entry for checksums in written for name, entry in checksums.items()}


def _write_part(part: _Slice) -> Checksums:
    with writing(part.path):
        _store(part.path, part.joined())
        return checksum(part.path)


def _write_mpio(folder: Path, parts: list[_Slice], team: Team) -> Checksums:
    """Write one file of zeros, and have the ranks fill it by collective MPI-IO."""
    # Open MPI names a host-wide semaphore after the file, and one held by a killed job would block this job.
    path = folder / f"{folder.name}.h5"
    _store(path, np.zeros(sum(part.size for part in parts), _DTYPE))
    team.collectively(_write_slice, [replace(part, path=path) for part in parts])
    return checksum(path.rename(folder / _STATE))


def _write_slice(comm: Any, part: _Slice) -> None:
    """Write this rank's slice into the shared file, and read it back to make sure."""
    values = part.joined()
    with writing(part.path):
        # No `with`: closing is collective too, and a rank that has failed must not wait in it.
        shared = h5py.File(part.path, "r+", driver="mpio", comm=comm)
        dataset = shared[_DATASET]
        offset = dataset.id.get_offset() + part.start * _DTYPE.itemsize
        with dataset.collective:
            dataset[part.start : part.start + values.size] = values
        shared.close()
        with part.path.open("r+b") as file:
            os.fsync(file.fileno())
            file.seek(offset)
            if file.read(values.nbytes) != values.tobytes():
                raise OSError("MPI-IO lost data without reporting an error")


def _store(path: Path, values: Floats) -> None:
    with _built_in_memory(path) as file:
        file[_DATASET] = values


@contextmanager
def _built_in_memory(path: Path) -> Iterator[h5py.File]:
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        yield file
    write_durably(path, image.getvalue())
