"""This module lets only one job at a time use an output folder.

A job takes a flock on the file `.lock`. That is not enough, as some cluster file systems have no locks and on others a
lock holds on one node only. So the job also leaves a claim, a file that it touches every second, and then looks for
the claims of others. A claim from this machine is dead once its process is. One from another machine is dead once it
has gone untouched for a while. The library filelock has neither such claims nor a way to look without taking the lock.
"""

import fcntl
import hashlib
import os
import random
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from hpcgaps._errors import InputError
from hpcgaps._parallel.process import process_status
from hpcgaps._storage.files import writing

_LOCK_FILE = ".lock"
_CLAIM_PREFIX = ".claim-"
_BEAT_SECONDS = 1.0  # between two touches of a claim
_STALE_SECONDS = 15.0  # untouched so long, a claim is dead; longer delays a restart, shorter risks a stalled job
_SHORTEST_WATCH_SECONDS = 3.0  # a few beats, even for a claim that looks stale, as its machine's clock may be behind
_POLL_SECONDS = 0.05  # between two looks at a lock or a claim; short beside a beat
_GRACE_SECONDS = 2.0  # the wait for a lock, which may belong to a job that is just ending, or to a look by `is_held`
_CLAIM_ATTEMPTS = 3  # two jobs that start at once see each other's claims, and both step back for a random time


@contextmanager
def hold(folder: Path) -> Iterator[None]:
    """Create `folder` if need be, and keep other jobs out of it. Raise InputError if another job has it."""
    path = folder / _LOCK_FILE
    with ExitStack() as stack:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            stack.callback(os.close, descriptor)
            rival = _try_claim(folder, stack) if _lock_within_grace(descriptor) else path.read_text()
            if rival is not None:
                raise InputError(
                    f"another job is using {folder}: {rival.strip() or 'it is just starting'}. "
                    "Wait for it, stop it, or choose another folder with --output."
                )
            os.ftruncate(descriptor, 0)
            os.write(descriptor, _describe_job().encode())
        try:
            yield
        finally:
            with suppress(OSError):
                os.ftruncate(descriptor, 0)


def is_held(folder: Path) -> bool:
    """Return whether a live job has `folder`, without writing or waiting.

    A job that was just killed on another machine still counts as alive.
    """
    with suppress(OSError):
        with (folder / _LOCK_FILE).open("rb") as file:
            if not _try_lock(file.fileno(), fcntl.LOCK_SH):
                return True
        for claim in folder.glob(f"{_CLAIM_PREFIX}*"):
            with suppress(FileNotFoundError):
                if not _has_ended(claim) and time.time() - _last_beat(claim) < _STALE_SECONDS:
                    return True
    return False


def _try_lock(descriptor: int, mode: int) -> bool:
    """Take the flock, or return False if another process has it. Where the file system has no locks, none has."""
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError | PermissionError)
    return True


def _lock_within_grace(descriptor: int) -> bool:
    end = time.monotonic() + _GRACE_SECONDS
    while not (locked := _try_lock(descriptor, fcntl.LOCK_EX)) and time.monotonic() < end:
        time.sleep(_POLL_SECONDS)
    return locked


def _try_claim(folder: Path, stack: ExitStack) -> str | None:
    """Claim the folder for as long as the `stack` lasts, or else return the description of the job that has it."""
    for _ in range(_CLAIM_ATTEMPTS):
        with ExitStack() as attempt:
            rival = _live_rival(attempt.enter_context(_claim(folder)))
            if rival is None:
                stack.push(attempt.pop_all())
                return None
        time.sleep(random.uniform(0, _GRACE_SECONDS / _CLAIM_ATTEMPTS))
    return rival


@contextmanager
def _claim(folder: Path) -> Iterator[Path]:
    """Write a claim that is named after this machine and process, and keep touching it from a thread."""
    claim = folder / f"{_CLAIM_PREFIX}{_machine()}-{os.getpid()}-{os.urandom(4).hex()}"
    finished = threading.Event()

    def beat() -> None:
        while not finished.wait(_BEAT_SECONDS):
            with suppress(OSError):
                os.utime(claim)

    try:
        claim.write_text(_describe_job())
        threading.Thread(target=beat, daemon=True).start()
        yield claim
    finally:
        finished.set()
        with suppress(OSError):
            claim.unlink()


def _live_rival(our_claim: Path) -> str | None:
    """Return the text of another live claim in the folder, if there is one. Remove the dead claims."""
    for claim in set(our_claim.parent.glob(f"{_CLAIM_PREFIX}*")) - {our_claim}:
        with suppress(FileNotFoundError):
            if not _has_ended(claim) and _shows_life(claim):
                return claim.read_text()
            with suppress(PermissionError):
                claim.unlink()
    return None


def _shows_life(claim: Path) -> bool:
    """Watch a claim until it is touched or goes stale, and return whether its job is alive."""
    first = _last_beat(claim)
    until_stale = min(first + _STALE_SECONDS - time.time(), _STALE_SECONDS)
    end = time.monotonic() + max(until_stale, _SHORTEST_WATCH_SECONDS)
    while time.monotonic() < end and not _has_ended(claim):
        if _last_beat(claim) != first:
            return True
        time.sleep(_POLL_SECONDS)
    return _process_state(claim) == "T"  # suspended, as by Ctrl-Z, and may yet go on


def _last_beat(claim: Path) -> float:
    with claim.open("rb") as file:  # opening refreshes a network file system's cache
        return os.fstat(file.fileno()).st_mtime


def _has_ended(claim: Path) -> bool:
    return _process_state(claim) in ("X", "Z")


def _process_state(claim: Path) -> str | None:
    """Return Linux's letter for the state of a claim's process, "X" if it is gone, or None if it cannot be seen."""
    _, machine, pid, *_ = (*claim.name.split("-"), "")
    if machine != _machine() or not pid.isdigit():
        return None
    try:
        os.kill(int(pid), 0)
        return process_status(int(pid)).state
    except OSError as error:
        return "X" if isinstance(error, ProcessLookupError) else None


def _machine() -> str:
    """Return a name that processes share if they can see each other's ids: of the host, its boot and the container."""
    marks = [os.uname().nodename]
    with suppress(OSError):
        marks += [Path("/proc/sys/kernel/random/boot_id").read_text(), os.readlink("/proc/self/ns/pid")]
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:12]


def _describe_job() -> str:
    job = f" (Slurm job {os.environ['SLURM_JOB_ID']})" if "SLURM_JOB_ID" in os.environ else ""
    return f"process {os.getpid()} on {os.uname().nodename}{job}, since {time.strftime('%F %T %Z')}\n"
