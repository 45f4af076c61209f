"""The whole sky, in Hammer's equal-area projection.

Where sources lie: on the whole sky, and close up.

A search's entries: on the sky, and by amplitude against frequency.

Every band's SNR against its frequency.

A search's number of sources as it went.

The spectrum before and after a search's sources are taken out.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hpcgaps._catalogue.results import CONFIDENT
from hpcgaps._inference.summary import unwrap
from hpcgaps._report.figures.canvas import FAINT, GREY, TRUTH, WIDE, colour, frame, key, logarithmic, swatch
from hpcgaps._types import Floats, Ints


def hammer(longitude: Any, latitude: Any) -> tuple[Any, Any]:
    """Hammer's equal-area projection of longitudes from 0 to 2π, onto an ellipse with half-axes 2 and 1."""
    half = (longitude - np.pi) / 2
    norm = np.sqrt(1 + np.cos(latitude) * np.cos(half))
    return 2 * np.cos(latitude) * np.sin(half) / norm, np.sin(latitude) / norm


def draw_graticule(axes: Axes) -> None:
    turn = np.linspace(0, 1, 60)
    meridians = [np.transpose(hammer(np.radians(each), np.pi * (turn - 0.5))) for each in range(0, 361, 60)]
    parallels = [np.transpose(hammer(2 * np.pi * turn, np.radians(each))) for each in range(-60, 61, 30)]
    axes.add_collection(LineCollection(meridians[1:-1] + parallels, colors=FAINT, linewidths=0.8, zorder=1))
    axes.add_collection(LineCollection(meridians[::6], colors=GREY, linewidths=1))
    for degrees in range(60, 360, 60):
        axes.text(*hammer(np.radians(degrees), 0), f"{degrees}°", size=8, color=GREY, ha="center", va="bottom")
    for degrees in range(-60, 61, 30):
        x, y = hammer(0, np.radians(degrees))
        axes.text(x - 0.04, 1.07 * y, f"{degrees}°".replace("-", "−"), size=8, color=GREY, ha="right", va="center")
    axes.set(xlim=(-2.02, 2.02), ylim=(-1.01, 1.01))
    axes.set_axis_off()


_MOST_POINTS = 1500
_CROSS: dict[str, Any] = {"marker": "+", "markersize": 11, "linestyle": "none", "zorder": 3}


