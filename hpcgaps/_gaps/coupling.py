"""This module finds which frequencies the gaps couple, and warns of loud sources that leak into a band.

Gaps copy a signal at f to f + Δ with the relative amplitude |M(Δ)| / M(0), where M is the Fourier transform of the mask
of observed samples. For complete data of duration T, that ratio is at most 1 / (π Δ T). Periodic gaps add peaks at the
multiples of their rate, about as high as the fraction of time that is lost, and random gaps add a flat level.

A band is a narrow range of frequencies in which a named source is fitted.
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

# The maximum of |M| over a range of Δ is looked up in a sparse table, which holds the maxima of 1, 2, 4, … blocks.
_BINS_PER_BLOCK = 4  # trades resolution in Δ against memory
_DOUBLINGS = 10  # two look-ups then cover up to 2¹¹ blocks, which is enough for any pair of narrow bands
_HARMFUL_SNR = 1.0  # a leak of SNR ρ can bias a parameter by up to ρ standard deviations


class Coupling:
    """This bounds the fraction of a signal's amplitude that leaks to another frequency, in the worst TDI channel.

    `losses` has an array for each channel, with a value for each sample: 1 − w, where w is the mask (0 in the gaps), a
    taper or a weight. `padded_grid` gives the length and the bins of the FFT. The colour of the noise is ignored.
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
        # A real signal also has a negative frequency, which couples at Δ = f + f′, folded about the Nyquist frequency.
        sampling_rate, sum_low, sum_high = 1 / self._padded_grid.dt, low + other_low, high + other_high
        folded = np.minimum(sum_low, sampling_rate - sum_high), np.minimum(sum_high, sampling_rate - sum_low)
        return np.maximum(direct, self._largest(*folded))

    def _largest(self, low: Floats, high: Floats) -> Floats:
        """Return the maximum of |M(Δ)| / M(0) for Δ from `low` to `high` Hz."""
        table, step = self._table, _BINS_PER_BLOCK * self._padded_grid.resolution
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
        rows = [np.maximum.reduceat(spectrum, np.arange(0, len(spectrum), _BINS_PER_BLOCK))]
        for k in range(_DOUBLINGS):
            rows.append(np.maximum(rows[-1], np.pad(rows[-1], (0, 2**k))[2**k :]))
        return np.array(rows)


def warn_of_leaks(bands: dict[str, Basis], sources: Sequence[Sequence[float]], coupling: Coupling) -> None:
    """Warn if a source outside every band leaks into a band with SNR × coupling > 1. Name each band's largest leak.

    `sources` holds the frequency, in Hz, and the SNR of each loud narrow-band signal in the residual.
    """
    if not bands or not len(sources):
        return
    frequencies, snrs = np.transpose(sources)
    ranges = np.array([basis.frequencies for basis in bands.values()])
    in_no_band = ~((ranges[:, :1] < frequencies) & (frequencies < ranges[:, 1:])).any(axis=0)
    half_widths = [modulation_width(frequency) for frequency in frequencies]
    source_ranges = frequencies[:, None] + np.outer(half_widths, [-1, 1])
    for name, band_range in zip(bands, ranges, strict=True):
        leaks = in_no_band * snrs * coupling.between(band_range, source_ranges)
        loudest = leaks.argmax()
        if leaks[loudest] > _HARMFUL_SNR:
            _log.warning(
                "band %s: a source of SNR %.0f near %.6g Hz, in no band, leaks into this one through the gaps or "
                "the ends of the data, with an SNR of about %.0f. That can bias a fit here, and a signal "
                "of up to that SNR may be only leakage; give that source a band of its own.",
                *(name, snrs[loudest], frequencies[loudest], leaks[loudest]),
            )
