"""Gaussian steps in a source's point, shaped like its posterior.

A signal's phase is linear in the frequency, fdot, and the two components of its direction in the ecliptic. So one
matrix, the `metric`, gives the Fisher matrix of every source in a tile, and no waveform is needed for it.

The proposal for a source's amplitudes, which is near their conditional posterior.

It is the likelihood's Gaussian, but for the weaker polarization. Isotropic orientations give that a density |a|^(−3/2),
whose peak at zero is a face-on orbit, so a part of the draws has this shape.

The proposal for a new source's point: near one of the F-statistic's peaks, or else from the prior.

The `peaks` are rows of a point and its SNR. They are fixed before the chain starts, so the density is known everywhere.
"""

import math
from typing import Any

import numpy as np

from hpcgaps._blocks.galaxy.prior import HIGH, LOW, allows, fdot_range, log_density_of_point
from hpcgaps._blocks.galaxy.products import Fit, solve, squared
from hpcgaps._blocks.galaxy.sources import TileGrid
from hpcgaps._instrument.constants import LIGHT_SPEED
from hpcgaps._jit import inline, subroutine
from hpcgaps._types import Floats

ANTENNA = 1.5
"""What the antenna pattern adds for each direction on the sky, per rad² and at an SNR of 1."""


def phase_metric(grid: TileGrid, weight: Floats) -> Floats:
    """The covariance in time of the phase's derivatives by those four."""
    doppler = grid.carrier / LIGHT_SPEED * grid.positions.mean(axis=1)[:, :2]
    derivatives = 2 * np.pi * np.column_stack([grid.times, grid.times**2 / 2, doppler])
    return np.cov(derivatives.T, aweights=weight.sum(axis=0).clip(0), bias=True)


@subroutine
def fill_factor(metric: Floats, point: Floats, snr: float, factor: Floats) -> None:
    """The upper Cholesky factor of the precision at `point`, with what the prior adds to it."""
    cos_lat, sin_lat, cos_lon, sin_lon = math.cos(point[2]), math.sin(point[2]), math.cos(point[3]), math.sin(point[3])
    by_lat, by_lon = (-sin_lat * cos_lon, -sin_lat * sin_lon), (-cos_lat * sin_lon, cos_lat * cos_lon)
    for row in range(2):
        factor[row, 0], factor[row, 1] = metric[row, 0], metric[row, 1]
        factor[row, 2] = metric[row, 2] * by_lat[0] + metric[row, 3] * by_lat[1]
        factor[row, 3] = metric[row, 2] * by_lon[0] + metric[row, 3] * by_lon[1]
    factor[2, 2] = _on_the_sky(metric, by_lat, by_lat) + ANTENNA
    factor[2, 3] = _on_the_sky(metric, by_lat, by_lon)
    factor[3, 3] = _on_the_sky(metric, by_lon, by_lon) + ANTENNA * cos_lat**2 + 1 / snr**2
    lowest, highest = fdot_range(point[0])
    factor[1, 1] += 12 / (snr * (highest - lowest)) ** 2
    for row in range(4):
        for column in range(row, 4):
            value = snr * snr * factor[row, column]
            for earlier in range(row):
                value -= factor[earlier, row] * factor[earlier, column]
            factor[row, column] = math.sqrt(value) if column == row else value / factor[row, row]


@inline
def _on_the_sky(metric: Floats, first: tuple[float, float], second: tuple[float, float]) -> float:
    mixed = first[0] * second[1] + first[1] * second[0]
    return metric[2, 2] * first[0] * second[0] + metric[2, 3] * mixed + metric[3, 3] * first[1] * second[1]


@subroutine
def draw_step(factor: Floats, scale: float, step: Floats, random: np.random.Generator) -> bool:
    """Fill `step`, and tell whether it is the short way round in longitude. No other has `log_density_of_step`."""
    for row in range(3, -1, -1):
        value = scale * random.standard_normal()
        for column in range(row + 1, 4):
            value -= factor[row, column] * step[column]
        step[row] = value / factor[row, row]
    return bool(abs(step[3]) < math.pi)


@subroutine
def fill_step(start: Floats, end: Floats, step: Floats) -> None:
    for column in range(4):
        step[column] = end[column] - start[column]
    step[3] -= 2 * math.pi * np.rint(step[3] / (2 * math.pi))


@subroutine
def log_density_of_step(factor: Floats, scale: float, step: Floats) -> float:
    distance, volume = 0.0, 1.0
    for row in range(4):
        value = 0.0
        for column in range(row, 4):
            value += factor[row, column] * step[column]
        distance += value * value
        volume *= factor[row, row] / scale
    return math.log(volume / (2 * math.pi) ** 2) - 0.5 * distance / scale**2


