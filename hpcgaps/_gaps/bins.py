"""A band in the Fourier domain of the completed circle, where the Whittle likelihood holds.

What a signal does inside the bridge is ours to choose. It fades out there, so it occupies few bins.
"""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hpcgaps._data.circle import Circle
from hpcgaps._gaps.reduction import Reduction, real_form, to_complex, to_real
from hpcgaps._lisa.basis import Basis
from hpcgaps._types import Complexes, Floats, Ints

_FADE_WIDTHS = 2.5  # bins kept beyond the band, in units of 1 / the fade's duration


@dataclass(frozen=True)
class Spectra:
    """A band's bins of the completed data less all other bands' signals, each of shape (channel, bin)."""

    data: Complexes
    precision: Floats


@dataclass(frozen=True)
class GappedSeries:
    """The data less all other bands' signals, with the gaps left open. Lists run over the channels."""

    series: list[Floats]
    gaps: list[Ints]
    taps: list[Floats]
    precision: Floats
    """(channel, bin)."""


def fade_duration(duration: float, frequency: float) -> float:
    """Short enough to add little to the missing information, and long enough to stay clear of f = 0.

    The ends of the data weigh most in a frequency, so a longer fade soon shows in the ESS per iteration.
    """
    return max(duration / 750, 8 / frequency)


def band_bins(basis: Basis, circle: Circle) -> slice:
    """The bins that hold all but about 1e-7 of a signal's power. The carrier must lie on a bin."""
    centre = round(basis.carrier / circle.resolution)
    reach = math.ceil((basis.half_width + _FADE_WIDTHS / basis.margin) / circle.resolution)
    return slice(max(1, centre - reach), min(circle.bins - 1, centre + reach + 1))


class BandBins:
    """The map from node values to a band's bins."""

    def __init__(self, basis: Basis, circle: Circle) -> None:
        bins, centre = band_bins(basis, circle), round(basis.carrier / circle.resolution)
        count = fft.next_fast_len(3 * max(centre - bins.start, bins.stop - centre))
        shape = replace(basis, carrier=0.0, half_width=0.0)
        self._matrix = _transforms(shape, circle, count)[np.arange(bins.start, bins.stop) - centre]
        self._filter = basis.tdi_filter()

    def reduce(self, spectra: Spectra) -> Reduction:
        projections, grams = [], []
        for data, precision in zip(spectra.data, spectra.precision, strict=True):
            weighted = self._matrix.conj().T * (2 * precision)
            projections.append(to_real(self._filter.conj().T @ (weighted @ data)))
            grams.append(real_form(self._filter.conj().T @ (weighted @ self._matrix) @ self._filter))
        return Reduction(np.array(projections), np.array(grams), stationary=True)

    def signal(self, envelope: Floats) -> Complexes:
        """The bins (channel, bin) of the signal with node values (channel, 2K)."""
        return to_complex(envelope) @ self._filter.T @ self._matrix.T


@functools.lru_cache(maxsize=6)
def _transforms(basis: Basis, circle: Circle, count: int) -> Complexes:
    """The DFT of each faded basis function, from `count` points around the circle."""
    period = 1 / circle.resolution
    offsets = (period / count * np.arange(count) + basis.margin) % period - basis.margin
    outside = np.maximum(-offsets, offsets - basis.duration).clip(0) / basis.margin
    lit = outside < 1
    fade = np.cos(np.pi / 2 * outside[lit]) ** 2 * basis.chirp(offsets[lit])
    values = np.zeros((count, basis.size), complex)
    values[lit] = fade[:, None] * basis.polynomials(offsets[lit])
    return fft.fft(values, axis=0, overwrite_x=True) * (circle.length / (2 * count))
