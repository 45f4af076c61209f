"""This module describes a division of time into segments, within each of which the noise is stationary."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._types import Floats, Ints


@dataclass(frozen=True)
class Segments:
    """These segments cover a periodic, padded grid of `length` samples, and begin at the samples `starts`.

    The first starts at or before sample 0, and so may hold the padding. The last ends one period after that start.
    """

    starts: tuple[int, ...]
    length: int

    @classmethod
    def one(cls, length: int) -> "Segments":
        """Return the single segment of stationary noise."""
        return cls((0,), length)

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def edges(self) -> Ints:
        """Return the starts, followed by the end of the last segment."""
        return np.array([*self.starts, self.starts[0] + self.length])

    @property
    def shares(self) -> Floats:
        """Return each segment's share of the padded grid."""
        return np.diff(self.edges) / self.length

    def of(self, samples: Ints) -> Ints:
        """Return the number of the segment that holds each of the `samples`, which are taken modulo `length`."""
        first = self.starts[0]
        return np.searchsorted(self.starts, (samples - first) % self.length + first, side="right") - 1

    def local_means(self, values: Floats, points: int) -> Floats:
        """Resample the `values` (segment) at so many even `points` of the grid, from sample 0 on.

        Each point gets the mean over the time from the point before it to the point after it.
        """
        step, edges = self.length / points, self.edges
        totals = np.r_[0, np.cumsum(values * np.diff(edges))]
        periods, within = np.divmod(step * np.arange(-1, points + 1) - edges[0], self.length)
        integrals = periods * totals[-1] + np.interp(within, edges - edges[0], totals)
        return (integrals[2:] - integrals[:-2]) / (2 * step)
