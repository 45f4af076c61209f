"""The spectrum before and after a search's sources are taken out."""

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._report.figures.canvas import GREY, WIDE, colour, frame, key, logarithmic, swatch
from hpcgaps._types import Floats

_ROW = 1.7  # inches


def draw(channels: dict[str, dict[str, Floats]]) -> Figure:
    """Each channel's arrays of /search/spectrum."""
    figure = Figure((WIDE, 0.8 + _ROW * len(channels)))
    for row, (name, own) in enumerate(reversed(channels.items())):
        box = (0.8, 0.5 + _ROW * row, WIDE - 0.95, _ROW - 0.1)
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
