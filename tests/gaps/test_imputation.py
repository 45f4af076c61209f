"""Draws of the missing samples against the dense Gaussian conditional."""

import tracemalloc

import dense
import numpy as np
import pytest
from gapped import MASKS, SIZE, Unit, assert_standard_normal, lisa, mask_of
from scipy import linalg, signal

from hpcgaps import Imputer, InputError
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.imputation import Conditional
from hpcgaps._gaps.parcels import deal, pack
from hpcgaps._gaps.solvers import correlate_at, recurse
from hpcgaps._gaps.transforms import Transform, ZoomTransform
from hpcgaps._intervals import run_indices
from hpcgaps._noise import autoregression
from hpcgaps._noise.segments import Segments
from hpcgaps._simulation.simulate import coloured_noise


@pytest.mark.parametrize("gaps", MASKS.values(), ids=MASKS)
def test_draws_have_the_dense_mean_and_covariance(gaps):
    missing, random = mask_of(gaps), np.random.default_rng(1)
    covariance = linalg.toeplitz(dense.autocovariance(lisa, 10, 2**18)[:SIZE])
    noise = linalg.cholesky(covariance, lower=True) @ random.standard_normal(SIZE)
    tone = 1e-19 * np.sin(0.02 * np.arange(SIZE))
    data = np.where(missing, np.nan, noise + tone)
    mean, spread = dense.conditional(covariance, missing, noise)
    factor = linalg.cholesky(spread, lower=True)

    imputer = Imputer(missing, lisa, dt=10, neighbours=256)
    offset = linalg.solve_triangular(factor, imputer.mean(data, tone)[missing] - tone[missing] - mean, lower=True)
    assert np.linalg.norm(offset) < 0.05
    if imputer._length == SIZE:  # draws at the ends take a long padding; the next test has them on a short one
        draws = np.array([imputer.draw(data, tone, random) for _ in range(1500)])
        np.testing.assert_array_equal(draws[0, ~missing], data[~missing])
        assert_standard_normal(
            linalg.solve_triangular(factor, (draws[:, missing] - tone[missing] - mean).T, lower=True).T
        )


@pytest.mark.parametrize("order", [8, 40])
@pytest.mark.parametrize("gaps", MASKS.values(), ids=MASKS)
def test_every_solver_is_exact_on_the_padded_grid(gaps, order):
    """Unit noise vectors give the draw's whole covariance, with no Monte Carlo error."""
    padded_grid = PaddedGrid(SIZE, 1700, 10.0)
    taps = autoregression.whitening_filter(autoregression.autocovariance(lisa, padded_grid, order) * 1e42)
    covariance = linalg.circulant(np.fft.irfft(np.abs(np.fft.rfft(taps, 1700)) ** -2.0))
    missing = np.r_[mask_of(gaps), np.ones(200, bool)]
    data = linalg.cholesky(covariance, lower=True) @ np.random.default_rng(2).standard_normal(1700)
    mean, spread = dense.conditional(covariance, missing, data)

    means, variance = np.zeros(1700), np.zeros((1700, 1700))
    for parcel in pack(padded_grid.gaps(missing[:SIZE]), Segments.one(1700), order):
        conditional, source = Conditional([parcel], order), run_indices(parcel.spans) % 1700
        conditional.prepare(taps[None])
        target = source[parcel.missing()]
        means[target] = conditional.draw([data[source]], None)[0]
        columns = np.array(
            [
                conditional.draw([0 * data[source]], [Unit(i)])[0]
                for i in range(2 * len(source) if len(source) < 200 else len(source) + 120)
            ]
        )
        variance[np.ix_(target, target)] = columns.T @ columns
    scale = np.sqrt(np.diag(spread))
    assert np.abs((means[missing] - mean) / scale).max() < 1e-3
    assert np.abs((variance[np.ix_(missing, missing)] - spread) / np.outer(scale, scale)).max() < 1e-3


