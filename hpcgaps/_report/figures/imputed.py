"""One gap, with a draw for it and its conditional distribution."""

import math

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._report.figures.canvas import HALF, colour, frame, key, power_of_ten, swatch
from hpcgaps._types import Floats

_Z99 = 2.5758


def draw(views: dict[str, Floats]) -> Figure:
    """From the arrays of /data/<channel>."""
    exponent = math.floor(math.log10(np.abs(views["gap/residual"]).max()))
    residual, mean, std = (views[f"gap/{name}"] / 10.0**exponent for name in ("residual", "mean", "std"))
    inside = np.isfinite(mean)
    start = views["gap/time"][inside][0]
    time = views["gap/time"] - start
    figure = Figure((HALF, 2.8))
    axes = frame(figure, (0.8, 0.5, HALF - 0.9, 2.0), f"seconds since t = {start:.10g} s")
    axes.set_ylabel(f"residual ({power_of_ten(exponent)})")

    edges = (time[inside, None] + np.array([-0.5, 0.5]) * (time[1] - time[0])).ravel()  # wide enough for one sample
    low, high = ((mean + sign * _Z99 * std)[inside].repeat(2) for sign in (-1, 1))
    axes.fill_between(edges, low, high, color=colour(1), alpha=0.2, linewidth=0)
    joined = np.convolve(inside, [1, 1, 1], "same") > 0
    axes.plot(time, np.where(joined, residual, np.nan), color=colour(1), linewidth=0.8)
    axes.plot(time, np.where(inside, np.nan, residual), color=colour(0), linewidth=0.8)
    axes.set_xlim(time[0], time[-1])
    axes.locator_params("x", nbins=4)
    band = swatch(colour(1), alpha=0.2, linewidth=7)
    key(figure, [("observed", swatch(colour(0))), ("imputed", swatch(colour(1))), ("99%", band)])
    return figure
