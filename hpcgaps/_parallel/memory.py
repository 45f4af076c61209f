"""A rank's memory management, set for work that makes and drops large arrays many times a second."""

import ctypes
import gc
import os
from contextlib import suppress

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
