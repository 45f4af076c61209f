"""The evidence of a run that keeps imputing.

Once its sampling is over, copies of its ladders go on with the likelihood of the observed samples.
"""

import logging

import numpy as np

from hpcgaps._gaps.bins import GappedSeries
from hpcgaps._gaps.channel import Channel
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._gaps.completed_bands import whole_precision
from hpcgaps._gaps.observed import Frozen, ObservedBands
from hpcgaps._gaps.signal import Signal, end_to_end
from hpcgaps._parallel.sealed import Sealed
from hpcgaps._parallel.team import Team
from hpcgaps._random import Purpose
from hpcgaps._sampler import chain_tasks
from hpcgaps._sampler.chain_tasks import ModelTask
from hpcgaps._sampler.dealing import run_models
from hpcgaps._sampler.frozen import freeze, mean_signals
from hpcgaps._sampler.packing import unpack
from hpcgaps._sampler.schedule import Schedule
from hpcgaps._sampler.setup import Setup
from hpcgaps._sampler.state import State
from hpcgaps._sources.band import BandData
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)


def is_due(state: State) -> bool:
    """Whether a run whose sampling is over still lacks its evidence."""
    tempered = any(len(unpack(model.ladders[0]).betas) > 1 for model in state.models)
    return tempered and state.plan.switch is None and state.evidence_iteration != state.iteration


def observed_records(setup: Setup, schedule: Schedule, data: CompletedData, state: State, team: Team) -> list[Floats]:
    """Records (chain, batch, RECORD) for each model of the state, with all other bands held at their mean signals."""
    _log.info("Sampling is over. Computing the evidence of the observed samples.")
    frozen = freeze(state, mean_signals(setup.bands, state, team))
    observed = ObservedBands(data, setup.treatment, frozen, [[] for _ in state.bands], team)
    tasks = []
    for index, (band, own) in enumerate(zip(setup.bands.bands, state.bands, strict=True)):
        seen: BandData = observed.of([index])[0] if band.basis else _gapped_series(data, frozen, index)
        for model in own.models:
            block = schedule.evidence_block(model.verdict.iterations, model.sources)
            key = (setup.seed, Purpose.EVIDENCE, state.iteration, index, model.sources)
            tasks.append(ModelTask(Sealed(model.target(band)), seen, key, dict(enumerate(model.ladders)), block))
    results = run_models(chain_tasks.weigh, tasks, team, setup.by_walkers)
    return [np.array(records) for records in results]


def _gapped_series(data: CompletedData, frozen: Frozen, index: int) -> GappedSeries:
    others = list(frozen.anchors)
    others[index] = Signal(np.zeros_like(others[index].values))
    series = data.channels.call(Channel.subtract, end_to_end(others, len(data.names)))
    return GappedSeries(series, data.gaps, data.taps(frozen.noise), whole_precision(data, frozen.noise))
