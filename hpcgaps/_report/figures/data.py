"""Draw the figures of the data and the noise.

Where a function takes `start` and `duration`, they are those of the whole series, in seconds.
"""

import math
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hpcgaps._instrument.constants import DAY
from hpcgaps._report.figures import canvas
from hpcgaps._report.figures.canvas import DOTS, GREY, HALF, TRUTH, WIDE, colour, frame, legend, logarithmic, swatch
from hpcgaps._types import Floats

_LOWEST_FREQUENCY = 0.05  # mHz, in the figure of the changing noise, whose level is flat below 0.1 mHz
_FREQUENCY_STRIDE = 4  # in that figure; the level is smooth in frequency, and fewer cells are quicker to draw
_Z99 = 2.5758  # standard deviations to either side, which hold 99% of a Gaussian


def draw_gaps(channels: dict[str, Floats], start: float, duration: float) -> Figure:
    """Draw the gaps' lengths and the share of missing samples against time, from each channel's (gap, 2) times in s."""
    figure = Figure((WIDE, 3.0))
    upper = frame(figure, (0.8, 1.5, WIDE - 0.95, 1.2), y="length (s)")
    lower = frame(figure, (0.8, 0.5, WIDE - 0.95, 0.85), _days_since(start), "missing (%)")
    edges = np.linspace(0, duration, 101)
    for index, times in enumerate(channels.values()):
        if not len(times):
            continue
        gaps = times - start
        lengths = np.diff(gaps).ravel()
        size = _marker_size(len(gaps)) * 0.65**index  # smaller for later channels, which often share their gaps
        upper.plot(gaps.mean(axis=1) / DAY, lengths, color=colour(index), markersize=size, **DOTS)
        long = lengths > duration / 300  # wider than a marker
        upper.hlines(lengths[long], *gaps[long].T / DAY, color=colour(index), linewidth=2)
        lost_so_far = np.interp(edges, gaps.ravel(), np.r_[0, lengths.cumsum()].repeat(2)[1:-1])
        percent = 100 * np.diff(lost_so_far) / np.diff(edges)
        lower.plot(edges.repeat(2)[1:-1] / DAY, percent.repeat(2), color=colour(index), linewidth=1.4 * 0.6**index)
    shortest, longest = upper.dataLim.intervaly
    upper.set(xlim=(0, duration / DAY), ylim=(shortest / 2, longest * 2), xticks=[])
    logarithmic(upper, "y")
    lower.set(xlim=(0, duration / DAY), ylim=(0, None))
    lower.locator_params("y", nbins=3)
    if len(channels) > 1:
        legend(figure, [(name, swatch(colour(index))) for index, name in enumerate(channels)])
    return figure


def draw_transients(transients: list[dict[str, Any]], start: float, duration: float) -> Figure:
    """Draw the SNR and the mask's length of each of the summary's `data.transients` against time."""
    figure = Figure((WIDE, 3.0))
    upper = frame(figure, (0.8, 1.7, WIDE - 0.95, 1.1), y="SNR")
    lower = frame(figure, (0.8, 0.5, WIDE - 0.95, 1.1), _days_since(start), "length (s)")
    starts, lengths, snrs = np.transpose([(row["start"] - start, row["length"], row["snr"]) for row in transients])
    for axes, values in ((upper, snrs.clip(1)), (lower, lengths)):
        axes.plot((starts + lengths / 2) / DAY, values, color=colour(0), markersize=_marker_size(len(starts)), **DOTS)
        axes.hlines(values, starts / DAY, (starts + lengths) / DAY, color=colour(0), linewidth=2)
        axes.set(xlim=(0, duration / DAY), ylim=(values.min() / 2, values.max() * 2))
        logarithmic(axes, "y")
    upper.set(xticks=[])
    return figure


def _days_since(start: float) -> str:
    return f"days since t = {start:.10g} s"


def _marker_size(count: int) -> float:
    return np.clip(70 / np.sqrt(count), 1.3, 5)


def draw_psd(runs: dict[str, dict[str, Floats]]) -> Figure:
    """Draw each run's PSD of a channel over the first run's periodogram, and their ratios to the first run's PSD.

    `runs` holds each run's arrays of /noise/<channel>, which are empty if it lacks the channel.
    """
    figure = Figure((WIDE, 4.7))
    upper = frame(figure, (0.8, 1.7, WIDE - 0.95, 2.7), y="one-sided PSD (1/Hz)")
    lower = frame(figure, (0.8, 0.5, WIDE - 0.95, 1.05), "frequency (Hz)", "ratio")
    first = next(filter(None, runs.values()))

    def ratio(frequency: Floats, values: Floats) -> Floats:
        logs = np.interp(np.log(frequency), np.log(first["frequency"]), np.log(first["psd"]), np.nan, np.nan)
        return values / np.exp(logs)

    bins, power = first["periodogram_frequency"], first["periodogram"]
    upper.plot(bins, power, color=GREY, markersize=2.5, **DOTS, zorder=0)
    lower.plot(bins, ratio(bins, power), color=GREY, markersize=2.5, **DOTS, zorder=0)
    swatches = [("periodogram", swatch(GREY, marker="o", markersize=4, linestyle="none"))]
    for index, (label, spectra) in enumerate(runs.items()):
        if not spectra:
            continue
        frequency, line = spectra["frequency"], canvas.run_line(index)
        curves = np.array([spectra["psd_q05"], spectra["psd_q95"], spectra["psd"]])
        for axes, (low, high, median) in ((upper, curves), (lower, ratio(frequency, curves))):
            axes.fill_between(frequency, low, high, color=colour(index), alpha=0.25, linewidth=0)
            axes.plot(frequency, median, **line)
        swatches.append((label if len(runs) > 1 else "PSD", swatch(**line)))
        if "windowed_psd" in spectra:
            upper.plot(frequency, spectra["windowed_psd"], color=colour(index), linewidth=0.5)
            swatches.append(("windowed data", swatch(colour(index), linewidth=0.5)))
    upper.set(xlim=first["frequency"][[0, -1]])
    lower.set(xlim=first["frequency"][[0, -1]], ylim=(0, 2.2), yticks=[0, 1, 2])
    for axes, which in ((upper, "x"), (upper, "y"), (lower, "x")):
        logarithmic(axes, which)
    upper.set_xticks([])
    legend(figure, swatches)
    return figure


