"""Steady lines of the instrument in a tile, which the search must not take for binaries.

A line has one frequency and a constant complex amplitude in each channel. Unlike a binary, it is not modulated by the
orbit. It is a row of numbers: its frequency (Hz), its SNR, and then each channel's real and imaginary amplitude.
"""

import math

import numpy as np
from scipy import fft

from hpcgaps._blocks.galaxy.polish import TileFit
from hpcgaps._blocks.galaxy.sources import TileGrid
from hpcgaps._instrument.constants import YEAR
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Complexes, Floats

# Before any are found, lines are taken to be rare: the prior odds are as if these many of each had been seen.
_LINES_SEEN, _BINARIES_SEEN = 0.01, 10
_SHORTEST_FOR_LINES = YEAR / 3  # from which the Doppler shift leaves only the poles unmodulated
_PADDING, _KEPT_POWER = 4, 0.9  # the FFT's zero padding, and the share of a line's power that its frequencies keep
_ZOOMS = 4  # each makes the step in frequency four times finer, to a thousandth of a bin, which suits a line of SNR 500


def line_penalty(lines: int = 0, binaries: int = 0) -> float:
    """Return what a line costs in 2F beyond a binary: −2 ln of its prior odds, once so many of each have been found."""
    return 2 * math.log((binaries + _BINARIES_SEEN) / (min(lines, binaries + _BINARIES_SEEN) + _LINES_SEEN))


def no_lines(channels: int) -> Floats:
    return np.empty((0, 2 + 2 * channels))


def signal_of_lines(grid: TileGrid, lines: Floats) -> Complexes:
    """Return the envelope (channel, time) of these lines together."""
    return (lines[:, 2::2] + 1j * lines[:, 3::2]).T @ _phasors(grid, lines[:, 0])


def loudest_line(grid: TileGrid, data: StripData, low: float, high: float, least_two_f: float) -> Floats | None:
    """Return the line between `low` and `high` Hz that fits best, or None unless its 2F is over `least_two_f`.

    2F = SNR² = Σ over channels of |b|² / Σ weight, where b is the Fourier coefficient of the weighted residual.
    """
    step, weights = 1 / (_PADDING * grid.period), data.weight.sum(axis=1)
    inverse_weights = np.divide(1, weights, out=np.zeros_like(weights), where=weights > 0)
    size = _PADDING * len(grid.times)
    offsets = np.arange(math.floor((low - grid.carrier) / step), math.ceil((high - grid.carrier) / step))
    powers = inverse_weights @ np.square(np.abs(fft.fft(data.residual, size)[:, offsets % size]))
    frequency = grid.carrier + step * offsets[powers.argmax()]
    if powers.max() < _KEPT_POWER * least_two_f:
        return None
    for _ in range(_ZOOMS):
        frequencies, step = frequency + np.linspace(-step, step, 9), step / 4
        coefficients = _phasors(grid, frequencies).conj() @ data.residual.T
        two_f = np.square(np.abs(coefficients)) @ inverse_weights
        frequency = frequencies[best := two_f.argmax()]
    line = np.r_[frequency, np.sqrt(two_f[best]), (coefficients[best] * inverse_weights).view(float)]
    return line if two_f[best] > least_two_f else None


def advantage_over_binary(grid: TileGrid, data: StripData, line: Floats, point: Floats) -> float:
    """Return twice the ln of the Bayes factor of the `line` against a binary at this `point`.

    A binary near a pole of the ecliptic is hardly modulated, and can fit as well as a line. But it needs the luck of
    that position, whose chance is its posterior's area on the sky over 4π. In short data, much of the sky can
    mimic a line, which the Fisher matrix at one point does not show. The binary then always wins.
    """
    if grid.duration < _SHORTEST_FOR_LINES:
        return -math.inf
    fit, cos_latitude = TileFit(grid, data, point[None, None]), math.cos(point[2])
    (fisher,), _ = fit.slopes(np.ones(1, bool))
    covariance = np.linalg.inv(fisher + np.diag([1, 1, 1, cos_latitude**2]))
    area = 2 * math.pi * cos_latitude * math.sqrt(np.linalg.det(covariance[2:, 2:]))
    return float(line[1] ** 2 - fit.two_f[0] + 2 * math.log(4 * math.pi / area))


def _phasors(grid: TileGrid, frequencies: Floats) -> Complexes:
    return np.exp(2j * np.pi * np.outer(frequencies - grid.carrier, grid.times))
