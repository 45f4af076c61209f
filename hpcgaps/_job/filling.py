"""Whole series with the gaps filled, each a draw from the posterior of signals, PSD and missing samples."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

from hpcgaps._data.series import Series
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem
from hpcgaps._random import Purpose
from hpcgaps._sampler.completion import Completion
from hpcgaps._sampler.gibbs import Gibbs
from hpcgaps._sampler.start import start

_ITERATIONS_APART = 8


def realisations(problem: Problem, team: Team) -> Iterator[Series]:
    """Observed samples stay exactly as they are. Sources that are in no band count as noise."""
    completion = Completion(problem, team)
    state = start(problem, completion, team)
    gibbs = Gibbs(problem, completion, team, state)
    for number in itertools.count():
        while state.iteration < state.plan.burn_in + number * _ITERATIONS_APART:
            gibbs.iterate()
        signals = [band.signal for band in state.bands]
        residual = completion.impute(signals, state.noise, (problem.config.seed, Purpose.FILL, number))
        channels = {}
        for channel, drawn, empty in zip(
            completion.channels, residual.series, completion.subtract(signals), strict=True
        ):
            gaps = channel.missing.nonzero()
            channels[channel.name] = problem.series.channels[channel.name].copy()
            channels[channel.name][gaps] = drawn[gaps].astype(float) - empty[gaps] + channel.offset
        yield replace(problem.series, channels=channels)
