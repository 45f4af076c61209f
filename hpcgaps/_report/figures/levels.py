"""One channel's noise level against time and frequency."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from hpcgaps._instrument.constants import DAY
from hpcgaps._report.figures.canvas import WIDE, frame, logarithmic
from hpcgaps._types import Floats

_LOWEST = 0.05  # mHz; below 0.1 the level is flat
_EVERY = 4  # frequencies


def draw(views: dict[str, Floats], start: float, duration: float) -> Figure:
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
