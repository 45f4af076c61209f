"""The timeline of gaps."""

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._report.figures.canvas import WIDE, colour, frame, key, logarithmic, swatch
from hpcgaps._types import Floats

_DAY = 86400


def draw(channels: dict[str, dict[str, Floats]], start: float, duration: float) -> Figure:
    """Each channel's arrays of /data/<channel>, and the series' start and duration (s)."""
    figure = Figure((WIDE, 3.0))
    lengths = frame(figure, (0.8, 1.5, WIDE - 0.95, 1.2), y="length (s)")
    shares = frame(figure, (0.8, 0.5, WIDE - 0.95, 0.85), f"days since t = {start:.10g} s", "missing (%)")
    edges = np.linspace(0, duration, 101)
    for index, own in enumerate(channels.values()):
        gaps = own["gaps"] - start
        if not len(gaps):
            continue
        length = np.diff(gaps).ravel()
        size = np.clip(70 / np.sqrt(len(gaps)), 1.3, 5) * 0.65**index  # channels often share their gaps
        lengths.plot(gaps.mean(axis=1) / _DAY, length, "o", color=colour(index), markersize=size, markeredgewidth=0)
        long = length > duration / 300
        lengths.hlines(length[long], *gaps[long].T / _DAY, color=colour(index), linewidth=2)
        lost = np.interp(edges, gaps.ravel(), np.r_[0, length.cumsum()].repeat(2)[1:-1])
        share = 100 * np.diff(lost) / np.diff(edges)
        shares.plot(edges.repeat(2)[1:-1] / _DAY, share.repeat(2), color=colour(index), linewidth=1.4 * 0.6**index)
    low, high = lengths.dataLim.intervaly
    lengths.set(xlim=(0, duration / _DAY), ylim=(low / 2, high * 2), xticks=[])
    logarithmic(lengths, "y")
    shares.set(xlim=(0, duration / _DAY), ylim=(0, None))
    shares.locator_params("y", nbins=3)
    if len(channels) > 1:
        key(figure, [(name, swatch(colour(index))) for index, name in enumerate(channels)])
    return figure
