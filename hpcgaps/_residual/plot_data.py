"""Whether a channel's residual is the noise that the fit takes it for.

Small pictures of the data and the noise, kept in checkpoints so that a report needs no data file.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft, linalg, special

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._noise import checks
from hpcgaps._noise.segments import Segments
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.noise_fit import NoiseFit
from hpcgaps._residual.residual import Residual
from hpcgaps._types import Floats, Ints

_HIGHEST = 0.0256  # Hz
_MOST_OCTAVES = 9
_FEWEST_BINS = 128
_PSD_POINTS = 2048  # in an octave


def check_residual(channel: Channel, values: Floats, searched: Ints | None = None) -> list[str]:
    """A warning for each test that fails. A search is tested only in the runs of bins that it has `searched`."""
    if channel.noiseless:
        return []
    padded_grid, model, octaves = channel.padded_grid, channel.noise_model, []
    top = min(padded_grid.bins - 1, int(_HIGHEST / padded_grid.resolution))
    white = channel.whitened(top)
    in_bands = np.zeros(padded_grid.bins, bool)
    in_bands[run_indices(_band_runs(channel))] = True
    for _ in range(_MOST_OCTAVES):
        first = top - fft.next_fast_len(top // 2)
        if top - first < _FEWEST_BINS or top * padded_grid.resolution < channel.lowest_of_use:
            break
        points = np.linspace(first, top, _PSD_POINTS)
        correction = np.interp(np.arange(first, top), points, model.correction(values, points * padded_grid.resolution))
        levels = np.exp(model.levels(values, points[::64] * padded_grid.resolution)).mean(axis=0)
        own = white[first:top] * np.exp(-correction / 2, dtype=np.float32)
        for start, stop in [(first, top)] if searched is None else searched.clip(first, top):
            octaves.append(checks.Octave(start, own[start - first : stop - first], in_bands[start:stop], levels))
        top = first
    failed = checks.failed_checks(octaves, model.changes or Segments.one(padded_grid.length), padded_grid, channel.t0)
    return [f"channel {channel.name}: {text}" for text in failed]


def power_in_bands(channel: Channel, values: Floats) -> dict[str, tuple[float, float]]:
    """For each narrow band, its number of independent bins, and the residual's whitened power in those."""
    padded_grid, model = channel.padded_grid, channel.noise_model
    runs = _band_runs(channel)
    bins, counts = run_indices(runs), np.diff(runs).ravel()
    precision = padded_grid.precision(model.psd(values, padded_grid.frequencies(bins)))
    power = np.add.reduceat(np.abs(channel.spectrum[bins].astype(complex)) ** 2 * precision, np.cumsum(counts) - counts)
    shares = (channel.carriers >= channel.lowest_of_use).astype(float)
    if segments := model.changes:
        shares /= [checks.inflation(own, segments) for own in np.exp(model.levels(values, channel.carriers))]
    return dict(
        zip(channel.bases, zip((shares * counts).tolist(), (shares * power).tolist(), strict=True), strict=True)
    )


def _band_runs(channel: Channel) -> Ints:
    """The bins that each narrow band's signal can fill."""
    padded_grid, half_widths = channel.padded_grid, np.array([basis.half_width for basis in channel.bases.values()])
    centres, reaches = (
        np.rint(channel.carriers / padded_grid.resolution),
        np.floor(half_widths / padded_grid.resolution),
    )
    return np.stack([centres - reaches, centres + reaches + 1], 1).astype(int).clip(1, padded_grid.bins)


_PSD_POINTS_OF_VIEWS = 600
_LONGEST_SHOWN = 20_000
_RESIDUAL_BINS = 50_000


@dataclass(frozen=True)
class PlotData:
    arrays: dict[str, Floats] = field(default_factory=dict)
    """By their paths in posterior.h5."""
    imputed: list[Floats] = field(default_factory=list)
    """Each channel's residual in its gaps."""
    misfits: dict[str, float] = field(default_factory=dict)
    """For each narrow band, the chance that noise alone leaves as much power in it as the fit has."""
    failed_checks: list[str] = field(default_factory=list)
    """Of the whitened residual, as warnings."""


def take_plot_data(residual: Residual, noise: NoiseFit, draws: Floats) -> PlotData:
    """Return the pictures and checks of the last imputation, given the noise's settled draws (channel, draw, value)."""
    values = list(noise.values)
    by_channel = residual.channels.call(_view, values, list(draws), residual.taps(noise.values))
    arrays, imputed, powers = zip(*by_channel, strict=True)
    misfits = {name: float(special.gammaincc(*np.sum([own[name] for own in powers], axis=0))) for name in powers[0]}
    modelled = None if noise.modelled_bins is None else np.array(noise.modelled_bins)
    failed = [text for own in residual.channels.call(check_residual, values, [modelled] * len(values)) for text in own]
    return PlotData({path: array for own in arrays for path, array in own.items()}, list(imputed), misfits, failed)


