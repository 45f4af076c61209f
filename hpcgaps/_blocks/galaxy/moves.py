"""The moves of a tile's reversible-jump chain (Green 1995, Biometrika 82, 711), as pieces of compiled kernels.

Each move proposes a point, and then amplitudes near their conditional posterior there. Acceptance ratios are written
with a source's weight w = λ L / q: the prior's intensity, times the likelihood ratio that the source brings, over the
density of the proposal for its amplitudes. A move that cannot be made counts as rejected, so that a move and its
reverse are always tried equally often. Moves that change the number of sources, `count`, return the new one.
A named binary has a prior of its own, and can neither die nor be the part that a merge removes.
"""

import math
from typing import NamedTuple

import numpy as np

from hpcgaps._blocks.galaxy.directions import density_of_direction, draw_direction
from hpcgaps._blocks.galaxy.prior import (
    DISTINCT_SNR,
    allows,
    floor_at,
    holds_any,
    least_strength,
    log_intensity,
    typical_snr,
)
from hpcgaps._blocks.galaxy.products import (
    Fit,
    cross,
    fit_of,
    log_likelihood,
    projection,
    restored,
    snr_squared,
    solve,
    squared,
    subtract,
)
from hpcgaps._blocks.galaxy.proposals import (
    TileState,
    apparent,
    density_of_fdot,
    draw_amplitudes,
    draw_fdot,
    draw_point,
    draw_step,
    fill_factor,
    fill_step,
    log_density_of_amplitudes,
    log_density_of_draw,
    log_density_of_step,
)
from hpcgaps._blocks.galaxy.sources import OWNER, SNR
from hpcgaps._instrument.response import fill_wave
from hpcgaps._jit import inline
from hpcgaps._types import Floats

_STEPS = 5  # in each update, which share the cost of adding the source back to the residual and subtracting it
_STEPS_IF_FAINT = 2  # a faint source's posterior is wide, and births and deaths move it too
_SCALES = (0.3, 0.8, 1.0, 1.2, 2.5)  # of a step, in standard deviations: about 1, and some for a wrong Fisher matrix
_JUMP, _MIRROR, _NEW_FDOT, _NEW_DIRECTION, _GAUSSIAN = range(5)  # the kinds of step
_ODDS = (0.08, 0.03, 0.15, 0.14)  # of the first four kinds; small, since a change of mode is seldom accepted
_AMPLITUDE_DRAWS = 2  # in each update; they need no wave, and so are cheap
_CARRYING_SHARE = 0.8  # of the Gaussian steps; the others serve where the best amplitudes change along a step
_DEFERRED = 1.5  # as much of a change in ln of the prior waits for the likelihood, which may well outweigh it
_BIRTH = math.nan  # stands for the frequency from which a jump would start
_SPLIT_SNRS = (1.0, 3.0, 10.0, 30.0)  # two parts lie as far apart as the error of a source with one of these SNRs
_SPLITS_TO_PEAKS = 0.6  # the share of splits; a Gaussian step seldom hits a companion, but needs no peak there
_FARTHEST = 8.0  # in standard deviations of that distance; pairs further apart are refused before any wave is computed


class _Cross(NamedTuple):
    """The inner products of the first part's polarizations (0 right, 1 left) with the second part's."""

    g00: complex
    g01: complex
    g10: complex
    g11: complex


@inline
def _accepts(log_ratio: float, random: np.random.Generator) -> bool:
    return bool(log_ratio > -random.standard_exponential())


@inline
def _amplitudes_in(source: Floats) -> tuple[complex, complex]:
    return complex(source[4], source[5]), complex(source[6], source[7])


@inline
def _prior_of(tile: TileState, source: Floats) -> Floats:
    return tile.priors[int(source[OWNER])]


@inline
def _allows(tile: TileState, prior: Floats, point: Floats) -> bool:
    return bool(allows(tile.prior, point) and allows(prior, point))


@inline
def _store(source: Floats, point: Floats, fit: Fit, right: complex, left: complex) -> None:
    for column in range(4):
        source[column] = point[column]
    source[4], source[5], source[6], source[7] = right.real, right.imag, left.real, left.imag
    source[SNR] = math.sqrt(max(snr_squared(fit, right, left), 0.0))


@inline
def _draw_amplitudes(prior: Floats, point: Floats, fit: Fit, random: np.random.Generator) -> tuple[complex, complex]:
    return draw_amplitudes(fit, least_strength(prior, point[0]), random)


