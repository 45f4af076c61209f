"""The temperatures of each ensemble, and the swaps between them."""

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._report.figures.canvas import WIDE, colour, frame, logarithmic
from hpcgaps._types import Floats


def draw(betas: Floats, swap_rates: Floats) -> Figure:
    figure = Figure((WIDE, 2.3))
    ladder = frame(figure, (0.8, 0.5, 3.7, 1.7), "rung", "inverse temperature β")
    swaps = frame(figure, (5.55, 0.5, 3.7, 1.7), "rung", "swap rate with the next")
    rungs = np.arange(1, betas.shape[1])
    for index, (own, rates) in enumerate(zip(betas, swap_rates, strict=True)):
        ladder.plot(rungs, own[:-1], "o-", color=colour(index), markersize=3)
        swaps.plot(rungs, rates, "o-", color=colour(index), markersize=3)
    logarithmic(ladder, "y")
    swaps.set(ylim=(0, 1), yticks=[0, 0.5, 1])
    for axes in (ladder, swaps):
        axes.locator_params("x", integer=True)
    return figure
