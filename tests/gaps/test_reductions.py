"""The band likelihoods of all three methods against dense algebra."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from support import problem_of, small

from hpcgaps._blocks.binaries.amplitude_priors import CarriedAmplitudes
from hpcgaps._blocks.binaries.gauss_newton import GaussNewton
from hpcgaps._config.simulation import Simulation
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps import marginalisation, tapers
from hpcgaps._gaps.band_map import BandMap, BandResidual
from hpcgaps._gaps.likelihood import QuadraticLikelihood, samples
from hpcgaps._gaps.precision import Precision
from hpcgaps._gaps.whittle import BandNoise, Projection, band_bins
from hpcgaps._instrument.constants import YEAR
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._noise import autoregression
from hpcgaps._noise.stationary import FixedNoise
from hpcgaps._parallel.residents import Prepickled
from hpcgaps._simulation.gaps import draw_gaps


def lisa(f):
    return instrument_psd(f, "X", 1.5, NULL_FLOOR)


def setting(size, dt, frequency, fdot=0.0):
    """Return data with a source of SNR 50, its band, and points from its peak out to where nothing is left of it."""
    source = {"frequency": frequency, "fdot": fdot, "latitude": 0.4, "longitude": 2.0, "inclination": 1.0, "snr": 50}
    step = 1 / (size * dt)
    data = {"dt": dt, "duration": size * dt, "gaps": None, "gap_duration": None, "source": [source]}
    band = {"frequency": [frequency - 2 * step, frequency + 2 * step], "fdot": fdot, "amplitude_prior": "gaussian"}
    problem = problem_of(small(simulation=data, band=[band]))
    points = [(frequency + k * step, fdot, 0.4 + k, 2.0 - k) for k in (0, 0.01, -0.03, 0.3, -1.5)]
    return problem.series.channels["X"], problem.bands[0], np.array(points)


def columns(band, point, size, dt):
    return band.scale * dense.design(point[0], *point[2:], dt * np.arange(size), fdot=point[1])


@pytest.mark.parametrize(
    ("size", "dt", "frequency", "fdot", "order", "gaps"),
    [
        (4000, 10, 2e-3, 0, 1536, [(0, 9), (500, 560), (561, 700), (2000, 2001), (3900, 3990)]),
        (3000, 10, 1e-2, 1e-8, 1500, [(1000, 1600), (2950, 3000)]),
        (5000, 6000, 7e-5, 0, 64, [(i, i + 20) for i in range(30, 4900, 100)] + [(2000, 2500)]),
        (8600, 1000, 3e-4, 0, 64, [(3, 5), (3000, 7000)]),
        (3000, 100, 1e-3, 0, 256, []),
    ],
)
def test_the_exact_likelihood_is_the_dense_one(size, dt, frequency, fdot, order, gaps):
    data, band, points = setting(size, dt, frequency, fdot)
    missing = np.zeros(size, bool)
    missing[run_indices(np.array(gaps, int).reshape(-1, 2))] = True
    covariance = dense.autocovariance(lisa, dt, 2**18)
    whiten = dense.whitener(covariance, missing)
    expected = [dense.log_marginal(whiten(columns(band, point, size, dt)), whiten(data)) for point in points]

    taps = autoregression.whitening_filter(covariance[: order + 1])
    vectors, grams = marginalisation.marginalise(
        np.where(missing, np.nan, data), missing, dt, taps, [band.basis], [(0, 0)]
    )
    assert np.ptp(expected) > 300  # the points span the peak
    np.testing.assert_allclose(
        band.likelihood(QuadraticLikelihood(np.array(vectors), np.array(grams))).at(points[:, None]),
        expected,
        atol=0.05,
        rtol=0,
    )


@pytest.mark.parametrize("first", [0, 700])
def test_groups_of_gaps_take_what_their_samples_would_one_by_one(monkeypatch, first):
    size, dt, order = 60_000, 500, 64
    (data, one, _), (_, other, _) = setting(size, dt, 3e-4, 3e-14), setting(size, dt, 3.002e-4)
    lone = [(1000 * k, 1000 * k + length) for k, length in enumerate((5, 32, 64, 64, 65, 128, 130, 333, 800), 2)]
    clusters = [(20_000, 20_040), (20_050, 21_500), (21_563, 21_600), (30_000, 30_100), (30_110, 30_200)]
    missing = np.zeros(size - first, bool)
    missing[run_indices(np.array([(10, 100), *lone, *clusters, (40_000, 43_000), (58_000, 59_100)]))] = True
    taps = autoregression.whitening_filter(dense.autocovariance(lisa, dt, 2**18)[: order + 1])
    given = data[first:], missing, dt, taps, [one.basis, other.basis], [(0, 0), (0, 1), (1, 1)], first
    groups, others = marginalisation.group_gaps(find_runs(missing), Precision(taps, len(missing)))
    assert sorted(len(group.counts) for group in groups) == [1, 1, 2, 3, 4] and len(others) == 4

    vectors, grams = marginalisation.marginalise(*given)
    monkeypatch.setattr(marginalisation, "group_gaps", lambda gaps, _: ([], gaps))
    plain_vectors, plain_grams = marginalisation.marginalise(*given)
    for ours, plain in zip(vectors + grams, plain_vectors + plain_grams, strict=True):
        np.testing.assert_allclose(ours, plain, atol=1e-6 * np.abs(plain).max())


def test_the_part_of_g_that_depends_on_the_phase_goes_only_where_it_is_small():
    size, dt = 60_000, 500
    data, band, points = setting(size, dt, 3e-4)
    taps = autoregression.whitening_filter(dense.autocovariance(lisa, dt, 2**18)[:65])
    best = band.mean_signal(np.array([[[*points[0], 1e-20, 1.0, 0.0, 0.0]]])).values

    def reduction(missing):
        vectors, grams = marginalisation.marginalise(data, missing, dt, taps, [band.basis], [(0, 0)])
        return QuadraticLikelihood(np.array(vectors), np.array(grams))

    whole = reduction(np.arange(size) % 1777 < 100)
    rough = whole.stationary_if_within(1e-3, best)
    assert rough.stationary
    assert np.vdot(best, rough.gram @ best[0]) == pytest.approx(np.vdot(best, whole.gram @ best[0]), rel=1e-12)
    expected = band.likelihood(whole).at(points[:, None])
    np.testing.assert_allclose(band.likelihood(rough).at(points[:, None]), expected, atol=1e-3 * expected.max())
    in_step = reduction(np.arange(size) % 10 < 3)  # a gap in every third half-period
    assert in_step.stationary_if_within(1e-3, best) is in_step


def test_cross_terms_between_bands_are_the_dense_ones():
    size, dt = 8500, 1000
    (_, first, _), (_, second, _) = setting(size, dt, 3e-4), setting(size, dt, 3.02e-4)
    missing = np.arange(size) % 500 < 300
    covariance = dense.autocovariance(lisa, dt, 2**18)
    bases, times = [first.basis, second.basis], dt * np.arange(size, dtype=float)
    cross = marginalisation.marginalise(
        np.zeros(size), missing, dt, autoregression.whitening_filter(covariance[:65]), bases, [(0, 1)]
    )[1][0]
    whiten = dense.whitener(covariance, missing)
    left, right = (whiten(samples(basis.matrix(times), basis.carrier, times)) for basis in bases)
    np.testing.assert_allclose(cross, left.T @ right, atol=1e-3 * np.abs(left.T @ right).max())


@pytest.mark.parametrize(
    ("size", "dt", "frequency", "fdot"), [(80_000, YEAR / 80_000, 2e-4, 0), (60_000, 40, 1e-2, 2e-11)]
)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_band_s_bins_hold_its_signal_and_give_the_whittle_likelihood(size, dt, frequency, fdot, dtype):
    data, band, points = setting(size, dt, frequency, fdot)
    padded_grid = band.padded_grid
    spectrum = np.fft.rfft(data - data.mean(), padded_grid.length)
    precision = padded_grid.precision(lisa(padded_grid.frequencies(np.arange(padded_grid.bins))))
    band_map = BandMap([band.basis], padded_grid, dtype)
    in_band = BandResidual(band_map, spectrum[band_map.bins], {})
    projection = in_band.project([0], np.sqrt(precision[band_map.bins]), FixedNoise(lisa), np.empty(0))
    likelihood = band.likelihood(
        Projection(projection[None], BandNoise(Prepickled([FixedNoise(lisa)]), np.empty((1, 0))))
    )
    # The same signal, built sample by sample, fading out on both sides of the data.
    times = (
        dt
        * np.r_[
            np.arange(size + (padded_grid.length - size) // 2), np.arange(-((padded_grid.length - size + 1) // 2), 0)
        ]
    )
    fade = np.cos(np.pi / 2 * (np.maximum(-times, times - size * dt) / band.basis.margin).clip(0, 1)) ** 2
    for point in points[[0, 3]]:
        signals = band.scale * fade[:, None] * dense.design(point[0], *point[2:], times, fdot=fdot)
        whitened = np.ascontiguousarray(np.fft.rfft(signals.T) * np.sqrt(2 * precision)).view(float)
        expected = dense.log_marginal(whitened.T, (spectrum * np.sqrt(2 * precision)).view(float))
        assert likelihood.at(point[None, None])[0] == pytest.approx(expected, abs=0.05)

    table, drawn = likelihood.draw(band.prior, np.full((1, 3), 0.5), np.random.default_rng(0))
    source = dense.Source(**dict(zip(band.columns, table[0, 0], strict=True)))
    truth = dense.design(
        source.frequency, source.latitude, source.longitude, times[:size], fdot=fdot
    ) @ source.amplitudes().view(float)
    rebuilt = np.zeros(padded_grid.bins, complex)
    rebuilt[band_bins(band.basis, padded_grid)] = band_map.to_bins([0], drawn.values[0])[0]
    assert np.linalg.norm(np.fft.irfft(rebuilt)[:size] - truth) < 1e-3 * np.linalg.norm(truth)


@pytest.mark.parametrize("stationary", [True, False])
def test_several_sources_and_known_orientations_match_dense_algebra(stationary):
    size, dt = 5000, 6000
    data, band, points = setting(size, dt, 7e-5)
    times = dt * np.arange(size, dtype=float)
    rows = samples(band.basis.matrix(times), band.basis.carrier, times) * 1e22
    gram = rows.T @ rows
    turn = np.kron([[0, -1], [1, 0]], np.eye(band.basis.size))
    gram = (gram + turn.T @ gram @ turn) / 2 if stationary else gram
    reduction = QuadraticLikelihood((rows.T @ data * 1e22)[None], gram[None], stationary)
    likelihood, pair = band.likelihood(reduction), points[None, [0, 3]]
    signals = 1e22 * np.hstack([columns(band, point, size, dt) for point in pair[0]])
    tolerance = {"rel": 1e-3 if stationary else 1e-5}
    assert likelihood.at(pair)[0] == pytest.approx(dense.log_marginal(signals, 1e22 * data), **tolerance)

    angles, strengths = [(1.0, 0.0), (2.0, 0.7)], [(0.1 * band.scale, 0.0), (0.01 * band.scale, 1.0)]
    shapes = [dense.Source(0, 0, 0, 1.0, *orientation, 0.0).amplitudes() for orientation in angles]
    oriented = np.hstack(
        [
            part @ np.stack([s.view(float), (1j * s).view(float)], 1)
            for part, s in zip(np.split(signals, 2, 1), shapes, strict=True)
        ]
    )
    known = replace(band, amplitudes=replace(band.amplitudes, oriented=True)).likelihood(reduction)
    assert known.at(np.dstack([pair, [angles]]))[0] == pytest.approx(
        dense.log_marginal(oriented, 1e22 * data), **tolerance
    )
    whole = oriented @ np.array([a / band.scale * np.exp(-1j * phase) for a, phase in strengths]).view(float)
    carried = replace(band, amplitudes=CarriedAmplitudes()).likelihood(reduction)
    assert carried.at(np.dstack([pair, [angles], [strengths]]))[0] == pytest.approx(
        whole @ (1e22 * data - whole / 2), **tolerance
    )


def test_the_taper_is_the_papers():
    missing = np.zeros(1000, bool)
    missing[400:450] = missing[470:480] = True
    taper = tapers.taper(missing, 2.0, 100.0)
    np.testing.assert_allclose(taper[480:530], (1 - np.cos(2 * np.pi * 2 * (np.arange(50) + 0.5) / 200)) / 2)
    np.testing.assert_allclose(taper[:400], taper[:400][::-1])
    assert (taper[50:350] == 1).all()
    assert not taper[missing].any()
    assert 0 < taper[450:470].max() < 0.01
    np.testing.assert_array_equal(tapers.taper(missing, 2.0, 0.0), ~missing)


def test_the_leaked_psd_and_the_effective_snr_match_monte_carlo():
    size, dt, random = 4096, 200.0, np.random.default_rng(0)
    padded_grid, missing = PaddedGrid(size, 2 * size, dt), np.arange(size) % 431 < 4
    taper, leakage = tapers.taper(missing, dt, 2000), tapers.Leakage(lisa, padded_grid, reach=0)
    colour = np.sqrt(lisa(padded_grid.frequencies(np.arange(padded_grid.bins))) / (2 * dt))
    noise = np.fft.irfft(np.fft.rfft(random.standard_normal((1500, padded_grid.length))) * colour)[:, :size]
    measured = np.mean(np.abs(np.fft.rfft(noise * taper, padded_grid.length)) ** 2, axis=0) * 2 * dt / size
    bins = np.arange(100, 1000, 37)
    np.testing.assert_allclose(measured[bins], leakage.leaked_psd(taper)[bins], rtol=4 * np.sqrt(2 / 1500))
    plain = lisa(padded_grid.frequencies(bins))
    assert (measured[bins] / plain).max() > 10
    expected = taper.mean() * np.sqrt(plain / leakage.leaked_psd(taper)[bins])
    np.testing.assert_allclose(leakage.snr_ratio(taper, padded_grid.frequencies(bins)), expected, rtol=1e-6)


def test_the_best_smoothing_is_the_global_maximum():
    padded_grid = PaddedGrid.around(315_000, 100.0)
    missing = draw_gaps(Simulation(dt=100, gaps="daily"), padded_grid.size, np.random.default_rng(0))
    frequency = np.array([1e-4])
    leakage = tapers.Leakage(lisa, padded_grid)
    curve = [leakage.snr_ratio(tapers.taper(missing, 100, t), frequency)[0] for t in np.arange(0, 43_000, 1000)]
    assert curve[0] > 2 * curve[4] < curve[20]  # two maxima
    best = leakage.snr_ratio(tapers.taper(missing, 100, leakage.best_smoothing(missing, frequency)), frequency)[0]
    assert best > 0.99 * max(curve)


def test_the_windowed_likelihood_is_unbiased_and_has_the_effective_snr():
    size, dt = 80_000, YEAR / 80_000
    _, band, points = setting(size, dt, 2e-4)
    signal = columns(band, points[0], size, dt) @ np.array([0.1, 0.02, -0.03, 0.05])
    taper, level = tapers.taper(np.arange(size) % 216 < 3, dt, 20_000), 3e-42
    vectors, grams = tapers.weigh(signal, taper, dt, np.array([level]), [band.basis], [(0, 0)])
    likelihood = band.likelihood(QuadraticLikelihood(np.array(vectors), np.array(grams)))
    cube = [(points[0, 0] - band.prior.marginals["frequency"].low) * size * dt / 4, (np.sin(0.4) + 1) / 2, 1 / np.pi]
    fit = GaussNewton(likelihood, band.prior, np.ones(3)).signal(np.array(cube))[0]
    times = dt * np.arange(size, dtype=float)
    rebuilt = samples(band.basis.matrix(times), band.basis.carrier, times) @ fit
    assert np.linalg.norm(rebuilt - signal) < 1e-3 * np.linalg.norm(signal)
    assert fit @ grams[0] @ fit == pytest.approx(taper.mean() ** 2 * 2 * dt * (signal @ signal) / level, rel=0.01)