def test_the_masks_reach_every_solver():
    parcels = [
        p
        for gaps in MASKS.values()
        for order in (8, 40)
        for p in pack(PaddedGrid(SIZE, 1700, 1).gaps(mask_of(gaps)), Segments.one(1700), order)
    ]
    kinds = {(kind, p.coupled) for p in parcels for kind in ("single", "joint", "long") if len(getattr(p, kind))}
    assert len(kinds) == 6
    assert any(parcel.closed for parcel in parcels)


def octave_powers(series, dt):
    power = np.abs(np.fft.rfft(series * signal.windows.tukey(len(series), 0.1))) ** 2
    edges = (5e-5 * 2.0 ** np.arange(10)).clip(max=0.02) * len(series) * dt
    return np.add.reduceat(power, edges.astype(int))[:-1]


def test_a_fortnight_s_gap_needs_no_large_matrix_and_has_the_spectrum():
    size, random = 600_000, np.random.default_rng(3)
    missing = mask_of([(200_000, 200_000 + 14 * 17280), (441_925, 442_000)], size)
    noise = coloured_noise(lisa, size, 5, random)
    imputer = Imputer(missing, lisa, dt=5)
    tracemalloc.start()
    filled = imputer.draw(np.where(missing, np.nan, noise), rng=random)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6
    np.testing.assert_allclose(octave_powers(filled, 5)[3:], octave_powers(noise, 5)[3:], rtol=0.08)


@pytest.mark.long
def test_a_narrow_line_gets_more_neighbours_and_too_few_are_reported():
    def smooth(f):
        return 1 + 1 / (1 + (f / 0.05) ** 2)

    def lined(f):
        return smooth(f) + 1e3 / (1 + ((f - 0.11) / 2e-5) ** 2)

    missing = mask_of([(3000, 3200)], 6000)
    plain, chosen = Imputer(missing, smooth), Imputer(missing, lined)
    assert chosen.neighbours >= 8 * plain.neighbours
    with pytest.warns(RuntimeWarning, match="narrow lines"):
        few = Imputer(missing, lined, neighbours=plain.neighbours)
    covariance = linalg.toeplitz(dense.autocovariance(lined, 1, 2**20)[:6000])
    data = coloured_noise(lined, 200_000, 1, np.random.default_rng(4))[:6000]
    mean, spread = dense.conditional(covariance, missing, data)
    errors = [
        np.abs(imputer.mean(data)[missing] - mean).max() / np.sqrt(spread.diagonal().max()) for imputer in (chosen, few)
    ]
    assert errors[0] < 0.02 < 0.1 < errors[1]


