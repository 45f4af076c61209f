"""Draws and likelihoods in noise that changes, against dense algebra."""

import dense
import numpy as np
import pytest
from gapped import MASKS, SIZE, Unit, assert_standard_normal, lisa, mask_of
from scipy import linalg
from support import problem_of, small

from hpcgaps import Imputer, InputError
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps import likelihood
from hpcgaps._gaps.imputation import Conditional
from hpcgaps._gaps.parcels import pack
from hpcgaps._intervals import run_indices
from hpcgaps._noise import autoregression
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._residual.changes import measure_jumps, take_out_jumps
from hpcgaps._residual.narrow_bands import CompletedBands, subtract_bands
from hpcgaps._residual.observed import HeldFixed, ObservedBands
from hpcgaps._residual.signals import BandSignal
from hpcgaps._residual.treatments import Marginalisation

LENGTH = 1700
CUTS = {
    "at the gaps' starts": (-200, 300, 600, 700, 1400),
    "in and beside gaps": (0, 301, 655, 720, 765, 1490),
    "a brief segment": (-230, 640, 645),
}
SCALES = [(1, 0), (9, 1), (0.2, 3), (1, 10), (4, 0), (0.1, 0.5)]  # of the instrument and of a bump, by segment


def bump(f, centre):
    return lisa(f) * np.exp(-2 * np.log(f / centre) ** 2)


def spectra(count, centre):
    return [lambda f, a=a, b=b: a * lisa(f) + b * bump(f, centre) for a, b in SCALES[:count]]


@pytest.mark.long
@pytest.mark.parametrize("order", [8, 40])
@pytest.mark.parametrize("starts", CUTS.values(), ids=CUTS)
@pytest.mark.parametrize("gaps", MASKS.values(), ids=MASKS)
def test_every_solver_is_exact_across_segments(gaps, starts, order):
    padded_grid, segments = PaddedGrid(SIZE, LENGTH, 10.0), Segments(starts, LENGTH)
    covariances = [autoregression.autocovariance(psd, padded_grid, order) * 1e42 for psd in spectra(len(starts), 2e-3)]
    taps = np.array([autoregression.whitening_filter(covariance) for covariance in covariances])
    whitening = np.zeros((LENGTH, LENGTH))
    for number, (start, stop) in enumerate(zip(starts, [*starts[1:], starts[0] + LENGTH], strict=True)):
        for row in range(start, stop):
            whitening[row, row - np.arange(order + 1)] = taps[number]
    precision, missing = whitening.T @ whitening, np.r_[mask_of(gaps), np.ones(LENGTH - SIZE, bool)]
    data = linalg.solve(whitening, np.random.default_rng(2).standard_normal(LENGTH))
    spread = linalg.inv(precision[np.ix_(missing, missing)])
    mean = -spread @ precision[np.ix_(missing, ~missing)] @ data[~missing]

    means, variance = np.zeros(LENGTH), np.zeros((LENGTH, LENGTH))
    for parcel in pack(padded_grid.gaps(missing[:SIZE]), segments, order):
        conditional, source = Conditional([parcel], order), run_indices(parcel.spans) % LENGTH
        conditional.prepare(taps)
        target = source[parcel.missing()]
        means[target] = conditional.draw([data[source]], None)[0]
        if order == 8 and not parcel.closed:
            columns = np.array([conditional.draw([0 * data[source]], [Unit(i)])[0] for i in range(len(source) + 60)])
            variance[np.ix_(target, target)] = columns.T @ columns
    scale = np.sqrt(np.diag(spread))
    assert np.abs((means[missing] - mean) / scale).max() < 1e-3
    if order == 8:
        assert np.abs((variance[np.ix_(missing, missing)] - spread) / np.outer(scale, scale)).max() < 1e-3


def modulated(size, dt, starts, centre, jumps=True):
    """Return the covariance of two summed processes, each scaled by steps: in its increments, if without `jumps`."""
    scales = np.sqrt(np.repeat(SCALES[: len(starts)], np.diff([*starts, size]), axis=0)).T
    parts = (dense.autocovariance(psd, dt, 2**18)[:size] for psd in (lisa, lambda f: bump(f, centre)))
    total = 0
    for part, scale in zip(map(linalg.toeplitz, parts), scales, strict=True):
        if jumps:
            total += part * np.outer(scale, scale)
        else:
            increments = np.diff(np.diff(part, axis=0, prepend=0), axis=1, prepend=0)
            total += (increments * np.outer(scale, scale)).cumsum(axis=0).cumsum(axis=1)
    return total


