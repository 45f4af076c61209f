"""A record of a run that never outgrows its buffer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcgaps._types import Floats, Ints


@dataclass
class Trace:
    """Rows from parallel chains. When the buffer fills, every other row goes, old and new alike."""

    values: Floats
    """(chain, capacity, column)."""
    iterations: Floats
    """The iteration of each row."""
    count: int = 0
    seen: int = 0
    stride: int = 1
    last: int = -1
    """The iteration of the newest rows offered, kept or not."""

    @classmethod
    def empty(cls, chains: int, capacity: int, columns: int) -> "Trace":
        return cls(np.zeros((chains, capacity, columns)), np.zeros(capacity))

    def append(self, rows: Floats | Sequence[Floats], iteration: int) -> None:
        """Add rows (chain, row, column)."""
        offered, capacity = len(rows[0]), len(self.iterations)
        while (end := -(-(self.seen + offered) // self.stride)) > capacity:
            halved = (self.count + 1) // 2
            self.values[:, :halved] = self.values[:, : self.count : 2]
            self.iterations[:halved] = self.iterations[: self.count : 2]
            self.count, self.stride = halved, 2 * self.stride
        if end > self.count:
            places, kept = slice(self.count, end), slice(-self.seen % self.stride, None, self.stride)
            for chain, own in enumerate(rows):
                self.values[chain, places] = own[kept]
            self.iterations[places] = iteration
        self.count, self.seen, self.last = end, self.seen + offered, iteration

    def clear(self) -> None:
        self.count, self.seen, self.stride = 0, 0, 1

    def settled(self) -> tuple[Floats, Ints]:
        """The rows and their iterations, less the first tenth of the iterations."""
        iterations = self.iterations[: self.count].astype(int)
        first = np.searchsorted(iterations, iterations[0] + (iterations[-1] - iterations[0]) // 10)
        return self.values[:, first : self.count], iterations[first:]


def reserve(traces: list[Trace], capacity: int) -> None:
    """Make room for at least `capacity` rows in each.

    They share one block of memory. NumPy gives a large block huge pages, which are far cheaper to fill.
    """
    shapes = [(len(own.values), max(capacity, len(own.iterations)), own.values.shape[2]) for own in traces]
    ends = np.cumsum([0, *map(math.prod, shapes)])
    block = np.zeros(ends[-1])
    for trace, shape, start, end in zip(traces, shapes, ends, ends[1:], strict=False):
        values, iterations = block[start:end].reshape(shape), np.zeros(shape[1])
        values[:, : trace.count] = trace.values[:, : trace.count]
        iterations[: trace.count] = trace.iterations[: trace.count]
        trace.values, trace.iterations = values, iterations