@inline
def _log_fit(prior: Floats, point: Floats, fit: Fit, right: complex, left: complex) -> float:
    """Return ln (L / q), which is a source's weight without the prior's intensity."""
    of_draw = log_density_of_amplitudes(fit, least_strength(prior, point[0]), right, left)
    return log_likelihood(fit, right, left) - of_draw


@inline
def _log_weight(prior: Floats, point: Floats, fit: Fit, right: complex, left: complex) -> float:
    """Return ln w, the weight of a source with these amplitudes."""
    return log_intensity(prior, point, right, left) + _log_fit(prior, point, fit, right, left)


@inline
def update(tile: TileState, index: int, random: np.random.Generator) -> None:
    """Update one source by Metropolis–Hastings moves, with all others held.

    The first moves draw new amplitudes alone. Each further one is a step of one of five kinds, chosen with fixed odds:
    a jump to a peak nearby, a reflection in the ecliptic, a new fdot, a new direction at the same apparent frequency,
    or a Gaussian step. Detailed balance holds since each is accepted with w′ / w times the ratio of the densities of
    the point's proposal, backward over forward. The last steps lead only from a distinct source to a distinct one, a
    condition that is the same both ways.

    Most steps carry the amplitudes along, in place of drawing them. They turn both by one phase, so that it keeps its
    offset from the phase that fits best. That map undoes itself and has a Jacobian of 1. The prior ignores the phase,
    so such a step into a far emptier part of the sky is refused before its wave is computed. This is delayed
    acceptance (Christen and Fox 2005, J. Comput. Graph. Stat. 14, 795), which keeps detailed balance.
    """
    source, wave, trial_wave = tile.sources[index], tile.waves[index], tile.trial_waves[0]
    point, step, factor = np.empty(4), np.empty(4), np.empty((4, 4))
    prior, (right, left) = _prior_of(tile, source), _amplitudes_in(source)
    subtract(tile.data, wave, -right, -left)
    fit = fit_of(tile.data, wave)
    intensity = log_intensity(prior, source, right, left)
    for _ in range(_AMPLITUDE_DRAWS):
        trial_right, trial_left = _draw_amplitudes(prior, source, fit, random)
        trial_intensity = log_intensity(prior, source, trial_right, trial_left)
        gain = _log_fit(prior, source, fit, trial_right, trial_left) - _log_fit(prior, source, fit, right, left)
        if _accepts(trial_intensity - intensity + gain, random):
            intensity, right, left = trial_intensity, trial_right, trial_left
    _store(source, source, fit, right, left)

    for number in range(_STEPS):
        own_snr = typical_snr(prior, source[0], right, left)
        if number >= _STEPS_IF_FAINT and own_snr < DISTINCT_SNR:
            break
        kind, scale = _kind_of_step(prior, random), _SCALES[int(random.random() * len(_SCALES))]
        possible, log_ratio = True, 0.0
        point[0], point[1], point[2], point[3] = source[0], source[1], source[2], source[3]
        if kind == _JUMP:
            possible = draw_point(tile, apparent(tile, source), point, random)
        elif kind == _MIRROR:
            point[2] = -source[2]
        elif kind == _NEW_FDOT:
            point[1] = draw_fdot(prior, source[0], own_snr, random)
        elif kind == _NEW_DIRECTION:
            draw_direction(point, random)
            point[0] += apparent(tile, source) - apparent(tile, point)
        else:
            fill_factor(tile.metric, prior, source, math.sqrt(1 + source[SNR] ** 2), factor)
            possible = draw_step(factor, scale, step, random)
            for column in range(4):
                point[column] += step[column]
        if not (possible and _allows(tile, prior, point)):
            continue

        carries = kind == _NEW_FDOT or (kind == _GAUSSIAN and random.random() < _CARRYING_SHARE)
        if carries:
            trial_intensity = log_intensity(prior, point, right, left)
            gain = trial_intensity - intensity
            if kind == _NEW_FDOT:
                back = density_of_fdot(prior, source[0], own_snr, source[1])
                gain += np.log(back / density_of_fdot(prior, source[0], own_snr, point[1]))
            log_ratio = min(max(gain, -_DEFERRED), _DEFERRED)
            if not _accepts(gain - log_ratio, random):
                continue
        fill_wave(tile.geometry, tile.links, point, trial_wave)
        trial_fit = fit_of(tile.data, trial_wave)
        if carries:
            turn = projection(trial_fit, right, left) * projection(fit, right, left).conjugate()
            turn *= 1 / math.sqrt(squared(turn))
            trial_right, trial_left = turn * right, turn * left
            log_ratio += log_likelihood(trial_fit, trial_right, trial_left) - log_likelihood(fit, right, left)
        else:
            trial_right, trial_left = _draw_amplitudes(prior, point, trial_fit, random)
            trial_intensity = log_intensity(prior, point, trial_right, trial_left)
            log_ratio = trial_intensity + _log_fit(prior, point, trial_fit, trial_right, trial_left)
            log_ratio -= intensity + _log_fit(prior, source, fit, right, left)
        stays_distinct = typical_snr(prior, point[0], trial_right, trial_left) >= DISTINCT_SNR
        if log_ratio == -math.inf or (number >= _STEPS_IF_FAINT and not stays_distinct):
            continue

        if kind == _JUMP:
            log_ratio += log_density_of_draw(tile, apparent(tile, point), source)
            log_ratio -= log_density_of_draw(tile, apparent(tile, source), point)
        elif kind == _NEW_DIRECTION:
            log_ratio += math.log(density_of_direction(source) / density_of_direction(point))
        elif kind == _GAUSSIAN:  # its shape depends on the source, so the way back has the shape at the trial
            log_ratio -= log_density_of_step(factor, scale, step)
            snr = math.sqrt(1 + max(snr_squared(trial_fit, trial_right, trial_left), 0.0))
            fill_factor(tile.metric, prior, point, snr, factor)
            log_ratio += log_density_of_step(factor, scale, step)
        if _accepts(log_ratio, random):
            fit, intensity, right, left = trial_fit, trial_intensity, trial_right, trial_left
            _store(source, point, fit, right, left)
            _copy_wave(trial_wave, wave)
    subtract(tile.data, wave, right, left)


