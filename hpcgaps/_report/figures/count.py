"""A search's number of sources as it went."""

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._report.figures.canvas import GREY, WIDE, colour, frame, key, swatch
from hpcgaps._types import Ints


def draw(greedy: Ints | None, counts: Ints, kept: int) -> Figure:
    """The last `kept` of the `counts` are those of the results."""
    figure = Figure((WIDE, 2.6))
    if greedy is not None:
        rounds = frame(figure, (0.8, 0.5, 1.9, 1.8), "greedy round", "sources")
        rounds.plot(1 + np.arange(len(greedy)), greedy, "o-", color=GREY, markersize=4)
    left = 0.8 if greedy is None else 3.4
    chain = frame(figure, (left, 0.5, WIDE - left - 0.15, 1.8), "draw", "sources" * (greedy is None))
    numbers, first = 1 + np.arange(len(counts)), max(0, len(counts) - kept)
    chain.plot(numbers[: first + 1], counts[: first + 1], color=GREY, linewidth=0.8)
    chain.plot(numbers[first:], counts[first:], color=colour(0), linewidth=0.8)
    for axes in figure.axes:
        axes.locator_params(integer=True, min_n_ticks=1)
    key(figure, [("left out", swatch(GREY)), ("kept", swatch(colour(0)))])
    return figure