def shown_frequencies(padded_grid: PaddedGrid) -> Floats:
    """Where the results give a PSD."""
    return np.geomspace(padded_grid.resolution, 0.5 / padded_grid.dt, _PSD_POINTS_OF_VIEWS)


def _view(
    channel: Channel, values: Floats, draws: Floats, taps: Floats
) -> tuple[dict[str, Floats], Floats, dict[str, tuple[float, float]]]:
    data = {"gaps": channel.t0 + channel.padded_grid.dt * find_runs(channel.missing)}
    data |= _whitened(channel, values) | _one_gap(channel, taps)
    arrays = {f"data/{channel.name}/{name}": own for name, own in data.items()}
    arrays |= {f"noise/{channel.name}/{name}": own for name, own in _noise(channel, draws).items()}
    imputed = channel.residual[: channel.padded_grid.size][channel.missing].astype(float)
    return arrays, imputed, power_in_bands(channel, values)


def _noise(channel: Channel, draws: Floats) -> dict[str, Floats]:
    padded_grid, model = channel.padded_grid, channel.noise_model
    frequency = shown_frequencies(padded_grid)
    low, median, high = np.quantile(model.correction(draws.T, frequency), [0.05, 0.5, 0.95], axis=1)
    reference = model.reference(frequency)
    binned = channel.periodogram()
    return _levels(channel, draws, reference * np.exp(median)) | {
        "frequency": frequency,
        "psd": reference * np.exp(median),
        "psd_q05": reference * np.exp(low),
        "psd_q95": reference * np.exp(high),
        "periodogram_frequency": binned.frequencies,
        "periodogram": binned.sums / binned.counts * model.reference(binned.frequencies),
    }


def _levels(channel: Channel, draws: Floats, psd: Floats) -> dict[str, Floats]:
    padded_grid, model = channel.padded_grid, channel.noise_model
    if not (segments := model.changes):
        return {}
    levels = model.levels(draws.mean(axis=0), shown_frequencies(padded_grid))
    return {
        "segment_start": channel.t0 + padded_grid.dt * segments.edges[:-1].clip(0),
        "segment_psd": psd * np.exp(levels.T),
    }


def _whitened(channel: Channel, values: Floats) -> dict[str, Floats]:
    """A histogram of Fourier coefficients up to 25 mHz over their standard deviation."""
    padded_grid = channel.padded_grid
    top = max(3, min(padded_grid.bins - 1, int(0.025 / padded_grid.resolution)))
    bins = np.arange(1, top, 1 + top // _RESIDUAL_BINS)
    psd = channel.noise_model.psd(values, padded_grid.frequencies(bins))
    whitened = channel.spectrum[bins] * np.sqrt(2 * padded_grid.precision(psd))
    counts, edges = np.histogram(whitened.view(float).clip(-6, 6), 60, (-6, 6))
    return {"residual_edges": edges, "residual_counts": counts.astype(float)}


def _one_gap(channel: Channel, taps: Floats) -> dict[str, Floats]:
    """A gap of middling length: the residual with its draw, and its conditional given everything else."""
    gaps = find_runs(channel.missing)
    lengths = np.diff(gaps).ravel()
    if not len(gaps) or np.sort(lengths)[(len(gaps) - 1) // 2] > _LONGEST_SHOWN:
        return {}
    start, stop = gaps[np.argsort(lengths, kind="stable")[(len(gaps) - 1) // 2]]
    segments = channel.noise_model.changes
    taps = taps[segments.of(start) if segments else 0]
    length, order = stop - start, len(taps) - 1
    around = channel.residual.take(np.arange(start - order, stop + order), mode="wrap").astype(float)
    around[order:-order] = 0
    lags = np.correlate(taps, taps, "full")
    column = np.pad(lags[order:], (0, length))[:length]
    mean = linalg.solve_toeplitz(column, -np.convolve(around, lags, "valid"))
    first = linalg.solve_toeplitz(column, np.eye(1, length)[0])
    # The diagonal of a Toeplitz matrix's inverse follows from its first column (Gohberg–Semencul).
    std = np.sqrt(np.cumsum(first**2 - np.r_[0, first[:0:-1]] ** 2) / first[0])
    side = max(length // 2, 30)
    shown = np.arange(max(0, start - side), min(channel.padded_grid.size, stop + side))
    padding = start - shown[0], shown[-1] + 1 - stop
    return {
        "gap/time": channel.t0 + channel.padded_grid.dt * shown,
        "gap/residual": channel.residual[shown].astype(float),
        "gap/mean": np.pad(mean, padding, constant_values=np.nan),
        "gap/std": np.pad(std, padding, constant_values=np.nan),
    }
