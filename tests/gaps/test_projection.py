"""Inner products with gaps integrated out, against the dense inverse of the observed samples' covariance."""

import numpy as np

from hpcgaps._gaps.projection import gram_without_gaps


def test_the_gram_matrix_is_that_of_the_observed_samples_in_noise_that_changes():
    random, size, order = np.random.default_rng(1), 1500, 40
    taps = np.column_stack([[1.0, 2.5], random.normal(0, 0.08, (2, order))])
    segments, missing = (np.arange(size) > 700).astype(int), random.random(size) < 0.05
    missing[300:1000] = missing[-3:] = True
    whitening = sum(np.diag(taps[segments[lag:], lag], -lag) for lag in range(order + 1))
    covariance, signals = np.linalg.inv(whitening.T @ whitening), random.standard_normal((5, size))
    expected = signals[:, ~missing] @ np.linalg.solve(covariance[np.ix_(~missing, ~missing)], signals[:, ~missing].T)
    gram = gram_without_gaps(signals @ whitening.T, taps, segments, np.flatnonzero(missing))
    np.testing.assert_allclose(gram, expected, rtol=1e-9, atol=1e-8)
