"""Every band's SNR against its frequency."""

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._report.figures.canvas import WIDE, colour, frame, key, logarithmic, swatch


def draw(runs: dict[str, list[tuple[float, float, bool]]]) -> Figure:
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
