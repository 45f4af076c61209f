"""The timeline of masked transients."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._instrument.constants import DAY
from hpcgaps._report.figures.canvas import WIDE, colour, frame, logarithmic


def draw(transients: list[dict[str, Any]], start: float, duration: float) -> Figure:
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
