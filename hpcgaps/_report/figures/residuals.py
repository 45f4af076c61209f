"""The histogram of whitened residuals against the normal distribution."""

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._report.figures.canvas import HALF, TRUTH, colour, frame, logarithmic
from hpcgaps._types import Floats


def draw(views: dict[str, Floats]) -> Figure:
    """From the arrays of /data/<channel>."""
    edges, counts = views["residual_edges"], views["residual_counts"]
    figure = Figure((HALF, 2.8))
    axes = frame(figure, (0.8, 0.5, HALF - 0.9, 2.0), "whitened residual", "count")
    axes.fill_between(edges.repeat(2)[1:-1], 0.5, counts.repeat(2).clip(0.5), color=colour(0), alpha=0.45, linewidth=0)
    grid = np.linspace(edges[0], edges[-1], 200)
    expected = counts.sum() * (edges[1] - edges[0]) * np.exp(-(grid**2) / 2) / np.sqrt(2 * np.pi)
    axes.plot(grid, expected, color=TRUTH, linewidth=0.9)
    axes.set(xlim=edges[[0, -1]], ylim=(0.5, 2 * max(counts.max(), expected.max())))
    logarithmic(axes, "y")
    return figure
