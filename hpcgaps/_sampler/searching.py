"""The search's step of a Gibbs iteration."""

import numpy as np

from hpcgaps._blocks.galaxy.scheduler import TileScheduler
from hpcgaps._blocks.galaxy.sources import RECORD
from hpcgaps._blocks.galaxy.state import RECORDS, Search
from hpcgaps._parallel.team import Team
from hpcgaps._random import Purpose
from hpcgaps._residual.residual import Residual
from hpcgaps._sampler import convergence
from hpcgaps._sampler.setup import Setup
from hpcgaps._sampler.state import State

_PEAK_ITERATIONS = (2, 5, 8)


class SearchStep:
    def __init__(self, setup: Setup, data: Residual, team: Team, state: State) -> None:
        assert state.search and state.observation
        self._setup, self._lead = setup, state.observation.lead
        self._turns = TileScheduler(state.observation, state.search.windows, data, team)

    def __call__(self, state: State) -> Search:
        """Once the search has its draws, it goes on only around the bands that still need theirs."""
        setup, search = self._setup, state.search
        assert search
        records = bool(setup.targets.iterations) or not search.is_over(setup.targets.draws)
        windows = search.windows
        if not records:
            bases = [
                setup.bands[index].basis
                for index in convergence.active_bands(state, setup.targets, setup.bands.coupled)
            ]
            windows = [own for own in windows if any(basis and own[0] < basis.carrier < own[1] for basis in bases)]
        if state.iteration in _PEAK_ITERATIONS and state.iteration < state.plan.recording:
            renewal = (setup.seed, Purpose.PEAKS, state.iteration)
            search = self._turns.with_more_peaks(search, state.iteration, state.signals, state.noise, renewal)
        key = (setup.seed, Purpose.TILES, state.iteration)
        search, rows = self._turns.advance(search, state.iteration, state.signals, state.noise, key, windows)
        if not records:
            return search
        low, high = search.listed or (0.0, 0.0)
        at_epoch = rows[:, 0] - self._lead * rows[:, 1]
        counts = np.bincount(rows[(at_epoch >= low) & (at_epoch < high), RECORD].astype(int), minlength=RECORDS)
        return search.with_draws(rows, counts.tolist(), state.iteration < state.plan.recording, setup.targets.draws)
