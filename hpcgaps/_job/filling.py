"""Whole series with the gaps filled, each a draw from the posterior of signals, PSD and missing samples."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from hpcgaps._data.series import Series
from hpcgaps._job.begin import begin
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem
from hpcgaps._random import Purpose
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.signals import end_to_end
from hpcgaps._types import Floats

_ITERATIONS_APART = 8


def realisations(problem: Problem, team: Team) -> Iterator[Series]:
    """Observed samples stay exactly as they are. Sources that are in no band count as noise."""
    series, data = problem.series, problem.completed_data(team)
    gibbs = begin(problem, data, team)
    state = gibbs.state
    for number in itertools.count():
        while state.iteration < state.plan.burn_in + number * _ITERATIONS_APART:
            gibbs.iterate()
        data.impute(state.signals, state.noise, (problem.config.seed, Purpose.FILL, number))
        channels = {name: values.copy() for name, values in series.channels.items()}
        drawn = data.channels.call(_missing_samples, end_to_end(state.signals, len(channels)))
        for values, missing, own in zip(channels.values(), series.missing, drawn, strict=True):
            values[missing] = own
        yield replace(series, channels=channels)


def _missing_samples(channel: Channel, signals: Floats) -> Floats:
    """The last draw of the noise in the gaps, with the signals and the offset put back."""
    gaps = channel.missing.nonzero()
    return channel.residual[gaps].astype(float) - channel.subtract(signals)[gaps] + channel.offset
