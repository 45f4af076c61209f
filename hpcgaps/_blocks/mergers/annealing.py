"""From a template that roughly matches a merger to walkers that sample its posterior.

The walkers start all along the ridge of masses and spins that keep the template's phase, and all over the sky. They are
then cooled from the temperature at which the merger has an SNR of 12, and resampled at each step (sequential Monte
Carlo). So every mode is seen while it is wide. As they close in, the likelihood is built anew around the best of them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from hpcgaps._blocks.mergers.basis import Basis
from hpcgaps._blocks.mergers.chart import Chart
from hpcgaps._blocks.mergers.likelihood import Likelihood, expand, quadratic, trimmed
from hpcgaps._blocks.mergers.mode_table import ModeTable, whole_table
from hpcgaps._blocks.mergers.moves import Moves, stretch_step
from hpcgaps._blocks.mergers.nodes import Reference, Survey, spread_of
from hpcgaps._blocks.mergers.peaks import climbed, rival_peaks, scattered
from hpcgaps._blocks.mergers.prior import INTRINSIC, LIMITS, merger_prior
from hpcgaps._blocks.mergers.stretch import Stretch
from hpcgaps._inference.ladder import Ladder, Steps, advance
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.merger_modes import CHIRP_MASS, SHAPE, TIME
from hpcgaps._types import Floats

HOTTEST_SNR = 12.0
"""The tempered SNR below which walkers begin to leave a merger's peak for the wide surroundings that half match it."""

_STAGE = 100.0  # the factor in β that one likelihood serves for
_COOLING = 1.7  # the factor in β of one step, which keeps about half of the weight in eleven dimensions
_TOLERANCE = 0.15  # the tempered SNR that a stage's nodes may leave out
_WHOLE_TABLE_SNR = 100.0  # up to which the table of the whole prior is good enough
_RIDGE_TRIES, _STARTS, _DIRECTIONS = 3000, 400, 4  # shapes that are tried, those kept, and orientations for each
_CLIMBS, _RATIO_STEP = 6, 0.5  # from the best of those in each such step of ln(mass ratio), along which peaks line up
_ROUGH_PHASE = 0.4  # radians by which the starts' 22 modes scatter around the template's, which may be off by as much
_MIXING_SNR = 25.0  # below which the walkers jump freely between all modes
_HOPELESS = 25.0  # in ln L; one draw in a million lies so far below the peak, in eleven dimensions
_SHARE_ON_PEAKS = 0.3  # of the walkers; the others keep the shape of the posterior's tails
_TOO_LATE = 100.0  # added to the χ² of a start that would outlast its gap, so that it serves only if all do


@dataclass(frozen=True, kw_only=True)
class Effort:
    populations: int
    """The number of sets of walkers, which start and move independently."""
    walkers: int
    first_steps: int
    """Those at the first temperature, each of two moves."""
    steps: int
    """Those at each further temperature."""


@dataclass(frozen=True)
class Annealed:
    walkers: Floats
    """(population, walker, parameter)."""
    log_likelihoods: Floats

    @property
    def best(self) -> Floats:
        return self.walkers.reshape(-1, self.walkers.shape[-1])[self.log_likelihoods.argmax()]

    @property
    def snr(self) -> float:
        """The SNR that the best walker's likelihood stands for."""
        return math.sqrt(2 * max(self.log_likelihoods.max(), 0.0))


def anneal(data: Stretch, template: Floats, snr: float, effort: Effort, random: Generator, order: int = 2) -> Annealed:
    """Return walkers for the merger in the `data` that a `template` (parameter) matches with about this `snr`.

    What the template's 22 mode matches is taken to be the merger's harmonic of this `order`.
    """
    setting, table = data.setting, whole_table(data.setting.waveform)
    prior, beta = merger_prior(setting.sampling), min(1.0, (HOTTEST_SNR / snr) ** 2)
    annealed, likelihood, landmarks = _first_walkers(data, template, snr, order, beta, effort, random)
    steps, stage_end = effort.first_steps, _STAGE * beta
    while True:
        moves = Moves(Chart(setting.detector, annealed.best, landmarks, likelihood.table), prior)
        annealed = _moved(annealed, likelihood, moves, beta, steps, random)
        if beta == 1:
            return _with_other_modes(annealed, likelihood, moves, effort, random)
        if beta * _COOLING > stage_end and beta < 1 / _COOLING**2:
            walkers, stage_end = np.vstack(list(annealed.walkers)), _STAGE * beta
            reference = Reference.of(setting, annealed.best)
            survey = Survey(reference, data, spread_of(walkers, reference))
            limits = survey.limits_around(walkers, 0.5)
            if annealed.snr * math.sqrt(min(stage_end, 1)) > _WHOLE_TABLE_SNR:
                table = ModeTable.of(setting.waveform, limits[:, SHAPE])
            basis = Basis(reference, survey.nodes(walkers, table, _TOLERANCE / math.sqrt(beta), whole=False))
            gram = basis.gram(data.between(*basis.span))
            likelihood = Likelihood(basis, trimmed(table, basis), gram, expand(basis, data, True), limits)
            landmarks = survey.snr_and_landmarks(table)[1]
            annealed = _moved(annealed, likelihood, moves, beta, effort.steps, random)
        colder = min(1.0, _COOLING * beta)
        annealed, beta, steps = _resampled(annealed, colder - beta, random), colder, effort.steps


