"""One thread per rank, so that ranks do not fight over cores."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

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