@inline
def _kind_of_step(prior: Floats, random: np.random.Generator) -> int:
    """Draw the kind of a step. Only Gaussian steps can hold a parameter."""
    chance = random.random()
    for kind in range(len(_ODDS)):
        chance -= _ODDS[kind]
        if chance < 0 and not holds_any(prior):
            return kind
    return _GAUSSIAN


@inline
def birth(tile: TileState, count: int, random: np.random.Generator) -> int:
    """Propose a new source, whose point has the density p of `draw_point`.

    The reverse is the death of that one among n + 1 sources. Births and deaths are tried equally often, and the new
    parameters are the draws themselves, so the Jacobian is 1. Accepting with w / (p (n + 1)) thus keeps detailed
    balance.
    """
    point = np.empty(4)
    if count == len(tile.sources) or not draw_point(tile, _BIRTH, point, random):
        return count
    wave = tile.waves[count]
    fill_wave(tile.geometry, tile.links, point, wave)
    fit = fit_of(tile.data, wave)
    right, left = _draw_amplitudes(tile.prior, point, fit, random)
    weight = _log_weight(tile.prior, point, fit, right, left)
    if weight == -math.inf:
        return count
    if not _accepts(weight - log_density_of_draw(tile, _BIRTH, point) - math.log(count + 1), random):
        return count
    _store(tile.sources[count], point, fit, right, left)
    tile.sources[count, OWNER] = 0
    subtract(tile.data, wave, right, left)
    return count + 1


@inline
def death(tile: TileState, count: int, random: np.random.Generator) -> int:
    """Propose to remove one of the n sources, chosen at random.

    It is accepted with n p / w, the inverse of the ratio of the `birth` that would restore it, which keeps detailed
    balance.
    """
    if not count:
        return count
    index = int(random.random() * count)
    source, wave = tile.sources[index], tile.waves[index]
    if source[OWNER]:
        return count
    right, left = _amplitudes_in(source)
    weight = _log_weight(tile.prior, source, restored(fit_of(tile.data, wave), right, left), right, left)
    if not _accepts(math.log(count) + log_density_of_draw(tile, _BIRTH, source) - weight, random):
        return count
    subtract(tile.data, wave, -right, -left)
    _place(tile, index, tile.sources[count - 1], tile.waves[count - 1])
    return count - 1


