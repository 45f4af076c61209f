"""The first state of a run: its plan, and ladders around what the search has found."""

import functools
import math

import numpy as np

from hpcgaps._blocks.bands.peaks import Found
from hpcgaps._blocks.bands.survey import Survey
from hpcgaps._blocks.bands.tasks import RECORD, StartTask, start_ladders
from hpcgaps._blocks.galaxy.state import Search
from hpcgaps._inference import ladder
from hpcgaps._inference.ladder import PackedLadder, unpack
from hpcgaps._inference.prior import Prior
from hpcgaps._inference.summary import Description
from hpcgaps._inference.trace import Trace
from hpcgaps._parallel.layout import Layout
from hpcgaps._parallel.team import Team
from hpcgaps._random import Purpose
from hpcgaps._residual import orders
from hpcgaps._residual.noise_fit import Cleaned
from hpcgaps._residual.residual import Residual
from hpcgaps._sampler.setup import Setup
from hpcgaps._sampler.state import RECORDS, BandState, Model, Plan, State

_AVERAGED_ITERATIONS = 8  # of imputation, over which the PSD and the other bands are averaged before they are frozen
_RETUNING_ITERATIONS = 3
_SEARCH_BURN_IN = 10
_WALKERS_PER_DIMENSION, _WALKERS_PER_DIMENSION_IF_DEAR = 16, 6


def default_ensembles(setup: Setup, layout: Layout) -> int:
    """Enough replicas to occupy the chain ranks that can run at once, and two for R-hat."""
    models = max(1, sum(len(band.counts) for band in setup.bands.bands))
    return setup.settings.ensembles or int(np.clip(layout.parallel_chains // models, 2, 16))


def greedy_state(search: Search, cleaned: Cleaned, data: Residual, ensembles: int) -> State:
    """What a checkpoint holds between two rounds of a search's greedy stage."""
    noise = cleaned.fit.values
    plan = Plan(
        ensembles=ensembles,
        orders=data.orders,
        lines=cleaned.fit.lines,
        burn_in=0,
        switch=None,
        recording=0,
        drifting=[],
        loud_sources=[],
        notches=cleaned.notches.runs,
        changes=cleaned.changes,
    )
    return State(plan, [], noise, Trace.empty(len(noise), 0, noise.shape[1]), cleaned.notches.values, search=search)


def first_state(
    setup: Setup,
    survey: Survey,
    descriptions: list[Description],
    data: Residual,
    team: Team,
    greedy: State | None = None,
) -> State:
    """`greedy` is the last state of a search's greedy stage."""
    search = greedy.search if greedy else None
    ensembles = greedy.plan.ensembles if greedy else default_ensembles(setup, team.layout)
    plan, noise = _plan(setup, survey, data, ensembles, search), survey.noise.values
    tasks = [
        StartTask(
            found, _shape(setup, index, found), (setup.seed, Purpose.START, index, found.prior.sources), plan.ensembles
        )
        for index, own in enumerate(survey.found)
        for found in own
    ]
    ladders, bands = iter(team.map(start_ladders, tasks)), []
    for description, own, signal in zip(descriptions, survey.found, survey.signals, strict=True):
        models = [_model(description, found.prior, next(ladders)) for found in own]
        bands.append(BandState(description, models, signal, anchor=signal))
    noise_draws = Trace.empty(len(noise), RECORDS, noise.shape[1])
    return State(plan, bands, noise, noise_draws, survey.notches.values, search=search)


def _plan(setup: Setup, survey: Survey, data: Residual, ensembles: int, search: Search | None) -> Plan:
    noise = survey.noise.values
    # What the first imputation lacked of a signal returns by a factor of the missing share per iteration.
    share, loudest = np.clip(data.missing_share, 1e-3, 0.95), max([2, *(signal.snr for signal in survey.signals)])
    burn_in = 4 + int(math.log(loudest) / -math.log(share))
    burn_in = setup.settings.burn_in or (max(burn_in, _SEARCH_BURN_IN) if search else burn_in)
    searched = [end for window in search.windows for end in window] if search else []
    order_for = functools.partial(orders.for_imputation, given=setup.settings.neighbours, searched=searched)
    averaged = _AVERAGED_ITERATIONS if noise.size or len(setup.bands) > 1 else 0
    switch = None if setup.treatment.keeps_imputing else burn_in + averaged
    return Plan(
        ensembles=ensembles,
        orders=data.channels.call(order_for, list(noise)),
        lines=survey.noise.lines,
        burn_in=burn_in,
        switch=switch,
        recording=burn_in if switch is None else switch + _RETUNING_ITERATIONS,
        drifting=survey.drifting,
        loud_sources=survey.noise.sources,
        notches=survey.notches.runs,
        changes=survey.changes,
    )


def _shape(setup: Setup, index: int, found: Found) -> tuple[int, int]:
    """The numbers of rungs, and of walkers on each."""
    settings, dimensions = setup.settings, found.prior.dimensions
    per_dimension = _WALKERS_PER_DIMENSION if setup.bands[index].basis else _WALKERS_PER_DIMENSION_IF_DEAR
    walkers = max(settings.walkers or per_dimension * max(3, dimensions), ladder.fewest_walkers(dimensions))
    return settings.temperatures or ladder.default_temperatures(dimensions, found.heights.max()), walkers


def _model(description: Description, prior: Prior, ladders: list[PackedLadder]) -> Model:
    """Its traces get their room from `Gibbs`."""
    ensembles, columns = len(ladders), prior.sources * len(description.columns) + 1
    draws = Trace.empty(ensembles, 0, columns)
    records = Trace.empty(ensembles, 0, len(RECORD) + 2 * len(unpack(ladders[0]).betas) - 1)
    frame, seams = (None if values is None else values.tolist() for values in (prior.frame, prior.seams))
    return Model(prior.sources, frame, prior.axis, seams, ladders, draws, records)
