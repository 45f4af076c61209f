"""This module finds which frequencies the gaps couple, and warns of loud sources that leak into a band.

Gaps copy a signal at f to f + Δ with the relative amplitude |M(Δ)| / M(0), where M is the Fourier transform of the mask
of observed samples. The ends of data of duration T give 1 / (π Δ T), regular gaps give lines as high as their share of
the time, and random gaps give a floor.
"""

import functools
import logging
from collections.abc import Sequence

import numpy as np
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._instrument.basis import Basis, modulation_width
from hpcgaps._types import Bools, Floats

_log = logging.getLogger(__name__)

_BLOCK = 4  # Fourier bins that share an entry of the table of maxima, which trades resolution in Δ against memory
_DOUBLINGS = 10  # the table's widest entries span 2¹⁰ blocks, and two of those cover the offsets between narrow bands
_HARMFUL_SNR = 1.0  # a leak of this SNR can shift a fit by as many standard deviations


class Coupling:
    """This bounds the overlap of two signals at different frequencies, in the channel where it is largest.

    Each channel's `losses` (sample) are 1 in its gaps and 0 elsewhere, or else 1 less a window or a weight.
    """

    def __init__(self, losses: Sequence[Floats | Bools], padded_grid: PaddedGrid) -> None:
        self._losses, self._padded_grid = losses, padded_grid

    def between(self, ranges: Floats, others: Floats) -> Floats:
        """Return the largest |M(f ± f′)| / M(0) for f in `ranges` and f′ in `others`.

        Both hold (lowest, highest) in Hz along their last axis, and the other axes broadcast.
        """
        low, high, other_low, other_high = ranges[..., 0], ranges[..., 1], others[..., 0], others[..., 1]
        nearest = np.maximum(np.maximum(low - other_high, other_low - high), 0)
        direct = self._largest(nearest, np.maximum(high - other_low, other_high - low))
        # A real signal also has a negative frequency. The mask's spectrum is symmetric about the Nyquist frequency.
        rate, least, most = 1 / self._padded_grid.dt, low + other_low, high + other_high
        return np.maximum(direct, self._largest(np.minimum(least, rate - most), np.minimum(most, rate - least)))

    def _largest(self, low: Floats, high: Floats) -> Floats:
        """Return the maximum of |M(Δ)| / M(0) for Δ from `low` to `high` Hz."""
        table, step = self._table, _BLOCK * self._padded_grid.resolution
        first, last = (np.clip(offset / step, 0, table.shape[1] - 1).astype(int) for offset in (low, high))
        row = np.log2(last - first + 1).astype(int).clip(max=_DOUBLINGS)
        largest = np.maximum(table[row, first], table[row, last + 1 - 2**row])
        widest = 2**_DOUBLINGS
        for offset in range(widest, int(np.max(last - first, initial=0)) + 1 - widest, widest):  # for wide ranges only
            largest = np.maximum(largest, table[row, np.minimum(first + offset, last + 1 - 2**row)])
        return largest.astype(float)

    @functools.cached_property
    def _table(self) -> Floats:
        """Return the table whose entry (k, i) is the maximum of |M| / M(0) over the 2^k blocks from block i on."""
        spectrum = np.zeros(self._padded_grid.bins, np.float32)
        for channel, loss in enumerate(self._losses):
            if channel == 0 or not np.array_equal(loss, self._losses[0]):
                transform = np.abs(fft.rfft(1 - loss.astype(np.float32), self._padded_grid.length))
                np.maximum(spectrum, transform / transform[0], out=spectrum)
        rows = [np.maximum.reduceat(spectrum, np.arange(0, len(spectrum), _BLOCK))]
        for k in range(_DOUBLINGS):
            rows.append(np.maximum(rows[-1], np.pad(rows[-1], (0, 2**k))[2**k :]))
        return np.array(rows)


def warn_of_leaks(bands: dict[str, Basis], sources: Sequence[Sequence[float]], coupling: Coupling) -> None:
    """Warn of each band into which a source that lies in no band leaks, with its SNR times the coupling.

    `sources` holds the frequency, in Hz, and the SNR of each loud line that is left when the bands are subtracted.
    """
    if not bands or not len(sources):
        return
    frequencies, snrs = np.transpose(sources)
    ranges = np.array([basis.frequencies for basis in bands.values()])
    in_no_band = ~((ranges[:, :1] < frequencies) & (frequencies < ranges[:, 1:])).any(axis=0)
    lines = frequencies[:, None] + np.outer([modulation_width(frequency) for frequency in frequencies], [-1, 1])
    for name, band_range in zip(bands, ranges, strict=True):
        leaks = in_no_band * snrs * coupling.between(band_range, lines)
        loudest = leaks.argmax()
        if leaks[loudest] > _HARMFUL_SNR:
            _log.warning(
                "band %s: a source of SNR %.0f near %.6g Hz, in no band, leaks into this one through the gaps or "
                "the ends of the data, with an SNR of about %.0f. That biases a source here, and a signal no "
                "louder is only its copy, and no detection; give that source a band of its own.",
                *(name, snrs[loudest], frequencies[loudest], leaks[loudest]),
            )
