"""Summarise the last imputation: small arrays for the report's plots, and tests of whether the residual is noise.

Checkpoints keep the summary, so that a report needs no data file. `values` are those of a channel's noise model.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft, linalg, special

from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._noise import checks
from hpcgaps._noise.segments import Segments
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.noise_fit import NoiseFit
from hpcgaps._residual.notches import notched_spectrum
from hpcgaps._residual.reported_psd import reported_spectra
from hpcgaps._residual.residual import Residual
from hpcgaps._types import Floats, Ints

_HIGHEST_CHECKED = 0.0256  # Hz, which is the last knot of changing noise
_MOST_OCTAVES = 9  # which reach down to 0.05 mHz, below LISA's band
_FEWEST_BINS = 128  # in an octave; the power of so many scatters by 9%, about the tolerance of the tests
_PSD_POINTS = 2048  # in an octave, between which the PSD is interpolated, since all bins would be slow
_LONGEST_SHOWN_GAP = 20_000  # samples; the gap's conditional costs their square
_HISTOGRAM_BINS = 50_000  # the most Fourier bins that are counted; more would only refine the histogram's tails


@dataclass(frozen=True)
class PlotData:
    """The summary of one imputation. Checkpoints store these fields."""

    arrays: dict[str, Floats] = field(default_factory=dict)
    """The arrays for the plots, by their paths in posterior.h5. docs/results.md describes them."""
    imputed: list[Floats] = field(default_factory=list)
    """Each channel's residual in its gaps."""
    misfits: dict[str, float] = field(default_factory=dict)
    """For each narrow band, the chance that noise alone leaves as much power in it as the fit has."""
    failed_checks: list[str] = field(default_factory=list)
    """A warning for each test that the whitened residual fails."""


def take_plot_data(residual: Residual, noise: NoiseFit, draws: Floats) -> PlotData:
    """Return the summary of the last imputation, given the noise's settled `draws` (channel, draw, value)."""
    channels, values = residual.channels, list(noise.values)
    modelled = None if noise.modelled_bins is None else np.array(noise.modelled_bins)
    notches = noise.notches.by_channel(len(values))
    arrays = channels.call(
        _arrays, values, list(draws), residual.taps(noise.values), [modelled] * len(values), *notches
    )
    powers = channels.call(_power_in_bands, values)
    totals = {band: np.sum([by_band[band] for by_band in powers], axis=0) for band in powers[0]}
    failed = channels.call(_failed_checks, values, [modelled] * len(values))
    return PlotData(
        arrays={path: array for by_path in arrays for path, array in by_path.items()},
        imputed=channels.call(_imputed),
        # In noise, the whitened power of n bins has a Gamma distribution of shape n.
        misfits={band: float(special.gammaincc(count, power)) for band, (count, power) in totals.items()},
        failed_checks=[warning for warnings in failed for warning in warnings],
    )


