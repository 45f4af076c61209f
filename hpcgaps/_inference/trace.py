"""A record of a run's draws that thins itself, so that it never outgrows its buffer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcgaps._types import Floats, Ints


@dataclass
class Trace:
    """Evenly spaced rows from parallel chains. When the buffer fills, every other row goes, old and new alike."""

    values: Floats
    """The buffer (chain, capacity, column), of which the first `count` rows are in use."""
    iterations: Floats
    """The iteration of each row."""
    count: int = 0
    seen: int = 0
    """The number of rows offered so far, for each chain."""
    stride: int = 1
    """One offered row in so many is kept."""
    last: int = -1
    """The iteration of the newest rows offered, kept or not."""

    @classmethod
    def empty(cls, chains: int, capacity: int, columns: int) -> "Trace":
        return cls(np.zeros((chains, capacity, columns)), np.zeros(capacity))

    def append(self, rows: Floats | Sequence[Floats], iteration: int) -> None:
        """Offer the `rows` (chain, row, column) of one iteration, and keep those that fall on the stride."""
        offered, capacity = len(rows[0]), len(self.iterations)
        while (end := -(-(self.seen + offered) // self.stride)) > capacity:
            halved = (self.count + 1) // 2
            self.values[:, :halved] = self.values[:, : self.count : 2]
            self.iterations[:halved] = self.iterations[: self.count : 2]
            self.count, self.stride = halved, 2 * self.stride
        if end > self.count:
            places, kept = slice(self.count, end), slice(-self.seen % self.stride, None, self.stride)
            for chain, chain_rows in enumerate(rows):
                self.values[chain, places] = chain_rows[kept]
            self.iterations[places] = iteration
        self.count, self.seen, self.last = end, self.seen + offered, iteration

    def clear(self) -> None:
        self.count, self.seen, self.stride = 0, 0, 1

    def settled(self) -> tuple[Floats, Ints]:
        """Return the rows (chain, row, column) and their iterations, without the first tenth of the iterations."""
        iterations = self.iterations[: self.count].astype(int)
        first = np.searchsorted(iterations, iterations[0] + (iterations[-1] - iterations[0]) // 10)
        return self.values[:, first : self.count], iterations[first:]


def reserve(traces: list[Trace], capacity: int) -> None:
    """Make room for at least `capacity` rows in each trace.

    The traces share one allocation. NumPy gives a large one huge pages, which are far cheaper to fill.
    """
    shapes = [(len(trace.values), max(capacity, len(trace.iterations)), trace.values.shape[2]) for trace in traces]
    ends = np.cumsum([0, *map(math.prod, shapes)])
    memory = np.zeros(ends[-1])
    for trace, shape, start, end in zip(traces, shapes, ends, ends[1:], strict=False):
        values, iterations = memory[start:end].reshape(shape), np.zeros(shape[1])
        values[:, : trace.count] = trace.values[:, : trace.count]
        iterations[: trace.count] = trace.iterations[: trace.count]
        trace.values, trace.iterations = values, iterations
