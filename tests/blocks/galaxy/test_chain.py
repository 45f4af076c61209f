"""The reversible-jump chain of a tile, against posteriors that are known."""

import numpy as np
import pytest
from blocks.galaxy.tile import DURATION, MadeUpTile, population
from scipy import stats

from hpcgaps._blocks.galaxy.chain import Sweep, run_chain
from hpcgaps._blocks.galaxy.joint_moves import _are_loud, _Window
from hpcgaps._blocks.galaxy.population import ISOTROPIC
from hpcgaps._blocks.galaxy.prior import FLOOR, SLOPES, draw_rates, draw_slopes, named_prior, tile_priors
from hpcgaps._blocks.galaxy.sources import amplitudes_of, at_epoch, from_epoch
from hpcgaps._instrument.source import physical_range
from hpcgaps._residual.strips import StripData

NONE, NO_PEAKS = np.empty((0, 8)), np.empty((0, 5))
FLOORS, SLOPE_INDICES, EXPECTED = np.array([1.1, 1.3]), np.array([48, 44]), np.array([0.9, 1.5])
MOST = 6


def features(parameters, low):
    """Return twelve functions of each source, which between them depend on all eight parameters."""
    frequency, fdot, latitude, longitude, amplitude, inclination, polarization, phase = parameters.T
    highest = physical_range(frequency)[1]
    bins = (frequency - low) * DURATION
    columns = [
        bins,
        bins**2,
        np.arcsinh(20 * fdot / highest).clip(-3, 4),
        np.sin(latitude),
        np.sin(latitude) ** 2,
    ]
    columns += [np.sin(longitude), np.cos(longitude), np.log(amplitude), np.cos(inclination), np.cos(inclination) ** 2]
    return np.column_stack([*columns, np.cos(2 * polarization - phase), np.sin(2 * polarization + phase)])


def batch_errors(values):
    return np.array([part.mean(axis=0) for part in np.array_split(values, 40)]).std(axis=0, ddof=1) / 40**0.5


@pytest.fixture(scope="module")
def weak():
    """Data so weak that sets of sources drawn from the prior, weighted by their likelihood, give the posterior.

    They have no noise, whose chance peaks would put all weight on a few of the sets.
    """
    random, made = np.random.default_rng(14), MadeUpTile(1e-3, 3)
    tile, truth = made.tile, made.source(1.2, 3.0)
    data = StripData(made.weight * made.grid.signal(truth), made.weight)
    edges, sizes = (tile.low, tile.split, tile.high), np.rint(40_000 * EXPECTED).astype(int)
    pool = np.vstack(
        [population(sizes[i], *edges[i : i + 2], FLOORS[i], SLOPES[SLOPE_INDICES[i]], random) for i in range(2)]
    )
    seen = made.weight > 0

    def whitened(parameters):
        return made.grid.signals(from_epoch(parameters, 0.0))[:, seen] * np.sqrt(made.weight[seen])

    basis = np.linalg.svd(whitened(pool[::200]), full_matrices=False)[2][:48].conj().T
    vectors = np.vstack([whitened(part) @ basis for part in np.array_split(pool, 100)]).view(float).astype(np.float32)
    observed = (data.residual[seen] / np.sqrt(made.weight[seen]) @ basis).view(float)
    pool_features, odds, sums = features(pool, tile.low), [1.0], [np.zeros(12)]
    for count in range(1, MOST + 1):
        sets = np.array([random.permutation(len(pool)) for _ in range(5 * count)]).reshape(count, -1)
        signals = sum(vectors[row] for row in sets)
        likelihoods = np.exp(signals @ observed - np.square(signals).sum(axis=1) / 2)
        odds.append(likelihoods.mean() * stats.poisson.pmf(count, EXPECTED.sum()) / np.exp(-EXPECTED.sum()))
        sums.append(likelihoods @ pool_features[sets].sum(axis=0) / likelihoods.sum())
        assert count > 3 or likelihoods.sum() ** 2 / np.square(likelihoods).sum() > 2000
    (prior,) = tile_priors([tile], FLOORS, EXPECTED / np.diff(edges), SLOPE_INDICES, ISOTROPIC, DURATION)
    return made, data, prior, np.array([[*truth[0, :4], 4.0]]), np.array(odds), np.array(sums)


