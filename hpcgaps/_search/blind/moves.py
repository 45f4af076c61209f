"""The moves of one source: steps, jumps to another peak, births and deaths (Green 1995, Biometrika 82, 711).

Each proposes a point, and then amplitudes near their conditional there. `tile` is the tuple that `chain.py` makes.
Its `data` has the first `count` of its `sources` subtracted. A source's ninth column is its SNR, for the record.
"""

import math
from typing import Any

import numpy as np

from hpcgaps._jit import inline, subroutine
from hpcgaps._lisa.waves import fill_wave
from hpcgaps._search.blind.amplitudes import draw_amplitudes, log_density_of_amplitudes
from hpcgaps._search.blind.births import draw_point, log_density_of_birth
from hpcgaps._search.blind.metric import draw_step, fill_factor, log_density_of_step
from hpcgaps._search.blind.prior import allows, log_intensity
from hpcgaps._search.blind.products import Fit, fit_of, log_likelihood, restored, snr_squared, subtract
from hpcgaps._search.blind.sources import SNR
from hpcgaps._types import Floats

_STEPS = 10  # for each visit to a source
_SCALES = (0.3, 0.8, 1.0, 1.2, 2.5)
_JUMP_SHARE, _MIRROR_SHARE = 0.1, 0.04


@inline
def accepts(log_ratio: float, random: np.random.Generator) -> bool:
    return bool(log_ratio > -random.standard_exponential())


@inline
def amplitudes_in(source: Floats) -> tuple[complex, complex]:
    return complex(source[4], source[5]), complex(source[6], source[7])


@subroutine
def store(source: Floats, point: Floats, fit: Fit, right: complex, left: complex) -> None:
    for column in range(4):
        source[column] = point[column]
    source[4], source[5], source[6], source[7] = right.real, right.imag, left.real, left.imag
    source[SNR] = math.sqrt(max(snr_squared(fit, right, left), 0.0))


@subroutine
def remove(sources: Floats, index: int, count: int) -> None:
    for column in range(sources.shape[1]):
        sources[index, column] = sources[count - 1, column]


@subroutine
def log_weight(prior: Floats, point: Floats, fit: Fit, right: complex, left: complex) -> float:
    """The posterior's gain from a source, over the density of its amplitudes' proposal."""
    gain = log_intensity(prior, point, right, left) + log_likelihood(fit, right, left)
    return gain - log_density_of_amplitudes(fit, right, left)


@subroutine
def visit(tile: Any, index: int, random: np.random.Generator) -> None:
    """Some Metropolis–Hastings moves of one source, given all others."""
    source, wave, trial_wave = tile.sources[index], tile.waves[0], tile.waves[1]
    point, step, factor, trial_factor = np.empty(4), np.empty(4), np.empty((4, 4)), np.empty((4, 4))
    right, left = amplitudes_in(source)
    fill_wave(tile.geometry, tile.links, source, wave)
    subtract(tile.data, wave, -right, -left)
    fit = fit_of(tile.data, wave)
    weight = log_weight(tile.prior, source, fit, right, left)
    trial_right, trial_left = draw_amplitudes(fit, random)
    trial_weight = log_weight(tile.prior, source, fit, trial_right, trial_left)
    if accepts(trial_weight - weight, random):
        weight, right, left = trial_weight, trial_right, trial_left
    store(source, source, fit, right, left)
    fill_factor(tile.metric, source, math.sqrt(1 + snr_squared(fit, right, left)), factor)

    for _ in range(_STEPS):
        kind, scale = random.random(), _SCALES[int(random.random() * len(_SCALES))]
        if kind < _JUMP_SHARE:
            possible = draw_point(tile, point, random)
        elif kind < _JUMP_SHARE + _MIRROR_SHARE:
            point[0], point[1], point[2], point[3] = source[0], source[1], -source[2], source[3]
            possible = True
        else:
            possible = draw_step(factor, scale, step, random)
            for column in range(4):
                point[column] = source[column] + step[column]
        if not (possible and allows(tile.prior, point)):
            continue
        fill_wave(tile.geometry, tile.links, point, trial_wave)
        trial_fit = fit_of(tile.data, trial_wave)
        trial_right, trial_left = draw_amplitudes(trial_fit, random)
        trial_weight = log_weight(tile.prior, point, trial_fit, trial_right, trial_left)
        if trial_weight == -math.inf:
            continue
        fill_factor(tile.metric, point, math.sqrt(1 + snr_squared(trial_fit, trial_right, trial_left)), trial_factor)
        hastings = 0.0
        if kind < _JUMP_SHARE:
            hastings = log_density_of_birth(tile, source) - log_density_of_birth(tile, point)
        elif kind >= _JUMP_SHARE + _MIRROR_SHARE:
            hastings = log_density_of_step(trial_factor, scale, step) - log_density_of_step(factor, scale, step)
        if accepts(trial_weight - weight + hastings, random):
            weight, right, left = trial_weight, trial_right, trial_left
            store(source, point, trial_fit, right, left)
            wave, trial_wave, factor, trial_factor = trial_wave, wave, trial_factor, factor
    subtract(tile.data, wave, right, left)


@subroutine
def birth(tile: Any, count: int, random: np.random.Generator) -> int:
    point, wave = np.empty(4), tile.waves[0]
    if count == len(tile.sources) or not draw_point(tile, point, random):
        return count
    fill_wave(tile.geometry, tile.links, point, wave)
    fit = fit_of(tile.data, wave)
    right, left = draw_amplitudes(fit, random)
    weight = log_weight(tile.prior, point, fit, right, left)
    if weight == -math.inf or not accepts(weight - log_density_of_birth(tile, point) - math.log(count + 1), random):
        return count
    store(tile.sources[count], point, fit, right, left)
    subtract(tile.data, wave, right, left)
    return count + 1


@subroutine
def death(tile: Any, count: int, random: np.random.Generator) -> int:
    if not count:
        return count
    index = int(random.random() * count)
    source, wave = tile.sources[index], tile.waves[0]
    right, left = amplitudes_in(source)
    fill_wave(tile.geometry, tile.links, source, wave)
    weight = log_weight(tile.prior, source, restored(fit_of(tile.data, wave), right, left), right, left)
    if not accepts(math.log(count) + log_density_of_birth(tile, source) - weight, random):
        return count
    subtract(tile.data, wave, -right, -left)
    remove(tile.sources, index, count)
    return count - 1
