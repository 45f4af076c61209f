"""The series closed into a circle by a bridge of missing samples.

The two ends of real data do not meet, and that jump would leak like a gap. So it is treated as one.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from hpcgaps._intervals import find_runs
from hpcgaps._types import Bools, Floats, Ints

_SHORTEST_BRIDGE = 2048


@dataclass(frozen=True)
class PaddedGrid:
    """`size` samples of data, then a bridge, `length` samples in all."""

    size: int
    length: int
    dt: float

    @classmethod
    def around(cls, size: int, dt: float, lowest: float = math.inf) -> "PaddedGrid":
        """The bridge takes 0.5% of the data or more, and 20 periods of the `lowest` frequency of interest."""
        bridge = max(size / 200, 20 / (lowest * dt), _SHORTEST_BRIDGE)
        return cls(size, 64 * fft.next_fast_len(math.ceil((size + bridge) / 64), real=True), dt)

    @property
    def resolution(self) -> float:
        return 1 / (self.length * self.dt)

    @property
    def bins(self) -> int:
        return self.length // 2 + 1

    def frequencies(self, bins: Ints) -> Floats:
        """The frequencies at which bins read a PSD. Bin 0 borrows that of bin 1, as red noise has none."""
        return np.maximum(bins, 1) * self.resolution

    def precision(self, psd: Any) -> Any:
        """One over the expected squared modulus of a Fourier coefficient."""
        return 2 * self.dt / (self.length * psd)

    def gaps(self, missing: Bools) -> Ints:
        """The gaps as (start, stop), the bridge last. Its stop passes `length` if the data open on a gap."""
        runs = find_runs(np.concatenate([missing, np.ones(self.length - self.size, bool)]))
        if runs[0, 0] == 0:
            runs[-1, 1] += runs[0, 1]
            return runs[1:]
        return runs