@pytest.mark.long
def test_the_posterior_of_the_count_and_the_parameters_is_the_known_one(weak):
    made, data, prior, peaks, odds, sums = weak
    sweep = Sweep(rounds=1, births_or_deaths=6, splits_or_merges=2)
    draws = run_chain(made.grid, data, prior, peaks, NONE, sweep, 40_000, np.random.default_rng(1))
    counts = np.array([len(draw) for draw in draws])
    shares, found = odds / odds.sum(), np.equal.outer(counts, range(MOST + 1))[counts <= MOST]
    assert np.sort(shares)[-3] > 0.1 > 4 * batch_errors(found).max()
    np.testing.assert_array_less(np.abs(found.mean(axis=0) - shares), 4 * batch_errors(found) + 0.003)

    totals = np.zeros((len(draws), 12))
    np.add.at(totals, np.arange(len(draws)).repeat(counts), features(at_epoch(np.vstack(draws), 0.0), made.tile.low))
    totals = totals[counts <= MOST]
    allowed = 4 * batch_errors(totals) + 0.02 * totals.std(axis=0)  # the second for the reference's own error
    np.testing.assert_array_less(np.abs(totals.mean(axis=0) - shares @ sums), allowed)


@pytest.mark.long
@pytest.mark.parametrize(
    ("frequency", "floor", "rounds", "births", "splits", "joint"),
    [
        (1e-3, 1.5, 8, 0, 0, 0),
        (7e-3, 5.0, 8, 0, 0, 0),
        (1e-3, 3.0, 2, 30, 0, 0),
        (1e-3, 3.0, 2, 0, 250, 0),
        (1e-3, 1.5, 2, 0, 250, 0),
        (1e-3, 15.0, 0, 0, 0, 60),
    ],
    ids=["steps", "measured drifts", "births", "splits", "faint splits", "joint"],
)
def test_each_move_leaves_the_posterior_as_it_is(frequency, floor, rounds, births, splits, joint):
    """Sources from the prior are a posterior draw for the data that they make, so on average nothing may change."""
    unit = 2e-23 * (frequency / 1e-3) ** (2 / 3) / floor  # a usual binary at the Galactic centre is just over the floor
    random, made, runs, floor = np.random.default_rng(5), MadeUpTile(frequency, 2, unit), 4000, floor * unit
    tile, sweep = made.tile, Sweep(rounds=rounds, births_or_deaths=births, splits_or_merges=splits, joint_moves=joint)
    shares = np.array([0.4, 0.2, 0.2, 0.2])
    slope = 24 if joint else 40  # joint moves take only sources well above the floor
    (prior,) = tile_priors([tile], np.full(2, floor), np.full(2, 0.8 * DURATION), np.full(2, slope), shares, DURATION)
    counts = random.poisson(1.6, runs)
    truths = from_epoch(population(counts.sum(), tile.low, tile.high, floor, SLOPES[slope], random, shares), 0.0)
    peaks = np.array([[*made.source(1, 1, *sky)[0, :4], 3.0] for sky in [(0.4, 4.6)] * 12 + [(-1.0, 1.0)]])

    def measures(sources, data):
        """Return the count, the residual's χ², which tests the posterior's width, and the summed features."""
        summed = features(at_epoch(sources, 0.0), tile.low).sum(axis=0)
        return np.r_[len(sources), np.sum(np.abs(data[made.weight > 0]) ** 2 / made.weight[made.weight > 0]), summed]

    changes = []
    for before in np.split(truths, counts.cumsum()[:-1]):
        data = made.data(NONE, NONE, random)
        (after,) = run_chain(made.grid, data, prior, peaks, before, sweep, 1, random)
        left = data.residual + made.weight * (made.grid.signal(before) - made.grid.signal(after))
        changes.append(measures(after[:, :8], left) - measures(before, data.residual))
    assert np.count_nonzero(changes, axis=0)[0 if births or splits else 2] > runs / 10
    assert np.all(np.abs(np.mean(changes, axis=0)) <= 3.7 * np.std(changes, axis=0) / runs**0.5)


