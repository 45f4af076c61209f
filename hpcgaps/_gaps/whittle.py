"""Weighting a band's bins in time, where the noise changes.

With R the root of the mean PSD's precision, a band's inverse covariance is R W R. W takes the band's bins to times
around the circle, divides by the noise's level there, and takes them back. b and G share it, so they agree exactly.

A band in the Fourier domain of the completed circle, where the Whittle likelihood holds.

What a signal does inside the bridge is ours to choose. It fades out there, so it occupies few bins.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.likelihood import QuadraticLikelihood, real_form
from hpcgaps._instrument.basis import Basis
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel.residents import Prepickled
from hpcgaps._types import Complexes, Floats


def weights_in_time(segments: Segments, levels: Floats, bins: int) -> Floats:
    """For a band of so many `bins` in which the segments have these ln `levels`.

    A band resolves a few hours. The level is averaged over twice that, so a loud segment is kept out of a quiet one.
    """
    return 1 / segments.local_means(np.exp(levels), fft.next_fast_len(bins))


def in_time(bins: Complexes, weights: Floats) -> Complexes:
    """The root of W times the `bins` (bin, …), at the times of the `weights`."""
    series = fft.ifft(bins, len(weights), axis=0, norm="ortho")
    return np.ascontiguousarray((series.T * np.sqrt(weights)).T)


def weighted(bins: Complexes, weights: Floats) -> Complexes:
    """W times the `bins`."""
    return fft.fft(fft.ifft(bins, len(weights)) * weights.astype(bins.real.dtype), overwrite_x=True)[: len(bins)]


FADE_WIDTHS = 2.5  # bins kept beyond the band, in units of 1 / the fade's duration


@dataclass(frozen=True)
class BandNoise:
    """Each channel's noise model, as far as one band needs it, and their values (channel, value)."""

    noise_models: Prepickled[list[NoiseModel]]
    values: Floats


class Projection(NamedTuple):
    """What a narrow band sees of the completed data less all other bands' signals."""

    projection: Floats
    """b, of shape (channel, 2K)."""
    gram: Complexes | BandNoise
    """G as Hermitian matrices (channel, K, K); or the noise to build it from, which is far less to send."""

    def reduction(self, basis: Basis, padded_grid: PaddedGrid) -> QuadraticLikelihood:
        grams = self.gram
        if isinstance(grams, BandNoise):
            each = zip(grams.noise_models.value, grams.values, strict=True)
            grams = np.array([whittle_gram(basis, padded_grid, noise_model, values) for noise_model, values in each])
        return QuadraticLikelihood(
            self.projection.astype(float), np.array([real_form(gram) for gram in grams]), stationary=True
        )


def fade_duration(duration: float, frequency: float) -> float:
    """Short enough to add little to the missing information, and long enough to stay clear of f = 0.

    The ends of the data weigh most in a frequency, so a longer fade soon shows in the ESS per iteration.
    """
    return max(duration / 750, 8 / frequency)


def band_bins(basis: Basis, padded_grid: PaddedGrid) -> slice:
    """The bins that hold all but about 1e-7 of a signal's power. The carrier must lie on a bin."""
    centre = round(basis.carrier / padded_grid.resolution)
    reach = math.ceil((basis.half_width + FADE_WIDTHS / basis.margin) / padded_grid.resolution)
    return slice(max(1, centre - reach), min(padded_grid.bins - 1, centre + reach + 1))


def grid_size(basis: Basis, padded_grid: PaddedGrid) -> int:
    """The number of points around the circle from which a band's bins follow."""
    bins, centre = band_bins(basis, padded_grid), round(basis.carrier / padded_grid.resolution)
    return fft.next_fast_len(3 * max(centre - bins.start, bins.stop - centre))


def grid_offsets(basis: Basis, padded_grid: PaddedGrid, count: int) -> Floats:
    """The times of those points from the origin. The last ones come before it."""
    period = 1 / padded_grid.resolution
    return (period / count * np.arange(count) + basis.margin) % period - basis.margin


def faded_polynomials(basis: Basis, padded_grid: PaddedGrid, count: int) -> Floats:
    """The Lagrange polynomials (point, K) at those points, fading out on both sides of the data.

    They are scaled so that their DFT gives a signal's Fourier coefficients on the whole circle.
    """
    offsets = grid_offsets(basis, padded_grid, count)
    outside = np.maximum(-offsets, offsets - basis.duration).clip(0) / basis.margin
    lit = outside < 1
    values = np.zeros((count, basis.size))
    values[lit] = np.cos(np.pi / 2 * outside[lit, None]) ** 2 * basis.polynomials(offsets[lit])
    return values * (padded_grid.length / (2 * count))


def whittle_gram(basis: Basis, padded_grid: PaddedGrid, noise_model: NoiseModel, values: Floats) -> Complexes:
    """One channel's G, as a Hermitian matrix (K, K)."""
    own, centre = band_bins(basis, padded_grid), round(basis.carrier / padded_grid.resolution)
    bins = np.arange(own.start, own.stop)
    weights = np.sqrt(2 * padded_grid.precision(noise_model.psd(values, padded_grid.frequencies(bins))))
    whitened = _transforms(replace(basis, carrier=0.0, half_width=0.0), padded_grid, grid_size(basis, padded_grid))[
        bins - centre
    ]
    whitened *= weights[:, None]
    if segments := noise_model.changes:
        (levels,) = noise_model.levels(values, np.array([basis.carrier]))
        whitened = in_time(whitened, weights_in_time(segments, levels, len(bins)))
    parts = whitened.view(float)
    products = parts.T @ parts  # NumPy knows this product to be symmetric, and halves the work
    gram = products[::2, ::2] + products[1::2, 1::2] + 1j * (products[::2, 1::2] - products[1::2, ::2])
    tdi = basis.tdi_filter()
    return tdi.conj().T @ gram @ tdi


@functools.lru_cache(maxsize=6)
def _transforms(basis: Basis, padded_grid: PaddedGrid, count: int) -> Complexes:
    """The DFT (bin, K) of each faded basis function."""
    chirp = basis.chirp(grid_offsets(basis, padded_grid, count))
    return fft.fft(chirp[:, None] * faded_polynomials(basis, padded_grid, count), axis=0, overwrite_x=True)
