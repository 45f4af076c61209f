"""The search's priors on the sky and on fdot, against quadrature and independent draws."""

import numpy as np
import pytest
from blocks.galaxy.tile import DURATION, galactic_positions, parts_and_fdots
from scipy import stats

from hpcgaps._blocks.galaxy.fdot_prior import fdot_limits, fdot_settings, highest_fdot
from hpcgaps._blocks.galaxy.population import GALACTIC, ISOTROPIC, density_of_point, draw_shares
from hpcgaps._instrument.sky import unit_vector
from hpcgaps._instrument.source import physical_range, radiation_drift
from hpcgaps._simulation.population import draw_population

DEFAULT, FLAT = np.array(fdot_settings(DURATION, None)), np.array(fdot_settings(DURATION, (0.0, 1.0)))
GALAXY = 0.01 * ISOTROPIC + 0.99 * GALACTIC


def densities(shares, settings, points, amplitude):
    return np.array([density_of_point(shares, settings, point, amplitude) for point in points])


def points_at(positions, frequency=3e-3, fdot=0.5):
    return np.column_stack([np.full(len(positions), frequency), np.broadcast_to(fdot, len(positions)), positions])


@pytest.mark.parametrize("part", [1, 2, 3], ids=["nearby", "disc", "bulge"])
def test_each_part_of_the_sky_is_the_density_of_its_draws(part):
    """For draws from p, the mean of q / p is 1 if q is any density. Here q is a cap around the Galactic centre."""
    positions = galactic_positions(4000, part, np.random.default_rng(0))
    centre, radius = np.radians([-5.536, 266.840]), 0.08
    cosines = np.sin(positions[:, 0]) * np.sin(centre[0])
    cosines += np.cos(positions[:, 0]) * np.cos(centre[0]) * np.cos(positions[:, 1] - centre[1])
    cap = (cosines > np.cos(radius)) / (2 * np.pi * (1 - np.cos(radius)))
    ratios = cap / densities(np.eye(4)[part], FLAT, points_at(positions), 1e-23)
    assert ratios.mean() == pytest.approx(1, abs=3.5 * stats.sem(ratios))
    assert stats.sem(ratios) < 0.15


def test_a_binary_too_loud_for_the_centre_is_not_drawn_to_it():
    centre_and_pole = points_at(np.radians([(-5.536, 266.840), (29.811, 180.023)]))
    faint, loud = (densities(GALAXY, FLAT, centre_and_pole, amplitude) for amplitude in (2e-23, 5e-21))
    assert faint[0] / faint[1] > 1e4 and loud[0] / loud[1] < 10


def test_the_shares_of_the_sky_are_learnt_with_honest_errors():
    random, ranks = np.random.default_rng(1), []
    pools = np.array([galactic_positions(1000, part, random) for part in range(4)])
    for _ in range(200):
        truth, amplitudes = random.dirichlet([3, 0.1]) @ [ISOTROPIC, GALACTIC], 10 ** random.uniform(-23.3, -21.7, 30)
        parts, fdots = parts_and_fdots(np.full(30, 3e-3), amplitudes, truth, random)
        points, draws = points_at(pools[parts, random.integers(1000, size=30)], fdot=fdots), [np.full(4, 0.25)]
        for _ in range(25):
            draws.append(draw_shares(draws[-1], DEFAULT, points, amplitudes, random))
        ranks.append((np.sum(np.array(draws[2:])[:, 1] < truth[1]) + random.random()) / 25)
    assert stats.kstest(ranks, "uniform").pvalue > 0.005


def test_the_share_of_the_isotropic_part_is_learnt_with_the_width_of_its_posterior():
    """The reference is a quadrature."""
    positions, random = np.radians([(-5.536, 266.840)] * 20 + [(29.811, 180.023)] * 10), np.random.default_rng(2)
    points, draws, shares = points_at(positions), [GALAXY], np.linspace(0.001, 0.999, 500)
    for _ in range(600):
        draws.append(draw_shares(draws[-1], FLAT, points, np.full(30, 1e-22), random))
    each = [densities(share * ISOTROPIC + (1 - share) * GALACTIC, FLAT, points[[0, -1]], 1e-22) for share in shares]
    weights = stats.beta(3, 0.1).pdf(shares) * np.prod(np.array(each) ** [20, 10], axis=1)
    mean, found = np.average(shares, weights=weights), np.array(draws)[1:, 0]
    assert found.mean() == pytest.approx(mean, abs=0.015)
    assert found.std() == pytest.approx(np.average((shares - mean) ** 2, weights=weights) ** 0.5, rel=0.1)


