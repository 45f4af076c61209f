"""The noise step against distributions that are known, and against quadrature."""

import numpy as np
import pytest
from scipy import stats
from scipy.interpolate import CubicSpline

from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._noise.stationary import SplineNoise, place_knots, spline_in_log_frequency


def flat(frequencies):
    return np.ones(len(frequencies))


def test_knots_that_the_data_see_apart_have_the_inverse_gamma_posterior():
    knots, counts = np.exp([0.0, 5, 10, 15]), np.array([3.0, 10, 100, 1000])
    sums = counts * np.array([2.0, 1.0, 3.0, 0.5])
    model = SplineNoise(flat, knots, bend=100.0)
    draws = model.update(np.zeros(4), Periodogram(knots, counts, sums), 3000, np.random.default_rng(0))
    for column, count, total in zip(draws[20::2].T, counts, sums, strict=True):
        assert stats.kstest(np.exp(column), stats.invgamma(count, scale=total).cdf).pvalue > 1e-3


def test_the_prior_on_bends_is_sampled_correctly():
    knots, counts, sums = np.exp([0.0, 1, 2]), np.array([1e6, 30, 1e6]), np.array([1e6, 45, 1e6])
    model = SplineNoise(flat, knots, bend=0.2)
    draws = model.update(np.zeros(3), Periodogram(knots, counts, sums), 4000, np.random.default_rng(1))[20:, 1]
    grid = np.linspace(-1, 2, 3000)
    weights = np.exp(-30 * grid - 45 * np.exp(-grid) - grid**2 / 100) * stats.t(2, scale=0.2).pdf(2 * grid)
    mean = np.average(grid, weights=weights)
    std = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
    assert draws.mean() == pytest.approx(mean, abs=0.1 * std)
    assert draws.std() == pytest.approx(std, rel=0.07)


def test_the_papers_knots_start_a_decade_apart_and_close_up():
    knots = place_knots(1e-7, 0.05, 30, "paper")
    steps = np.diff(np.log10(knots))
    np.testing.assert_allclose(knots[[0, -1]], [1e-7, 0.05])
    assert steps[0] == pytest.approx(1)
    np.testing.assert_allclose(steps[1:] / steps[:-1], steps[1])


def test_the_spline_is_that_of_scipy():
    random = np.random.default_rng(0)
    knots, values = np.cumsum(random.exponential(size=9)), random.standard_normal((9, 2, 3))
    points = np.r_[knots, random.uniform(knots[0], knots[-1], 50)]
    expected = CubicSpline(knots, values, bc_type="natural")(points)
    np.testing.assert_allclose(spline_in_log_frequency(np.exp(knots), values, np.exp(points)), expected, atol=1e-10)
