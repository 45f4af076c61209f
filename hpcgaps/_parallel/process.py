"""This module sets up a rank's process (threads, memory and imports), and reads what Linux knows of processes."""

import ctypes
import gc
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's numbers for these options of mallopt
_KEPT_BYTES = 128 * 2**20  # the freed memory that a rank keeps, which trades its size against page faults
_LARGEST_REUSED_BYTES = 32 * 2**20  # larger arrays go back to the system at once; this is glibc's documented maximum
_OBJECTS_PER_COLLECTION = 50_000  # at Python's far lower default, the collector mostly scans modules as they load


class ProcessStatus(NamedTuple):
    """The fields of Linux's /proc/<pid>/stat that hpcgaps uses."""

    name: str
    state: str  # a letter, such as "T" for suspended or "Z" for ended
    parent: int
    has_terminal: bool
    start_ticks: int  # clock ticks from the boot to the start of the process


def process_status(pid: int | str = "self") -> ProcessStatus:
    """Return the status of a process, by default this one. Raise OSError if it is gone, or if there is no /proc."""
    name, _, rest = Path(f"/proc/{pid}/stat").read_text().partition("(")[2].rpartition(")")
    fields = rest.split()
    return ProcessStatus(name, fields[0], int(fields[1]), fields[4] != "0", int(fields[19]))


def limit_threads() -> None:
    """Default every thread count to 1, so that ranks do not fight over cores. Call this before NumPy is imported.

    The libraries' own variables override OMP_NUM_THREADS, so a user who set that one is left alone.
    """
    if os.environ.get("OMP_NUM_THREADS"):
        return
    for name in THREAD_VARIABLES:
        os.environ[name] = os.environ.get(name) or "1"


@contextmanager
def limited_threads() -> Iterator[None]:
    """Limit libraries that are already loaded to one thread for a while, unless the user has set a thread count."""
    import scipy.linalg  # noqa: F401  # only the libraries that are loaded can be limited
    from threadpoolctl import threadpool_limits

    with threadpool_limits(None if any(map(os.environ.get, THREAD_VARIABLES)) else 1):
        yield


def tune_memory() -> None:
    """Keep freed memory for the next array, and collect garbage seldom.

    By default glibc hands such memory back at once, and the page faults of taking it again cost a sixth of a run.
    A user's own MALLOC_ variables are left to decide.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if not any(name.startswith("MALLOC_") for name in os.environ):
        with suppress(OSError, AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)


def defer_unused_numpy() -> None:
    """Load numpy.f2py and numpy.testing only if they are used. SciPy touches both, which takes a tenth of a second."""
    import numpy

    for name in ("f2py", "testing"):
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
