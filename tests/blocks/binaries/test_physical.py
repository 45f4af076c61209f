"""The physical prior's integral over the amplitudes, against plain averages over the prior and closed forms."""

import numba
import numpy as np
import pytest
from scipy import linalg, special, stats

from hpcgaps import _simd
from hpcgaps._blocks.binaries import importance
from hpcgaps._instrument.source import complex_amplitudes, extrinsic_parameters


def linear(*extrinsic):
    return np.ascontiguousarray(complex_amplitudes(*extrinsic)).view(float)


def equations(random, snrs, inclinations, contrast=2.0, overlap=0.0):
    """Return N and p. One polarization is seen `contrast` times better, and N lacks the symmetry of complete data."""
    shared, columns, truth = random.standard_normal((60, 4)).view(complex), [], []
    for snr, inclination in zip(snrs, inclinations, strict=True):
        waves = np.sqrt(overlap) * shared + np.sqrt(1 - overlap) * random.standard_normal((60, 4)).view(complex)
        waves = linalg.qr(waves, mode="economic")[0] * [1, contrast**-0.5]
        signals = np.stack([waves, 1j * waves], axis=2).reshape(60, 4)
        signals = np.vstack([signals.real, signals.imag * 0.97])
        shape = linear(1, inclination, *random.uniform(0, 3, 2))
        columns.append(signals)
        truth.append(shape * snr / np.linalg.norm(signals @ shape))
    design = np.hstack(columns)
    return design.T @ design, design.T @ (design @ np.concatenate(truth) + random.standard_normal(120))


