"""The whole sky, in Hammer's equal-area projection."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from hpcgaps._report.figures.canvas import FAINT, GREY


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
