"""A record of a run that never outgrows its buffer."""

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

    def append(self, rows: Floats, iteration: int) -> None:
        """Add rows (chain, row, column)."""
        while self.count + (kept := rows[:, -self.seen % self.stride :: self.stride]).shape[1] > len(self.iterations):
            halved = (self.count + 1) // 2
            self.values[:, :halved] = self.values[:, : self.count : 2]
            self.iterations[:halved] = self.iterations[: self.count : 2]
            self.count, self.stride = halved, 2 * self.stride
        end = self.count + kept.shape[1]
        self.values[:, self.count : end], self.iterations[self.count : end] = kept, iteration
        self.count, self.seen, self.last = end, self.seen + rows.shape[1], iteration

    def clear(self) -> None:
        self.count, self.seen, self.stride = 0, 0, 1

    def reserve(self, capacity: int) -> None:
        """Make room for at least `capacity` rows."""
        if (extra := capacity - len(self.iterations)) > 0:
            self.values = np.pad(self.values, ((0, 0), (0, extra), (0, 0)))
            self.iterations = np.pad(self.iterations, (0, extra))

    def settled(self) -> tuple[Floats, Ints]:
        """The rows and their iterations, less the first tenth of the iterations."""
        iterations = self.iterations[: self.count].astype(int)
        first = np.searchsorted(iterations, iterations[0] + (iterations[-1] - iterations[0]) // 10)
        return self.values[:, first : self.count], iterations[first:]
