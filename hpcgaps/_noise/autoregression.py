"""This module approximates a PSD by an autoregression, in which a sample depends on the P samples before it.

The autoregression has the PSD's autocovariance up to lag P, its order, and an inverse covariance that is zero beyond
lag P. So a gap depends on P neighbours to either side and on nothing else. PSDs are one-sided, in data² per Hz.
"""

import copy
import math
from collections.abc import Callable

import numpy as np
from scipy import fft, linalg

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._types import Floats, Ints

Spectrum = Callable[[Floats], Floats]
"""A spectrum maps positive frequencies, in Hz, to the PSD there."""

Error = Callable[[Floats], float]
"""An error function maps a whitening filter's taps to the relative error of the PSD that they imply."""

# The orders that are tried. Finer steps would find a cheaper filter, but each trial solves for one.
ORDERS = (16, 32, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096)
_WHITE_FLOOR = 1e-12  # white noise of this share of the variance keeps Levinson's recursion within double precision


def autocovariance(spectrum: Spectrum, padded_grid: PaddedGrid, lags: int) -> Floats:
    """Return C[k] = ∫ S(f) cos(2π f k dt) df, in data², for k = 0 to `lags`, as a sum over every Fourier bin."""
    psd = spectrum(padded_grid.frequencies(np.arange(padded_grid.bins)))
    return fft.irfft(psd, padded_grid.length)[: lags + 1] / (2 * padded_grid.dt)


class SmoothAutocovariance:
    """This computes `autocovariance` for a PSD without lines, from its values at a few `frequencies` (Hz).

    The weight w(f) = exp[−(f / 10 δ)⁶] splits the PSD S in two, where δ is the step of a coarse frequency grid. The
    steep red tail, w S, is summed bin by bin up to 20 δ. The rest, (1 − w) S, goes through an FFT on the coarse grid.
    """

    def __init__(self, padded_grid: PaddedGrid, lags: int) -> None:
        self._lags = lags
        # The coarse FFT is far longer than the lags, so that they do not alias, and long enough to keep the tail short.
        self._coarse = min(padded_grid.length, 2 ** math.ceil(math.log2(max(32 * lags, padded_grid.length / 128))))
        bins_per_step = padded_grid.length / self._coarse
        coarse_bins = bins_per_step * np.arange(1, self._coarse // 2 + 1)
        fine_bins = np.arange(min(padded_grid.bins - 1, math.ceil(20 * bins_per_step)))
        self.frequencies: Floats = np.r_[padded_grid.resolution * coarse_bins, padded_grid.frequencies(fine_bins)]

        def red_share(bins: Floats | Ints) -> Floats:
            return np.exp(-((bins / (10 * bins_per_step)) ** 6))

        self._smooth_weights = (1 - red_share(coarse_bins)) / (2 * padded_grid.dt)
        self._red_weights = np.cos(2 * np.pi / padded_grid.length * np.outer(np.arange(lags + 1), fine_bins))
        self._red_weights *= padded_grid.resolution * red_share(fine_bins) * np.where(fine_bins, 1, 0.5)

    def __call__(self, psd: Floats) -> Floats:
        """Return the autocovariance at lags 0 to `lags`, in data², given the PSD at `frequencies`."""
        coarse, fine = np.split(psd, [len(self._smooth_weights)])
        smooth = fft.irfft(np.r_[0, coarse * self._smooth_weights], self._coarse)
        return smooth[: self._lags + 1] + self._red_weights @ fine


def whitening_filter(covariance: Floats) -> Floats:
    """Return the P + 1 taps a, in 1 / data, that make Σₖ a[k] x[t − k] white with unit variance.

    They solve the Yule–Walker equations for the `covariance` at lags 0 to P, and imply the PSD 2 dt / |FFT(a)|².
    """
    correlation = covariance / (covariance[0] * (1 + _WHITE_FLOOR))
    correlation[0] = 1
    taps = np.r_[1.0, -linalg.solve_toeplitz(correlation[:-1], correlation[1:])]
    return taps / np.sqrt(covariance[0] * (taps @ correlation))


def misfit(taps: Floats, psd: Floats, padded_grid: PaddedGrid, lowest: float, highest: float) -> float:
    """Return the relative error of the PSD that the `taps` imply, in the worst octave from `lowest` to `highest` Hz.

    An octave's error is √mean(r + 1/r − 2), where r is the true `psd` over the implied one. That is the RMS of r − 1
    if r is near 1, while a missed line counts by its height. `psd` lies on an even grid from 0 to Nyquist.
    """
    ratio = psd * np.abs(fft.rfft(taps, 2 * (len(psd) - 1))) ** 2 / (2 * padded_grid.dt)
    errors = ratio + 1 / ratio - 2
    first, last = (min(len(psd) - 1, round(f * 2 * padded_grid.dt * (len(psd) - 1))) for f in (lowest, highest))
    last = max(last, 2)
    edges = [max(1, min(first, last - 1))]
    while edges[-1] < last:
        edges.append(min(2 * edges[-1], last))
    means = np.add.reduceat(errors[:last], edges[:-1]) / np.diff(edges)
    return math.sqrt(max(means.max(), 0))


def choose_order(covariance: Floats, error_of: Error, tolerance: float) -> tuple[int, float]:
    """Return the lowest of ORDERS whose error is within `tolerance`, or else the last lag given; and its error."""
    for order in [order for order in ORDERS if order < len(covariance) - 1] + [len(covariance) - 1]:
        error = error_of(whitening_filter(covariance[: order + 1]))
        if error <= tolerance:
            break
    return order, error


class TabulatedPsd:
    """This is a `Spectrum` that interpolates a table linearly in ln f and ln PSD.

    Below the table, the slope of its first octave goes on, limited to between f⁻² and flat. Above it the PSD is flat.
    """

    def __init__(self, frequencies: Floats, psd: Floats) -> None:
        self._log_frequencies, self._log_psd = np.log(frequencies), np.log(psd)
        an_octave_up = np.interp(self._log_frequencies[0] + math.log(2), self._log_frequencies, self._log_psd)
        self._slope = np.clip((an_octave_up - self._log_psd[0]) / math.log(2), -2, 0)

    def __call__(self, frequencies: Floats) -> Floats:
        logs = np.log(frequencies)
        tail = self._slope * np.minimum(logs - self._log_frequencies[0], 0)
        return np.exp(np.interp(logs, self._log_frequencies, self._log_psd) + tail)

    def within(self, low: float, high: float) -> "TabulatedPsd":
        """Return a copy that keeps only the rows needed from `low` to `high` Hz."""
        first, last = np.searchsorted(self._log_frequencies, np.log([low, high]))
        rows, part = slice(max(first - 2, 0), last + 2), copy.copy(self)
        part._log_frequencies, part._log_psd = self._log_frequencies[rows], self._log_psd[rows]
        return part