@inline
def split_or_merge(tile: TileState, count: int, random: np.random.Generator) -> int:
    """Propose, with equal odds, to split a source in two or to merge two, so that none pile up on a loud source.

    The parts lie a step apart, with the whole at a random place between them. That map has a Jacobian of 1. The step is
    Gaussian, or else it takes the second part to a peak nearby. Both directions draw the place and the kind of step
    alike, and take the step's density p from the whole. A split picks one of n sources. Its reverse picks one of n + 1,
    and then one of the k others near that. So detailed balance holds if a split is accepted with
    w(parts) n / (w(whole) p (n + 1) k), and a merge with the inverse. Both refuse overlong steps alike.
    """
    splits, snr = random.random() < 0.5, _SPLIT_SNRS[int(random.random() * len(_SPLIT_SNRS))]
    to_a_peak, place = random.random() < _SPLITS_TO_PEAKS, 0.5 * random.random() ** 2
    wholes = count if splits else count - 1
    if wholes < 1 or wholes == len(tile.sources):
        return count
    first, second = int(random.random() * count), count
    trio = np.zeros((3, tile.sources.shape[1]))  # the two parts, and then the whole
    step, factor = np.empty(4), np.empty((4, 4))
    trio[0, OWNER] = trio[2, OWNER] = tile.sources[first, OWNER]
    if holds_any(_prior_of(tile, trio[0])):
        place = 0.0
    if splits:
        _copy(tile.sources[first], trio[2])
        fill_factor(tile.metric, tile.prior, trio[2], snr, factor)
        if to_a_peak:
            if not draw_point(tile, apparent(tile, trio[2]), trio[1], random):
                return count
            fill_step(trio[2], trio[1], step)
            for column in range(4):
                step[column] /= 1 - place
        else:
            draw_step(factor, 1.0, step, random)
        for column in range(4):
            trio[0, column] = trio[2, column] - place * step[column]
            trio[1, column] = trio[0, column] + step[column]
        near = 1 + _others_near(tile, count, first, apparent(tile, trio[0]), random)[0]
    else:
        near, second = _others_near(tile, count, first, apparent(tile, tile.sources[first]), random)
        if not near or tile.sources[second, OWNER]:
            return count
        _copy(tile.sources[first], trio[0])
        _copy(tile.sources[second], trio[1])
        fill_step(trio[0], trio[1], step)
        for column in range(4):
            trio[2, column] = trio[0, column] + place * step[column]
        fill_factor(tile.metric, tile.prior, trio[2], snr, factor)
    if abs(apparent(tile, trio[1]) - apparent(tile, trio[0])) >= tile.jump_reach or abs(step[3]) >= math.pi:
        return count
    of_step = log_density_of_step(factor, 1.0, step)
    if not to_a_peak and of_step < log_density_of_step(factor, 1.0, np.zeros(4)) - 0.5 * _FARTHEST**2:
        return count
    for row in range(3):
        if not _allows(tile, _prior_of(tile, trio[row]), trio[row]):
            return count
    if to_a_peak:
        of_step = log_density_of_draw(tile, apparent(tile, trio[2]), trio[1]) + 4 * math.log(1 - place)

    if splits:
        waves = tile.trial_waves[0], tile.trial_waves[1], tile.waves[first]
    else:
        waves = tile.waves[first], tile.waves[second], tile.trial_waves[0]
    for row in range(0 if splits else 2, 2 if splits else 3):
        fill_wave(tile.geometry, tile.links, trio[row], waves[row])
    _subtract_side(tile, trio, waves, not splits, -1.0)
    gain = _log_gain(tile, trio, waves, splits, random) - of_step + math.log(wholes / ((wholes + 1) * near))
    accepted = _accepts(gain if splits else -gain, random)
    _subtract_side(tile, trio, waves, splits == accepted, 1.0)
    if not accepted:
        return count
    if splits:
        _place(tile, first, trio[0], waves[0])
        _place(tile, second, trio[1], waves[1])
        return count + 1
    _place(tile, first, trio[2], waves[2])
    _place(tile, second, tile.sources[count - 1], tile.waves[count - 1])
    return count - 1


