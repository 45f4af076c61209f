"""Which frequencies the gaps couple, from the spectrum of the mask.

Gaps copy a signal at f to f + Δ, with the amplitude that the mask's Fourier transform has at Δ. The ends of the
data give 1 / (π Δ T), regular gaps give lines as high as their share of the time, and random ones give a floor.
"""

import functools
from collections.abc import Sequence

import numpy as np
from scipy import fft

from hpcgaps._data.circle import Circle
from hpcgaps._types import Bools, Floats

_BLOCK = 4  # offsets that share an entry of the table


class Coupling:
    def __init__(self, losses: Sequence[Floats | Bools], circle: Circle) -> None:
        """Each channel's `losses` are 1 in its gaps and 0 elsewhere, or 1 less a window or a weight."""
        self._losses, self._circle = losses, circle

    def between(self, ranges: Floats, others: Floats) -> Floats:
        """The largest overlap of two unit signals, one in each of two frequency ranges (…, 2) that broadcast."""
        low, high, other_low, other_high = ranges[..., 0], ranges[..., 1], others[..., 0], others[..., 1]
        nearest = np.maximum(np.maximum(low - other_high, other_low - high), 0)
        direct = self._largest(nearest, np.maximum(high - other_low, other_high - low))
        # A real signal also has a negative frequency. The mask's spectrum is symmetric about the Nyquist frequency.
        rate, least, most = 1 / self._circle.dt, low + other_low, high + other_high
        return np.maximum(direct, self._largest(np.minimum(least, rate - most), np.minimum(most, rate - least)))

    def _largest(self, low: Floats, high: Floats) -> Floats:
        """The spectrum's maximum between two offsets, from two entries of the table that cover them."""
        table, step = self._table, _BLOCK * self._circle.resolution
        first, last = (np.clip(offset / step, 0, table.shape[1] - 1).astype(int) for offset in (low, high))
        level = np.log2(last - first + 1).astype(int).clip(max=len(table) - 1)
        return np.maximum(table[level, first], table[level, last + 1 - 2**level]).astype(float)

    @functools.cached_property
    def _table(self) -> Floats:
        """Entry (k, i) is the maximum over the 2^k blocks from block i on. No band is wider than the last row."""
        spectrum = np.zeros(self._circle.bins, np.float32)
        for index, loss in enumerate(self._losses):
            if not (index and np.array_equal(loss, self._losses[0])):
                transform = np.abs(fft.rfft(1 - loss.astype(np.float32), self._circle.length))
                np.maximum(spectrum, transform / transform[0], out=spectrum)
        rows = [np.maximum.reduceat(spectrum, np.arange(0, len(spectrum), _BLOCK))]
        for level in range(10):
            shifted = np.r_[rows[-1][2**level :], np.zeros(min(2**level, len(rows[-1])), np.float32)]
            rows.append(np.maximum(rows[-1], shifted))
        return np.array(rows)
