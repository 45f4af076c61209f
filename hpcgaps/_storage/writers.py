"""Two ways for several ranks to write one vector at once. Both give /values in state.h5.

HDF5 recovers badly from a failed write, so files are built in memory. Plain I/O then claims
the space on disk, where running out of it is an ordinary error.
"""

import io
import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcgaps._errors import InputError
from hpcgaps._parallel.team import Team
from hpcgaps._storage import manifest
from hpcgaps._storage.files import write_durably, writing
from hpcgaps._types import Floats

DTYPE = np.dtype("<f8")
_FILE = "state.h5"
_DATASET = "values"
_BYTES_PER_RANK = 4 << 20  # less is not worth waking one more rank for


@dataclass(frozen=True)
class _Slice:
    path: Path
    start: int
    values: Floats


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


def write_vector(folder: Path, vector: Floats, team: Team, writer: str) -> manifest.Entries:
    """Write `vector` into `folder`, a contiguous slice from each of several ranks."""
    write = _WRITERS[check_writer(writer, team)]
    ranks = min(team.ranks_in_use, max(2, vector.nbytes // _BYTES_PER_RANK), vector.size)
    if ranks <= 1:
        return _write_part(_Slice(folder / _FILE, 0, vector))
    edges = [vector.size * rank // ranks for rank in range(ranks + 1)]
    return write(folder, vector, list(itertools.pairwise(edges)), team)


def read_vector(folder: Path) -> Floats:
    """Read what either writer wrote."""
    with h5py.File(folder / _FILE, "r", locking=False) as file:
        return file[_DATASET][()]


def _write_virtual(folder: Path, vector: Floats, spans: list[tuple[int, int]], team: Team) -> manifest.Entries:
    """A file per rank, joined by a virtual dataset. Its paths are relative, so the folder can move."""
    parts = [
        _Slice(folder / f"part-{rank:04d}.h5", start, vector[start:end]) for rank, (start, end) in enumerate(spans)
    ]
    written = team.on_ranks(_write_part, parts)
    layout = h5py.VirtualLayout(vector.shape, DTYPE)
    for part in parts:
        source = h5py.VirtualSource(part.path.name, _DATASET, part.values.shape)
        layout[part.start : part.start + part.values.size] = source
    with _built_in_memory(folder / _FILE) as file:
        file.create_virtual_dataset(_DATASET, layout)
    return manifest.entry(folder / _FILE) | {name: entry for one in written for name, entry in one.items()}


def _write_part(part: _Slice) -> manifest.Entries:
    with writing(part.path):
        _store(part.path, part.values)
        return manifest.entry(part.path)


def _write_mpio(folder: Path, vector: Floats, spans: list[tuple[int, int]], team: Team) -> manifest.Entries:
    """One file, filled by collective MPI-IO."""
    # Open MPI names a host-wide semaphore after the file, and one held by a killed job would block us.
    path = folder / f"{folder.name}.h5"
    _store(path, np.zeros(vector.size, DTYPE))
    team.collectively(_write_slice, [_Slice(path, start, vector[start:end]) for start, end in spans])
    return manifest.entry(path.rename(folder / _FILE))


def _write_slice(comm: Any, part: _Slice) -> None:
    with writing(part.path):
        # No `with`: closing is collective too, and a rank that has failed must not wait in it.
        shared = h5py.File(part.path, "r+", driver="mpio", comm=comm)
        dataset = shared[_DATASET]
        offset = dataset.id.get_offset() + part.start * DTYPE.itemsize
        with dataset.collective:
            dataset[part.start : part.start + part.values.size] = part.values
        shared.close()
        with part.path.open("r+b") as file:
            os.fsync(file.fileno())
            file.seek(offset)
            if file.read(part.values.nbytes) != part.values.tobytes():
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


_WRITERS: dict[str, Callable[[Path, Floats, list[tuple[int, int]], Team], manifest.Entries]] = {
    "mpio": _write_mpio,
    "virtual": _write_virtual,
}
