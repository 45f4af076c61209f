"""Climbs of likelihoods whose maxima are known."""

import numpy as np
import pytest

from hpcgaps._inference.climb import climb, fit_amplitudes

STARTS, REACH = np.random.default_rng(0).random((12, 2)), np.full(2, 0.3)


def test_a_narrow_bent_ridge_is_followed_to_its_top():
    def ridge(points):
        x, y = points.T
        return -1e5 * (y - x**2) ** 2 - 1e3 * (x - 0.7) ** 2

    points, values = climb(ridge, STARTS, REACH)
    assert values[-1] > -0.1
    np.testing.assert_array_equal(values, ridge(points))
    assert np.all(np.diff(values) <= 0)


def test_a_maximum_on_a_face_of_the_cube_is_reached_without_leaving_it():
    def beyond(points):
        assert np.all((points > 0) & (points < 1))
        x, y = points.T
        return -1e5 * (y - x / 2) ** 2 - 1e3 * (x - 1.5) ** 2

    np.testing.assert_allclose(climb(beyond, STARTS, REACH)[0], np.tile([1, 0.5], (12, 1)), atol=1e-3)


def test_a_parameter_that_changes_nothing_stays_where_it_is():
    points, _ = climb(lambda points: -1e4 * (points[:, 0] - 0.4) ** 2, STARTS[:1], REACH)
    assert points[0] == pytest.approx([0.4, STARTS[0, 1]], abs=1e-3)


def test_the_f_statistic_is_the_fall_in_chi_squared_of_a_least_squares_fit():
    columns = np.random.default_rng(1).standard_normal((50, 4, 2)) @ [1, 1j]
    templates, data = columns[:, :3], columns[:, 3:]
    amplitudes, two_f = fit_amplitudes(templates.conj().T @ templates, templates.conj().T @ data)
    expected, chi_squared, *_ = np.linalg.lstsq(templates, data)
    np.testing.assert_allclose(amplitudes, expected)
    np.testing.assert_allclose(two_f, np.vdot(data, data).real - chi_squared)
