"""The moves of one source: steps, jumps to another peak, births and deaths (Green 1995, Biometrika 82, 711).

Each proposes a point, and then amplitudes near their conditional there. `tile` is the tuple that `chain.py` makes.
Its `data` has the first `count` of its `sources` subtracted. A source's ninth column is its SNR, for the record.

Splitting a source in two, and merging two into one, so that templates do not pile on a loud source.

The two parts lie a Gaussian step apart, with the whole at a random place between them. That map keeps volume. All
amplitudes are drawn anew: the second part's with the first's integrated out, and then the first's.
"""

import math
from typing import Any

import numpy as np

from hpcgaps._blocks.galaxy.prior import allows, floor_at, log_intensity
from hpcgaps._blocks.galaxy.products import (
    Fit,
    cross,
    fit_of,
    log_likelihood,
    restored,
    snr_squared,
    solve,
    squared,
    subtract,
)
from hpcgaps._blocks.galaxy.proposals import (
    draw_amplitudes,
    draw_point,
    draw_step,
    fill_factor,
    fill_step,
    log_density_of_amplitudes,
    log_density_of_birth,
    log_density_of_step,
)
from hpcgaps._blocks.galaxy.sources import SNR
from hpcgaps._instrument.response import fill_wave
from hpcgaps._jit import inline, subroutine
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


_STEP_SNRS = (1.0, 3.0, 10.0, 30.0)  # a step is as long as the error of a source with one of these
_FARTHEST = 8.0  # standard deviations of that step

Cross = tuple[complex, complex, complex, complex]


@subroutine
def split_or_merge(tile: Any, count: int, random: np.random.Generator) -> int:
    """Either, with equal odds. Rows 0 to 2 of `trio` are the two parts and the whole."""
    splits, snr = random.random() < 0.5, _STEP_SNRS[int(random.random() * len(_STEP_SNRS))]
    wholes = count if splits else count - 1
    if wholes < 1 or wholes == len(tile.sources):
        return count
    first = int(random.random() * count)
    second = count if splits else (first + 1 + int(random.random() * wholes)) % count
    trio, place = np.zeros((3, tile.sources.shape[1])), 0.5 * random.random()
    step, factor = np.empty(4), np.empty((4, 4))
    if splits:
        _copy(tile.sources[first], trio[2])
        fill_factor(tile.metric, trio[2], snr, factor)
        if not draw_step(factor, 1.0, step, random):
            return count
        for column in range(4):
            trio[0, column] = trio[2, column] - place * step[column]
            trio[1, column] = trio[0, column] + step[column]
    else:
        _copy(tile.sources[first], trio[0])
        _copy(tile.sources[second], trio[1])
        fill_step(trio[0], trio[1], step)
        for column in range(4):
            trio[2, column] = trio[0, column] + place * step[column]
        fill_factor(tile.metric, trio[2], snr, factor)
    of_step = log_density_of_step(factor, 1.0, step)
    if of_step < log_density_of_step(factor, 1.0, np.zeros(4)) - 0.5 * _FARTHEST**2:
        return count
    for row in range(3):
        if not allows(tile.prior, trio[row]):
            return count

    for row in range(3):
        fill_wave(tile.geometry, tile.links, trio[row], tile.waves[row])
    _subtract_side(tile, trio, not splits, -1.0)
    # A split picks one of n sources, and a merge one of (n + 1) n ordered pairs.
    gain = _log_gain(tile, trio, splits, random) - of_step - math.log(wholes + 1)
    accepted = accepts(gain if splits else -gain, random)
    _subtract_side(tile, trio, splits == accepted, 1.0)
    if not accepted:
        return count
    if splits:
        _copy(trio[0], tile.sources[first])
        _copy(trio[1], tile.sources[second])
        return count + 1
    _copy(trio[2], tile.sources[first])
    remove(tile.sources, second, count)
    return count - 1


@inline
def _copy(source: Floats, target: Floats) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@subroutine
def _subtract_side(tile: Any, trio: Floats, parts: bool, sign: float) -> None:
    for row in range(0 if parts else 2, 2 if parts else 3):
        right, left = amplitudes_in(trio[row])
        subtract(tile.data, tile.waves[row], sign * right, sign * left)


@subroutine
def _log_gain(tile: Any, trio: Floats, splits: bool, random: np.random.Generator) -> float:
    """The weight of the parts over that of the whole. The side that is proposed gets its amplitudes here."""
    data, one, other = tile.data, tile.waves[0], tile.waves[1]
    first, second, whole = fit_of(data, one), fit_of(data, other), fit_of(data, tile.waves[2])
    between = (
        cross(data, one, other, 0, 0),
        cross(data, one, other, 0, 1),
        cross(data, one, other, 1, 0),
        cross(data, one, other, 1, 1),
    )
    marginal = _without_the_first(first, second, between, floor_at(tile.prior, trio[0, 0]))
    right, left = draw_amplitudes(marginal, random) if splits else amplitudes_in(trio[1])
    store(trio[1], trio[1], second, right, left)
    gain = log_intensity(tile.prior, trio[1], right, left) + log_likelihood(second, right, left)
    gain -= log_density_of_amplitudes(marginal, right, left)

    b0, b1 = first[0] - between[0] * right - between[1] * left, first[1] - between[2] * right - between[3] * left
    given = (b0, b1, first[2], first[3], first[4])
    right, left = draw_amplitudes(given, random) if splits else amplitudes_in(trio[0])
    store(trio[0], trio[0], given, right, left)
    gain += log_weight(tile.prior, trio[0], given, right, left)

    right, left = amplitudes_in(trio[2]) if splits else draw_amplitudes(whole, random)
    store(trio[2], trio[2], whole, right, left)
    return gain - log_weight(tile.prior, trio[2], whole, right, left)


@inline
def _without_the_first(first: Fit, second: Fit, between: Cross, floor: float) -> Fit:
    """The second's fit with the first's amplitudes integrated out. Where the two are alike, it gets a finite width."""
    best = solve(first, first[0], first[1])
    by_right, by_left = solve(first, between[0], between[2]), solve(first, between[1], between[3])
    ridge = 4 / (squared(best[0]) + squared(best[1]) + 4 * floor * floor)
    return (
        second[0] - _dot(between[0], between[2], best),
        second[1] - _dot(between[1], between[3], best),
        second[2] - _dot(between[0], between[2], by_right).real + ridge,
        second[3] - _dot(between[1], between[3], by_left).real + ridge,
        second[4] - _dot(between[0], between[2], by_left),
    )


@inline
def _dot(right: complex, left: complex, other: tuple[complex, complex]) -> complex:
    return right.conjugate() * other[0] + left.conjugate() * other[1]
