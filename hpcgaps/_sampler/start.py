"""The first state of a run: its plan, and ladders around what the search has found."""

import math

import numpy as np

from hpcgaps._draws.description import Description
from hpcgaps._gaps import orders
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._parallel.layout import Layout
from hpcgaps._random import Purpose, stream
from hpcgaps._sampler import ladder
from hpcgaps._sampler.chain_tasks import RECORD
from hpcgaps._sampler.convergence import capacity
from hpcgaps._sampler.setup import Setup
from hpcgaps._sampler.state import BandState, Model, Plan, State
from hpcgaps._sampler.trace import Trace
from hpcgaps._search.peaks import Found
from hpcgaps._search.survey import Survey

_AVERAGED_ITERATIONS = 8  # of imputation, over which the PSD and the other bands are averaged before they are frozen
_RETUNING_ITERATIONS = 3
_RECORDS = 256
_WALKERS_PER_DIMENSION, _WALKERS_PER_DIMENSION_IF_DEAR = 16, 6


def default_ensembles(setup: Setup, layout: Layout) -> int:
    """Enough replicas to occupy the chain ranks that can run at once, and two for R-hat."""
    models = max(1, sum(len(band.counts) for band in setup.bands.bands))
    return setup.settings.ensembles or int(np.clip(layout.parallel_chains // models, 2, 16))


def first_state(
    setup: Setup, survey: Survey, descriptions: list[Description], data: CompletedData, layout: Layout
) -> State:
    plan, noise = _plan(setup, survey, data, layout), survey.noise.values
    bands = [
        BandState(description, [_model(setup, index, each, plan.ensembles) for each in found], signal, anchor=signal)
        for index, (description, found, signal) in enumerate(
            zip(descriptions, survey.found, survey.signals, strict=True)
        )
    ]
    return State(plan, bands, noise, Trace.empty(len(noise), _RECORDS, noise.shape[1]))


def _plan(setup: Setup, survey: Survey, data: CompletedData, layout: Layout) -> Plan:
    noise = survey.noise.values
    # What the first imputation lacked of a signal returns by a factor of the missing share per iteration.
    share, loudest = np.clip(data.missing_share, 1e-3, 0.95), max([2, *(signal.snr for signal in survey.signals)])
    burn_in = setup.settings.burn_in or 4 + int(math.log(loudest) / -math.log(share))
    averaged = _AVERAGED_ITERATIONS if noise.size or len(setup.bands) > 1 else 0
    switch = None if setup.treatment.keeps_imputing else burn_in + averaged
    return Plan(
        ensembles=default_ensembles(setup, layout),
        orders=data.channels.call(orders.for_imputation, list(noise), [setup.settings.neighbours] * len(noise)),
        lines=survey.noise.lines,
        burn_in=burn_in,
        switch=switch,
        recording=burn_in if switch is None else switch + _RETUNING_ITERATIONS,
        drifting=survey.drifting,
        loud_sources=survey.noise.sources,
    )


def _model(setup: Setup, index: int, found: Found, ensembles: int) -> Model:
    settings, band, prior = setup.settings, setup.bands[index], found.prior
    walkers = (_WALKERS_PER_DIMENSION if band.basis else _WALKERS_PER_DIMENSION_IF_DEAR) * max(3, prior.dimensions)
    walkers = max(settings.walkers or walkers, ladder.fewest_walkers(prior.dimensions))
    temperatures = settings.temperatures or ladder.default_temperatures(prior.dimensions, found.heights.max())
    ladders = [
        ladder.start(
            *(found.peaks, found.heights, found.reach, prior, (temperatures, walkers)),
            stream(setup.seed, Purpose.START, index, prior.sources, ensemble),
        )
        for ensemble in range(ensembles)
    ]
    columns = prior.sources * len(band.columns) + 1
    draws = Trace.empty(ensembles, capacity(setup.targets, ensembles, len(setup.bands)), columns)
    records = Trace.empty(ensembles, _RECORDS, len(RECORD) + 2 * temperatures - 1)
    frame, seams = (None if values is None else values.tolist() for values in (prior.frame, prior.seams))
    return Model(prior.sources, frame, prior.axis, seams, ladders, draws, records)