def _moved(
    annealed: Annealed, likelihood: Likelihood, moves: Moves, beta: float, steps: int, random: Generator
) -> Annealed:
    first, stretch = int(random.integers(len(moves.cycle))), moves.move(stretch_step)
    plan = Steps(steps, steps - 1, 1, adapt=False, moves=moves.cycle, first_move=first, stretch=stretch)
    walkers, logs = [], []
    for population in annealed.walkers:
        ladder = Ladder(moves.cube(population)[None], np.array([beta]))
        ladder, record = advance(ladder, lambda cube: likelihood(moves.mergers(cube)), moves.prior, plan, random)
        walkers.append(moves.mergers(ladder.walkers))
        logs.append(record.log_likelihoods[0])
    return Annealed(np.array(walkers), np.array(logs))


def _with_other_modes(
    annealed: Annealed, likelihood: Likelihood, moves: Moves, effort: Effort, random: Generator
) -> Annealed:
    """Put walkers on any peak that rivals the best walker, and replace those that are far below it.

    A mode can be lost on the way, if it gains its weight only from what the finest details of the signal tell.
    """
    if annealed.snr < _MIXING_SNR:  # so few temperatures have left the walkers little time to settle
        return _moved(annealed, likelihood, moves, 1.0, effort.first_steps, random)
    peaks, heights = rival_peaks(likelihood, moves, annealed.best)
    walkers, lowest = annealed.walkers.copy(), max(heights[0], annealed.log_likelihoods.max()) - _HOPELESS
    for population, logs in zip(walkers, annealed.log_likelihoods, strict=True):
        replaced = np.flatnonzero((logs < lowest) | (random.random(len(logs)) < _SHARE_ON_PEAKS))
        population[replaced] = scattered(likelihood, moves, (peaks, heights), 1.0, len(replaced), random)
    return _moved(Annealed(walkers, annealed.log_likelihoods), likelihood, moves, 1.0, effort.first_steps // 2, random)


def _resampled(annealed: Annealed, cooling: float, random: Generator) -> Annealed:
    """Draw each population anew from itself, systematically, with the weights L to the power of `cooling`."""
    logs, count = annealed.log_likelihoods, annealed.log_likelihoods.shape[1]
    totals = np.exp(cooling * (logs - logs.max(axis=1, keepdims=True))).cumsum(axis=1)
    places = (random.permutation(count) + random.random()) / count
    chosen = np.array([row.searchsorted(places * row[-1]) for row in totals])
    return Annealed(np.take_along_axis(annealed.walkers, chosen[..., None], 1), np.take_along_axis(logs, chosen, 1))


def _first_walkers(
    data: Stretch, template: Floats, snr: float, order: int, beta: float, effort: Effort, random: Generator
) -> tuple[Annealed, Likelihood, Floats]:
    """Return walkers at the peaks above the best of many starts, their likelihood, and the template's landmarks."""
    setting, table = data.setting, whole_table(data.setting.waveform)
    reference, prior = Reference.of(setting, template), merger_prior(setting.sampling)
    survey = Survey(reference, data)
    landmarks = survey.snr_and_landmarks(table)[1]
    starts = _along_the_ridge(reference, landmarks, table, order, survey.latest, effort.populations * _STARTS, random)
    typical = template.copy() if order == 2 else starts[np.argsort(starts[:, TIME])[len(starts) // 2]].copy()
    typical[modes.DISTANCE] *= Survey(Reference.of(setting, typical), data).snr_and_landmarks(table)[0] / snr
    reference = Reference.of(setting, typical)
    mergers = prior.physical(prior.draw((len(starts) * _DIRECTIONS,), random))[:, 0]
    mergers[:, INTRINSIC] = starts[:, INTRINSIC].repeat(_DIRECTIONS, axis=0)
    mergers[:, modes.DISTANCE] = typical[modes.DISTANCE]
    mergers = _within(mergers, prior.physical(np.outer([1e-9, 1 - 1e-9], np.ones(len(template))))[:, 0])

    survey = Survey(reference, data, spread_of(mergers, reference))
    basis = Basis(reference, survey.nodes(mergers, table, _TOLERANCE / math.sqrt(beta), whole=True))
    gram, limits = basis.gram(data.between(*basis.span)), survey.limits_around(mergers, 0.25)
    likelihood = Likelihood(basis, trimmed(table, basis), gram, expand(basis, data, False), limits)
    parts = [_with_best_amplitude(part, likelihood, order) for part in np.array_split(mergers, len(mergers) // 64)]
    mergers = _within(np.vstack(parts), LIMITS * [[1 + 1e-9], [1 - 1e-9]], modes.DISTANCE)
    walkers = []
    for own in np.split(mergers, effort.populations):
        own = own[np.argsort(-likelihood(own))]
        parts = np.log(own[:, modes.MASS_RATIO] / LIMITS[0, modes.MASS_RATIO]) // _RATIO_STEP
        best = own[np.sort(np.concatenate([np.flatnonzero(parts == part)[:_CLIMBS] for part in np.unique(parts)]))]
        moves = Moves(Chart(setting.detector, best[0], landmarks, likelihood.table), prior)
        found = climbed(likelihood, moves, moves.chart.of(best), beta)
        walkers.append(scattered(likelihood, moves, found, beta, effort.walkers, random))
    return Annealed(np.array(walkers), np.array(list(map(likelihood, walkers)))), likelihood, landmarks


def _within(mergers: Floats, limits: Floats, columns: int | slice = INTRINSIC) -> Floats:
    mergers[:, columns] = mergers[:, columns].clip(*limits[:, columns])
    return mergers


def _with_best_amplitude(mergers: Floats, likelihood: Likelihood, order: int) -> Floats:
    """Return the mergers with the distance and the phase at which their harmonic of this `order` fits best."""
    dominant = modes.ORDERS[np.nonzero(likelihood.basis.nodes.kept)[0]] == order
    coefficients = likelihood.vectors(mergers).view(complex) * dominant
    slopes, mergers = likelihood.expansion.slopes, mergers.copy()
    projections = (coefficients.conj() * slopes.view(complex)).sum(axis=(1, 2))
    factors = projections / (-2 * quadratic(coefficients.view(float), 0 * slopes, likelihood.gram))
    mergers[:, modes.DISTANCE] /= np.abs(factors)
    mergers[:, modes.PHASE] = (mergers[:, modes.PHASE] - np.angle(factors) / order) % (2 * np.pi)
    return mergers


def _along_the_ridge(
    reference: Reference, landmarks: Floats, table: ModeTable, order: int, latest: float, count: int, random: Generator
) -> Floats:
    """Return mergers of random mass ratios and spins, whose harmonic of this `order` follows the reference's 22 mode.

    They peak before the `latest` time. Each one's chirp mass and time are fitted to the phase at the `landmarks`
    by Gauss–Newton steps, and then scattered by their errors.
    """
    mergers, unit = np.tile(reference.merger, (_RIDGE_TRIES, 1)), reference.unit
    mergers[:, SHAPE] = random.uniform(LIMITS[0, SHAPE], LIMITS[1, SHAPE], (len(mergers), 3))
    lowest, highest = LIMITS[:, modes.MASS_RATIO]
    mergers[::2, modes.MASS_RATIO] = np.geomspace(lowest, highest, _RIDGE_TRIES // 2)
    phases, wanted = table.phases(mergers), reference.phase(landmarks) * 2 / order
    mergers[:, CHIRP_MASS] *= order / 2
    # Where the phase leaves them free, ln of the mass and the time stay within about these of the reference's.
    reach = np.array([0.5, 100 * unit + abs(reference.merger[TIME] - landmarks[-1])])
    scale = _ROUGH_PHASE / order * math.sqrt(len(landmarks))
    for _ in range(8):
        times = reference.setting.detector.waveform_times(mergers, landmarks)
        rates, excess = modes.evaluate(phases, times, 1), modes.evaluate(phases, times) - wanted
        slopes = -np.stack([rates * times, rates / modes.time_unit(mergers)[:, None]], axis=1) * reach[:, None] / scale
        slopes, excess = (values - values.mean(axis=-1, keepdims=True) for values in (slopes, excess / scale))
        curvature = slopes @ slopes.mT + np.eye(2)
        steps = -np.linalg.solve(curvature, slopes @ excess[..., None])[..., 0].clip(-1, 1) * reach
        mergers[:, CHIRP_MASS], mergers[:, TIME] = (
            mergers[:, CHIRP_MASS] * np.exp(steps[:, 0]),
            mergers[:, TIME] + steps[:, 1],
        )
    misfits = np.square(excess).sum(axis=1) + _TOO_LATE * (mergers[:, TIME] > latest)
    weights = np.exp((misfits.min() - misfits) / 2)
    chosen = random.choice(len(mergers), count, p=weights / weights.sum())
    normals = random.standard_normal((count, 2, 1)) * random.random((count, 1, 1))  # the template may well be good
    scatter = np.linalg.solve(np.linalg.cholesky(curvature[chosen]).mT, normals)[..., 0] * reach
    mergers = mergers[chosen]
    mergers[:, CHIRP_MASS], mergers[:, TIME] = (
        mergers[:, CHIRP_MASS] * np.exp(scatter[:, 0]),
        np.minimum(mergers[:, TIME] + scatter[:, 1], latest - unit * random.random(count)),
    )
    mergers[:, SHAPE] += 1e-3 * random.standard_normal((count, 3))  # so that no two are alike
    return mergers
