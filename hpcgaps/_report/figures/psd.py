"""One channel's PSD over its periodogram, from one run or several."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._report.figures.canvas import GREY, WIDE, colour, frame, key, logarithmic, run_line, swatch
from hpcgaps._types import Floats

_DOTS: dict[str, Any] = {"marker": "o", "markersize": 2.5, "markeredgewidth": 0, "linestyle": "none"}


def draw(runs: dict[str, dict[str, Floats]]) -> Figure:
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