def test_the_imputer_draws_each_gap_at_the_level_of_its_time():
    size, dt, starts = 3000, 100.0, [0, 700, 1500, 2200]
    missing = mask_of([(300, 330), (1100, 1110), (1112, 1140), (1900, 1901), (2600, 2680)], size)
    covariance, random = modulated(size, dt, starts, 1e-3), np.random.default_rng(3)
    data = linalg.cholesky(covariance, lower=True) @ random.standard_normal(size)
    mean, spread = dense.conditional(covariance, missing, data)
    factor, frequencies = linalg.cholesky(spread, lower=True), np.geomspace(4e-8, 5e-3, 2000)
    table = [psd(frequencies) for psd in spectra(4, 1e-3)]
    imputer = Imputer(missing, (dt * np.array(starts), frequencies, table), dt, neighbours=256)
    draws = np.array([imputer.draw(data, rng=random)[missing] for _ in range(1500)])
    assert_standard_normal(linalg.solve_triangular(factor, (draws - mean).T, lower=True).T)


@pytest.mark.parametrize(
    ("starts", "rows", "cause"),
    [
        ([0, 50], 3, "a row of values for each"),
        ([10, 50], 2, "rise from 0"),
        ([0, 0.1], 2, "rise"),
        ([0, 100], 2, "100"),
    ],
)
def test_a_wrong_table_of_segments_is_named(starts, rows, cause):
    with pytest.raises(InputError, match=cause):
        Imputer(np.arange(100) == 5, (starts, [0.01, 0.5], np.ones((rows, 2))))


@pytest.mark.long
@pytest.mark.parametrize(
    ("gaps", "starts"),
    [
        ([(900, 905), (1200, 1500), (2400, 2420), (3700, 3800), (4400, 4500)], [0, 1200, 2400, 3700]),
        ([], [0, 1200, 2400, 3700]),
        ([(1200, 1500), (1503, 1900), (3700, 3750)], [0, 1200, 1503, 3700]),
    ],
    ids=["steps at gaps", "no gaps", "three samples in a segment"],
)
def test_both_likelihoods_are_the_dense_one(gaps, starts):
    """Neither is exact at a step, so widths are compared to 2%, and means to 0.2 standard deviations."""
    size, dt, frequency = 4500, 500.0, 4e-4
    simulation = {"dt": dt, "duration": size * dt, "gaps": None, "gap_duration": None, "source": []}
    problem = problem_of(small(simulation=simulation, band=[{"frequency": [frequency - 4e-7, frequency + 4e-7]}]))
    covariance, missing = modulated(size, dt, starts, 5e-4, jumps=bool(gaps)), np.zeros(size, bool)
    missing[run_indices(np.array(gaps, int).reshape(-1, 2))] = True
    values = linalg.cholesky(covariance, lower=True) @ np.random.default_rng(4).standard_normal(size)
    problem.series.channels["X"][:] = np.where(missing, np.nan, values)
    problem.series.missing[0][:] = missing

    team, basis, padded_grid = Team(plan(1, 1, None)), problem.bands[0].basis, problem.padded_grid
    residual = problem.new_residual(team)
    residual.scatter([128])
    flat = np.zeros(residual.noise_models[0].size)
    residual.impute(flat[None], None)
    residual.channels.call(take_out_jumps, residual.channels.call(measure_jumps, [flat]))
    residual.cut(
        Segments((int(padded_grid.gaps(missing)[-1, 0]) - padded_grid.length, *starts[1:]), padded_grid.length),
        flat[None],
    )
    knots = residual.noise_models[0].knots
    noise = np.r_[flat, np.log([psd(knots) / lisa(knots) for psd in spectra(4, 5e-4)]).T.ravel()][None]

    # Signals that vary as a binary's do, and their dense (b, G).
    times = dt * np.arange(size)
    nodes = np.exp(2j * np.pi * np.outer((basis.nodes() - basis.origin) / (size * dt), [-1, 0, 1]))
    shapes = np.block([[nodes.real, -nodes.imag], [nodes.imag, nodes.real]])
    signals = likelihood.samples(basis.matrix(times), basis.carrier, times) @ shapes
    factor = linalg.cholesky(covariance[np.ix_(~missing, ~missing)], lower=True)
    white, white_data = (linalg.solve_triangular(factor, part[~missing], lower=True) for part in (signals, values))
    root = linalg.inv(linalg.cholesky(white.T @ white))
    expected = white_data @ white @ root

    frozen = HeldFixed(noise=noise, reference_signals=[BandSignal(np.zeros((1, 2 * basis.size)))], loud_sources=[])
    (exact,) = ObservedBands(residual, Marginalisation(None, None), frozen, [[]], team).of([0])
    unit, completed = shapes @ root, CompletedBands(residual)

    def filled_around(envelope):
        """With the gaps at their conditional mean, the slope of ln L is that of the observed samples."""
        subtract_bands(residual, [BandSignal(envelope[None])])
        residual.impute(noise, None)
        completed.refresh(noise)
        return completed.of([0])[0].reduction(basis, padded_grid).without(envelope[None]).projection[0] @ unit

    slope = filled_around(np.zeros(len(unit)))
    curvature = np.array([slope - filled_around(column) for column in unit.T])
    for projection, gram in ((exact.projection[0] @ unit, unit.T @ exact.gram[0] @ unit), (slope, curvature)):
        np.testing.assert_allclose(projection, expected, atol=0.2)
        np.testing.assert_allclose(np.linalg.eigvalsh(gram), 1, atol=0.04)