def test_a_table_serves_as_the_psd_and_no_gaps_change_nothing():
    frequencies = np.geomspace(1e-7, 0.05, 3000)
    missing, data = mask_of([(700, 760)]), coloured_noise(lisa, SIZE, 10, np.random.default_rng(5))
    means = [Imputer(missing, psd, 10, 256).mean(data) for psd in (lisa, (frequencies, lisa(frequencies)))]
    np.testing.assert_allclose(*means, atol=1e-3 * data.std())
    np.testing.assert_array_equal(Imputer(np.zeros(SIZE, bool), lisa, 10).draw(data), data)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: Imputer(m.astype(int), lisa), "boolean"),
        (lambda m: Imputer(m | True, lisa), "every sample"),
        (lambda m: Imputer(m, lisa, dt=0), "dt"),
        (lambda m: Imputer(m, lisa, neighbours=0), "neighbours"),
        (lambda m: Imputer(m, lisa, neighbours=np.nan), "neighbours"),
        (lambda m: Imputer(m, lambda f: f - 0.1), "positive"),
        (lambda m: Imputer(m, np.ones(10)), "pair"),
        (lambda m: Imputer(m, ([0.01, 0.1], [1, 1])), "Nyquist"),
        (lambda m: Imputer(m, lambda f: 1).draw(np.ones(3)), "1500 real numbers"),
        (lambda m: Imputer(m, lambda f: 1).draw(np.full(SIZE, np.nan)), "finite"),
        (lambda m: Imputer(m, lambda f: 1).draw(np.ones(SIZE), np.where(m, np.nan, 0)), "finite"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(mask_of([(700, 760)]))


def test_parcels_cover_each_missing_sample_once_and_are_dealt_evenly():
    random = np.random.default_rng(6)
    starts = random.integers(0, 3_000_000, 10_000)
    missing = mask_of(np.stack([starts, starts + random.integers(1, 30, 10_000)], axis=1), 3_000_100)
    padded_grid = PaddedGrid.around(len(missing), 10)
    parcels = pack(padded_grid.gaps(missing), Segments.one(padded_grid.length), 256)
    covered = np.concatenate([(run_indices(p.spans) % padded_grid.length)[p.missing()] for p in parcels])
    np.testing.assert_array_equal(np.sort(covered), np.r_[np.flatnonzero(missing), len(missing) : padded_grid.length])
    costs = [parcel.cost for parcel in parcels]
    loads = [sum(costs[i] for i in share) for share in deal(costs, 4)]
    assert max(loads) <= max(*costs, 1.05 * np.mean(loads))


@pytest.mark.parametrize(("channel", "tdi", "dt"), [("X", 1.5, 10), ("A", 2, 5)])
def test_the_quick_autocovariance_gives_the_same_filter(channel, tdi, dt):
    padded_grid = PaddedGrid.around(1_000_000, dt)
    smooth = autoregression.SmoothAutocovariance(padded_grid, 256)
    quick = smooth(lisa(smooth.frequencies, channel, tdi))
    full = dense.autocovariance(lambda f: lisa(f, channel, tdi), dt, padded_grid.length)[:257]
    gains = [np.abs(np.fft.rfft(autoregression.whitening_filter(lags), 8192))[8:] for lags in (quick, full)]
    np.testing.assert_allclose(*gains, rtol=1e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    ("length", "bins"),
    [
        (64 * 1125, slice(900, 1000)),
        (64 * 2000, slice(60_000, 60_700)),
        (64 * 75, slice(0, 2401)),
        (64 * 80, slice(0, 2561)),
        (64 * 80, slice(64, 2560)),
        (64 * 75, slice(2, 1990)),
    ],
)
def test_transforms_agree_with_numpy(length, bins, dtype):
    series = np.random.default_rng(7).standard_normal(length)
    spectrum, transform = np.fft.rfft(series), Transform(length, dtype)
    zoom, kept = ZoomTransform(transform, length, bins, dtype), np.zeros(length // 2 + 1, complex)
    kept[bins] = spectrum[bins]
    tolerance = 5e-6 if dtype is np.float32 else 1e-12
    np.testing.assert_allclose(transform.forward(series.astype(dtype)), spectrum, atol=tolerance * length**0.5)
    np.testing.assert_allclose(zoom.forward(series.astype(dtype)), spectrum[bins], atol=tolerance * length**0.5)
    np.testing.assert_allclose(zoom.inverse(spectrum[bins]), np.fft.irfft(kept), atol=tolerance)


@pytest.mark.parametrize("order", [1, 2, 3, 16, 37])
def test_the_filters_agree_with_scipy_at_every_remainder_of_four(order):
    random = np.random.default_rng(order)
    taps = np.r_[1.7, random.normal(0, 0.5 / order, order)]
    for length in (1, *range(order, order + 9), 300):
        series = random.standard_normal(length)
        expected = signal.lfilter([1], taps, series)
        recurse(taps, series)
        assert series == pytest.approx(expected, abs=1e-12)
    starts = np.r_[0:9, 20, 22, 21, 23, 40:43, 296 - order : 300 - order]
    assert correlate_at(series, starts, taps) == pytest.approx(np.correlate(series, taps)[starts], abs=1e-12)
