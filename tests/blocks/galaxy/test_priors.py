"""The search's priors on the sky and on fdot, against quadrature and independent draws."""

import numpy as np
import pytest
from blocks.galaxy.tile import DURATION, galactic_positions
from scipy import integrate, stats

from hpcgaps._blocks.galaxy.fdot_prior import fdot_density, fdot_limits, fdot_settings, highest_fdot
from hpcgaps._blocks.galaxy.sky_prior import draw_sky_shares, sky_density
from hpcgaps._instrument.source import radiation_drift


@pytest.mark.parametrize("shares", np.eye(4)[1:], ids=["nearby", "disc", "bulge"])
def test_each_part_of_the_sky_is_the_density_of_its_draws(shares):
    """For draws from p, the mean of q / p is 1 if q is any density. Here q is a cap around the Galactic centre."""
    positions = galactic_positions(4000, shares, np.random.default_rng(0))
    centre, radius = np.radians([-5.536, 266.840]), 0.08
    cosines = np.sin(positions[:, 0]) * np.sin(centre[0])
    cosines += np.cos(positions[:, 0]) * np.cos(centre[0]) * np.cos(positions[:, 1] - centre[1])
    cap = (cosines > np.cos(radius)) / (2 * np.pi * (1 - np.cos(radius)))
    ratios = cap / [sky_density(shares, *position) for position in positions]
    assert ratios.mean() == pytest.approx(1, abs=3.5 * stats.sem(ratios))
    assert stats.sem(ratios) < 0.15


def test_the_shares_of_the_sky_are_learnt_with_honest_errors():
    random, ranks = np.random.default_rng(1), []
    pools = np.array([galactic_positions(1000, shares, random) for shares in np.eye(4)])
    for _ in range(200):
        truth = random.dirichlet([3, 0.03, 0.03, 0.03])
        positions, draws = pools[random.choice(4, 30, p=truth), random.integers(1000, size=30)], [np.full(4, 0.25)]
        for _ in range(25):
            draws.append(draw_sky_shares(draws[-1], positions, random))
        ranks.append((np.sum(np.array(draws[2:]) < truth, axis=0) + random.random(4)) / 25)
    assert stats.kstest(ranks, "uniform").pvalue.min() > 0.005


def test_the_share_of_the_isotropic_part_is_learnt_with_the_width_of_its_beta_posterior():
    """Sources at the Galactic centre or at its pole leave almost no doubt about their part."""
    positions, random = np.radians([(-5.536, 266.840)] * 20 + [(29.811, 180.023)] * 10), np.random.default_rng(2)
    draws = [np.full(4, 0.25)]
    for _ in range(600):
        draws.append(draw_sky_shares(draws[-1], positions, random))
    isotropic, expected = np.array(draws)[1:, 0], stats.beta(3 + 10, 0.09 + 20)
    assert isotropic.mean() == pytest.approx(expected.mean(), abs=0.015)
    assert isotropic.std() == pytest.approx(expected.std(), rel=0.1)


@pytest.mark.parametrize("given", [None, (-2e-14, -1e-14)])
@pytest.mark.parametrize("frequency", [5e-4, 4e-3, 2e-2])
def test_the_density_of_fdot_integrates_to_one(frequency, given):
    settings = np.array(fdot_settings(DURATION, given))
    lowest, top, highest = fdot_limits(settings, frequency)
    assert highest == highest_fdot(frequency, DURATION, given)
    parts = [
        integrate.quad(lambda fdot: fdot_density(settings, frequency, fdot), *ends, epsabs=0)[0]
        for ends in ((lowest, top), (top, highest))
    ]
    assert sum(parts) == pytest.approx(1, rel=1e-6)
    assert (parts[1] > 0) == (given is None)


def test_the_tail_reaches_black_holes_in_a_year():
    assert highest_fdot(4e-3, DURATION, None) > radiation_drift(4e-3, 10)
    assert highest_fdot(1e-3, DURATION, None) == pytest.approx(radiation_drift(1e-3, 50), rel=0.05)
