"""The sizes and checksums of a checkpoint's files.

They are verified before HDF5 opens anything: it may crash on a damaged file, and it reads a virtual
dataset's missing part as zeros.

Two ways for several ranks to write one vector at once. Both give /values in state.h5.

HDF5 recovers badly from a failed write, so files are built in memory. Plain I/O then claims
the space on disk, where running out of it is an ordinary error.
"""

import hashlib
import io
import itertools
import json
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcgaps._errors import InputError, StorageError, is_out_of_reach
from hpcgaps._hdf5 import open_as_bytes
from hpcgaps._parallel.team import Team
from hpcgaps._storage.files import write_durably, writing
from hpcgaps._types import Floats

FORMAT_VERSION = 4
_NAME = "manifest.json"

Entries = dict[str, dict[str, Any]]  # by file name


class Damaged(Exception):
    """A checkpoint is not as it was written."""


def fault(checkpoint: Path, error: Exception, damage: str) -> Exception:
    """What to raise for an `error` in reading. One that is only out of reach must not be passed over or replaced."""
    if isinstance(error, OSError) and is_out_of_reach(error):
        return StorageError(
            f"cannot read {error.filename or checkpoint}: {error.strerror}. Put that right, and try again."
        )
    return Damaged(damage)


def entry(path: Path) -> Entries:
    """The entry for a file as it is on disk."""
    with path.open("rb") as file:
        checksum = hashlib.file_digest(file, "sha256").hexdigest()
        return {path.name: {"bytes": file.tell(), "sha256": checksum}}


def write(checkpoint: Path, entries: Entries) -> None:
    """Write the manifest of a checkpoint's folder."""
    content = {"format_version": FORMAT_VERSION, "files": entries}
    write_durably(checkpoint / _NAME, json.dumps(content, indent=1).encode())


def verify(checkpoint: Path, only: str | None = None) -> None:
    """Raise Damaged unless every file, or `only` one, matches its entry; or InputError if this version cannot tell."""
    try:
        content = json.loads((checkpoint / _NAME).read_bytes())
        version = content["format_version"]
        entries = dict(content["files"]) if version <= FORMAT_VERSION else {}
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise fault(checkpoint, error, f"{_NAME} is missing or garbled") from error
    if version > FORMAT_VERSION:
        raise InputError(
            f"{checkpoint} has checkpoint format {version}, but this hpcgaps reads formats up to "
            f"{FORMAT_VERSION}. Upgrade hpcgaps to continue this run."
        )
    for name, expected in entries.items():
        if only and name != only:
            continue
        try:
            found = entry(checkpoint / name)
        except OSError as error:
            raise fault(checkpoint, error, f"{name}: {error.strerror}") from error
        if found != {name: expected}:
            raise Damaged(f"{name} does not match its checksum")


DTYPE = np.dtype("<f8")
_FILE = "state.h5"
_DATASET = "values"
_BYTES_PER_RANK = 4 << 20  # less is not worth waking one more rank for


@dataclass(frozen=True)
class _Slice:
    path: Path
    start: int
    pieces: list[Floats]

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)

    def joined(self) -> Floats:
        """The rank that writes a slice joins it, which spares the coordinator a copy of the whole."""
        return np.concatenate([[], *self.pieces], dtype=DTYPE)


def default_writer() -> str:
    """The best writer that this h5py allows."""
    return "mpio" if h5py.get_config().mpi else "virtual"


def check_writer(writer: str, team: Team) -> str:
    """Resolve "auto" to "mpio" or "virtual", and refuse a writer that cannot work here. Any team will do."""
    if writer == "auto":
        return default_writer()
    if writer not in _WRITERS:
        raise InputError(f'checkpoint.writer must be "auto", "mpio" or "virtual", not "{writer}".')
    if writer == "mpio" and default_writer() != "mpio":
        raise InputError(
            'checkpoint.writer = "mpio" needs h5py built against parallel HDF5, and this h5py is serial. '
            'Use "virtual", which also writes from several ranks, or rebuild h5py as in docs/cluster.md.'
        )
    return writer


def write_vector(folder: Path, pieces: list[Floats], team: Team, writer: str) -> Entries:
    """Write the `pieces` end to end into `folder`, a contiguous slice from each of several ranks."""
    write, size = _WRITERS[check_writer(writer, team)], sum(piece.size for piece in pieces)
    ranks = min(team.ranks_in_use, max(2, size * DTYPE.itemsize // _BYTES_PER_RANK), size)
    if ranks <= 1:
        return _write_part(_Slice(folder / _FILE, 0, pieces))
    starts, slices = np.cumsum([0, *(piece.size for piece in pieces)]), []
    for rank, (start, end) in enumerate(itertools.pairwise(size * rank // ranks for rank in range(ranks + 1))):
        touched = range(np.searchsorted(starts, start, "right") - 1, np.searchsorted(starts, end))
        own = [pieces[i][max(start - starts[i], 0) : end - starts[i]] for i in touched]
        slices.append(_Slice(folder / f"part-{rank:04d}.h5", start, own))
    return write(folder, slices, team)


def read_vector(folder: Path) -> Floats:
    """Read what either writer wrote."""
    with open_as_bytes(folder / _FILE) as file:
        if not file[_DATASET].is_virtual:
            return file[_DATASET][()]
        vector = np.empty(file[_DATASET].shape)
        for source in file[_DATASET].virtual_sources():  # HDF5 would read a part that it cannot open as zeros
            if source.vspace.get_select_npoints():
                (first,), (last,) = source.vspace.get_select_bounds()
                with open_as_bytes(folder / source.file_name) as part:
                    vector[first : last + 1] = part[_DATASET][()]
        return vector


def _write_virtual(folder: Path, parts: list[_Slice], team: Team) -> Entries:
    """A file per rank, joined by a virtual dataset. Its paths are relative, so the folder can move."""
    written = team.on_ranks(_write_part, parts)
    layout = h5py.VirtualLayout((sum(part.size for part in parts),), DTYPE)
    for part in parts:
        source = h5py.VirtualSource(part.path.name, _DATASET, (part.size,))
        layout[part.start : part.start + part.size] = source
    with _built_in_memory(folder / _FILE) as file:
        file.create_virtual_dataset(_DATASET, layout)
    return entry(folder / _FILE) | {name: entry for one in written for name, entry in one.items()}


def _write_part(part: _Slice) -> Entries:
    with writing(part.path):
        _store(part.path, part.joined())
        return entry(part.path)


def _write_mpio(folder: Path, parts: list[_Slice], team: Team) -> Entries:
    """One file, filled by collective MPI-IO."""
    # Open MPI names a host-wide semaphore after the file, and one held by a killed job would block us.
    path = folder / f"{folder.name}.h5"
    _store(path, np.zeros(sum(part.size for part in parts), DTYPE))
    team.collectively(_write_slice, [replace(part, path=path) for part in parts])
    return entry(path.rename(folder / _FILE))


def _write_slice(comm: Any, part: _Slice) -> None:
    values = part.joined()
    with writing(part.path):
        # No `with`: closing is collective too, and a rank that has failed must not wait in it.
        shared = h5py.File(part.path, "r+", driver="mpio", comm=comm)
        dataset = shared[_DATASET]
        offset = dataset.id.get_offset() + part.start * DTYPE.itemsize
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


_WRITERS: dict[str, Callable[[Path, list[_Slice], Team], Entries]] = {
    "mpio": _write_mpio,
    "virtual": _write_virtual,
}