def draw_levels(spectra: dict[str, Floats], start: float, duration: float) -> Figure:
    """Draw each segment's PSD over the mean PSD, against time and frequency, from the arrays of /noise/<channel>."""
    figure = Figure((WIDE, 3.0))
    axes = frame(figure, (0.8, 0.5, WIDE - 1.85, 2.35), _days_since(start), "frequency (mHz)")
    frequency = 1000 * spectra["frequency"]
    shown = np.flatnonzero(frequency >= min(_LOWEST_FREQUENCY, frequency[-1] / 20))[::-_FREQUENCY_STRIDE][::-1]
    ratios = (spectra["segment_psd"] / spectra["psd"])[:, shown[:-1]].T
    days = np.r_[spectra["segment_start"] - start, duration] / DAY
    extreme = max(2.0, np.exp(np.abs(np.log(ratios)).max()))
    mesh = axes.pcolormesh(days, frequency[shown], ratios, cmap="RdBu_r", norm=LogNorm(1 / extreme, extreme))
    axes.set(xlim=days[[0, -1]], ylim=frequency[shown[[0, -1]]])
    logarithmic(axes, "y")
    bar = frame(figure, (WIDE - 0.95, 0.5, 0.12, 2.35))
    figure.colorbar(mesh, bar, label="PSD over its mean")
    logarithmic(bar, "y")
    bar.yaxis.set_label_coords(5, 0.5)
    return figure


def draw_residuals(edges: Floats, counts: Floats) -> Figure:
    """Draw the histogram of the residual's whitened Fourier coefficients against the standard normal distribution."""
    figure = Figure((HALF, 2.8))
    axes = frame(figure, (0.8, 0.5, HALF - 0.9, 2.0), "whitened residual", "count")
    axes.fill_between(edges.repeat(2)[1:-1], 0.5, counts.repeat(2).clip(0.5), color=colour(0), alpha=0.45, linewidth=0)
    grid = np.linspace(edges[0], edges[-1], 200)
    expected = counts.sum() * (edges[1] - edges[0]) * np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi)
    axes.plot(grid, expected, color=TRUTH, linewidth=0.9)
    axes.set(xlim=edges[[0, -1]], ylim=(0.5, 2 * max(counts.max(), expected.max())))
    logarithmic(axes, "y")
    return figure


def draw_imputed(gap: dict[str, Floats]) -> Figure:
    """Draw one gap's imputed samples and their conditional distribution, from the arrays of /data/<channel>/gap."""
    exponent = math.floor(math.log10(np.abs(gap["residual"]).max()))
    residual, mean, std = (gap[name] / 10.0**exponent for name in ("residual", "mean", "std"))
    inside = np.isfinite(mean)
    start = gap["time"][inside][0]
    time = gap["time"] - start
    figure = Figure((HALF, 2.8))
    unit = canvas.power_of_ten(exponent)
    axes = frame(figure, (0.8, 0.5, HALF - 0.9, 2.0), f"seconds since t = {start:.10g} s", f"residual ({unit})")

    edges = (time[inside, None] + np.array([-0.5, 0.5]) * (time[1] - time[0])).ravel()  # wide enough for one sample
    low, high = ((mean + sign * _Z99 * std)[inside].repeat(2) for sign in (-1, 1))
    axes.fill_between(edges, low, high, color=colour(1), alpha=0.2, linewidth=0)
    inside_or_adjacent = np.convolve(inside, [1, 1, 1], "same") > 0
    axes.plot(time, np.where(inside_or_adjacent, residual, np.nan), color=colour(1), linewidth=0.8)
    axes.plot(time, np.where(inside, np.nan, residual), color=colour(0), linewidth=0.8)
    axes.set_xlim(time[0], time[-1])
    axes.locator_params("x", nbins=4)
    interval = swatch(colour(1), alpha=0.2, linewidth=7)
    legend(figure, [("observed", swatch(colour(0))), ("imputed", swatch(colour(1))), ("99%", interval)])
    return figure
