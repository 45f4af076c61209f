"""One job at a time in an output folder.

The kernel drops a file lock when its process dies. Where the file system has no locks, the holder touches
the lock file every second instead, and a file that has gone untouched for a while belongs to nobody.
"""

import fcntl
import os
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hpcgaps._errors import InputError
from hpcgaps._storage.files import writing

_NAME = ".lock"
_GRACE_SECONDS = 2.0  # for a job that is just ending, or a look by `is_held`
_RETRY_SECONDS = 0.05
_BEAT_SECONDS = 1.0
_STALE_SECONDS = 15.0


@contextmanager
def hold(folder: Path) -> Iterator[None]:
    """Create `folder` if need be, and keep other jobs out of it."""
    path = folder / _NAME
    with ExitStack() as stack:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            locked = _lock_within_grace(descriptor)
            if locked is False or (locked is None and _beats(path)):
                raise InputError(
                    f"another job is using {folder}: {path.read_text().strip() or 'it is just starting'}. "
                    "Wait for it, stop it, or choose another folder with --output."
                )
            os.ftruncate(descriptor, 0)
            os.write(descriptor, _identity().encode())
        stack.callback(_sign_off, descriptor)
        if locked is None:
            stack.enter_context(_heartbeat(descriptor))
        yield


def is_held(folder: Path) -> bool:
    """Whether a live job has `folder`. Writes nothing."""
    try:
        with (folder / _NAME).open("rb") as file:
            locked = _try_lock(file.fileno(), fcntl.LOCK_SH)
        return _last_beat(folder / _NAME) is not None if locked is None else not locked
    except OSError:
        return False


def _try_lock(descriptor: int, mode: int) -> bool | None:
    """Whether the lock was taken. None if the file system has no locks."""
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        return None
    return True


def _lock_within_grace(descriptor: int) -> bool | None:
    end = time.monotonic() + _GRACE_SECONDS
    while (locked := _try_lock(descriptor, fcntl.LOCK_EX)) is False and time.monotonic() < end:
        time.sleep(_RETRY_SECONDS)
    return locked


def _identity() -> str:
    job = f" (Slurm job {os.environ['SLURM_JOB_ID']})" if "SLURM_JOB_ID" in os.environ else ""
    return f"process {os.getpid()} on {os.uname().nodename}{job}, since {time.strftime('%F %T %Z')}\n"


def _sign_off(descriptor: int) -> None:
    with suppress(OSError):
        os.ftruncate(descriptor, 0)


def _last_beat(path: Path) -> float | None:
    """When a holder last touched the file, if that was lately."""
    with path.open("rb") as file:  # opening refreshes a network file system's cache
        status = os.fstat(file.fileno())
    return status.st_mtime if status.st_size and time.time() - status.st_mtime < _STALE_SECONDS else None


def _beats(path: Path) -> bool:
    """Watch the file until its holder shows a sign of life, or it goes stale."""
    first = latest = _last_beat(path)
    end = time.monotonic() + _STALE_SECONDS
    while latest is not None and latest == first and time.monotonic() < end:
        time.sleep(_RETRY_SECONDS)
        latest = _last_beat(path)
    return latest not in (None, first)


@contextmanager
def _heartbeat(descriptor: int) -> Iterator[None]:
    finished = threading.Event()

    def beat() -> None:
        while not finished.wait(_BEAT_SECONDS):
            with suppress(OSError):
                os.utime(descriptor)

    thread = threading.Thread(target=beat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
