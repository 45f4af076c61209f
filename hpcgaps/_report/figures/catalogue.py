"""Draw the figures of where sources lie on the sky and in frequency, of their number, and of their subtraction."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hpcgaps._catalogue.results import CONFIDENT
from hpcgaps._inference.summary import unwrap
from hpcgaps._report.figures.canvas import DOTS, FAINT, GREY, TRUTH, WIDE, colour, frame, legend, logarithmic, swatch
from hpcgaps._types import Floats, Ints

_MOST_POINTS = 1500  # of one source on the sky; more would merge into a patch of one colour
_SPECTRUM_HEIGHT = 1.7  # inches, for each channel
_CROSS: dict[str, Any] = {"marker": "+", "markersize": 11, "linestyle": "none", "zorder": 3}


def draw_sky(positions: dict[str, list[tuple[Floats, list[float] | None]]], labels: list[str]) -> Figure:
    """Draw sources' positions on the whole sky and close up.

    Under each label, a source has its draws (2, draw) of longitude and latitude in radians, and their truth or None.
    A label's place in `labels` sets its colour.
    """
    figure = Figure((WIDE, 3.3))
    whole = frame(figure, (0.35, 0.3, 5.3, 2.65))
    close = frame(figure, (6.6, 0.5, 2.65, 2.45), "longitude (°)", "latitude (°)")
    _draw_graticule(whole)
    clouds = [(colour(labels.index(label)), *position) for label in positions for position in positions[label]]
    middle = unwrap(clouds[0][1][0], 2 * np.pi).mean()  # the first source's longitude

    def plot(points: Floats, **style: Any) -> None:
        longitude, latitude = points
        whole.plot(*_hammer(longitude % (2 * np.pi), latitude), **style)
        close.plot(*np.degrees([middle + (longitude - middle + np.pi) % (2 * np.pi) - np.pi, latitude]), **style)

    for color, draws, truth in sorted(clouds, key=lambda cloud: -cloud[1][1].std()):  # the narrowest on top
        plot(draws[:, :: math.ceil(draws.shape[1] / _MOST_POINTS)], color=color, markersize=2.2, alpha=0.4, **DOTS)
        if truth:
            plot(np.array(truth), color=TRUTH, **_CROSS)
    close.locator_params(nbins=4)
    swatches = [(label, swatch(colour(labels.index(label)), marker="o", linestyle="none")) for label in positions]
    if any(truth for *_, truth in clouds):
        swatches.append(("truth", swatch(TRUTH, **_CROSS)))
    legend(figure, swatches)
    return figure


def draw_catalogue(runs: dict[str, dict[str, Floats]], by_amplitude: bool) -> Figure:
    """Draw each run's entries on the sky, and if asked by amplitude against frequency, from its catalogue's columns.

    An entry's "snr" sets the size of its marker, and its "probability" whether that is filled. Both are optional.
    """
    figure = Figure((WIDE, 3.3))
    sky = frame(figure, (0.35 if by_amplitude else 2.4, 0.45, 4.6, 2.3))
    strain = frame(figure, (5.9, 0.5, 3.35, 2.45), "frequency (mHz)", "amplitude") if by_amplitude else None
    _draw_graticule(sky)
    for index, columns in enumerate(runs.values()):
        ones = np.ones(len(columns["latitude"]))
        areas = np.clip(60 / len(ones) ** 0.4, 1, 12) * np.sqrt(columns.get("snr", 10 * ones).clip(5, 200) / 10)
        panels = {sky: np.array(_hammer(columns["longitude"] % (2 * np.pi), columns["latitude"]))}
        if strain:
            panels[strain] = np.array([1e3 * columns["frequency"], columns["amplitude"]])
        confident = columns.get("probability", ones) > CONFIDENT
        for chosen, face, edge in ((~confident, "none", 0.5), (confident, colour(index), 0)):
            for axes, points in panels.items():
                x, y = points[:, chosen]
                axes.scatter(x, y, areas[chosen], facecolors=face, edgecolors=colour(index), lw=edge, alpha=0.7)
    if strain:
        logarithmic(strain, "y")
        if strain.dataLim.x1 > 5 * strain.dataLim.x0:
            logarithmic(strain, "x")
    _legend_of_runs(figure, runs)
    return figure


def draw_overview(runs: dict[str, list[tuple[float, float, bool]]]) -> Figure:
    """Draw SNR against frequency, from each run's bands as (frequency in Hz, SNR, whether it is in doubt)."""
    figure = Figure((WIDE, 3.2))
    axes = frame(figure, (0.8, 0.5, WIDE - 0.95, 2.4), "frequency (mHz)", "SNR")
    for index, points in enumerate(runs.values()):
        frequency, snr, doubtful = np.reshape(points, (-1, 3)).T
        sound = doubtful == 0
        axes.plot(1e3 * frequency[sound], snr[sound], color=colour(index), markersize=4, **DOTS)
        color = colour(index if len(runs) > 1 else 1)
        axes.plot(1e3 * frequency[~sound], snr[~sound], "x", color=color, markersize=6, markeredgewidth=1.5)
    for which, (low, high) in (("x", axes.dataLim.intervalx), ("y", axes.dataLim.intervaly)):
        if high > 10 * low:
            logarithmic(axes, which)
    _legend_of_runs(figure, runs)
    return figure


