"""Where sources lie: on the whole sky, and close up."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hpcgaps._draws.summary import unwrap
from hpcgaps._report.figures.canvas import FAINT, GREY, TRUTH, WIDE, colour, frame, key, swatch
from hpcgaps._types import Floats

_MOST_POINTS = 1500
_CROSS: dict[str, Any] = {"marker": "+", "markersize": 11, "linestyle": "none", "zorder": 3}


def draw(places: dict[str, list[tuple[Floats, list[float] | None]]], labels: list[str]) -> Figure:
    """Under each label, draws of (longitude, latitude) and their truth, if known. `labels` sets the colours."""
    figure = Figure((WIDE, 3.3))
    whole = frame(figure, (0.35, 0.3, 5.3, 2.65))
    close = frame(figure, (6.6, 0.5, 2.65, 2.45), "longitude (°)", "latitude (°)")
    _graticule(whole)
    entries = [(colour(labels.index(label)), *place) for label, own in places.items() for place in own]
    middle = unwrap(entries[0][1][0], 2 * np.pi).mean()

    def plot(points: Floats, **style: Any) -> None:
        longitude, latitude = points
        whole.plot(*_hammer(longitude % (2 * np.pi), latitude), **style)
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


def _hammer(longitude: Any, latitude: Any) -> tuple[Any, Any]:
    """Hammer's equal-area projection of longitudes from 0 to 2π, onto an ellipse with half-axes 2 and 1."""
    half = (longitude - np.pi) / 2
    norm = np.sqrt(1 + np.cos(latitude) * np.cos(half))
    return 2 * np.cos(latitude) * np.sin(half) / norm, np.sin(latitude) / norm


def _graticule(axes: Axes) -> None:
    turn = np.linspace(0, 1, 60)
    meridians = [np.transpose(_hammer(np.radians(each), np.pi * (turn - 0.5))) for each in range(0, 361, 60)]
    parallels = [np.transpose(_hammer(2 * np.pi * turn, np.radians(each))) for each in range(-60, 61, 30)]
    axes.add_collection(LineCollection(meridians[1:-1] + parallels, colors=FAINT, linewidths=0.8, zorder=1))
    axes.add_collection(LineCollection(meridians[::6], colors=GREY, linewidths=1))
    for degrees in range(60, 360, 60):
        axes.text(*_hammer(np.radians(degrees), 0), f"{degrees}°", size=8, color=GREY, ha="center", va="bottom")
    for degrees in range(-60, 61, 30):
        x, y = _hammer(0, np.radians(degrees))
        axes.text(x - 0.04, 1.07 * y, f"{degrees}°".replace("-", "−"), size=8, color=GREY, ha="right", va="center")
    axes.set(xlim=(-2.02, 2.02), ylim=(-1.01, 1.01))
    axes.set_axis_off()
