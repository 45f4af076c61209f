"""The nearest-neighbour form of a spectrum: an autoregression on the P samples before each sample.

It has the spectrum's autocovariance up to lag P, and an inverse covariance that is zero beyond lag P. So a
gap depends on P samples to either side and on nothing else.
"""

import copy
import math
from collections.abc import Callable

import numpy as np
from scipy import fft, linalg

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._types import Floats, Ints

Spectrum = Callable[[Floats], Floats]
"""A one-sided PSD as a function of positive frequencies."""

Error = Callable[[Floats], float]
"""How far the spectrum of a whitening filter is from the true one."""

ORDERS = (16, 32, 64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096)

_WHITE_FLOOR = 1e-12  # of the variance; it keeps Levinson's recursion within double precision


def autocovariance(spectrum: Spectrum, padded_grid: PaddedGrid, lags: int) -> Floats:
    """Lags 0 to `lags`, from every bin of the circle."""
    psd = spectrum(padded_grid.frequencies(np.arange(padded_grid.bins)))
    return fft.irfft(psd, padded_grid.length)[: lags + 1] / (2 * padded_grid.dt)


class SmoothAutocovariance:
    """The same as `autocovariance` for a spectrum without lines, from a small share of the frequencies.

    A smooth weight splits the spectrum in two. The red tail is summed bin by bin, and the rest goes through
    an FFT on a coarse grid.
    """

    def __init__(self, padded_grid: PaddedGrid, lags: int) -> None:
        self._lags = lags
        self._coarse = min(padded_grid.length, 2 ** math.ceil(math.log2(max(32 * lags, padded_grid.length / 128))))
        ratio = padded_grid.length / self._coarse
        coarse_bins = ratio * np.arange(1, self._coarse // 2 + 1)
        fine_bins = np.arange(min(padded_grid.bins - 1, math.ceil(20 * ratio)))
        self.frequencies: Floats = np.r_[padded_grid.resolution * coarse_bins, padded_grid.frequencies(fine_bins)]

        def red_share(bins: Floats | Ints) -> Floats:
            return np.exp(-((bins / (10 * ratio)) ** 6))

        self._smooth = (1 - red_share(coarse_bins)) / (2 * padded_grid.dt)
        self._red = np.cos(2 * np.pi / padded_grid.length * np.outer(np.arange(lags + 1), fine_bins))
        self._red *= padded_grid.resolution * red_share(fine_bins) * np.where(fine_bins, 1, 0.5)

    def __call__(self, psd: Floats) -> Floats:
        """Lags 0 to `lags`, from the PSD at `frequencies`."""
        smooth, red = np.split(psd, [len(self._smooth)])
        return fft.irfft(np.r_[0, smooth * self._smooth], self._coarse)[: self._lags + 1] + self._red @ red


def whitening_filter(covariance: Floats) -> Floats:
    """The taps a, such that Σ a[k] x[t − k] is white with unit variance."""
    correlation = covariance / (covariance[0] * (1 + _WHITE_FLOOR))
    correlation[0] = 1
    taps = np.r_[1.0, -linalg.solve_toeplitz(correlation[:-1], correlation[1:])]
    return taps / np.sqrt(covariance[0] * (taps @ correlation))


def misfit(taps: Floats, psd: Floats, padded_grid: PaddedGrid, lowest: float, highest: float) -> float:
    """The largest root-mean-square error, over octaves, of the filter's spectrum.

    `psd` lies on an even grid from zero to the Nyquist frequency. A line counts by its height.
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
    """The first of ORDERS whose filter has an error within `tolerance`, or the last; and that error."""
    for order in [order for order in ORDERS if order < len(covariance) - 1] + [len(covariance) - 1]:
        error = error_of(whitening_filter(covariance[: order + 1]))
        if error <= tolerance:
            break
    return order, error


class Tabulated:
    """A table, interpolated in log–log. Below its first row, a red tail keeps rising, as f⁻² at most."""

    def __init__(self, frequencies: Floats, psd: Floats) -> None:
        self._log_frequencies, self._log_psd = np.log(frequencies), np.log(psd)
        octave = np.interp(self._log_frequencies[0] + math.log(2), self._log_frequencies, self._log_psd)
        self._slope = np.clip((octave - self._log_psd[0]) / math.log(2), -2, 0)

    def __call__(self, frequencies: Floats) -> Floats:
        logs = np.log(frequencies)
        tail = self._slope * np.minimum(logs - self._log_frequencies[0], 0)
        return np.exp(np.interp(logs, self._log_frequencies, self._log_psd) + tail)

    def within(self, low: float, high: float) -> "Tabulated":
        """The same between these frequencies, with only the rows that this takes."""
        first, last = np.searchsorted(self._log_frequencies, np.log([low, high]))
        rows, part = slice(max(first - 2, 0), last + 2), copy.copy(self)
        part._log_frequencies, part._log_psd = self._log_frequencies[rows], self._log_psd[rows]
        return part