def _failed_checks(channel: Channel, values: Floats, modelled: Ints | None) -> list[str]:
    """Return a warning for each test of `_noise/checks.py` that fails, in any `modelled` runs of bins or in all."""
    if channel.noiseless:
        return []
    grid, model, octaves = channel.padded_grid, channel.noise_model, []
    top = min(grid.bins - 1, int(_HIGHEST_CHECKED / grid.resolution))
    over_reference = channel.whitened(top)
    in_bands = np.zeros(grid.bins, bool)
    in_bands[run_indices(_band_runs(channel))] = True
    for _ in range(_MOST_OCTAVES):
        first = top - fft.next_fast_len(top // 2)
        if top - first < _FEWEST_BINS or top * grid.resolution < channel.lowest_of_use:
            break
        points = np.linspace(first, top, _PSD_POINTS)
        correction = np.interp(np.arange(first, top), points, model.correction(values, points * grid.resolution))
        levels = np.exp(model.levels(values, points[::64] * grid.resolution)).mean(axis=0)
        white = over_reference[first:top] * np.exp(-correction / 2, dtype=np.float32)
        for start, stop in [(first, top)] if modelled is None else modelled.clip(first, top):
            octaves.append(checks.Octave(start, white[start - first : stop - first], in_bands[start:stop], levels))
        top = first
    failed = checks.failed_checks(octaves, model.changes or Segments.one(grid.length), grid, channel.t0)
    return [f"channel {channel.name}: {text}" for text in failed]


def _power_in_bands(channel: Channel, values: Floats) -> dict[str, tuple[float, float]]:
    """Return, for each narrow band, its number of independent bins and the residual's whitened power in those."""
    grid, model, runs = channel.padded_grid, channel.noise_model, _band_runs(channel)
    bins, counts = run_indices(runs), np.diff(runs).ravel()
    precision = grid.precision(model.psd(values, grid.frequencies(bins)))
    power = np.add.reduceat(np.abs(channel.spectrum[bins].astype(complex)) ** 2 * precision, np.cumsum(counts) - counts)
    shares = (channel.carriers >= channel.lowest_of_use).astype(float)
    if segments := model.changes:
        shares /= [checks.inflation(levels, segments) for levels in np.exp(model.levels(values, channel.carriers))]
    return {name: (shares[band] * counts[band], shares[band] * power[band]) for band, name in enumerate(channel.bases)}


def _band_runs(channel: Channel) -> Ints:
    """Return the run (start, stop) of Fourier bins that each narrow band's signal can fill."""
    grid = channel.padded_grid
    centres = np.rint(channel.carriers / grid.resolution)
    reaches = np.floor(np.array([basis.half_width for basis in channel.bases.values()]) / grid.resolution)
    return np.stack([centres - reaches, centres + reaches + 1], 1).astype(int).clip(1, grid.bins)


def _imputed(channel: Channel) -> Floats:
    return channel.residual[: channel.padded_grid.size][channel.missing].astype(float)


def _arrays(
    channel: Channel,
    values: Floats,
    draws: Floats,
    taps: Floats,
    modelled: Ints | None,
    runs: Ints,
    coefficients: Floats,
) -> dict[str, Floats]:
    """Return one channel's part of `PlotData.arrays`. The `runs` and `coefficients` are those of its notches."""
    data = {"gaps": channel.t0 + channel.padded_grid.dt * find_runs(channel.missing)}
    data |= _histogram(channel, values) | _median_gap(channel, taps)
    arrays = {f"data/{channel.name}/{name}": array for name, array in data.items()}
    spectra = reported_spectra(channel, draws, modelled, notched_spectrum(channel, runs, coefficients))
    return arrays | {f"noise/{channel.name}/{name}": array for name, array in spectra.items()}


def _histogram(channel: Channel, values: Floats) -> dict[str, Floats]:
    """Return a histogram of the real and imaginary Fourier coefficients up to 25 mHz, in standard deviations."""
    grid = channel.padded_grid
    top = max(3, min(grid.bins - 1, int(0.025 / grid.resolution)))
    bins = np.arange(1, top, 1 + top // _HISTOGRAM_BINS)
    psd = channel.noise_model.psd(values, grid.frequencies(bins))
    whitened = channel.spectrum[bins] * np.sqrt(2 * grid.precision(psd))
    counts, edges = np.histogram(whitened.view(float).clip(-6, 6), 60, (-6, 6))
    return {"residual_edges": edges, "residual_counts": counts.astype(float)}


def _median_gap(channel: Channel, taps: Floats) -> dict[str, Floats]:
    """Return the residual around the gap of median length, and the gap's mean and deviation given all other samples.

    The inverse covariance Q is the Toeplitz matrix of the autocorrelation of the whitening `taps` (segment, tap). The
    gap g then has the covariance Q_gg⁻¹, and the mean −Q_gg⁻¹ Q_go x_o given the other samples x_o.
    """
    gaps = find_runs(channel.missing)
    if not len(gaps):
        return {}
    start, stop = gaps[np.argsort(np.diff(gaps).ravel(), kind="stable")[(len(gaps) - 1) // 2]]
    if (length := stop - start) > _LONGEST_SHOWN_GAP:
        return {}
    segments = channel.noise_model.changes
    taps = taps[segments.of(start) if segments else 0]
    order = len(taps) - 1
    around = channel.residual.take(np.arange(start - order, stop + order), mode="wrap").astype(float)
    around[order:-order] = 0
    autocorrelation = np.correlate(taps, taps, "full")
    column = np.pad(autocorrelation[order:], (0, length))[:length]
    mean = linalg.solve_toeplitz(column, -np.convolve(around, autocorrelation, "valid"))
    # The diagonal of a Toeplitz matrix's inverse follows from its first column (Gohberg–Semencul).
    first = linalg.solve_toeplitz(column, np.eye(1, length)[0])
    std = np.sqrt(np.cumsum(first**2 - np.r_[0, first[:0:-1]] ** 2) / first[0])
    side = max(length // 2, 30)
    shown = np.arange(max(0, start - side), min(channel.padded_grid.size, stop + side))
    sides = start - shown[0], shown[-1] + 1 - stop
    return {
        "gap/time": channel.t0 + channel.padded_grid.dt * shown,
        "gap/residual": channel.residual[shown].astype(float),
        "gap/mean": np.pad(mean, sides, constant_values=np.nan),
        "gap/std": np.pad(std, sides, constant_values=np.nan),
    }
