"""Files by which jobs show that they are using a folder, without help from the file system's locks.

A claim is named after its machine and process, and touched every second. One from this machine is dead once its
process is. One from another machine is dead once it has gone untouched for a while.

One job at a time in an output folder.

A file lock is not enough: some cluster file systems have none, and on others it holds on one node only. So a job also
leaves a claim, and then looks for those of others.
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
from hpcgaps._storage.files import writing

_PREFIX = ".claim"
_BEAT_SECONDS = 1.0
_STALE_SECONDS = 15.0
_SHORTEST_WATCH_SECONDS = 3.0  # even of a claim that looks stale, as its machine's clock may be behind
_LOOK_SECONDS = 0.05


@contextmanager
def claim(folder: Path, words: str) -> Iterator[Path]:
    """Keep a claim alive. Its `words` tell others whose it is."""
    path = folder / f"{_PREFIX}-{_machine()}-{os.getpid()}-{os.urandom(4).hex()}"
    finished = threading.Event()

    def beat() -> None:
        while not finished.wait(_BEAT_SECONDS):
            with suppress(OSError):
                os.utime(path)

    try:
        path.write_text(words)
        threading.Thread(target=beat, daemon=True).start()
        yield path
    finally:
        finished.set()
        with suppress(OSError):
            path.unlink()


def live_rival(own: Path) -> str | None:
    """The words of another claim in the folder that is alive, if there is one. Dead ones are removed."""
    for path in own.parent.glob(f"{_PREFIX}-*"):
        with suppress(FileNotFoundError):
            if path != own:
                if not _has_ended(path) and _beats(path):
                    return path.read_text()
                with suppress(PermissionError):
                    path.unlink()
    return None


def any_seems_alive(folder: Path) -> bool:
    """Answers at once, and so takes a job that was just killed on another machine for alive."""
    for path in folder.glob(f"{_PREFIX}-*"):
        with suppress(FileNotFoundError):
            if not _has_ended(path) and time.time() - _last_beat(path) < _STALE_SECONDS:
                return True
    return False


def _machine() -> str:
    """The same for all processes that can see each other's numbers."""
    marks = [os.uname().nodename]
    with suppress(OSError):
        marks += [Path("/proc/sys/kernel/random/boot_id").read_text(), os.readlink("/proc/self/ns/pid")]
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:12]


def _process_state(path: Path) -> str | None:
    """Linux's letter for the state of a claim's process, "X" if it is gone, or None if it is out of sight."""
    _, machine, process, *_ = (*path.name.split("-"), "")
    if machine != _machine() or not process.isdigit():
        return None
    try:
        os.kill(int(process), 0)
        return Path(f"/proc/{process}/stat").read_text().rpartition(") ")[2][:1]
    except OSError as error:
        return "X" if isinstance(error, ProcessLookupError) else None


def _has_ended(path: Path) -> bool:
    return _process_state(path) in ("X", "Z")


def _last_beat(path: Path) -> float:
    with path.open("rb") as file:  # opening refreshes a network file system's cache
        return os.fstat(file.fileno()).st_mtime


def _beats(path: Path) -> bool:
    """Watch a claim until it shows a sign of life, or goes stale."""
    first = _last_beat(path)
    until_stale = min(first + _STALE_SECONDS - time.time(), _STALE_SECONDS)
    end = time.monotonic() + max(until_stale, _SHORTEST_WATCH_SECONDS)
    while time.monotonic() < end and not _has_ended(path):
        if _last_beat(path) != first:
            return True
        time.sleep(_LOOK_SECONDS)
    return _process_state(path) == "T"  # suspended, as by Ctrl-Z, and may yet go on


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
        return locked or any_seems_alive(folder)
    except OSError:
        return False


def _claim(folder: Path, stack: ExitStack) -> str | None:
    """Keep a claim for as long as the `stack`, or else return the words of the job that has one."""
    for _ in range(_CLAIM_ATTEMPTS):
        with ExitStack() as attempt:
            rival = live_rival(attempt.enter_context(claim(folder, _identity())))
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
