"""One source's parameters against the iteration."""

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from hpcgaps._report.figures.canvas import FAINT, TRUTH, WIDE, colour, frame
from hpcgaps._report.figures.scales import SIDE, label_cells, outline, scale_of
from hpcgaps._report.sources import Source
from hpcgaps._types import Ints

_MOST_STEPS = 120
_ROW = 0.62  # inches


def draw(source: Source, iterations: Ints) -> Figure:
    rows = len(source)
    height = max(1.2, _ROW * rows)
    figure = Figure((WIDE, height + 0.6))
    axes = frame(figure, (1.55, 0.5, WIDE - 1.7, height), "iteration")
    scales = {rows - 1 - i: scale_of(name, [own]) for i, (name, own) in enumerate(source.items())}
    draws = np.array(
        [row + scale.draws(own) for (row, scale), own in zip(scales.items(), source.values(), strict=True)]
    )

    starts = np.unique(iterations, return_index=True)[1]
    starts = starts[:: -(-len(starts) // _MOST_STEPS)]
    steps = np.split(draws, starts[1:], axis=-1)
    means = np.stack([step.mean(axis=-1) for step in steps], axis=-1).repeat(2, axis=-1)
    ranges = np.stack([np.quantile(step, [0.05, 0.95], axis=(1, 2)) for step in steps], axis=-1).repeat(2, axis=-1)
    edges = np.r_[iterations[starts], iterations[-1] + 1].repeat(2)[1:-1] + 0.5  # counted from 1

    colours = [colour(chain) for chain in range(means.shape[1])]
    for index, ((row, scale), own) in enumerate(zip(scales.items(), source.values(), strict=True)):
        axes.fill_between(edges, *ranges[:, index], color=FAINT, linewidth=0)
        lines = [np.c_[edges, chain] for chain in means[index]]
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=1), False)
        if (truth := scale.truth(own)) is not None:
            axes.plot(edges[[0, -1]], [row + truth] * 2, color=TRUTH, linewidth=0.7)
    axes.set(xlim=edges[[0, -1]], ylim=(0, rows - 1 + SIDE), yticks=[], frame_on=False)
    axes.locator_params("x", integer=True, min_n_ticks=1)
    outline(axes, [(edges[0], edges[-1], row, row + SIDE) for row in scales])
    label_cells(axes, "y", scales, 9)
    return figure
