"""One job at a time in an output folder.

A file lock is not enough: some cluster file systems have none, and on others it holds on one node only. So a job also
leaves a claim, and then looks for those of others.
"""

import fcntl
import os
import random
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hpcgaps._errors import InputError
from hpcgaps._storage import claims
from hpcgaps._storage.files import writing

_NAME = ".lock"
_GRACE_SECONDS = 2.0  # for a job that is just ending, or a look by `is_held`
_RETRY_SECONDS = 0.05
_CLAIM_ATTEMPTS = 3  # two jobs that start at once see each other's claims, and both step back


@contextmanager
def hold(folder: Path) -> Iterator[None]:
    """Create `folder` if need be, and keep other jobs out of it."""
    path = folder / _NAME
    with ExitStack() as stack:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            rival = _claim(folder, stack) if _lock_within_grace(descriptor) else path.read_text()
            if rival is not None:
                raise InputError(
                    f"another job is using {folder}: {rival.strip() or 'it is just starting'}. "
                    "Wait for it, stop it, or choose another folder with --output."
                )
            os.ftruncate(descriptor, 0)
            os.write(descriptor, _identity().encode())
        stack.callback(_sign_off, descriptor)
        yield


def is_held(folder: Path) -> bool:
    """Whether a live job has `folder`. Writes nothing."""
    try:
        with (folder / _NAME).open("rb") as file:
            locked = not _try_lock(file.fileno(), fcntl.LOCK_SH)
        return locked or claims.any_seems_alive(folder)
    except OSError:
        return False


def _claim(folder: Path, stack: ExitStack) -> str | None:
    """Keep a claim for as long as the `stack`, or else return the words of the job that has one."""
    for _ in range(_CLAIM_ATTEMPTS):
        with ExitStack() as attempt:
            rival = claims.live_rival(attempt.enter_context(claims.claim(folder, _identity())))
            if rival is None:
                stack.push(attempt.pop_all())
                return None
        time.sleep(random.uniform(0, _GRACE_SECONDS / _CLAIM_ATTEMPTS))
    return rival


def _try_lock(descriptor: int, mode: int) -> bool:
    """False if another has the lock. Where the file system has no locks, nobody has."""
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


def _lock_within_grace(descriptor: int) -> bool:
    end = time.monotonic() + _GRACE_SECONDS
    while not (locked := _try_lock(descriptor, fcntl.LOCK_EX)) and time.monotonic() < end:
        time.sleep(_RETRY_SECONDS)
    return locked


def _identity() -> str:
    job = f" (Slurm job {os.environ['SLURM_JOB_ID']})" if "SLURM_JOB_ID" in os.environ else ""
    return f"process {os.getpid()} on {os.uname().nodename}{job}, since {time.strftime('%F %T %Z')}\n"


def _sign_off(descriptor: int) -> None:
    with suppress(OSError):
        os.ftruncate(descriptor, 0)