_PEAK_RADIUS = 1.5  # standard deviations
_PEAK_SHARE = 0.6  # where the likelihood is centred on it


@inline
def _shape(fit: Fit) -> tuple[bool, complex, complex, float, float, complex, float]:
    """Whether the left is the weaker. Its mean and the other's, its marginal precision and the other's conditional
    one, the other's slope against it, and the share of the peak.
    """
    right, left = solve(fit, fit[0], fit[1])
    determinant = fit[2] * fit[3] - squared(fit[4])
    left_is_weaker = squared(left) * fit[3] < squared(right) * fit[2]
    if left_is_weaker:
        weak, strong, conditional, coupling = left, right, fit[2], fit[4]
    else:
        weak, strong, conditional, coupling = right, left, fit[3], fit[4].conjugate()
    marginal = determinant / conditional
    distance = max(math.sqrt(squared(weak) * marginal) - _PEAK_RADIUS / 2, 0.0)
    share = _PEAK_SHARE * math.exp(-0.5 * distance * distance)
    return left_is_weaker, weak, strong, marginal, conditional, coupling * (-1 / conditional), share


@inline
def _normal(precision: float, random: np.random.Generator) -> complex:
    return complex(random.standard_normal(), random.standard_normal()) * (1 / math.sqrt(precision))


@subroutine
def draw_amplitudes(fit: Fit, random: np.random.Generator) -> tuple[complex, complex]:
    left_is_weaker, weak_mean, strong_mean, marginal, conditional, slope, share = _shape(fit)
    if random.random() < share:
        radius = _PEAK_RADIUS / math.sqrt(marginal) * (1 - random.random()) ** 2
        angle = 2 * math.pi * random.random()
        weak = complex(radius * math.cos(angle), radius * math.sin(angle))
    else:
        weak = weak_mean + _normal(marginal, random)
    strong = strong_mean + slope * (weak - weak_mean) + _normal(conditional, random)
    return (strong, weak) if left_is_weaker else (weak, strong)


@subroutine
def log_density_of_amplitudes(fit: Fit, right: complex, left: complex) -> float:
    left_is_weaker, weak_mean, strong_mean, marginal, conditional, slope, share = _shape(fit)
    weak, strong = (left, right) if left_is_weaker else (right, left)
    of_weak = math.log((1 - share) * marginal / (2 * math.pi)) - 0.5 * marginal * squared(weak - weak_mean)
    radius = math.sqrt(squared(weak) * marginal)
    if radius < _PEAK_RADIUS and share > 0:
        of_weak = np.logaddexp(
            of_weak, math.log(share * marginal / (4 * math.pi * math.sqrt(_PEAK_RADIUS * radius**3)))
        )
    off = strong - strong_mean - slope * (weak - weak_mean)
    return of_weak + math.log(conditional / (2 * math.pi)) - 0.5 * conditional * squared(off)


_FROM_THE_PRIOR = 4  # the prior's weight, in peaks
_NARROW, _WIDE = 1.0, 2.0


@subroutine
def draw_point(tile: Any, point: Floats, random: np.random.Generator) -> bool:
    """Fill `point`, and tell whether the prior allows it."""
    chosen = int(random.random() * (len(tile.peaks) + _FROM_THE_PRIOR))
    if chosen < len(tile.peaks):
        if not draw_step(tile.factors[chosen], _NARROW if random.random() < 0.5 else _WIDE, point, random):
            return False
        for column in range(4):
            point[column] += tile.peaks[chosen, column]
    else:
        point[0] = tile.prior[LOW] + random.random() * (tile.prior[HIGH] - tile.prior[LOW])
        lowest, highest = fdot_range(point[0])
        point[1] = lowest + random.random() * (highest - lowest)
        point[2], point[3] = math.asin(2 * random.random() - 1), 2 * math.pi * random.random()
    return bool(allows(tile.prior, point))


@subroutine
def log_density_of_birth(tile: Any, point: Floats) -> float:
    total = _FROM_THE_PRIOR * math.exp(log_density_of_point(point)) / (tile.prior[HIGH] - tile.prior[LOW])
    step = np.empty(4)
    for index in range(len(tile.peaks)):
        fill_step(tile.peaks[index], point, step)
        if abs(step[2] * tile.factors[index, 2, 2] + step[3] * tile.factors[index, 2, 3]) < 12 * _WIDE:  # else nil
            for scale in (_NARROW, _WIDE):
                total += 0.5 * math.exp(log_density_of_step(tile.factors[index], scale, step))
    return math.log(total / (len(tile.peaks) + _FROM_THE_PRIOR))
