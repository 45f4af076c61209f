"""Small pictures of the data and the noise, kept in checkpoints so that a report needs no data file."""

import numpy as np
from scipy import linalg, special

from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._problem.problem import Problem
from hpcgaps._sampler.channel import Channel
from hpcgaps._sampler.completion import Completion, Residual
from hpcgaps._sampler.state import State
from hpcgaps._types import Complexes, Floats

_PSD_POINTS = 600
_LONGEST_SHOWN = 20_000
_RESIDUAL_BINS = 50_000


def update_views(state: State, problem: Problem, completion: Completion, residual: Residual) -> None:
    draws, series = state.noise_draws.settled()[0], problem.series
    state.imputed = []
    for index, (channel, taps) in enumerate(zip(completion.channels, completion.taps(state.noise), strict=True)):
        spectrum, completed = residual.spectra[index], residual.series[index]
        gaps = find_runs(channel.missing)
        data = {"gaps": series.t0 + series.dt * gaps} | _whitened(channel, state.noise[index], spectrum)
        data |= _one_gap(channel, completed, taps, series.t0)
        state.views |= {f"data/{channel.name}/{name}": values for name, values in data.items()}
        noise = _noise(channel, draws[index], spectrum)
        state.views |= {f"noise/{channel.name}/{name}": values for name, values in noise.items()}
        state.imputed.append(completed[: series.size][channel.missing].astype(float))
    state.facts["misfit"] = _misfits(problem, residual, state.noise)


def _noise(channel: Channel, draws: Floats, spectrum: Complexes) -> dict[str, Floats]:
    circle, model = channel.circle, channel.model
    frequency = np.geomspace(circle.resolution, 0.5 / circle.dt, _PSD_POINTS)
    low, median, high = np.quantile(model.correction(draws.T, frequency), [0.05, 0.5, 0.95], axis=1)
    reference = model.reference(frequency)
    binned = channel.periodogram(channel.power(spectrum))
    return {
        "frequency": frequency,
        "psd": reference * np.exp(median),
        "psd_q05": reference * np.exp(low),
        "psd_q95": reference * np.exp(high),
        "periodogram_frequency": binned.frequencies,
        "periodogram": binned.sums / binned.counts * model.reference(binned.frequencies),
    }


def _whitened(channel: Channel, values: Floats, spectrum: Complexes) -> dict[str, Floats]:
    """A histogram of Fourier coefficients up to 25 mHz over their standard deviation."""
    circle = channel.circle
    top = max(3, min(circle.bins - 1, int(0.025 / circle.resolution)))
    bins = np.arange(1, top, 1 + top // _RESIDUAL_BINS)
    whitened = spectrum[bins] * np.sqrt(2 * circle.precision(channel.model.psd(values, circle.frequencies(bins))))
    counts, edges = np.histogram(whitened.view(float).clip(-6, 6), 60, (-6, 6))
    return {"residual_edges": edges, "residual_counts": counts.astype(float)}


def _one_gap(channel: Channel, completed: Floats, taps: Floats, t0: float) -> dict[str, Floats]:
    """A gap of middling length: the residual with its draw, and its conditional given everything else."""
    gaps = find_runs(channel.missing)
    lengths = np.diff(gaps).ravel()
    if not len(gaps) or np.sort(lengths)[(len(gaps) - 1) // 2] > _LONGEST_SHOWN:
        return {}
    start, stop = gaps[np.argsort(lengths, kind="stable")[(len(gaps) - 1) // 2]]
    length, order = stop - start, len(taps) - 1
    around = completed.take(np.arange(start - order, stop + order), mode="wrap").astype(float)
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
        "gap/time": t0 + channel.circle.dt * shown,
        "gap/residual": completed[shown].astype(float),
        "gap/mean": np.pad(mean, padding, constant_values=np.nan),
        "gap/std": np.pad(std, padding, constant_values=np.nan),
    }


def _misfits(problem: Problem, residual: Residual, noise: Floats) -> dict[str, float]:
    """For each band, the chance that noise alone leaves as much power in it as the fit has."""
    circle = problem.circle
    places = np.array([(band.basis.carrier, band.basis.half_width) for band in problem.binaries]).reshape(-1, 2)
    centres, reaches = np.rint(places[:, 0] / circle.resolution), np.floor(places[:, 1] / circle.resolution)
    runs = np.stack([centres - reaches, centres + reaches + 1], 1).astype(int).clip(1, circle.bins)
    bins, counts = run_indices(runs), np.diff(runs).ravel()
    power = sum(
        np.abs(spectrum[bins].astype(complex)) ** 2 * circle.precision(model.psd(values, circle.frequencies(bins)))
        for spectrum, model, values in zip(residual.spectra, problem.noise, noise, strict=True)
    )
    chances = special.gammaincc(counts * len(noise), np.add.reduceat(power, np.cumsum(counts) - counts))
    return dict(zip((band.name for band in problem.binaries), chances.tolist(), strict=True))
