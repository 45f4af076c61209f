"""What a likelihood of the observed samples holds fixed: the PSD and the other bands, each at its mean."""

import math

import numpy as np

from hpcgaps._draws.diagnostics import variance_of_mean
from hpcgaps._gaps.bins import band_bins
from hpcgaps._gaps.channel import Channel
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._gaps.observed import Frozen
from hpcgaps._gaps.signal import Signal
from hpcgaps._parallel.team import Team
from hpcgaps._sampler import chain_tasks
from hpcgaps._sampler.state import FrozenError, State
from hpcgaps._sources.band import Band
from hpcgaps._sources.band_set import BandSet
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
    return team.map(chain_tasks.mean_signal, tasks)


def frozen_errors(bands: BandSet, data: CompletedData, state: State) -> list[FrozenError]:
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


def _main_frequency(band: Band, signal: Signal, data: CompletedData) -> float:
    """The middle of a narrow band, or where a user's model gathers most of its SNR."""
    circle = data.circle
    if band.basis:
        bins = band_bins(band.basis, circle)
        return (bins.start + bins.stop) // 2 * circle.resolution
    frequencies = circle.frequencies(np.arange(circle.bins))
    power = np.abs(signal.values[0].view(complex)) ** 2 / data.noise_models[0].reference(frequencies)
    return float(frequencies[power.argmax()])
