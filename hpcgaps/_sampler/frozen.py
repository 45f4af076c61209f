"""What a likelihood of the observed samples holds fixed: the PSD and the other bands, each at its mean."""

import math

import numpy as np

from hpcgaps._draws.diagnostics import variance_of_mean
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem
from hpcgaps._sampler.state import FrozenError, State
from hpcgaps._sources.band import Band, Signal
from hpcgaps._sources.plugin import PluginBand
from hpcgaps._types import Floats

_AVERAGED_DRAWS = 256
_EFFECTIVE_DRAWS = 128  # of those, at the least


def mean_noise(state: State) -> Floats:
    """The spline's values (channel, knot)."""
    return state.noise_draws.settled()[0].mean(axis=1)


def mean_signals(problem: Problem, state: State, team: Team) -> list[Signal]:
    """Each band's mean signal, over the draws of its largest model."""
    tasks = []
    for band, own in zip(problem.bands, state.bands, strict=True):
        table = own.models[-1].settled().table
        draws = table.reshape(table.shape[0] * table.shape[1], -1, len(band.columns))
        tasks.append((band, draws[:: math.ceil(len(draws) / _AVERAGED_DRAWS)]))
    return team.map(_mean_signal, tasks)


def _mean_signal(task: tuple[Band, Floats]) -> Signal:
    band, draws = task
    return band.mean_signal(draws)


def frozen_errors(problem: Problem, state: State) -> list[FrozenError]:
    """For each band, the Monte Carlo errors of those means, as far as they reach it."""
    draws, iterations = state.noise_draws.settled()
    # Each signal's mean is off by a part of a standard deviation, from its few draws and its few imputations.
    imputations = max(1, (state.plan.switch or state.iteration) - state.plan.burn_in)
    signal_error = math.sqrt(1 / _EFFECTIVE_DRAWS + 2 * problem.missing_share / imputations)
    errors = []
    for index, band in enumerate(problem.bands):
        if isinstance(band, PluginBand):
            frequencies = np.array([_loudest_frequency(problem, state, index)])
        else:
            frequencies = problem.circle.frequencies(np.array([(band.bins.start + band.bins.stop) // 2]))
        levels = np.mean(
            [model.correction(own.T, frequencies) for model, own in zip(problem.noise, draws, strict=True)], 0
        )
        variance = variance_of_mean(levels, iterations)
        if math.isnan(variance):  # too few iterations to tell how the draws are correlated
            variance = float(levels.var())
        errors.append(
            FrozenError(psd=math.sqrt(variance), others=signal_error * math.hypot(*problem.overlaps.of(index)))
        )
    return errors


def _loudest_frequency(problem: Problem, state: State, index: int) -> float:
    """Where a user's model gathers most of its SNR."""
    frequencies = problem.circle.frequencies(np.arange(problem.circle.bins))
    power = np.abs(state.bands[index].signal.bins[0]) ** 2 / problem.noise[0].reference(frequencies)
    return float(frequencies[power.argmax()])
