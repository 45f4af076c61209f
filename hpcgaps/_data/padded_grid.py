"""Pad a series with missing samples, so that Fourier transforms can treat it as periodic.

The two ends of real data do not meet, and that jump would leak power as a gap does. So the padding is treated as a gap.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from hpcgaps._intervals import find_runs
from hpcgaps._types import Bools, Floats, Ints

_SHORTEST_PADDING = 2048  # samples; more would part the two ends of a short series further, and cost more to impute


@dataclass(frozen=True)
class PaddedGrid:
    """A periodic grid of `length` samples, `dt` (s) apart: `size` samples of data, and then the padding."""

    size: int
    length: int
    dt: float

    @classmethod
    def around(cls, size: int, dt: float, lowest: float = math.inf) -> "PaddedGrid":
        """Pad by at least 0.5% of the data and 20 periods of the `lowest` frequency (Hz), to a length quick to FFT."""
        padding = max(size / 200, 20 / (lowest * dt), _SHORTEST_PADDING)
        return cls(size, 64 * fft.next_fast_len(math.ceil((size + padding) / 64), real=True), dt)

    @property
    def resolution(self) -> float:
        """The width of a Fourier bin (Hz)."""
        return 1 / (self.length * self.dt)

    @property
    def bins(self) -> int:
        return self.length // 2 + 1

    def frequencies(self, bins: Ints) -> Floats:
        """Return the frequency (Hz) of each bin. Bin 0 gets that of bin 1, since a red PSD is infinite at zero."""
        return np.maximum(bins, 1) * self.resolution

    def precision(self, psd: Any) -> Any:
        """Return 1 / E|x̃|² = 2 dt / (length × psd), for the unnormalised FFT x̃ of noise with this one-sided PSD."""
        return 2 * self.dt / (self.length * psd)

    def gaps(self, missing: Bools) -> Ints:
        """Return the gaps as rows (start, stop). The padding is last, and runs past `length` into any opening gap."""
        runs = find_runs(np.concatenate([missing, np.ones(self.length - self.size, bool)]))
        if runs[0, 0] == 0:
            runs[-1, 1] += runs[0, 1]
            return runs[1:]
        return runs
