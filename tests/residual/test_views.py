"""The inner product of a region of time or frequency, against dense algebra on the observed samples."""

import numpy as np
import pytest
from gapped import lisa, mask_of
from residual.test_changing_noise import modulated, spectra
from scipy import fft, linalg
from support import problem_of, small

from hpcgaps._noise.segments import Segments
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._residual.regions import Region, overlaps
from hpcgaps._residual.views import RegionGrid, View, observed_snr_ratio

DT, NEAR = 200.0, 3000
"""The dense reference takes in this many samples, in the middle of the data."""


def residual_of(values):
    simulation = {"dt": DT, "duration": len(values) * DT, "gaps": None, "gap_duration": None, "source": []}
    problem = problem_of(small(simulation=simulation, band=[{"frequency": [9e-4, 9.01e-4]}]))
    problem.series.channels["X"][:], problem.series.missing[0][:] = values, np.isnan(values)
    residual = problem.new_residual(Team(plan(1, 1, None)))
    residual.scatter([256])
    return residual, np.zeros((1, residual.noise_models[0].size))


def bursts(times, centre):
    lag = times - centre
    phases = [(f, phase) for f in (3e-4, 1.2e-3) for phase in (0, np.pi / 2)]
    return [np.exp(-0.5 * (lag / 8000) ** 2) * np.cos(2 * np.pi * f * lag + phase) for f, phase in phases]


@pytest.mark.parametrize("whole", [False, True], ids=["a region of time", "all of the data"])
@pytest.mark.parametrize("changing", [False, True], ids=["stationary", "changing"])
def test_bursts_across_a_gap_have_the_dense_likelihood(changing, whole):
    """Where the noise changes, widths are compared to 2%, as those of narrow bands are."""
    size, first, starts = 40_000, 18_000, [0, 1200, 2000] if changing else [0]
    covariance, missing = modulated(NEAR, DT, starts, 5e-4, jumps=False), mask_of([(1500, 1530), (1700, 1704)], NEAR)
    values = np.full(size, np.nan)
    values[first : first + NEAR] = linalg.cholesky(covariance, lower=True) @ np.random.default_rng(1).normal(size=NEAR)
    values[first : first + NEAR][missing] = np.nan
    residual, noise = residual_of(values)
    if changing:
        length = residual.padded_grid.length
        residual.cut(Segments((0, *(first + start for start in starts[1:])), length), noise)
        knots = residual.noise_models[0].knots
        noise = np.r_[noise[0], np.log([psd(knots) / lisa(knots) for psd in spectra(3, 5e-4)]).T.ravel()][None]

    centre = (first + 1540) * DT
    grid = RegionGrid.of(Region(time=None if whole else (centre - 5e4, centre + 5e4)), 0.0, residual.padded_grid)
    assert whole or (len(grid.times) == 501 and grid.grid.length < size / 4)
    shapes = [shape[None] for shape in bursts(grid.times, centre)]
    view = View.of_observed_samples(residual, grid, noise, 0 * grid.transform(shapes[0]))
    found = np.array([view.whiten(shape) for shape in shapes]).T

    factor = linalg.cholesky(covariance[np.ix_(~missing, ~missing)], lower=True)
    columns = np.transpose([*bursts(DT * (first + np.arange(NEAR)), centre), values[first : first + NEAR]])
    *expected, data = linalg.solve_triangular(factor, columns[~missing], lower=True).T
    unit = linalg.inv(linalg.cholesky(np.array(expected) @ np.transpose(expected)))
    np.testing.assert_allclose(view.data @ found @ unit, data @ np.transpose(expected) @ unit, atol=0.1)
    np.testing.assert_allclose(np.linalg.eigvalsh(unit.T @ found.T @ found @ unit), 1, atol=0.04 if changing else 0.02)

    complete = linalg.solve_triangular(linalg.cholesky(covariance, lower=True), columns[:, 2], lower=True)
    ratio = observed_snr_ratio(residual, grid, noise, grid.transform(shapes[2]))
    assert ratio == pytest.approx(np.linalg.norm(expected[2]) / np.linalg.norm(complete), rel=0.01)


@pytest.mark.parametrize("band", [(4e-4, 4.2e-4), (1.23e-3, 1.26e-3), (2e-3, 2.001e-3), (0, 1e-4)])
def test_bandpass_sampling_gives_the_signal_and_the_product_of_all_samples(band):
    size, random = 400_000, np.random.default_rng(2)
    frequencies = np.maximum(fft.rfftfreq(size, DT), 1 / (size * DT))
    residual, noise = residual_of(fft.irfft(fft.rfft(random.normal(size=size)) * np.sqrt(lisa(frequencies) / (2 * DT))))
    whole, narrow = (RegionGrid.of(Region(frequency=f), 0.0, residual.padded_grid) for f in (None, band))
    assert len(narrow.times) < size / 8

    def chirp(times, low=band[0], width=band[1] - band[0]):
        return 3e-23 * np.cos(2 * np.pi * (low + width * (0.3 + 0.3 * times / (size * DT))) * times + 1)[None]

    residual.replace_signal("chirp", narrow.signal(narrow.transform(chirp(narrow.times))))
    residual.impute(noise, None)
    (subtracted,) = residual.channels.call(lambda channel: channel.signal_of("chirp").astype(float))
    assert np.std(subtracted[:size] - chirp(whole.times)[0]) < 1e-3 * np.std(subtracted)

    # With the padding at its conditional mean, the slope of ln L is that of the samples, however a signal fades there.
    residual.replace_signal("chirp", narrow.signal(0 * narrow.transform(chirp(narrow.times))))
    residual.impute(noise, None)
    products = []
    for grid in (whole, narrow):
        view = View.of(residual, grid, noise)
        white = view.whiten(chirp(grid.times))
        products.append((white @ view.data, np.linalg.norm(white)))
    assert products[1][0] == pytest.approx(products[0][0], abs=0.02 * products[0][1])
    assert products[1][1] == pytest.approx(products[0][1], rel=0.003)
    assert narrow.side_that_cuts(chirp(narrow.times)) is None
    assert narrow.side_that_cuts(chirp(narrow.times, band[1] + 2.7e-5, 0)) == "frequency"


def test_regions_overlap_only_at_common_times_and_coupled_frequencies():
    coupling = problem_of(
        small(simulation={"gaps": "daily-regular", "gap_duration": 8000})
    ).coupling  # copies lie one cycle a day apart
    line = Region(frequency=(5e-4, 5.001e-4))
    regions = [
        Region(),
        Region(time=(0, 1e5)),
        Region(frequency=(1e-4, 1e-3)),
        Region(frequency=(5.115e-4, 5.117e-4)),
        Region(frequency=(5.05e-4, 5.06e-4)),
    ]
    assert overlaps(regions, [line], coupling).tolist() == [True, True, True, True, False]
    assert overlaps(regions[:2], [Region(time=(2e5, 3e5))], coupling).tolist() == [True, False]
