"""The timeline of gaps.

The timeline of masked transients.

One channel's PSD over its periodogram, from one run or several.

One channel's noise level against time and frequency.

The histogram of whitened residuals against the normal distribution.

One gap, with a draw for it and its conditional distribution.
"""

import math
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hpcgaps._instrument.constants import DAY
from hpcgaps._report.figures.canvas import (
    GREY,
    HALF,
    TRUTH,
    WIDE,
    colour,
    frame,
    key,
    logarithmic,
    power_of_ten,
    run_line,
    swatch,
)
from hpcgaps._types import Floats


def draw_gaps(channels: dict[str, dict[str, Floats]], start: float, duration: float) -> Figure:
    """Each channel's arrays of /data/<channel>, and the series' start and duration (s)."""
    figure = Figure((WIDE, 3.0))
    lengths = frame(figure, (0.8, 1.5, WIDE - 0.95, 1.2), y="length (s)")
    shares = frame(figure, (0.8, 0.5, WIDE - 0.95, 0.85), f"days since t = {start:.10g} s", "missing (%)")
    edges = np.linspace(0, duration, 101)
    for index, own in enumerate(channels.values()):
        gaps = own["gaps"] - start
        if not len(gaps):
            continue
        length = np.diff(gaps).ravel()
        size = np.clip(70 / np.sqrt(len(gaps)), 1.3, 5) * 0.65**index  # channels often share their gaps
        lengths.plot(gaps.mean(axis=1) / DAY, length, "o", color=colour(index), markersize=size, markeredgewidth=0)
        long = length > duration / 300
        lengths.hlines(length[long], *gaps[long].T / DAY, color=colour(index), linewidth=2)
        lost = np.interp(edges, gaps.ravel(), np.r_[0, length.cumsum()].repeat(2)[1:-1])
        share = 100 * np.diff(lost) / np.diff(edges)
        shares.plot(edges.repeat(2)[1:-1] / DAY, share.repeat(2), color=colour(index), linewidth=1.4 * 0.6**index)
    low, high = lengths.dataLim.intervaly
    lengths.set(xlim=(0, duration / DAY), ylim=(low / 2, high * 2), xticks=[])
    logarithmic(lengths, "y")
    shares.set(xlim=(0, duration / DAY), ylim=(0, None))
    shares.locator_params("y", nbins=3)
    if len(channels) > 1:
        key(figure, [(name, swatch(colour(index))) for index, name in enumerate(channels)])
    return figure


def draw_transients(transients: list[dict[str, Any]], start: float, duration: float) -> Figure:
    """The summary's list, and the series' start and duration (s)."""
    figure = Figure((WIDE, 3.0))
    upper = frame(figure, (0.8, 1.7, WIDE - 0.95, 1.1), y="SNR")
    lower = frame(figure, (0.8, 0.5, WIDE - 0.95, 1.1), f"days since t = {start:.10g} s", "length (s)")
    starts, lengths, snrs = np.transpose([(own["start"] - start, own["length"], own["snr"]) for own in transients])
    size = np.clip(70 / np.sqrt(len(transients)), 1.3, 5)
    for axes, values in ((upper, snrs.clip(1)), (lower, lengths)):
        axes.plot((starts + lengths / 2) / DAY, values, "o", color=colour(0), markersize=size, markeredgewidth=0)
        axes.hlines(values, starts / DAY, (starts + lengths) / DAY, color=colour(0), linewidth=2)
        axes.set(xlim=(0, duration / DAY), ylim=(values.min() / 2, values.max() * 2))
        logarithmic(axes, "y")
    upper.set(xticks=[])
    return figure


_DOTS: dict[str, Any] = {"marker": "o", "markersize": 2.5, "markeredgewidth": 0, "linestyle": "none"}


def draw_psd(runs: dict[str, dict[str, Floats]]) -> Figure:
    """Each run's arrays of /noise/<channel>, which are none if it lacks the channel."""
    figure = Figure((WIDE, 4.7))
    level = frame(figure, (0.8, 1.7, WIDE - 0.95, 2.7), y="one-sided PSD (1/Hz)")
    ratio = frame(figure, (0.8, 0.5, WIDE - 0.95, 1.05), "frequency (Hz)", "ratio")
    first = next(own for own in runs.values() if own)

    def relative(frequency: Floats, values: Floats) -> Floats:
        logs = np.interp(np.log(frequency), np.log(first["frequency"]), np.log(first["psd"]), np.nan, np.nan)
        return values / np.exp(logs)

    bins, power = first["periodogram_frequency"], first["periodogram"]
    level.plot(bins, power, color=GREY, **_DOTS, zorder=0)
    ratio.plot(bins, relative(bins, power), color=GREY, **_DOTS, zorder=0)
    entries = [("periodogram", swatch(GREY, marker="o", markersize=4, linestyle="none"))]
    for index, (label, own) in enumerate(runs.items()):
        if not own:
            continue
        frequency, color = own["frequency"], colour(index)
        curves = np.array([own["psd_q05"], own["psd_q95"], own["psd"]])
        for axes, (low, high, median) in ((level, curves), (ratio, relative(frequency, curves))):
            axes.fill_between(frequency, low, high, color=color, alpha=0.25, linewidth=0)
            axes.plot(frequency, median, **run_line(index))
        entries.append((label if len(runs) > 1 else "PSD", swatch(**run_line(index))))
        if "windowed_psd" in own:
            level.plot(frequency, own["windowed_psd"], color=color, linewidth=0.5)
            entries.append(("windowed data", swatch(color, linewidth=0.5)))
    limits = first["frequency"][[0, -1]]
    level.set(xlim=limits)
    ratio.set(xlim=limits, ylim=(0, 2.2), yticks=[0, 1, 2])
    for axes, which in ((level, "x"), (level, "y"), (ratio, "x")):
        logarithmic(axes, which)
    level.set_xticks([])
    key(figure, entries)
    return figure


