"""A tile's chain runs in sub-bands on fewer times, which must change neither the likelihood nor the posterior."""

import numpy as np
import pytest
from blocks.galaxy.test_chain import NONE, features
from blocks.galaxy.tile import DURATION, MadeUpTile, population

from hpcgaps._blocks.galaxy.population import ISOTROPIC
from hpcgaps._blocks.galaxy.prior import SLOPES, tile_priors
from hpcgaps._blocks.galaxy.sources import at_epoch, from_epoch
from hpcgaps._blocks.galaxy.subbands import Effort, TileChain


def log_likelihood(grid, data, sources):
    signal = grid.signal(sources)
    return np.vdot(signal, data.residual - data.weight * signal / 2).real


@pytest.mark.parametrize(("frequency", "drift"), [(3e-4, 0), (3e-3, 0), (3e-3, 40), (9e-3, 0)])
def test_a_subband_has_the_likelihood_of_its_tile(frequency, drift):
    """Two sources of SNR 8, whose ln L scatters by 11, lie anywhere in 18 bins. They may drift by many bins."""
    random, made, errors = np.random.default_rng(0), MadeUpTile(frequency, 96), []
    made.weight *= np.convolve(random.random(made.weight.shape[1]) > 0.15, [0.25, 0.5, 0.25], "same")
    for start in random.uniform(10, 68, 50):
        data = made.data(NONE, NONE, random)
        sources = np.vstack([made.source(start + 18 * random.random(), 8, *random.uniform(-1.5, 1.5, 2)) for _ in "ab"])
        sources[:, 1] = drift / DURATION**2
        chain, low = TileChain(made.grid, data, None, None, NONE, random), frequency + start / DURATION
        grid, narrow = chain._narrowed(low, low + 18 / DURATION, sources[:, 1])
        assert len(grid.times) < 0.6 * len(made.grid.times)
        errors.append(log_likelihood(grid, narrow, sources) - log_likelihood(made.grid, data, sources))
    assert np.sqrt(np.mean(np.square(errors))) < 0.03


@pytest.mark.long
def test_sweeps_over_subbands_leave_the_posterior_as_it_is():
    """Sources from the prior are a posterior draw for the data that they make, so on average nothing may change."""
    random, made, runs = np.random.default_rng(9), MadeUpTile(3e-3, 48), 1000
    tile, seen = made.tile, made.weight > 0
    (prior,) = tile_priors([tile], np.full(2, 3.0), np.full(2, DURATION / 6), np.full(2, 36), ISOTROPIC, DURATION)
    peaks = np.array([[*made.source(bins, 1, 0.4, bins)[0, :4], 3.0] for bins in range(48)])

    def measures(sources, residual):
        summed = features(at_epoch(sources, 0.0), tile.low).sum(axis=0)
        return np.r_[len(sources), np.sum(np.abs(residual[seen]) ** 2 / made.weight[seen]), summed]

    changes = []
    for count in random.poisson(8, runs):
        before = from_epoch(population(count, tile.low, tile.high, 3.0, SLOPES[36], random), 0.0)
        data = made.data(NONE, NONE, random)
        chain = TileChain(made.grid, data, prior, peaks, before, random)
        after = chain.sample(Effort(rounds=3), 2)[-1][:, :8]
        np.testing.assert_array_equal(np.sort(after, axis=0), np.sort(chain.sources, axis=0))
        left = data.residual + made.weight * (made.grid.signal(before) - made.grid.signal(after))
        changes.append(measures(after, left) - measures(before, data.residual))
    assert np.count_nonzero(changes, axis=0)[0] > runs / 3
    assert np.all(np.abs(np.mean(changes, axis=0)) <= 3.7 * np.std(changes, axis=0) / runs**0.5)