def draw_sky(places: dict[str, list[tuple[Floats, list[float] | None]]], labels: list[str]) -> Figure:
    """Under each label, draws of (longitude, latitude) and their truth, if known. `labels` sets the colours."""
    figure = Figure((WIDE, 3.3))
    whole = frame(figure, (0.35, 0.3, 5.3, 2.65))
    close = frame(figure, (6.6, 0.5, 2.65, 2.45), "longitude (°)", "latitude (°)")
    draw_graticule(whole)
    entries = [(colour(labels.index(label)), *place) for label, own in places.items() for place in own]
    middle = unwrap(entries[0][1][0], 2 * np.pi).mean()

    def plot(points: Floats, **style: Any) -> None:
        longitude, latitude = points
        whole.plot(*hammer(longitude % (2 * np.pi), latitude), **style)
        close.plot(*np.degrees([middle + (longitude - middle + np.pi) % (2 * np.pi) - np.pi, latitude]), **style)

    for color, draws, truth in sorted(entries, key=lambda entry: -entry[1][1].std()):  # the narrowest on top
        few = draws[:, :: -(-draws.shape[1] // _MOST_POINTS)]
        plot(few, color=color, marker="o", markersize=2.2, markeredgewidth=0, alpha=0.4, linestyle="none")
        if truth:
            plot(np.array(truth), color=TRUTH, **_CROSS)
    close.locator_params(nbins=4)
    names = [(label, swatch(colour(labels.index(label)), marker="o", linestyle="none")) for label in places]
    key(figure, names + [("truth", swatch(TRUTH, **_CROSS))] * any(truth for *_, truth in entries))
    return figure


def draw_catalogue(runs: dict[str, dict[str, Floats]], by_amplitude: bool) -> Figure:
    """For each run, some columns of its catalogue."""
    figure = Figure((WIDE, 3.3))
    sky = frame(figure, (0.35 if by_amplitude else 2.4, 0.45, 4.6, 2.3))
    strain = frame(figure, (5.9, 0.5, 3.35, 2.45), "frequency (mHz)", "amplitude") if by_amplitude else None
    draw_graticule(sky)
    for index, columns in enumerate(runs.values()):
        ones = np.ones(len(columns["latitude"]))
        areas = np.clip(60 / len(ones) ** 0.4, 1, 12) * np.sqrt(columns.get("snr", 10 * ones).clip(5, 200) / 10)
        panels = {sky: np.array(hammer(columns["longitude"] % (2 * np.pi), columns["latitude"]))}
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
    if len(runs) > 1:
        key(figure, [(label, swatch(colour(i), marker="o", linestyle="none")) for i, label in enumerate(runs)])
    return figure


def draw_overview(runs: dict[str, list[tuple[float, float, bool]]]) -> Figure:
    """For each run, its bands' frequency (Hz), SNR and whether they are in doubt."""
    figure = Figure((WIDE, 3.2))
    axes = frame(figure, (0.8, 0.5, WIDE - 0.95, 2.4), "frequency (mHz)", "SNR")
    for index, points in enumerate(runs.values()):
        frequency, snr, doubtful = np.reshape(points, (-1, 3)).T
        sound = doubtful == 0
        axes.plot(1e3 * frequency[sound], snr[sound], "o", color=colour(index), markersize=4, markeredgewidth=0)
        color = colour(index if len(runs) > 1 else 1)
        axes.plot(1e3 * frequency[~sound], snr[~sound], "x", color=color, markersize=6, markeredgewidth=1.5)
    for which, (low, high) in (("x", axes.dataLim.intervalx), ("y", axes.dataLim.intervaly)):
        if high > 10 * low:
            logarithmic(axes, which)
    if len(runs) > 1:
        key(figure, [(label, swatch(colour(i), marker="o", linestyle="none")) for i, label in enumerate(runs)])
    return figure


def draw_count(greedy: Ints | None, counts: Ints, kept: int) -> Figure:
    """The last `kept` of the `counts` are those of the results."""
    figure = Figure((WIDE, 2.6))
    if greedy is not None:
        rounds = frame(figure, (0.8, 0.5, 1.9, 1.8), "greedy round", "sources")
        rounds.plot(1 + np.arange(len(greedy)), greedy, "o-", color=GREY, markersize=4)
    left = 0.8 if greedy is None else 3.4
    chain = frame(figure, (left, 0.5, WIDE - left - 0.15, 1.8), "draw", "sources" * (greedy is None))
    numbers, first = 1 + np.arange(len(counts)), max(0, len(counts) - kept)
    chain.plot(numbers[: first + 1], counts[: first + 1], color=GREY, linewidth=0.8)
    chain.plot(numbers[first:], counts[first:], color=colour(0), linewidth=0.8)
    for axes in figure.axes:
        axes.locator_params(integer=True, min_n_ticks=1)
    key(figure, [("left out", swatch(GREY)), ("kept", swatch(colour(0)))])
    return figure


_SPECTRUM_HEIGHT = 1.7  # inches


def draw_subtraction(channels: dict[str, dict[str, Floats]]) -> Figure:
    """Each channel's arrays of /search/spectrum."""
    figure = Figure((WIDE, 0.8 + _SPECTRUM_HEIGHT * len(channels)))
    for row, (name, own) in enumerate(reversed(channels.items())):
        box = (0.8, 0.5 + _SPECTRUM_HEIGHT * row, WIDE - 0.95, _SPECTRUM_HEIGHT - 0.1)
        axes = frame(figure, box, "frequency (mHz)" * (row == 0), f"PSD of {name} (1/Hz)")
        axes.plot(1e3 * own["frequency"], own["before"], color=GREY, linewidth=0.6)
        axes.plot(1e3 * own["frequency"], own["after"], color=colour(0), linewidth=0.6)
        axes.set(xlim=1e3 * own["frequency"][[0, -1]], ylim=(np.quantile(own["after"], 0.02) / 2, 2 * axes.dataLim.y1))
        logarithmic(axes, "y")
        if own["frequency"][-1] > 5 * own["frequency"][0]:
            logarithmic(axes, "x")
        if row:
            axes.set_xticks([])
    key(figure, [("before", swatch(GREY)), ("after", swatch(colour(0)))])
    return figure
