"""The circle cut into segments, within each of which the noise is stationary."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._types import Floats, Ints


@dataclass(frozen=True)
class Segments:
    """The first starts at or before sample 0, and so may hold the bridge. The last ends where that one starts again."""

    starts: tuple[int, ...]
    length: int
    """Of the circle."""

    @classmethod
    def one(cls, length: int) -> "Segments":
        return cls((0,), length)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def edges(self) -> Ints:
        return np.array([*self.starts, self.starts[0] + self.length])

    @property
    def shares(self) -> Floats:
        return np.diff(self.edges) / self.length

    def of(self, samples: Ints) -> Ints:
        """The segment of each sample, which may lie on any turn of the circle."""
        first = self.starts[0]
        return np.searchsorted(self.starts, (samples - first) % self.length + first, side="right") - 1

    def _integrals(self, ends: Floats, values: Floats) -> Floats:
        """The integral, from the first start to each of the `ends`, of what has these `values` in the segments."""
        edges = self.edges
        totals = np.r_[0, np.cumsum(values * np.diff(edges))]
        turns, within = np.divmod(ends - edges[0], self.length)
        return turns * totals[-1] + np.interp(within, edges - edges[0], totals)

    def local_means(self, values: Floats, points: int) -> Floats:
        """Of the segments' `values`, at so many `points` around the circle, each from the point before to the next."""
        step = self.length / points
        integrals = self._integrals(step * np.arange(-1, points + 1), values)
        return (integrals[2:] - integrals[:-2]) / (2 * step)
