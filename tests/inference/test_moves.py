"""Every move, alone and inside the ptemcee ladder, on distributions whose moments are known."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from hpcgaps._inference import ladder, moves
from hpcgaps._inference.prior import ParameterPrior, Prior
from hpcgaps._instrument import sky

FLAT = ParameterPrior("flat", 0.0, 1.0)
SKY = {"latitude": ParameterPrior("sine", -np.pi / 2, np.pi / 2), "longitude": ParameterPrior("flat", 0, 2 * np.pi)}


def run(log_likelihood, prior, cycle, betas=(1.0,), steps=600, walkers=200, seed=0, peaks=None, whole_ladder_every=1):
    random = np.random.default_rng(seed)
    state = ladder.Ladder(prior.draw((len(betas), walkers), random), np.array(betas))
    if peaks is not None:  # as after a search, which finds the modes but knows nothing of their weights
        reach = np.full(prior.dimensions, 0.3)
        state = ladder.start(peaks, np.full(len(peaks), 500.0), reach, prior, state.walkers.shape[:2], random)
    state, _ = ladder.advance(state, log_likelihood, prior, ladder.Steps(150, 0, 1, len(betas) > 1, cycle), random)
    return ladder.advance(
        state, log_likelihood, prior, ladder.Steps(steps, 0, 1, False, cycle, whole_ladder_every), random
    )


@pytest.mark.parametrize(
    "move",
    [
        moves.stretch_move,
        moves.independence_move,
        moves.cluster_move,
        moves.kde_move,
        moves.differential_move,
        moves.symmetry_move,
    ],
)
@pytest.mark.parametrize("sources", [1, 2])
def test_a_move_alone_leaves_its_target_invariant(move, sources):
    """Start from exact draws of a lopsided target; any fault in detailed balance shifts them."""
    frame = sky.EQUATORIAL_TO_ECLIPTIC
    prior = Prior({"frequency": FLAT} | SKY, sources, frame, free_sky=True, axis=1)
    random, betas = np.random.default_rng(1), np.array([1.0, 0.5] * 250)
    powers = np.array([5.0, 1.0, 2.0])

    def exact():
        return prior.relabel(
            random.beta(1 + betas[:, None, None] * np.tile(powers, sources), 1, (500, 40, 3 * sources))
        )

    def log_target(points):
        return np.where(
            prior.contains(points), betas[:, None] * (np.log(points.clip(1e-300)) @ np.tile(powers, sources)), -np.inf
        )

    walkers, moved = exact(), 0.0
    for step in range(300):
        half, others = walkers[:, step % 2 :: 2], walkers[:, 1 - step % 2 :: 2]
        proposals, log_ratio = move(half, others, betas, prior, random)
        accepted = log_target(proposals) - log_target(half) + log_ratio > np.log(random.random(log_ratio.shape))
        half[accepted] = proposals[accepted]
        if (moved := moved + accepted.mean() / 2) > 3:
            break
    assert moved > 3  # times, per walker
    fresh = exact()
    for rung in (0, 1):
        for column in range(3 * sources):
            assert stats.ks_2samp(walkers[rung::2, :, column].ravel(), fresh[rung::2, :, column].ravel()).pvalue > 1e-4


@pytest.mark.parametrize("move", [moves.independence_move, moves.cluster_move])
def test_a_mixture_that_leans_on_the_prior_knows_its_density(move):
    """Four ordered sources have the density 4!. The fits are narrow, so walkers enter them from the prior."""
    prior, random, betas = Prior({"a": FLAT}, sources=4), np.random.default_rng(2), np.ones(400)
    centre = np.array([0.2, 0.4, 0.6, 0.8])
    others = centre + 0.04 * random.standard_normal((400, 40, 4))
    walkers = prior.draw((400, 40), random)
    for _ in range(40):
        proposals, log_ratio = move(walkers, others, betas, prior, random)
        accepted = prior.contains(proposals) & (log_ratio > np.log(random.random(log_ratio.shape)))
        walkers[accepted] = proposals[accepted]
    distances = [
        np.linalg.norm(points - centre, axis=-1).ravel() for points in (walkers, prior.draw((400, 40), random))
    ]
    assert stats.ks_2samp(*distances).pvalue > 1e-4


@pytest.mark.parametrize("sources", [1, 3])
def test_symmetry_moves_leave_the_prior_as_it_is(sources):
    """All are accepted here. Under a peaked target most are mirror images, which would hide a fault in the others."""
    prior, random = Prior({"frequency": FLAT} | SKY, sources, free_sky=True), np.random.default_rng(3)
    walkers = prior.draw((1, 5000), random)
    for _ in range(30):
        walkers, log_ratio = moves.symmetry_move(walkers, walkers, np.ones(1), prior, random)
        assert not log_ratio.any()
    for column in walkers.reshape(-1, 3).T:
        assert stats.kstest(column, "uniform").pvalue > 1e-4


def test_the_hottest_rung_starts_each_iteration_from_the_prior():
    prior, random, seen = Prior({"a": FLAT}, sources=2), np.random.default_rng(0), []

    def log_likelihood(points):
        seen.append(points)
        return np.zeros(len(points))

    walkers = np.stack([prior.draw((4000,), random), np.zeros((4000, 2))])
    ladder.advance(
        ladder.Ladder(walkers, np.array([1.0, 0.0])), log_likelihood, prior, ladder.Steps(1, 0, 1, False, ()), random
    )
    np.testing.assert_array_equal(seen[0][:4000], walkers[0])
    for draws, law in zip(seen[0][4000:].T, (stats.beta(1, 2), stats.beta(2, 1)), strict=True):
        assert stats.kstest(draws, law.cdf).pvalue > 1e-3


def test_a_periodic_parameter_has_no_seam():
    prior, _ = Prior({"phase": ParameterPrior("flat", -np.pi, np.pi)}, periodic=("phase",)).centred(np.array([[0.999]]))
    _, record = run(lambda points: -np.cos(prior.physical(points)[:, 0, 0]), prior, moves.CYCLE, steps=300)
    assert prior.physical(np.array([[0.5]])) == pytest.approx(0.998 * np.pi)
    assert np.cos(prior.physical(record.cold)).mean() == pytest.approx(-special.i1(1) / special.i0(1), abs=0.01)


def stay(walkers, *rest):
    return walkers, np.zeros(walkers.shape[:2])


def test_our_stretches_and_swaps_pass_as_often_as_those_of_ptemcee_and_keep_each_rung_right():
    """For a Gaussian in three dimensions, the mean of ln L is −3 / (2β)."""
    prior, betas, rates = Prior(dict.fromkeys("abc", FLAT)), np.array([1, 0.4, 0.1, 0.05]), []
    for cycle in ((), (stay,)):
        random = np.random.default_rng(0)
        walkers = 0.5 + 0.01 * random.standard_normal((4, 400, 3)) / np.sqrt(betas)[:, None, None]
        plan = ladder.Steps(300, 0, 1, False, cycle)
        _, record = ladder.advance(
            ladder.Ladder(walkers, betas), lambda x: -5e3 * np.square(x - 0.5).sum(-1), prior, plan, random
        )
        np.testing.assert_allclose(betas * record.log_likelihoods.mean(axis=1), -1.5, rtol=0.03)
        repeats = 1 - len(np.unique(record.cold[:, 0])) / len(record.cold)
        rates.append([*record.swap_rates, repeats])
    np.testing.assert_allclose(*rates, atol=0.01)


@pytest.mark.parametrize("cycle", [(), (stay,)], ids=["ptemcee", "ours"])
def test_walkers_keep_their_numbers_through_the_swaps(cycle):
    """Stretch moves cannot cross between these two islands, so a walker's side never changes."""
    prior, random = Prior({"a": FLAT}), np.random.default_rng(0)
    walkers = np.where(random.random((4, 40, 1)) < 0.5, 0.1, 0.9) + random.uniform(-0.01, 0.01, (4, 40, 1))

    def islands(points):
        return np.where(np.abs(np.abs(points[:, 0] - 0.5) - 0.4) < 0.01, 0, -1e9)

    start = ladder.Ladder(walkers, np.array([1, 0.9, 0.8, 0.7]))
    end, record = ladder.advance(start, islands, prior, ladder.Steps(30, 0, 1, False, cycle), random)
    sides = walkers.ravel() > 0.5
    np.testing.assert_array_equal(record.cold[:, 0] > 0.5, sides[record.cold_walkers.astype(int)])
    np.testing.assert_array_equal(np.sort(end.tags.ravel() // 2), np.arange(160))
    assert len(np.unique(record.cold_walkers)) == 160
    assert record.descents > 100


@pytest.mark.parametrize(
    ("cycle", "whole_ladder_every"),
    [((), 1), (moves.CYCLE, 1), (moves.CYCLE, 5)],
    ids=["stretch", "all", "mostly cold"],
)
def test_a_correlated_gaussian_has_its_width(cycle, whole_ladder_every):
    factor = 0.02 * np.array([[1, 0, 0], [0.95, 0.3, 0], [0, 0.05, 0.01]])
    inverse = np.linalg.inv(factor)
    prior = Prior(dict.fromkeys("abc", FLAT))
    betas = (1, 0.1, 0.01, 1e-3, 0)
    _, record = run(
        lambda x: -0.5 * np.square((x - 0.5) @ inverse.T).sum(-1),
        prior,
        cycle,
        betas,
        whole_ladder_every=whole_ladder_every,
    )
    assert record.log_likelihoods.shape == (5, 200 * 600 // whole_ladder_every)
    whitened = (record.cold - 0.5) @ inverse.T
    np.testing.assert_allclose(whitened.mean(axis=0), 0, atol=0.04)
    np.testing.assert_allclose(np.cov(whitened.T), np.eye(3), atol=0.05)


@pytest.mark.parametrize("concentration", [1.0, 200.0])
@pytest.mark.parametrize(("latitude", "longitude"), [(0.2, 0.0), (1.56, 3.0)], ids=["longitude 0", "pole"])
@pytest.mark.parametrize("shape", ["sine", "flat"])
def test_the_sky_has_no_seam(latitude, longitude, concentration, shape):
    marginals = SKY | {"latitude": ParameterPrior(shape, -np.pi / 2, np.pi / 2)}
    peak = np.array([[marginals["latitude"].fraction(np.array(latitude)), longitude / (2 * np.pi)]])
    prior, _ = Prior(marginals, free_sky=True).centred(peak)
    centre = sky.unit_vector(np.array(latitude), np.array(longitude))

    def cosines(points):
        return sky.unit_vector(*prior.physical(points)[:, 0].T) @ centre

    _, record = run(lambda points: concentration * cosines(points), prior, moves.CYCLE, (1, 0.2, 0.02, 0), steps=300)
    grid = np.meshgrid((np.arange(900) + 0.5) / 900 * np.pi - np.pi / 2, np.arange(600) / 600 * 2 * np.pi)
    values = sky.unit_vector(*grid) @ centre
    weights = np.exp(concentration * (values - 1)) * (np.cos(grid[0]) if shape == "sine" else 1)
    assert 1 - cosines(record.cold).mean() == pytest.approx(1 - np.average(values, weights=weights), rel=0.03)


@pytest.mark.long
@pytest.mark.parametrize("sources", [1, 2])
def test_two_modes_get_their_weights_and_the_evidence_is_right(sources):
    widths, shares = np.array([0.004, 0.02]), np.array([0.7, 0.3])
    centres = np.array([[0.25, 0.3], [0.75, 0.6]])
    prior = Prior(dict.fromkeys("ab", FLAT), sources)

    def log_likelihood(points):
        distances = np.square(prior.by_source(points)[..., None, :] - centres).sum(-1)
        return (
            special.logsumexp(-distances / (2 * widths**2) + np.log(shares / (2 * np.pi * widths**2)), axis=-1).sum(-1)
            + 40
        )

    peaks = np.array([np.ravel(modes) for modes in itertools.combinations_with_replacement(centres, sources)])
    state, record = run(log_likelihood, prior, moves.CYCLE, np.ones(12), steps=400, walkers=64, peaks=peaks)
    assert np.mean(record.cold[:, ::2] < 0.5) == pytest.approx(0.7, abs=0.03)
    fine, coarse, stones = ladder.estimates(state.betas, record.log_likelihoods)
    assert fine == pytest.approx(40, abs=0.1)
    assert stones == pytest.approx(40, abs=0.1)
    assert abs(coarse - 40) < 1


def test_adaptation_evens_out_the_swap_rates():
    prior, betas = Prior(dict.fromkeys("abc", FLAT)), (1, 0.9, 0.5, 0.01, 0.009, 0.005, 0)
    _, record = run(lambda x: -5e3 * np.square(x - 0.5).sum(-1), prior, moves.CYCLE, betas, steps=100, walkers=48)
    assert np.ptp(record.swap_rates) < 0.15


def test_the_ladder_moves_only_while_it_adapts():
    prior, random = Prior({"a": FLAT}), np.random.default_rng(0)
    start = ladder.Ladder(prior.draw((4, 20), random), np.array([1, 0.9, 0.8, 0]))
    for adapt in (False, True):
        plan = ladder.Steps(20, 0, 1, adapt, moves.CYCLE)
        end, _ = ladder.advance(start, lambda x: -1e3 * (x[:, 0] - 0.5) ** 2, prior, plan, random)
        assert np.array_equal(end.betas, start.betas) != adapt
        assert (end.betas[0], end.betas[-1]) == (1, 0)


@pytest.mark.parametrize(
    ("marginal", "law"),
    [
        (ParameterPrior("gaussian", -1, 4, 1, 2), stats.truncnorm(-1, 1.5, 1, 2).cdf),
        (ParameterPrior("rayleigh", 0, np.inf, width=3), stats.rayleigh(scale=3).cdf),
        (ParameterPrior("log", 2, 50), stats.loguniform(2, 50).cdf),
        (ParameterPrior("cosine", 0, np.pi), lambda x: (1 - np.cos(x)) / 2),
        (ParameterPrior("sine", 0, np.pi / 2), np.sin),
    ],
)
def test_marginals_have_their_laws(marginal, law):
    fractions = np.linspace(0.01, 0.99, 20)
    np.testing.assert_allclose(law(marginal.quantile(fractions)), fractions)
    np.testing.assert_allclose(marginal.fraction(marginal.quantile(fractions)), fractions)
