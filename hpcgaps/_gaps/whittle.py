"""Give a narrow band's Whittle likelihood, which holds on the padded grid once the gaps have been imputed.

A signal in the padding is ours to choose. It fades out there, so that it occupies few Fourier bins. Those bins follow
from its envelope at a few even points in time, by a short FFT.

Let B (bin, K) hold the Fourier coefficients of the K basis functions, and R be one over each bin's standard deviation
under the mean PSD. Then ln L = bᵀz − ½ zᵀGz is the real form of b = 2 Bᴴ R W R d and G = 2 Bᴴ R W R B, for data d.
In stationary noise W is the identity. Otherwise W takes the band's bins to time, divides by the noise's level there,
and takes them back.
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

FADE_WIDTHS = 2.5  # kept beyond a band, in units of 1 / the fade's duration; about 1e-7 of the power lies outside
_FADE_PARTS = 750  # a fade lasts one in so many of the data; a longer one soon shows in the ESS per iteration
_FADE_CYCLES = 8  # the fewest in a fade, which keeps the band's bins clear of f = 0


@dataclass(frozen=True)
class BandNoise:
    """Each channel's noise model, as far as one band needs it, and the models' values (channel, value)."""

    noise_models: Prepickled[list[NoiseModel]]
    values: Floats


class Projection(NamedTuple):
    """A narrow band's b and G, for the imputed data less all other signals, as they are sent to a chain rank."""

    projection: Floats
    """This is b, of shape (channel, 2K)."""
    gram: Complexes | BandNoise
    """This is G as Hermitian matrices (channel, K, K), or the noise to build it from, which is far less to send."""

    def reduction(self, basis: Basis, grid: PaddedGrid) -> QuadraticLikelihood:
        """Return the band's likelihood, and build G for it if need be."""
        grams = self.gram
        if isinstance(grams, BandNoise):
            channels = zip(grams.noise_models.value, grams.values, strict=True)
            grams = np.array([whittle_gram(basis, grid, noise_model, values) for noise_model, values in channels])
        return QuadraticLikelihood(
            self.projection.astype(float), np.array([real_form(gram) for gram in grams]), stationary=True
        )


def weights_in_time(segments: Segments, levels: Floats, bins: int) -> Floats:
    """Return W's weights at even times, for a band of so many `bins` in which the segments have these ln `levels`.

    A band resolves a few hours. The level is averaged over twice that, so a loud segment is kept out of a quiet one.
    """
    return 1 / segments.local_means(np.exp(levels), fft.next_fast_len(bins))


def in_time(bins: Complexes, weights: Floats) -> Complexes:
    """Return the `bins` (bin, …) as a series (time, …) times the root of the `weights`. Its norm² is binsᴴ W bins."""
    series = fft.ifft(bins, len(weights), axis=0, norm="ortho")
    return np.ascontiguousarray((series.T * np.sqrt(weights)).T)


def apply_weights(bins: Complexes, weights: Floats) -> Complexes:
    """Return W times the `bins`."""
    return fft.fft(fft.ifft(bins, len(weights)) * weights.astype(bins.real.dtype), overwrite_x=True)[: len(bins)]


def fade_duration(duration: float, frequency: float) -> float:
    """Return the seconds over which a signal of this `frequency` (Hz) fades out, beside data of this `duration` (s).

    The fade counts as missing data at the ends, which weigh most in a frequency, so it is kept short.
    """
    return max(duration / _FADE_PARTS, _FADE_CYCLES / frequency)


def band_bins(basis: Basis, grid: PaddedGrid) -> slice:
    """Return the Fourier bins that hold a band's faded signal. The carrier must lie on a bin."""
    centre = round(basis.carrier / grid.resolution)
    reach = math.ceil((basis.half_width + FADE_WIDTHS / basis.margin) / grid.resolution)
    return slice(max(1, centre - reach), min(grid.bins - 1, centre + reach + 1))


def point_count(basis: Basis, grid: PaddedGrid) -> int:
    """Return the number of points in time from which a band's bins follow: 1.5 for each bin, against aliasing."""
    bins, centre = band_bins(basis, grid), round(basis.carrier / grid.resolution)
    return fft.next_fast_len(3 * max(centre - bins.start, bins.stop - centre))


def point_times(basis: Basis, grid: PaddedGrid, count: int) -> Floats:
    """Return `count` even times over the padded grid, in seconds from the first sample. The last wrap to before it."""
    period = 1 / grid.resolution
    return (period / count * np.arange(count) + basis.margin) % period - basis.margin


def faded_polynomials(basis: Basis, grid: PaddedGrid, count: int) -> Floats:
    """Return the basis' Lagrange polynomials (point, K) at `point_times`, fading as cos² on both sides of the data.

    They are scaled so that their DFT gives a real signal's Fourier coefficients on the whole padded grid.
    """
    times = point_times(basis, grid, count)
    outside = np.maximum(-times, times - basis.duration).clip(0) / basis.margin
    nonzero = outside < 1
    values = np.zeros((count, basis.size))
    values[nonzero] = np.cos(np.pi / 2 * outside[nonzero, None]) ** 2 * basis.polynomials(times[nonzero])
    return values * (grid.length / (2 * count))


def whittle_gram(basis: Basis, grid: PaddedGrid, noise_model: NoiseModel, values: Floats) -> Complexes:
    """Return one channel's G as a Hermitian matrix (K, K), for these `values` of its noise model."""
    run, centre = band_bins(basis, grid), round(basis.carrier / grid.resolution)
    bins = np.arange(run.start, run.stop)
    spectra = _basis_spectra(replace(basis, carrier=0.0, half_width=0.0), grid, point_count(basis, grid))
    whitened = spectra[bins - centre]
    whitened *= np.sqrt(2 * grid.precision(noise_model.psd(values, grid.frequencies(bins))))[:, None]
    if segments := noise_model.changes:
        (levels,) = noise_model.levels(values, np.array([basis.carrier]))
        whitened = in_time(whitened, weights_in_time(segments, levels, len(bins)))
    parts = whitened.view(float)
    products = parts.T @ parts  # NumPy knows this product to be symmetric, and halves the work
    gram = products[::2, ::2] + products[1::2, 1::2] + 1j * (products[::2, 1::2] - products[1::2, ::2])
    tdi = basis.tdi_filter()
    return tdi.conj().T @ gram @ tdi


@functools.lru_cache(maxsize=6)
def _basis_spectra(basis: Basis, grid: PaddedGrid, count: int) -> Complexes:
    """Return the DFT (bin from the carrier, K) of the faded basis functions, before the TDI delays."""
    chirp = basis.chirp(point_times(basis, grid, count))
    return fft.fft(chirp[:, None] * faded_polynomials(basis, grid, count), axis=0, overwrite_x=True)
