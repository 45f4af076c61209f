"""Which frequencies the gaps couple, from the spectrum of the mask.

Gaps copy a signal at f to f + Δ, with the amplitude that the mask's Fourier transform has at Δ. The ends of the
data give 1 / (π Δ T), regular gaps give lines as high as their share of the time, and random ones give a floor.

Warnings of loud sources that no band accounts for, and that leak into one.
"""

import functools
import logging
from collections.abc import Sequence

import numpy as np
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._instrument.basis import Basis, modulation_width
from hpcgaps._types import Bools, Floats

_BLOCK = 4  # offsets that share an entry of the table


class Coupling:
    def __init__(self, losses: Sequence[Floats | Bools], padded_grid: PaddedGrid) -> None:
        """Each channel's `losses` are 1 in its gaps and 0 elsewhere, or 1 less a window or a weight."""
        self._losses, self._padded_grid = losses, padded_grid

    def between(self, ranges: Floats, others: Floats) -> Floats:
        """The largest overlap of two unit signals, one in each of two frequency ranges (…, 2) that broadcast."""
        low, high, other_low, other_high = ranges[..., 0], ranges[..., 1], others[..., 0], others[..., 1]
        nearest = np.maximum(np.maximum(low - other_high, other_low - high), 0)
        direct = self._largest(nearest, np.maximum(high - other_low, other_high - low))
        # A real signal also has a negative frequency. The mask's spectrum is symmetric about the Nyquist frequency.
        rate, least, most = 1 / self._padded_grid.dt, low + other_low, high + other_high
        return np.maximum(direct, self._largest(np.minimum(least, rate - most), np.minimum(most, rate - least)))

    def _largest(self, low: Floats, high: Floats) -> Floats:
        """The spectrum's maximum between two offsets, from two entries of the table that cover them."""
        table, step = self._table, _BLOCK * self._padded_grid.resolution
        first, last = (np.clip(offset / step, 0, table.shape[1] - 1).astype(int) for offset in (low, high))
        level = np.log2(last - first + 1).astype(int).clip(max=len(table) - 1)
        return np.maximum(table[level, first], table[level, last + 1 - 2**level]).astype(float)

    @functools.cached_property
    def _table(self) -> Floats:
        """Entry (k, i) is the maximum over the 2^k blocks from block i on. No band is wider than the last row."""
        spectrum = np.zeros(self._padded_grid.bins, np.float32)
        for index, loss in enumerate(self._losses):
            if not (index and np.array_equal(loss, self._losses[0])):
                transform = np.abs(fft.rfft(1 - loss.astype(np.float32), self._padded_grid.length))
                np.maximum(spectrum, transform / transform[0], out=spectrum)
        rows = [np.maximum.reduceat(spectrum, np.arange(0, len(spectrum), _BLOCK))]
        for level in range(10):
            shifted = np.r_[rows[-1][2**level :], np.zeros(min(2**level, len(rows[-1])), np.float32)]
            rows.append(np.maximum(rows[-1], shifted))
        return np.array(rows)


_log = logging.getLogger(__name__)

_HARMFUL_SNR = 1.0  # which can shift a fit by as many standard deviations


def warn_of_leaks(bands: dict[str, Basis], sources: Sequence[Sequence[float]], coupling: Coupling) -> None:
    """`sources` are the frequency and the SNR of each loud line that is left when the bands are subtracted."""
    if not bands or not len(sources):
        return
    frequencies, snrs = np.transpose(sources)
    ranges = np.array([basis.frequencies for basis in bands.values()])
    unclaimed = ~((ranges[:, :1] < frequencies) & (frequencies < ranges[:, 1:])).any(axis=0)
    lines = frequencies[:, None] + np.outer([modulation_width(frequency) for frequency in frequencies], [-1, 1])
    for name, own in zip(bands, ranges, strict=True):
        leaks = unclaimed * snrs * coupling.between(own, lines)
        loudest = leaks.argmax()
        if leaks[loudest] > _HARMFUL_SNR:
            _log.warning(
                "band %s: a source of SNR %.0f near %.6g Hz, in no band, leaks into this one through the gaps or "
                "the ends of the data, with an SNR of about %.0f. That biases a source here, and a signal no "
                "louder is only its copy, and no detection; give that source a band of its own.",
                *(name, snrs[loudest], frequencies[loudest], leaks[loudest]),
            )
