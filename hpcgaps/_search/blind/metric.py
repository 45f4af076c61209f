"""Gaussian steps in a source's point, shaped like its posterior.

A signal's phase is linear in the frequency, fdot, and the two components of its direction in the ecliptic. So one
matrix, the `metric`, gives the Fisher matrix of every source in a tile, and no waveform is needed for it.
"""

import math

import numpy as np

from hpcgaps._jit import inline, subroutine
from hpcgaps._lisa.constants import LIGHT_SPEED
from hpcgaps._search.blind.grid import Grid
from hpcgaps._search.blind.prior import fdot_range
from hpcgaps._types import Floats

ANTENNA = 1.5
"""What the antenna pattern adds for each direction on the sky, per rad² and at an SNR of 1."""


def phase_metric(grid: Grid, weight: Floats) -> Floats:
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