def integrate(matrix, vector, limits, directions=None, count=16_384):
    table = np.broadcast_to(np.vstack([matrix, vector])[..., None], (count // 32, len(vector) + 1, len(vector), 32))
    return importance.integrate(table.copy(), np.random.default_rng(0).random((count, 2)), limits, directions)


def from_the_prior(matrix, vector, limits, orientation=None):
    """Return ln of the integral, and the amplitudes (draw, source, 4) with their weights, on Sobol points."""
    sources = len(vector) // 4
    cube = stats.qmc.Sobol(4 * sources, seed=0).random_base2(19).reshape(-1, sources, 4).T
    angles = orientation or (np.arccos(2 * cube[1] - 1), np.pi * cube[2])
    amplitudes = linear(limits[0] * (limits[1] / limits[0]) ** cube[0], *angles, 2 * np.pi * cube[3]).swapaxes(0, 1)
    flat = amplitudes.reshape(-1, 4 * sources)
    logs = flat @ vector - 0.5 * (flat @ matrix * flat).sum(axis=1)
    return log_mean(logs), amplitudes, special.softmax(logs)


def log_mean(logs):
    return special.logsumexp(logs) - np.log(len(logs))


@pytest.mark.parametrize(
    ("snrs", "inclinations", "contrast", "overlap", "limits"),
    [
        ([0], [1.0], 2, 0, (1e-3, 10)),
        ([0], [1.0], 2, 0, (2, 10)),  # the data want less than the prior allows
        ([5], [0.1], 2, 0, (0.3, 10)),
        ([5], [3.0], 2, 0, (0.3, 1.5)),  # and more
        ([5], [1.5], 2, 0, (0.3, 10)),
        ([5], [1.0], 300, 0, (0.3, 30)),
        ([3, 2], [1.0, 0.2], 2, 0.7, (0.2, 2)),
        ([2, 0, 1, 2, 1], [1.0, 0.2, 2.0, 3.0, 1.5], 2, 0.5, (0.1, 0.7)),
    ],
)
def test_the_estimate_is_unbiased_and_its_draws_are_the_posterior(snrs, inclinations, contrast, overlap, limits):
    matrix, vector = equations(np.random.default_rng(1), snrs, inclinations, contrast, overlap)
    expected, amplitudes, weights = from_the_prior(matrix, vector, limits)
    logs, drawn = integrate(matrix, vector, limits)
    assert log_mean(logs) == pytest.approx(expected, abs=0.03)

    def moments(values, weights):
        extrinsic = extrinsic_parameters(np.ascontiguousarray(values).view(complex))
        columns = np.dstack([values, np.log(extrinsic[..., 0]), np.cos(extrinsic[..., 1])])
        mean = np.average(columns, axis=0, weights=weights)
        return mean, np.sqrt(np.average((columns - mean) ** 2, axis=0, weights=weights)), extrinsic[..., 0]

    mean, std, strengths = moments(drawn @ importance.CIRCULAR.T, special.softmax(logs))
    true_mean, true_std, _ = moments(amplitudes, weights)
    assert np.abs((mean - true_mean) / true_std).max() < 0.08
    np.testing.assert_allclose(std, true_std, rtol=0.08)
    assert limits[0] * (1 - 1e-6) <= strengths.min() <= strengths.max() <= limits[1] * (1 + 1e-6)


def test_a_known_orientation_leaves_one_complex_amplitude():
    matrix, vector = equations(np.random.default_rng(2), [4, 2], [0.7, 0.7], overlap=0.5)
    directions = np.zeros((16_384, 2, 4, 4))
    directions[..., 0], directions[..., 1] = linear(1, 0.7, 0.3, 0), linear(1, 0.7, 0.3, -np.pi / 2)
    logs, _ = integrate(matrix, vector, (0.1, 3), directions)
    assert log_mean(logs) == pytest.approx(from_the_prior(matrix, vector, (0.1, 3), (0.7, 0.3))[0], abs=0.02)


@pytest.mark.parametrize("sources", [1, 2, 5])
def test_loud_sources_have_the_laplace_integral(sources):
    """The prior's density in the linear amplitudes comes from a numerical Jacobian."""
    matrix, vector = equations(np.random.default_rng(3), [3000] * sources, np.linspace(1.2, 1.9, sources), overlap=0.6)
    best, limits = np.linalg.solve(matrix, vector), (1, 1e5)
    expected = 0.5 * (best @ vector - np.linalg.slogdet(matrix / (2 * np.pi))[1])
    for amplitude, inclination, *angles in extrinsic_parameters(best.view(complex).reshape(-1, 2)):
        flat = np.array([np.log(amplitude), np.cos(inclination), *angles]) + 1e-6 * np.vstack([np.eye(4), -np.eye(4)])
        forth, back = np.split(linear(np.exp(flat[:, 0]), np.arccos(flat[:, 1]), flat[:, 2], flat[:, 3]), 2)
        expected -= np.log(abs(np.linalg.det((forth - back) / 2e-6)) * np.log(1e5) * 2 * (np.pi / 2) * 2 * np.pi)
    assert log_mean(integrate(matrix, vector, limits)[0]) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("contrast", [2, 300])
@pytest.mark.parametrize("inclination", [0.05, 0.6, 1.57, 3.0])
@pytest.mark.parametrize("snr", [0, 5, 8, 46, 3000])
def test_one_source_s_estimate_scatters_too_little_to_slow_a_chain(snr, inclination, contrast):
    matrix, vector = equations(np.random.default_rng(4), [snr], [inclination], contrast)
    assert integrate(matrix, vector, (0.3, 3e4), count=1024)[0].std() < 0.35


def test_the_estimate_is_a_function_of_the_point_that_its_last_bit_renews():
    matrix, vector = equations(np.random.default_rng(5), [8], [0.2])
    table = np.broadcast_to(np.vstack([matrix, vector])[..., None], (64, 5, 4, 32)).copy()
    points = np.random.default_rng(0).random((2048, 3))
    first, again, nudged = (
        importance.integrate(table, where, (0.3, 30))[0] for where in (points, points[::-1], np.nextafter(points, 1))
    )
    np.testing.assert_array_equal(first, again[::-1])
    assert abs(np.corrcoef(first, nudged)[0, 1]) < 0.1


def test_the_kernels_own_exponential_and_logarithm():
    exp, log1p = (numba.vectorize(["f8(f8)"])(function) for function in (_simd.exp, _simd.log1p))
    x = np.linspace(-700, 700, 100_001)
    np.testing.assert_allclose(exp(x), np.exp(x), rtol=1e-8)
    x = np.geomspace(1e-7, 1e30, 100_001)
    np.testing.assert_allclose(log1p(x), np.log1p(x), rtol=1e-8)
