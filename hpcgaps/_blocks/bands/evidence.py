"""What a likelihood of the observed samples holds fixed: the PSD and the other bands, each at its mean.

The evidence of a run that keeps imputing.

Once its sampling is over, copies of its ladders go on with the likelihood of the observed samples.
"""

import logging
import math

import numpy as np

from hpcgaps._blocks.bands.band import Band, BandData
from hpcgaps._blocks.bands.schedule import Schedule
from hpcgaps._blocks.bands.tasks import ModelTask, mean_signal, run_models, weigh
from hpcgaps._blocks.binaries.band_set import BandSet
from hpcgaps._gaps.whittle import GappedSeries, band_bins
from hpcgaps._inference.diagnostics import variance_of_mean
from hpcgaps._inference.ladder import unpack
from hpcgaps._parallel.residents import Prepickled
from hpcgaps._parallel.team import Team
from hpcgaps._random import Purpose
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.narrow_bands import whole_precision
from hpcgaps._residual.observed import Frozen, ObservedBands
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import Signal, end_to_end
from hpcgaps._sampler.setup import Setup
from hpcgaps._sampler.state import FrozenError, State
from hpcgaps._types import Floats

_AVERAGED_DRAWS = 256
_EFFECTIVE_DRAWS = 128  # of those, at the least


def freeze(state: State, anchors: list[Signal]) -> Frozen:
    """These `anchors`, with the mean of the noise models' draws."""
    noise = state.noise_draws.settled()[0].mean(axis=1)
    return Frozen(noise=noise, anchors=anchors, loud_sources=state.plan.loud_sources)


def mean_signals(bands: BandSet, state: State, team: Team) -> list[Signal]:
    """Each band's mean signal, over the draws of its largest model."""
    tasks = []
    for band, own in zip(bands.bands, state.bands, strict=True):
        table = own.models[-1].draws.settled()[0][..., :-1]
        count = table.shape[0] * table.shape[1]
        chosen = np.unravel_index(np.arange(0, count, math.ceil(count / _AVERAGED_DRAWS)), table.shape[:2])
        tasks.append((band, table[chosen].reshape(len(chosen[0]), -1, len(band.columns))))
    return team.map(mean_signal, tasks)


def frozen_errors(bands: BandSet, data: Residual, state: State) -> list[FrozenError]:
    """For each band, the Monte Carlo errors of those means, as far as they reach it."""
    draws, iterations = state.noise_draws.settled()
    # Each signal's mean is off by a part of a standard deviation, from its few draws and its few imputations.
    imputations = max(1, (state.plan.switch or state.iteration) - state.plan.burn_in)
    signal_error = math.sqrt(1 / _EFFECTIVE_DRAWS + 2 * data.missing_share / imputations)
    errors = []
    frequencies = [_main_frequency(band, own.signal, data) for band, own in zip(bands.bands, state.bands, strict=True)]
    corrections = data.channels.call(_corrections, list(draws), [np.array(frequencies)] * len(draws))
    for levels, overlap in zip(np.mean(corrections, axis=0), bands.total_overlaps, strict=True):
        variance = variance_of_mean(levels[None], iterations)
        if math.isnan(variance):  # too few iterations to tell how the draws are correlated
            variance = float(levels.var())
        errors.append(FrozenError(psd=math.sqrt(variance), others=signal_error * overlap))
    return errors


def _corrections(channel: Channel, draws: Floats, frequencies: Floats) -> Floats:
    """Where the noise changes, an SNR² goes with the mean of one over the PSD."""
    model = channel.noise_model
    correction = model.correction(draws.T, frequencies)
    if segments := model.changes:
        correction -= np.log(segments.shares @ np.exp(-model.levels(draws.T, frequencies)))
    return correction


def _main_frequency(band: Band, signal: Signal, data: Residual) -> float:
    """The middle of a narrow band, or where a user's model gathers most of its SNR."""
    padded_grid = data.padded_grid
    if band.basis:
        bins = band_bins(band.basis, padded_grid)
        return (bins.start + bins.stop) // 2 * padded_grid.resolution
    frequencies = padded_grid.frequencies(np.arange(padded_grid.bins))
    power = np.abs(signal.values[0].view(complex)) ** 2 / data.noise_models[0].reference(frequencies)
    return float(frequencies[power.argmax()])


_log = logging.getLogger(__name__)


def is_due(state: State) -> bool:
    """Whether a run whose sampling is over still lacks its evidence."""
    tempered = any(len(unpack(model.ladders[0]).betas) > 1 for model in state.models)
    return tempered and state.plan.switch is None and state.evidence_iteration != state.iteration


def observed_records(setup: Setup, schedule: Schedule, data: Residual, state: State, team: Team) -> list[Floats]:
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
            tasks.append(ModelTask(Prepickled(model.target(band)), seen, key, dict(enumerate(model.ladders)), block))
    results = run_models(weigh, tasks, team, setup.by_walkers)
    return [np.array(records) for records in results]


def _gapped_series(data: Residual, frozen: Frozen, index: int) -> GappedSeries:
    others = list(frozen.anchors)
    others[index] = Signal(np.zeros_like(others[index].values))
    series = data.channels.call(Channel.subtract, end_to_end(others, len(data.names)))
    return GappedSeries(series, data.gaps, data.taps(frozen.noise), whole_precision(data, frozen.noise))
