"""What travels between the ranks in an iteration."""

import collections
import pickle

import numpy as np
import pytest
from support import problem_of, small

from hpcgaps._fit.sweep import Sweep
from hpcgaps._gaps import whittle
from hpcgaps._inference.ladder import Ladder, pack, unpack
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._residual import narrow_bands


class Counting(Team):
    """One process that deals its tasks as for seven chain ranks, and counts the bytes both ways."""

    def __init__(self):
        super().__init__(plan(9, 9, None))
        self.size, self.away = 0, False

    def _map(self, function, tasks):
        return [self._sent(function, task) for task in tasks]

    def on_gap_ranks(self, function, arguments):
        return [self._sent(function, argument) for argument in arguments]

    post_to_gap_ranks = on_gap_ranks

    def _sent(self, function, task):
        message, self.away = pickle.dumps(task, 5), True
        reply, self.away = pickle.dumps(function(pickle.loads(message)), 5), False
        self.size += len(message) + len(reply)
        return pickle.loads(reply)


@pytest.mark.long
@pytest.mark.parametrize("count", [3, 40])
def test_each_g_is_built_once_and_away_from_the_coordinator_and_no_bins_travel(monkeypatch, count):
    bands = [{"frequency": [f, f + 1e-7], "fdot": 0} for f in np.linspace(2e-4, 9e-4, count).tolist()]
    problem = problem_of(small(band=bands, simulation={"channels": ["A", "E"]}, sampler={"burn_in": 1}))
    team, built, build = Counting(), collections.Counter(), whittle.whittle_gram
    sweep = Sweep(problem, problem.new_residual(team), team)
    sweep.iterate()

    def counted(basis, *rest):
        built[basis.carrier, team.away] += 1
        return build(basis, *rest)

    for module in (whittle, narrow_bands):
        monkeypatch.setattr(module, "whittle_gram", counted)
    team.size = 0
    sweep.iterate()
    assert built == {(band.basis.carrier, True): 2 for band in problem.bands}  # once for each channel
    if count > narrow_bands.FEW_BANDS:
        own = whittle.band_bins(problem.bands[0].basis, problem.padded_grid)
        assert team.size / count < 2 * 16 * (own.stop - own.start) / 3


@pytest.mark.parametrize("betas", [[1.0], [1.0, 0.3, 0.01, 0.0]])
def test_a_packed_ladder_keeps_every_bit_that_counts(betas):
    random, betas = np.random.default_rng(0), np.array(betas)
    walkers = random.random((len(betas), 48, 3)) ** 20
    tags = 2 * random.permutation(walkers[..., 0].size).reshape(walkers.shape[:2]) + 1
    back = unpack(pack(Ladder(walkers, betas, 5, tags)))
    assert back.walkers[betas > 0].tobytes() == walkers[betas > 0].tobytes()
    assert (back.walkers.shape, back.betas.tolist(), back.adapted) == (walkers.shape, betas.tolist(), 5)
    np.testing.assert_array_equal(back.tags, tags)
