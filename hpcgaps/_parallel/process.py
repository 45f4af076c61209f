"""One thread per rank, so that ranks do not fight over cores.

A rank's memory management, set for work that makes and drops large arrays many times a second.

A quicker start for every rank.
"""

import ctypes
import gc
import importlib.util
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def limit_threads() -> None:
    """Default every thread count to 1. Call it before NumPy is imported.

    The libraries' own variables override OMP_NUM_THREADS, so a user who set that one is left alone.
    """
    if os.environ.get("OMP_NUM_THREADS"):
        return
    for name in VARIABLES:
        os.environ[name] = os.environ.get(name) or "1"


@contextmanager
def limited_threads() -> Iterator[None]:
    """The same for a while, in a process that may have loaded NumPy already."""
    import scipy.linalg  # noqa: F401  # only the libraries that are loaded can be limited
    from threadpoolctl import threadpool_limits

    with threadpool_limits(None if any(map(os.environ.get, VARIABLES)) else 1):
        yield


_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3  # glibc's names and numbers
_KEPT_BYTES, _LARGEST_REUSED_BYTES = 128 * 2**20, 32 * 2**20
_OBJECTS_PER_COLLECTION = 50_000


def tune_memory() -> None:
    """Keep freed memory for the next array, and collect garbage seldom.

    By default glibc hands such memory back at once, and the page faults of taking it again cost a sixth of a run.
    A user's own MALLOC_ variables are left to decide. Python's collector would mostly scan modules as they load.
    """
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    if not any(name.startswith("MALLOC_") for name in os.environ):
        with suppress(OSError, AttributeError):  # another C library
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
            mallopt(_M_MMAP_THRESHOLD, _LARGEST_REUSED_BYTES)


_UNUSED = ("f2py", "testing")


def defer_unused_numpy() -> None:
    """Have these parts of NumPy load only if they are used. SciPy touches them all, which takes a tenth of a second."""
    import numpy

    for name in _UNUSED:
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
