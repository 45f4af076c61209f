"""This module writes files so that they survive a crash, and names the cause and the remedy when it cannot."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hpcgaps._errors import StorageError

_REMEDIES = {
    errno.ENOSPC: "Free some space, or move the output folder to a larger disk",
    errno.EDQUOT: "Free some of your quota, or move the output folder to another disk",
    errno.EFBIG: "Raise the file size limit (ulimit -f)",
    errno.ENOENT: "Use a folder that exists on every host of the job",
}


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError into a StorageError about `path`."""
    try:
        yield
    except StorageError:
        raise
    except OSError as error:
        remedy = _REMEDIES.get(error.errno or 0, "Make the output folder writable, or choose another")
        raise StorageError(
            f"cannot write {path}: {error.strerror or error}. {remedy}, then run the same command again."
        ) from error


def write_durably(path: Path, content: bytes | memoryview) -> None:
    """Write a file, and wait until it is on the disk."""
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())


def sync_folder(folder: Path) -> None:
    """Wait until a folder's list of files is on the disk, where the file system can do that."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):
            raise
    finally:
        os.close(descriptor)


def write_atomically(path: Path, content: bytes | memoryview) -> None:
    """Replace `path`, so that a reader, or a run after a crash, finds all of the old or all of the new."""
    draft = path.with_name(f".{path.name}.tmp")  # a fixed name, so that killed jobs leave no pile of them
    with writing(path):
        try:
            write_durably(draft, content)
            draft.replace(path)
        finally:
            with suppress(OSError):
                draft.unlink()
        sync_folder(path.parent)