def draw_count(greedy_counts: Ints | None, counts: Ints, kept: int) -> Figure:
    """Draw the number of sources after each greedy round, if any, and in each draw, of which the last are `kept`."""
    figure = Figure((WIDE, 2.6))
    if greedy_counts is None:
        chain = frame(figure, (0.8, 0.5, WIDE - 0.95, 1.8), "draw", "sources")
    else:
        rounds = frame(figure, (0.8, 0.5, 1.9, 1.8), "greedy round", "sources")
        rounds.plot(1 + np.arange(len(greedy_counts)), greedy_counts, "o-", color=GREY, markersize=4)
        chain = frame(figure, (3.4, 0.5, WIDE - 3.55, 1.8), "draw")
    numbers, first_kept = 1 + np.arange(len(counts)), max(0, len(counts) - kept)
    chain.plot(numbers[: first_kept + 1], counts[: first_kept + 1], color=GREY, linewidth=0.8)
    chain.plot(numbers[first_kept:], counts[first_kept:], color=colour(0), linewidth=0.8)
    for axes in figure.axes:
        axes.locator_params(integer=True, min_n_ticks=1)
    legend(figure, [("left out", swatch(GREY)), ("kept", swatch(colour(0)))])
    return figure


def draw_subtraction(channels: dict[str, dict[str, Floats]]) -> Figure:
    """Draw each channel's periodogram (1/Hz) "before" and "after" subtracting the sources, against "frequency" (Hz)."""
    figure = Figure((WIDE, 0.8 + _SPECTRUM_HEIGHT * len(channels)))
    for row, (name, spectrum) in enumerate(reversed(channels.items())):
        box = (0.8, 0.5 + _SPECTRUM_HEIGHT * row, WIDE - 0.95, _SPECTRUM_HEIGHT - 0.1)
        axes = frame(figure, box, "" if row else "frequency (mHz)", f"PSD of {name} (1/Hz)")
        frequency = 1e3 * spectrum["frequency"]
        axes.plot(frequency, spectrum["before"], color=GREY, linewidth=0.6)
        axes.plot(frequency, spectrum["after"], color=colour(0), linewidth=0.6)
        axes.set(xlim=frequency[[0, -1]], ylim=(np.quantile(spectrum["after"], 0.02) / 2, 2 * axes.dataLim.y1))
        logarithmic(axes, "y")
        if frequency[-1] > 5 * frequency[0]:
            logarithmic(axes, "x")
        if row:
            axes.set_xticks([])
    legend(figure, [("before", swatch(GREY)), ("after", swatch(colour(0)))])
    return figure


def draw_fit(series: dict[str, Floats], time: float) -> Figure:
    """Draw each channel's whitened "<channel>/data" and "<channel>/fit" against the hours from a `time` (s)."""
    channels, hours = (
        [path.removesuffix("/fit") for path in series if path.endswith("/fit")],
        (series["time"] - time) / 3600,
    )
    figure = Figure((WIDE, 0.8 + _SPECTRUM_HEIGHT * len(channels)))
    for row, name in enumerate(reversed(channels)):
        box = (0.8, 0.5 + _SPECTRUM_HEIGHT * row, WIDE - 0.95, _SPECTRUM_HEIGHT - 0.1)
        axes, data = (
            frame(figure, box, "" if row else "time from the peak (h)", f"whitened {name}"),
            series[f"{name}/data"],
        )
        axes.fill_between(hours, 0, 1, np.isnan(data), color=FAINT, transform=axes.get_xaxis_transform())
        axes.axvline(0, color=TRUTH, linewidth=0.6)
        axes.plot(hours, data, color=GREY, linewidth=0.6)
        axes.plot(hours, series[f"{name}/fit"], color=colour(0), linewidth=0.8)
        axes.set(xlim=hours[[0, -1]])
        if row:
            axes.set_xticks([])
    legend(figure, [("data", swatch(GREY)), ("fit", swatch(colour(0)))])
    return figure


def _legend_of_runs(figure: Figure, labels: Collection[str]) -> None:
    if len(labels) > 1:
        legend(figure, [(label, swatch(colour(i), marker="o", linestyle="none")) for i, label in enumerate(labels)])


def _hammer(longitude: Any, latitude: Any) -> tuple[Any, Any]:
    """Return Hammer's equal-area projection of longitudes from 0 to 2π, onto an ellipse with half-axes 2 and 1."""
    half = (longitude - np.pi) / 2
    norm = np.sqrt(1 + np.cos(latitude) * np.cos(half))
    return 2 * np.cos(latitude) * np.sin(half) / norm, np.sin(latitude) / norm


def _draw_graticule(axes: Axes) -> None:
    along = np.linspace(0, 1, 60)
    meridians = [np.transpose(_hammer(np.radians(degrees), np.pi * (along - 0.5))) for degrees in range(0, 361, 60)]
    parallels = [np.transpose(_hammer(2 * np.pi * along, np.radians(degrees))) for degrees in range(-60, 61, 30)]
    axes.add_collection(LineCollection(meridians[1:-1] + parallels, colors=FAINT, linewidths=0.8, zorder=1))
    axes.add_collection(LineCollection([meridians[0], meridians[-1]], colors=GREY, linewidths=1))
    for degrees in range(60, 360, 60):
        axes.text(*_hammer(np.radians(degrees), 0), f"{degrees}°", size=8, color=GREY, ha="center", va="bottom")
    for degrees in range(-60, 61, 30):
        x, y = _hammer(0, np.radians(degrees))
        axes.text(x - 0.04, 1.07 * y, f"{degrees}°".replace("-", "−"), size=8, color=GREY, ha="right", va="center")
    axes.set(xlim=(-2.02, 2.02), ylim=(-1.01, 1.01))
    axes.set_axis_off()
