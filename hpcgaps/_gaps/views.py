"""Small pictures of the data and the noise, kept in checkpoints so that a report needs no data file."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft, linalg, special

from hpcgaps._data.circle import Circle
from hpcgaps._gaps.channel import Channel
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._gaps.fit_checks import check_residual, power_in_bands
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._types import Floats, Ints

_PSD_POINTS = 600
_LONGEST_SHOWN = 20_000
_RESIDUAL_BINS = 50_000
_SPECTRUM_POINTS = 2000


@dataclass(frozen=True)
class Views:
    arrays: dict[str, Floats] = field(default_factory=dict)
    """By their paths in posterior.h5."""
    imputed: list[Floats] = field(default_factory=list)
    """Each channel's residual in its gaps."""
    misfits: dict[str, float] = field(default_factory=dict)
    """For each narrow band, the chance that noise alone leaves as much power in it as the fit has."""
    failed_checks: list[str] = field(default_factory=list)
    """Of the whitened residual, as warnings."""


def take_views(data: CompletedData, noise: Floats, draws: Floats, searched: Ints | None = None) -> Views:
    """Of the last residual, given the noise models' values and their settled draws (channel, draw, value).

    `searched` are the runs of bins in which a search fits the Galaxy.
    """
    arrays, imputed, powers = zip(*data.channels.call(_view, list(noise), list(draws), data.taps(noise)), strict=True)
    misfits = {name: float(special.gammaincc(*np.sum([own[name] for own in powers], axis=0))) for name in powers[0]}
    failed = [text for own in data.channels.call(check_residual, list(noise), [searched] * len(noise)) for text in own]
    if searched is not None:
        arrays += tuple(data.channels.call(_before_and_after, [searched] * len(noise)))
    return Views({path: values for own in arrays for path, values in own.items()}, list(imputed), misfits, failed)


def shown_frequencies(circle: Circle) -> Floats:
    """Where the results give a PSD."""
    return np.geomspace(circle.resolution, 0.5 / circle.dt, _PSD_POINTS)


def _view(
    channel: Channel, values: Floats, draws: Floats, taps: Floats
) -> tuple[dict[str, Floats], Floats, dict[str, tuple[float, float]]]:
    data = {"gaps": channel.t0 + channel.circle.dt * find_runs(channel.missing)}
    data |= _whitened(channel, values) | _one_gap(channel, taps)
    arrays = {f"data/{channel.name}/{name}": own for name, own in data.items()}
    arrays |= {f"noise/{channel.name}/{name}": own for name, own in _noise(channel, draws).items()}
    imputed = channel.residual[: channel.circle.size][channel.missing].astype(float)
    return arrays, imputed, power_in_bands(channel, values)


def _before_and_after(channel: Channel, searched: Ints) -> dict[str, Floats]:
    """The periodogram with the search's sources and without them."""
    circle, bins = channel.circle, run_indices(searched)
    starts = np.arange(0, len(bins), 1 + len(bins) // _SPECTRUM_POINTS)
    after = channel.spectrum[bins].astype(complex)
    before = after + fft.rfft(channel.taken_out("sources"))[bins]
    rows = {"frequency": circle.frequencies(bins)}
    rows |= {name: circle.precision(1.0) * np.abs(own) ** 2 for name, own in (("before", before), ("after", after))}
    counts = np.diff(starts, append=len(bins))
    return {
        f"search/spectrum/{channel.name}/{name}": np.add.reduceat(own, starts) / counts for name, own in rows.items()
    }


def _noise(channel: Channel, draws: Floats) -> dict[str, Floats]:
    circle, model = channel.circle, channel.noise_model
    frequency = shown_frequencies(circle)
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
    circle, model = channel.circle, channel.noise_model
    if not (segments := model.changes):
        return {}
    levels = model.levels(draws.mean(axis=0), shown_frequencies(circle))
    return {
        "segment_start": channel.t0 + circle.dt * segments.edges[:-1].clip(0),
        "segment_psd": psd * np.exp(levels.T),
    }


def _whitened(channel: Channel, values: Floats) -> dict[str, Floats]:
    """A histogram of Fourier coefficients up to 25 mHz over their standard deviation."""
    circle = channel.circle
    top = max(3, min(circle.bins - 1, int(0.025 / circle.resolution)))
    bins = np.arange(1, top, 1 + top // _RESIDUAL_BINS)
    psd = channel.noise_model.psd(values, circle.frequencies(bins))
    whitened = channel.spectrum[bins] * np.sqrt(2 * circle.precision(psd))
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
    shown = np.arange(max(0, start - side), min(channel.circle.size, stop + side))
    padding = start - shown[0], shown[-1] + 1 - stop
    return {
        "gap/time": channel.t0 + channel.circle.dt * shown,
        "gap/residual": channel.residual[shown].astype(float),
        "gap/mean": np.pad(mean, padding, constant_values=np.nan),
        "gap/std": np.pad(std, padding, constant_values=np.nan),
    }
