"""The first state of a run: a pilot PSD, a search of every band, and ladders around what it finds."""

import math
from dataclasses import replace

import numpy as np

from hpcgaps._inference import ladder
from hpcgaps._inference.binaries import BinaryBand
from hpcgaps._inference.model import Band, Signal
from hpcgaps._inference.summary import Description
from hpcgaps._inference.trace import Trace
from hpcgaps._parallel.layout import Layout
from hpcgaps._parallel.team import Team
from hpcgaps._random import Purpose, stream
from hpcgaps._run import chain_tasks, neighbours
from hpcgaps._run.chain_tasks import RECORD, Found, Task
from hpcgaps._run.completion import CompletedData, Completion
from hpcgaps._run.convergence import capacity
from hpcgaps._run.pilot import fit_noise, pilot
from hpcgaps._run.problem import Problem
from hpcgaps._run.state import BandState, Model, Plan, State

_NOISE_ITERATIONS = 8  # of augmentation, over which "exact" and "window" average the PSD
_RETUNING_ITERATIONS = 3
_RECORDS = 256


def default_ensembles(problem: Problem, layout: Layout) -> int:
    """Enough replicas to occupy the chain ranks that can run at once, and two for R-hat."""
    models = max(1, sum(len(band.counts) for band in problem.bands))
    return problem.config.sampler.ensembles or int(np.clip(layout.parallel_chains // models, 2, 16))


def start(problem: Problem, completion: Completion, team: Team) -> State:
    config = problem.config
    noise, residual = pilot(problem, completion)
    data = completion.for_bands(residual, noise)
    found = _search(problem, data, team, set(range(len(problem.bands))), 0)
    if again := _outshone(problem, found):
        residual = completion.impute(_signals(found), noise, (config.seed, Purpose.PILOT, 100))
        found |= _search(problem, completion.for_bands(residual, noise), team, again, 1)
    signals = _signals(found)
    residual = completion.impute(signals, noise, (config.seed, Purpose.PILOT, 101))
    noise, lines = fit_noise(problem, completion, residual, noise, report=True)
    orders = [neighbours.for_imputation(problem, *each) for each in zip(completion.channels, noise, strict=True)]

    # What the first imputation lacked of a signal returns by a factor of the missing share per iteration.
    share = np.clip(problem.missing_share, 1e-3, 0.95)
    burn_in = config.sampler.burn_in or 4 + int(math.log(max([2, *(s.snr for s in signals)])) / -math.log(share))
    switch = None if config.sampler.method == "augment" else burn_in + _NOISE_ITERATIONS * bool(noise.size)
    recording = burn_in if switch is None else switch + _RETUNING_ITERATIONS
    plan = Plan(default_ensembles(problem, team.layout), orders, lines, burn_in, switch, recording)
    bands = [
        BandState(
            _describe(problem, band),
            [_model(problem, index, each, plan.ensembles) for each in found[index]],
            *[signals[index]] * 2,
        )
        for index, band in enumerate(problem.bands)
    ]
    return State(plan, bands, noise, Trace.empty(len(noise), _RECORDS, noise.shape[1]))


def _search(problem: Problem, data: CompletedData, team: Team, chosen: set[int], sweep: int) -> dict[int, list[Found]]:
    found: dict[int, list[Found]] = {}
    for turn in problem.turns:
        keys = [(index, count) for index in turn if index in chosen for count in problem.bands[index].counts]
        tasks = [
            Task(
                problem.bands[index],
                data.of(index),
                replace(problem.bands[index].prior, sources=count),
                (problem.config.seed, Purpose.SEARCH, sweep, index, count),
            )
            for index, count in keys
        ]
        for (index, _), result in zip(keys, team.map(chain_tasks.search, tasks), strict=True):
            found.setdefault(index, []).append(result)
            data.update(index, result.signal)
    return found


def _signals(found: dict[int, list[Found]]) -> list[Signal]:
    return [found[index][-1].signal for index in sorted(found)]


def _outshone(problem: Problem, found: dict[int, list[Found]]) -> set[int]:
    """The bands whose search a neighbour or a bright source elsewhere may have misled."""
    snr = np.array([signal.snr for signal in _signals(found)])
    centres = np.array([(band.bins.start + band.bins.stop) / 2 for band in problem.bands])
    return {
        index
        for index, near in enumerate(problem.neighbours)
        if near or np.delete(snr / (np.pi * np.abs(centres - centres[index]) + 1), index).sum() > snr[index] / 5
    }


def _describe(problem: Problem, band: Band) -> Description:
    marginals = band.prior.marginals
    ranges = {name: [own.low, own.high] for name, own in marginals.items() if own.shape == "flat"}
    if not isinstance(band, BinaryBand):
        return Description(band.name, list(band.columns), band.fixed(), ranges, False, False, None, [])
    frequency = marginals["frequency"]
    slack = 0.5 / problem.series.duration * (frequency.shape == "fixed")
    truths = [t for t in problem.series.truths if frequency.low - slack <= t["frequency"] <= frequency.high + slack]
    ranges = {name: own for name, own in ranges.items() if name in ("frequency", "fdot")}
    entry = problem.entries[[other.name for other in problem.bands].index(band.name)]
    fold = entry.polarization is None and entry.phase is None
    truths.sort(key=lambda truth: truth["frequency"])
    return Description(
        band.name, list(band.columns), band.fixed(), ranges, True, fold, band.scale, truths, len(marginals) == 4
    )


def _model(problem: Problem, index: int, found: Found, ensembles: int) -> Model:
    sampler, band, prior = problem.config.sampler, problem.bands[index], found.prior
    walkers = 16 * max(3, prior.dimensions) if isinstance(band, BinaryBand) else 6 * max(3, prior.dimensions)
    temperatures = sampler.temperatures or ladder.default_temperatures(prior.dimensions, found.heights.max())
    ladders = [
        ladder.start(
            *(found.peaks, found.heights, found.reach, prior, (temperatures, sampler.walkers or walkers)),
            stream(problem.config.seed, Purpose.START, index, prior.sources, ensemble),
        )
        for ensemble in range(ensembles)
    ]
    draws = Trace.empty(ensembles, capacity(sampler, ensembles, len(problem.bands)), prior.sources * len(band.columns))
    records = Trace.empty(ensembles, _RECORDS, len(RECORD) + 2 * temperatures - 1)
    frame = None if prior.frame is None else prior.frame.tolist()
    return Model(prior.sources, frame, prior.axis, ladders, draws, records)
