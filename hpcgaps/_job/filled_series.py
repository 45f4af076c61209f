"""Whole series with their gaps filled from a fit: realisations of the data, and the residual."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hpcgaps._data.series import Series
from hpcgaps._fit.sweep import Sweep
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem
from hpcgaps._random import Purpose
from hpcgaps._residual.channel import Channel
from hpcgaps._types import Floats

_ITERATIONS_APART = 8  # between two realisations; that holds two noise steps, and lets the signals be drawn anew


def realisations(problem: Problem, team: Team) -> Iterator[Series]:
    """Yield the data with their gaps drawn from the joint posterior of the signals, the PSD and the missing samples.

    Observed samples stay exactly as they are. Sources that no block fits count as noise.
    """
    series, sweep = problem.series, Sweep(problem, problem.new_residual(team), team)
    state, residual = sweep.state, sweep.residual
    for number in itertools.count():
        while state.iteration < state.plan.burn_in + number * _ITERATIONS_APART:
            sweep.iterate()
        residual.impute(state.noise.values, (problem.config.seed, Purpose.FILL, number))
        channels = {name: values.copy() for name, values in series.channels.items()}
        drawn = residual.channels.call(_missing_samples)
        for values, missing, samples in zip(channels.values(), series.missing, drawn, strict=True):
            values[missing] = samples
        yield replace(series, channels=channels)


def _missing_samples(channel: Channel) -> Floats:
    """Return the last draw of the noise in the gaps, with all that was subtracted put back."""
    gaps = channel.missing.nonzero()
    return channel.residual[gaps].astype(float) - channel.less_signals()[gaps] + channel.offset


def residual_series(problem: Problem, sweep: Sweep) -> Series:
    """Return the data less the last draw of all signals, with the gaps filled.

    Masked transients, notched lines and the sources that no block fits are all left in, for a search for them.
    """
    series, state = problem.unmasked, sweep.state
    assert series
    sweep.subtract_signals()
    sweep.residual.impute(state.noise.values, (problem.config.seed, Purpose.FILL, state.iteration, 0))
    parts = sweep.residual.channels.call(_signals_and_rest)
    channels = {
        name: np.where(np.isnan(values), rest, values - signals)
        for (name, values), (signals, rest) in zip(series.channels.items(), parts, strict=True)
    }
    return replace(series, channels=channels, truths=(), galaxy=None)


def _signals_and_rest(channel: Channel) -> tuple[Floats, Floats]:
    """Return the sum of all fitted signals, and the completed data less that sum."""
    signals = channel.samples - channel.less_signals()
    rest = channel.residual.astype(float) + channel.artefacts() + channel.offset
    return signals[: channel.padded_grid.size], rest[: channel.padded_grid.size]