@pytest.mark.long
@pytest.mark.parametrize("known", [False, True], ids=["free", "known position"])
def test_a_named_binary_that_moves_with_its_neighbours_keeps_the_posterior(known):
    """It is drawn from its band's prior: isotropic, flat in ln A to under the floor, and in an earlier frequency."""
    random, made, runs, lead = np.random.default_rng(8), MadeUpTile(1e-3, 3), 4000, 4e8
    tile, sweep = made.tile, Sweep(rounds=2, births_or_deaths=4, splits_or_merges=40, joint_moves=1)
    (prior,) = tile_priors([tile], np.full(2, 2.0), np.full(2, 0.5 * DURATION), np.full(2, 32), ISOTROPIC, DURATION)
    frequencies, fdots = tile.low + np.array([1.0, 1.5]) / DURATION, np.array([0, 6e-18])
    own = named_prior(frequencies, fdots, (0.6, 6.0), lead, [False, False, known, known])
    own[FLOOR : FLOOR + 2] = 2.0
    named = population(runs, *frequencies, 2.0, 1.0, random)
    named[:, 1], named[:, 4] = random.uniform(*fdots, runs), 0.6 * 10 ** random.random(runs)
    named[:, 0], named[:, 5] = named[:, 0] + lead * named[:, 1], np.arccos(random.uniform(-1, 1, runs))
    peaks = np.array([[*made.source(bins, 1, 0.4, bins * 2)[0, :4], 3.0] for bins in np.linspace(0.5, 2.5, 6)])
    changes = []
    for source in from_epoch(named, 0.0):
        others = from_epoch(population(random.poisson(1.5), tile.low, tile.high, 2.0, SLOPES[32], random), 0.0)
        before, data = np.vstack([others, source]), made.data(NONE, NONE, random)
        (after,) = run_chain(made.grid, data, prior, peaks, before, sweep, 1, random, [own])
        assert frequencies[0] <= after[-1, 0] - lead * after[-1, 1] <= frequencies[1]
        assert not known or np.abs(after[-1, 2:4] - source[2:4]).max() < 1e-6
        old, new = features(at_epoch(np.vstack([source, after[-1, :8]]), 0.0), tile.low)
        changes.append(np.r_[len(after) - len(before), new - old])
    assert np.count_nonzero(changes, axis=0)[[0, 1, 8]].min() > runs / 5
    assert np.all(np.abs(np.mean(changes, axis=0)) <= 3.7 * np.std(changes, axis=0) / runs**0.5)


@pytest.mark.long
def test_jumps_leave_the_posterior_as_it_is_where_each_source_sees_other_peaks():
    """The sources are faint, and the peaks crowd at one end of a tile that is wider than a jump's reach."""
    random, made, runs = np.random.default_rng(6), MadeUpTile(1e-3, 12), 3000
    tile, sweep = made.tile, Sweep(rounds=200, births_or_deaths=0, splits_or_merges=0)
    (prior,) = tile_priors([tile], np.full(2, 1.5), np.full(2, DURATION), np.full(2, 48), ISOTROPIC, DURATION)
    peaks = np.array([[*made.source(bins, 1, longitude=bins)[0, :4], 1.0] for bins in [*np.linspace(0, 2, 20), 5, 11]])
    changes = []
    for before in from_epoch(population(runs, tile.low, tile.high, 1.5, SLOPES[48], random), 0.0):
        (after,) = run_chain(made.grid, made.data(NONE, NONE, random), prior, peaks, before[None], sweep, 1, random)
        changes.append((after[0, 0] - before[0]) * DURATION)
    assert np.mean(np.abs(changes) > 1) > 0.2
    assert abs(np.mean(changes)) < 3.5 * np.std(changes) / runs**0.5