@inline
def _others_near(
    tile: TileState, count: int, index: int, frequency: float, random: np.random.Generator
) -> tuple[int, int]:
    """Return the number of sources but that at `index` within a jump of this apparent frequency, and one of them."""
    near, chosen = 0, index
    farthest = tile.jump_reach + abs(tile.doppler[0]) + abs(tile.doppler[1]) + abs(tile.doppler[2])
    for other in range(count):
        if other == index or abs(tile.sources[other, 0] - frequency) > farthest:
            continue
        if abs(apparent(tile, tile.sources[other]) - frequency) < tile.jump_reach:
            near += 1
            if random.random() * near < 1:
                chosen = other
    return near, chosen


@inline
def _copy(source: Floats, target: Floats) -> None:
    for column in range(len(source)):
        target[column] = source[column]


@inline
def _copy_wave(wave: Floats, target: Floats) -> None:
    for block in range(wave.shape[0]):
        for channel in range(wave.shape[1]):
            for index in range(wave.shape[2]):
                target[block, channel, index] = wave[block, channel, index]


@inline
def _place(tile: TileState, index: int, source: Floats, wave: Floats) -> None:
    """Make a source, whose wave is known, the tile's source of this `index`."""
    _copy(source, tile.sources[index])
    _copy_wave(wave, tile.waves[index])


@inline
def _subtract_side(tile: TileState, trio: Floats, waves: tuple[Floats, ...], parts: bool, sign: float) -> None:
    """Subtract `sign` times the two parts, or else the whole, from the residual."""
    for row in range(0 if parts else 2, 2 if parts else 3):
        right, left = _amplitudes_in(trio[row])
        subtract(tile.data, waves[row], sign * right, sign * left)


@inline
def _log_gain(
    tile: TileState, trio: Floats, waves: tuple[Floats, ...], splits: bool, random: np.random.Generator
) -> float:
    """Return ln(w(parts) / w(whole)), after drawing the amplitudes of whichever is proposed into `trio`.

    The second part's amplitudes are drawn with the first's integrated out, and then the first's given those.
    """
    data, one, other = tile.data, waves[0], waves[1]
    first, second, whole = fit_of(data, one), fit_of(data, other), fit_of(data, waves[2])
    between = _Cross(
        cross(data, one, other, 0, 0),
        cross(data, one, other, 0, 1),
        cross(data, one, other, 1, 0),
        cross(data, one, other, 1, 1),
    )
    prior, floor = _prior_of(tile, trio[0]), floor_at(tile.prior, trio[0, 0])
    marginal = _without_the_first(first, second, between, floor)
    right, left = draw_amplitudes(marginal, floor, random) if splits else _amplitudes_in(trio[1])
    _store(trio[1], trio[1], second, right, left)
    gain = log_intensity(tile.prior, trio[1], right, left) + log_likelihood(second, right, left)
    gain -= log_density_of_amplitudes(marginal, floor, right, left)

    b0, b1 = first.b0 - between.g00 * right - between.g01 * left, first.b1 - between.g10 * right - between.g11 * left
    given = Fit(b0, b1, first.g00, first.g11, first.g01)
    right, left = _draw_amplitudes(prior, trio[0], given, random) if splits else _amplitudes_in(trio[0])
    _store(trio[0], trio[0], given, right, left)
    gain += _log_weight(prior, trio[0], given, right, left)

    right, left = _amplitudes_in(trio[2]) if splits else _draw_amplitudes(prior, trio[2], whole, random)
    _store(trio[2], trio[2], whole, right, left)
    return gain - _log_weight(prior, trio[2], whole, right, left)


@inline
def _without_the_first(first: Fit, second: Fit, between: _Cross, floor: float) -> Fit:
    """Return the second part's fit with the first's amplitudes integrated out.

    A ridge keeps its width finite, at about the size of the first's amplitudes, where the two waves are alike.
    """
    best = solve(first, first.b0, first.b1)
    by_right, by_left = solve(first, between.g00, between.g10), solve(first, between.g01, between.g11)
    ridge = 4 / (squared(best[0]) + squared(best[1]) + 4 * floor * floor)
    return Fit(
        second.b0 - _dot(between.g00, between.g10, best),
        second.b1 - _dot(between.g01, between.g11, best),
        second.g00 - _dot(between.g00, between.g10, by_right).real + ridge,
        second.g11 - _dot(between.g01, between.g11, by_left).real + ridge,
        second.g01 - _dot(between.g00, between.g10, by_left),
    )


@inline
def _dot(right: complex, left: complex, other: tuple[complex, complex]) -> complex:
    return right.conjugate() * other[0] + left.conjugate() * other[1]
