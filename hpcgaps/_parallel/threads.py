"""One thread per rank, so that ranks do not fight over cores."""

import os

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
