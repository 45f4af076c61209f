"""Clocks for both sides. It needs only the standard library, so the peers' environment shares it."""

import statistics
import time
from collections.abc import Callable


def seconds_per_call(work: Callable[[], object], at_least: float = 0.0) -> float:
    """Call `work` once, or again and again for `at_least` seconds."""
    start, calls = time.perf_counter(), 0
    while True:
        work()
        calls += 1
        if (elapsed := time.perf_counter() - start) >= at_least:
            return elapsed / calls


def interleave(rounds: int, *clocks: Callable[[], float]) -> list[float]:
    """The median of each clock's readings, taken in turn so that all see the same state of the machine."""
    readings = [[clock() for clock in clocks] for _ in range(rounds)]
    return [statistics.median(own) for own in zip(*readings, strict=True)]
