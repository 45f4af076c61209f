"""The evidence of a run of "augment".

Imputed gaps hold the fitted signal, so its ladders give a ln Z that is too high by about SNR²/2 times the missing
share. Once sampling is over, copies of the ladders therefore go on with the likelihood of the observed samples.
"""

import functools
import logging
import math

import numpy as np

from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem
from hpcgaps._random import Purpose
from hpcgaps._sampler import chain_tasks, fixed, frozen, moves
from hpcgaps._sampler.chain_tasks import EVIDENCE_BATCHES, Advance
from hpcgaps._sampler.completion import Completion
from hpcgaps._sampler.ladder import Block
from hpcgaps._sampler.state import Model, State
from hpcgaps._sources.band import BandData, GappedSeries, Signal
from hpcgaps._sources.plugin import PluginBand
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_FEWEST_STEPS = 3  # in a batch, for each source
_MOST_STEPS = 64
_ITERATIONS_PER_STEP = 25  # so that a longer run gives a better evidence
_SETTLING_BATCHES = 3


def is_due(problem: Problem, state: State) -> bool:
    tempered = problem.config.sampler.temperatures != 1
    return tempered and state.plan.switch is None and state.evidence_iteration != state.iteration


def weigh(problem: Problem, completion: Completion, team: Team, state: State) -> None:
    """The state changes only at the end, and its ladders not at all."""
    _log.info("Sampling is over. Computing the evidence of the observed samples.")
    noise = frozen.mean_noise(state)
    anchors = frozen.mean_signals(problem, state, team)
    data: dict[int, BandData] = dict(fixed.observed_reductions(problem, completion, team, anchors, noise))
    for index, band in enumerate(problem.bands):
        if isinstance(band, PluginBand):
            data[index] = _gapped_series(problem, completion, anchors, noise, index)

    jobs = [(index, model) for index, band in enumerate(state.bands) for model in band.models]
    tasks = [task for index, model in jobs for task in _tasks(problem, state, index, model, data[index])]
    by_walkers = [problem.spreads_walkers(task.band) for task in tasks]
    whole = iter(team.map(chain_tasks.weigh, [task for task, by in zip(tasks, by_walkers, strict=True) if not by]))
    spread = functools.partial(chain_tasks.by_walkers, chain_tasks.weigh, team=team)
    results = iter([spread(task) if by else next(whole) for task, by in zip(tasks, by_walkers, strict=True)])
    for _, model in jobs:
        model.observed_records = np.array([next(results) for _ in model.ladders])
    for band_state, error in zip(state.bands, frozen.frozen_errors(problem, state), strict=True):
        band_state.frozen_error = error
    state.evidence_iteration = state.iteration


def _tasks(problem: Problem, state: State, index: int, model: Model, data: BandData) -> list[Advance]:
    band = problem.bands[index]
    wanted = math.ceil(model.verdict.iterations / _ITERATIONS_PER_STEP)
    steps = model.sources * int(np.clip(wanted, _FEWEST_STEPS, _MOST_STEPS))
    block = Block(
        steps=steps * (_SETTLING_BATCHES + EVIDENCE_BATCHES),
        settle=steps * _SETTLING_BATCHES,
        thin=steps,
        adapt=False,
        moves=moves.CYCLE if problem.config.sampler.moves == "all" else (),
    )
    key = (problem.config.seed, Purpose.EVIDENCE, state.iteration, index, model.sources)
    prior = model.charted(band.prior)
    return [Advance(band, data, prior, (*key, i), ladder, block) for i, ladder in enumerate(model.ladders)]


def _gapped_series(
    problem: Problem, completion: Completion, anchors: list[Signal], noise: Floats, index: int
) -> GappedSeries:
    nothing = Signal(np.zeros_like(anchors[index].bins), anchors[index].envelope)
    series = completion.subtract([*anchors[:index], nothing, *anchors[index + 1 :]])
    gaps = [channel.gaps for channel in completion.channels]
    return GappedSeries(series, gaps, completion.taps(noise), completion.precision(noise))
