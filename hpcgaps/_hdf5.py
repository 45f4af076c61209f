"""Open HDF5 files for reading, even where HDF5's file locks do not work."""

import errno
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import h5py

from hpcgaps._errors import InputError

_CHUNK_CACHE = 2**26  # bytes for each dataset; a compressed chunk that does not fit is unpacked for every part read


@contextmanager
def open_hdf5(path: Path) -> Iterator[h5py.File]:
    """Open a file for reading, and refuse it if another program is writing it.

    HDF5's lock fails on some cluster file systems, and HDF5 will not open a file twice in one process with different
    settings of the lock. Neither failure says anything about the file, so it is then opened without a lock.
    """
    with ExitStack() as stack:
        file = None
        try:
            file = h5py.File(path, rdcc_nbytes=_CHUNK_CACHE)
        except OSError as error:
            if error.errno == errno.EAGAIN:
                raise InputError(f"{path}: another program has it open for writing. Close it there first.") from None
            with suppress(OSError):
                file = h5py.File(path, locking=False, rdcc_nbytes=_CHUNK_CACHE)
        yield stack.enter_context(open_as_bytes(path) if file is None else file)


@contextmanager
def open_as_bytes(path: Path) -> Iterator[h5py.File]:
    """Open a file with no lock, sharing nothing with other handles. Links to other files cannot be followed."""
    with open(path, "rb") as stream, h5py.File(stream, rdcc_nbytes=_CHUNK_CACHE) as file:
        yield file