def test_the_galaxy_of_the_prior_has_the_shape_of_the_simulators():
    binaries, random = draw_population(3e-3, 3), np.random.default_rng(4)
    pools = np.array([galactic_positions(3000, part, random) for part in range(4)])
    drawn = pools[random.choice(4, 3000, p=GALACTIC), np.arange(3000)]
    centre, pole = unit_vector(*np.radians([(-5.536, 266.840), (29.811, 180.023)]).T)
    ours, theirs = unit_vector(*drawn.T), unit_vector(binaries["latitude"], binaries["longitude"])
    assert all(stats.ks_2samp(ours @ axis, theirs @ axis).statistic < 0.06 for axis in (centre, pole))


def quadrature(settings, frequency):
    """Return fdots that span the prior, and the width that each stands for."""
    lowest, top, highest = fdot_limits(settings, frequency)
    ordinary = [lowest, 0, *(top * np.linspace(0, 1, 600)[1:] ** 2)] if lowest < 0 < top else [lowest, top]
    edges = np.unique(np.r_[ordinary, np.geomspace(top, highest, 40)])
    return (edges[1:] + edges[:-1]) / 2, np.diff(edges)


@pytest.mark.parametrize("given", [None, (-2e-14, -1e-14)])
@pytest.mark.parametrize(("frequency", "amplitude"), [(5e-4, 1e-21), (4e-3, 1e-25), (4e-3, 3e-23), (2e-2, 1.0)])
def test_the_density_of_fdot_integrates_to_one(frequency, amplitude, given):
    settings = np.array(fdot_settings(DURATION, given))
    assert fdot_limits(settings, frequency)[2] == highest_fdot(frequency, DURATION, given)
    fdots, widths = quadrature(settings, frequency)
    points = points_at(np.zeros((len(fdots), 2)), frequency, fdots)
    assert 4 * np.pi * densities(ISOTROPIC, settings, points, amplitude) @ widths == pytest.approx(1, rel=1e-3)
    assert (fdots[-1] > physical_range(frequency)[1]) == (given is None)


def test_the_prior_of_fdot_holds_the_drifts_of_a_galaxy_whether_they_are_faint_or_loud():
    """The simulator's Galaxy has true distances, and another law of masses."""
    binaries = draw_population(2.5e-3, 3)
    binaries = binaries[np.argsort(binaries["amplitude"] / binaries["frequency"] ** (2 / 3))]
    for chosen in binaries[3000:-3000:60][:150], binaries[-600::4]:
        ranks = []
        for binary in chosen:
            fdots, widths = quadrature(DEFAULT, binary["frequency"])
            place = np.tile([binary["latitude"], binary["longitude"]], (len(fdots) // 3, 1))
            thirds = [values[: 3 * len(place)].reshape(-1, 3) for values in (fdots, widths)]
            points = points_at(place, binary["frequency"], thirds[0][:, 1])
            shares = densities(GALAXY, DEFAULT, points, binary["amplitude"]) * thirds[1].sum(axis=1)
            ranks.append(np.interp(binary["fdot"], points[:, 1], shares.cumsum() - shares / 2) / shares.sum())
        assert np.mean(np.abs(np.array(ranks) - 0.5) < 0.45) == pytest.approx(0.9, abs=0.07)
        assert np.median(ranks) == pytest.approx(0.5, abs=0.15)


def test_the_tail_reaches_black_holes_in_a_year():
    assert highest_fdot(4e-3, DURATION, None) > radiation_drift(4e-3, 10)
    assert highest_fdot(1e-3, DURATION, None) == pytest.approx(radiation_drift(1e-3, 50), rel=0.05)
