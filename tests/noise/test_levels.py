"""The levels of changing noise: their moves on known distributions, and the search for where they change."""

import numpy as np
import pytest
from scipy import stats

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._noise import change_points
from hpcgaps._noise.changing import LevelPosterior, draw_precision, prior_scale
from hpcgaps._noise.segments import Segments

KNOTS = np.array([1e-3, 2e-3])


def test_the_step_has_the_posterior_of_quadrature():
    """With so few counts it is far from Gaussian. Each of many segments is a chain."""
    design, counts, sums = np.array([[1, 0], [0.5, 0.5], [0, 1.0]]), np.array([1, 0.5, 2.0]), np.array([3, 0.2, 0.7])
    precision, random = np.array([[0.8, -0.3], [-0.3, 0.5]]), np.random.default_rng(0)
    conditional, levels = (
        LevelPosterior(design, np.tile(counts, (4000, 1)), np.tile(sums, (4000, 1))),
        np.zeros((4000, 2)),
    )
    for _ in range(10):
        levels = conditional.step(levels, precision, random)

    axis = np.linspace(-6, 8, 561)
    grid = np.stack(np.meshgrid(axis, axis, indexing="ij"), -1)
    logs = grid @ design.T
    density = np.exp(-logs @ counts - np.exp(-logs) @ sums - (grid @ precision * grid).sum(-1) / 2)
    for knot in range(2):
        marginal = density.sum(axis=1 - knot) / density.sum()
        cumulative = np.cumsum(marginal) - marginal / 2
        assert stats.kstest(np.interp(levels[:, knot], axis, cumulative), "uniform").pvalue > 1e-3


def test_without_data_levels_and_their_covariance_keep_the_prior():
    """An inverse Wishart mixture of Gaussians is a Student distribution, here with 3 degrees of freedom."""
    conditional, random = LevelPosterior(np.eye(2), np.zeros((2, 2)), np.zeros((2, 2))), np.random.default_rng(1)
    levels, draws = np.zeros((2, 2)), []
    for _ in range(6000):
        levels = conditional.step(levels, draw_precision(KNOTS, levels, random), random)
        draws.append(levels[0])
    for direction in ([1, 0], [1, -1]):
        scale = np.sqrt(direction @ prior_scale(KNOTS) @ direction / 3)
        assert stats.kstest(np.array(draws)[::5] @ direction, stats.t(3, scale=scale).cdf).pvalue > 1e-3


def joined(levels, seed):
    counts = np.tile(30 * 2.0 ** np.arange(6), (len(levels), 1))
    sums = levels * np.random.default_rng(seed).gamma(counts)
    return change_points.join_cells(Segments(tuple(range(len(levels))), len(levels)), counts, sums).starts


def test_stationary_noise_is_one_segment():
    assert sum(len(joined(np.ones((200, 6)), seed)) > 1 for seed in range(300)) <= 2


def test_steps_are_found_where_they_are_even_in_one_octave():
    levels = np.ones((200, 6))
    levels[50:] *= 1.3
    levels[120:121] *= 2
    levels[150:, 2] *= 3
    assert joined(levels, 0) == (0, 50, 120, 121, 150)


@pytest.mark.parametrize(
    "gaps", [[], [(0, 500)], [(9000, 10_000)], [(0, 3), (2000, 2900), (5000, 5002), (9990, 10_000)]]
)
def test_cells_start_at_long_gaps_and_never_within_one(gaps):
    padded_grid, missing = PaddedGrid.around(10_000, 100.0), np.zeros(10_000, bool)
    for start, stop in gaps:
        missing[start:stop] = True
    cells = change_points.cells([padded_grid.gaps(missing)], padded_grid)
    assert (np.diff(cells.edges) > 0).all()
    assert cells.starts[0] + padded_grid.length == np.flatnonzero(~missing)[-1] + 1
    for start, stop in gaps:
        if stop - start > 30:
            assert len(set(cells.of(np.arange(start, stop + 1)))) == 1
            assert start == 0 or cells.of(np.array(start - 1)) != cells.of(np.array(start))