@pytest.mark.long
def test_a_change_of_mode_leaves_the_posterior_as_it_is():
    """A fortnight of data leaves most of the sky open. One peak lies near a pole, where it is far wider."""
    random, made, runs = np.random.default_rng(7), MadeUpTile(1e-4, 4), 1000
    tile, made.weight = made.tile, made.weight * 15 * (np.abs(made.grid.times) < 0.02 * DURATION)
    (prior,) = tile_priors([tile], np.full(2, 3.0), np.full(2, DURATION), np.full(2, 28), ISOTROPIC, DURATION)
    modes = np.array([made.source(2, 1, *sky)[0, :4] for sky in [(1.2, 1.0), (0.0, 3.0), (-0.5, 5.5)]])
    changes, drawn = [], from_epoch(population(100 * runs, tile.low, tile.high, 3.0, SLOPES[28], random), 0.0)
    for before in drawn[_are_loud(made.grid, prior, drawn[:, :4], amplitudes_of(drawn))][:runs]:  # only those move
        window = _Window(made.grid, made.data(NONE, NONE, random), prior[None], tile.low, tile.high, random)
        after = np.r_[before, 0, 0][None]
        for _ in range(20):
            after = window.change_mode(after, modes)
        changes.append(np.diff(features(at_epoch(np.vstack([before, after[0, :8]]), 0.0), tile.low), axis=0)[0])
    assert len(changes) == runs and np.count_nonzero(changes, axis=0)[3] > runs / 10
    assert np.all(np.abs(np.mean(changes, axis=0)) <= 3.7 * np.std(changes, axis=0) / runs**0.5 + 1e-12)


def sample_loud(made, truths, start, sweep, records):
    random = np.random.default_rng(2)
    (prior,) = tile_priors(
        [made.tile], np.full(2, 6.0), np.full(2, 0.01 * DURATION), np.full(2, 24), ISOTROPIC, DURATION
    )
    return run_chain(made.grid, made.data(truths, start, random), prior, NO_PEAKS, start, sweep, records, random)


def test_an_empty_tile_reaches_zero():
    made = MadeUpTile(3e-3, 96)
    start = np.vstack([made.source(bins, 12, longitude=bins) for bins in range(5, 96, 15)])
    draws = sample_loud(made, NONE, start, Sweep(rounds=8, births_or_deaths=4, splits_or_merges=8), 40)
    assert sum(map(len, draws[10:])) <= 1  # the posterior has a peak of the noise in about one draw of a thousand


def test_merges_alone_clear_templates_that_are_piled_on_a_loud_source():
    made = MadeUpTile(3e-3, 96)
    start = np.vstack([made.source(40 + offset, 100) for offset in (-0.02, 0.0, 0.02)])
    draws = sample_loud(made, made.source(40, 300), start, Sweep(rounds=8, births_or_deaths=0, splits_or_merges=8), 40)
    assert [len(draw) for draw in draws[20:]] == [1] * 20
    assert draws[-1][0, 8] == pytest.approx(300, abs=4)


def test_the_population_is_learnt_with_honest_errors():
    random, ranks = np.random.default_rng(3), []
    for _ in range(300):
        index, rate = random.integers(len(SLOPES)), random.gamma(0.5) * DURATION / 5
        count = random.poisson(rate * 200 / DURATION)
        excess = np.log(population(count + 20, 1e-3, 2e-3, 2.0, SLOPES[index], random)[:count, 4] / 2.0).sum()
        slopes = draw_slopes(np.full(200, count), np.full(200, excess), random)
        rates = draw_rates(np.full(200, count), np.full(200, 200 / DURATION), DURATION, random)
        ranks.append([np.mean(slopes + random.random(200) < index + random.random()), np.mean(rates < rate)])
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.01