_LOWEST = 0.05  # mHz; below 0.1 the level is flat
_EVERY = 4  # frequencies


def draw_levels(views: dict[str, Floats], start: float, duration: float) -> Figure:
    """The arrays of /noise/<channel>, and the series' start and duration (s)."""
    figure = Figure((WIDE, 3.0))
    axes = frame(figure, (0.8, 0.5, WIDE - 1.85, 2.35), f"days since t = {start:.10g} s", "frequency (mHz)")
    frequency = 1000 * views["frequency"]
    shown = np.flatnonzero(frequency >= min(_LOWEST, frequency[-1] / 20))[::-_EVERY][::-1]
    ratios = (views["segment_psd"] / views["psd"])[:, shown[:-1]].T
    days = np.r_[views["segment_start"] - start, duration] / DAY
    reach = max(2.0, np.exp(np.abs(np.log(ratios)).max()))
    mesh = axes.pcolormesh(days, frequency[shown], ratios, cmap="RdBu_r", norm=LogNorm(1 / reach, reach))
    axes.set(xlim=days[[0, -1]], ylim=frequency[shown[[0, -1]]])
    logarithmic(axes, "y")
    bar = frame(figure, (WIDE - 0.95, 0.5, 0.12, 2.35))
    figure.colorbar(mesh, bar, label="PSD over its mean")
    logarithmic(bar, "y")
    bar.yaxis.set_label_coords(5, 0.5)
    return figure


def draw_residuals(views: dict[str, Floats]) -> Figure:
    """From the arrays of /data/<channel>."""
    edges, counts = views["residual_edges"], views["residual_counts"]
    figure = Figure((HALF, 2.8))
    axes = frame(figure, (0.8, 0.5, HALF - 0.9, 2.0), "whitened residual", "count")
    axes.fill_between(edges.repeat(2)[1:-1], 0.5, counts.repeat(2).clip(0.5), color=colour(0), alpha=0.45, linewidth=0)
    grid = np.linspace(edges[0], edges[-1], 200)
    expected = counts.sum() * (edges[1] - edges[0]) * np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi)
    axes.plot(grid, expected, color=TRUTH, linewidth=0.9)
    axes.set(xlim=edges[[0, -1]], ylim=(0.5, 2 * max(counts.max(), expected.max())))
    logarithmic(axes, "y")
    return figure


_Z99 = 2.5758


def draw_imputed(views: dict[str, Floats]) -> Figure:
    """From the arrays of /data/<channel>."""
    exponent = math.floor(math.log10(np.abs(views["gap/residual"]).max()))
    residual, mean, std = (views[f"gap/{name}"] / 10.0**exponent for name in ("residual", "mean", "std"))
    inside = np.isfinite(mean)
    start = views["gap/time"][inside][0]
    time = views["gap/time"] - start
    figure = Figure((HALF, 2.8))
    axes = frame(figure, (0.8, 0.5, HALF - 0.9, 2.0), f"seconds since t = {start:.10g} s")
    axes.set_ylabel(f"residual ({power_of_ten(exponent)})")

    edges = (time[inside, None] + np.array([-0.5, 0.5]) * (time[1] - time[0])).ravel()  # wide enough for one sample
    low, high = ((mean + sign * _Z99 * std)[inside].repeat(2) for sign in (-1, 1))
    axes.fill_between(edges, low, high, color=colour(1), alpha=0.2, linewidth=0)
    joined = np.convolve(inside, [1, 1, 1], "same") > 0
    axes.plot(time, np.where(joined, residual, np.nan), color=colour(1), linewidth=0.8)
    axes.plot(time, np.where(inside, np.nan, residual), color=colour(0), linewidth=0.8)
    axes.set_xlim(time[0], time[-1])
    axes.locator_params("x", nbins=4)
    band = swatch(colour(1), alpha=0.2, linewidth=7)
    key(figure, [("observed", swatch(colour(0))), ("imputed", swatch(colour(1))), ("99%", band)])
    return figure
