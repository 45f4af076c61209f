"""One conjugate-gradient solve by gaplike, with its Whittle preconditioner."""

import contextlib
import signal
import time

import numpy as np
from gaplike import cg
from numpy.typing import NDArray

TOLERANCE = 1e-4


def solve(eigenvalues: NDArray, observed: NDArray, values: NDArray, cap: float) -> tuple[float, bool]:
    """The seconds taken, and whether the solve finished within `cap` seconds.

    The preconditioner gets no floor: this spectrum has no nulls, and a floor only adds iterations.
    """

    def give_up(*_: object) -> None:
        raise TimeoutError

    signal.signal(signal.SIGALRM, give_up)
    signal.setitimer(signal.ITIMER_REAL, cap)
    start = time.perf_counter()
    with contextlib.suppress(TimeoutError):
        cg.solve(eigenvalues, np.flatnonzero(observed), values, rtol=TOLERANCE, floor_rel=0)
        signal.setitimer(signal.ITIMER_REAL, 0)
        return time.perf_counter() - start, True
    return time.perf_counter() - start, False
