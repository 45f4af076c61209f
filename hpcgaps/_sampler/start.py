"""The first state of a run: a pilot PSD, a search of every band, and ladders around what it finds."""

import logging
import math
from dataclasses import replace

import numpy as np

from hpcgaps._parallel.layout import Layout
from hpcgaps._parallel.team import Team
from hpcgaps._problem.fdot import loud_enough_to_drift, warn_of_fixed_fdot
from hpcgaps._problem.problem import Problem
from hpcgaps._random import Purpose, stream
from hpcgaps._sampler import chain_tasks, ladder, neighbours
from hpcgaps._sampler.chain_tasks import RECORD, Found, Task
from hpcgaps._sampler.completion import CompletedData, Completion
from hpcgaps._sampler.convergence import capacity
from hpcgaps._sampler.leaks import warn_of_leaks
from hpcgaps._sampler.pilot import fit_noise, pilot
from hpcgaps._sampler.provenance import describe_band
from hpcgaps._sampler.state import BandState, Model, Plan, State
from hpcgaps._sampler.trace import Trace
from hpcgaps._sources.band import Signal
from hpcgaps._sources.binaries import BinaryBand

_log = logging.getLogger(__name__)

_AVERAGED_ITERATIONS = 8  # of augmentation, over which "exact" and "window" average the PSD and the other bands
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
    drifting = loud_enough_to_drift(problem, _signals(found))
    problem = problem.with_drift(drifting)
    if again := _bands_to_search_again(problem, found) | set(drifting):
        residual = completion.impute(_signals(found), noise, (config.seed, Purpose.PILOT, 100))
        found |= _search(problem, completion.for_bands(residual, noise), team, again, 1)
    signals = _signals(found)
    residual = completion.impute(signals, noise, (config.seed, Purpose.PILOT, 101))
    fit = fit_noise(completion, residual, noise)
    noise = fit.values
    for name, lines in zip(problem.channels, fit.lines, strict=True):
        if lines:
            _log.info("Channel %s: the noise model ignores %d loud lines.", name, len(lines))
    if config.sampler.method != "window":  # whose taper couples more than the gaps do
        warn_of_leaks(problem.binaries, fit.sources, problem.coupling)
    warn_of_fixed_fdot(problem, signals)
    orders = [neighbours.for_imputation(problem, *each) for each in zip(completion.channels, noise, strict=True)]

    # What the first imputation lacked of a signal returns by a factor of the missing share per iteration.
    share = np.clip(problem.missing_share, 1e-3, 0.95)
    burn_in = config.sampler.burn_in or 4 + int(math.log(max([2, *(s.snr for s in signals)])) / -math.log(share))
    averaged = _AVERAGED_ITERATIONS if noise.size or len(problem.bands) > 1 else 0
    switch = None if config.sampler.method == "augment" else burn_in + averaged
    recording = burn_in if switch is None else switch + _RETUNING_ITERATIONS
    plan = Plan(
        ensembles=default_ensembles(problem, team.layout),
        neighbours=orders,
        lines=fit.lines,
        burn_in=burn_in,
        switch=switch,
        recording=recording,
        defaults=problem.defaults,
        drifting=drifting,
        loud_sources=fit.sources,
    )
    bands = [
        BandState(
            describe_band(problem, index),
            [_model(problem, index, each, plan.ensembles) for each in found[index]],
            signal=signals[index],
            anchor=signals[index],
        )
        for index in range(len(problem.bands))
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


def _bands_to_search_again(problem: Problem, found: dict[int, list[Found]]) -> set[int]:
    """Those whose search a neighbour or a bright source elsewhere may have misled."""
    snr = np.array([signal.snr for signal in _signals(found)])
    leaked = [problem.overlaps.of(index) @ snr for index in range(len(snr))]
    return {index for index, near in enumerate(problem.neighbours) if near or leaked[index] > snr[index] / 5}


def _model(problem: Problem, index: int, found: Found, ensembles: int) -> Model:
    sampler, band, prior = problem.config.sampler, problem.bands[index], found.prior
    walkers = 16 * max(3, prior.dimensions) if isinstance(band, BinaryBand) else 6 * max(3, prior.dimensions)
    walkers = max(sampler.walkers or walkers, ladder.fewest_walkers(prior.dimensions))
    temperatures = sampler.temperatures or ladder.default_temperatures(prior.dimensions, found.heights.max())
    ladders = [
        ladder.start(
            *(found.peaks, found.heights, found.reach, prior, (temperatures, walkers)),
            stream(problem.config.seed, Purpose.START, index, prior.sources, ensemble),
        )
        for ensemble in range(ensembles)
    ]
    columns = prior.sources * len(band.columns) + 1
    draws = Trace.empty(ensembles, capacity(sampler, ensembles, len(problem.bands)), columns)
    records = Trace.empty(ensembles, _RECORDS, len(RECORD) + 2 * temperatures - 1)
    frame, seams = (None if values is None else values.tolist() for values in (prior.frame, prior.seams))
    return Model(prior.sources, frame, prior.axis, seams, ladders, draws, records)
