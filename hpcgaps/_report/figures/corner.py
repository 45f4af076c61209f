"""The corner plot of one source, from one run or several."""

import itertools

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.path import Path

from hpcgaps._report.figures.canvas import TRUTH, WIDE, colour, frame, key, run_line, swatch
from hpcgaps._report.figures.scales import SIDE, label_cells, outline, scale_of
from hpcgaps._report.sources import Source, parameter_names
from hpcgaps._types import Floats

_SHARES, _OPACITIES, _LINE_WIDTHS = (0.95, 0.68), (0.22, 0.42), (0.7, 1.2)
_LEFT, _BOTTOM, _MARGIN = 1.55, 0.85, 0.1  # inches


def draw(found: dict[str, Source], labels: list[str]) -> Figure:
    """`labels` names all runs of the report, so that each keeps its colour."""
    names = parameter_names(found)
    scales = [scale_of(name, [source[name] for source in found.values() if name in source]) for name in names]
    size = len(names)
    side = min(WIDE - _LEFT - _MARGIN, 1.2 + 1.3 * size)
    figure = Figure((_LEFT + side + _MARGIN, _BOTTOM + side + _MARGIN))
    axes = frame(figure, (_LEFT, _BOTTOM, side, side))
    axes.set_axis_off()

    runs = {
        labels.index(label): {i: scales[i].draws(own[name]).ravel() for i, name in enumerate(names) if name in own}
        for label, own in found.items()
    }
    for column in range(size):
        _histograms(axes, column, size - 1 - column, {run: own[column] for run, own in runs.items() if column in own})
    for run, own in runs.items():
        for column, row in itertools.combinations(own, 2):
            _contours(axes, (column, size - 1 - row), own[column], own[row], run, filled=len(runs) == 1)
    truths = [
        {i: truth for i, name in enumerate(names) if name in own and (truth := scales[i].truth(own[name])) is not None}
        for own in found.values()
    ]
    _truths(axes, truths, size)

    axes.set(xlim=(0, size - 1 + SIDE), ylim=(0, size - 1 + SIDE))
    outline(axes, [(x, x + SIDE, y, y + SIDE) for x in range(size) for y in range(size - x)])
    font = 9 if size <= 8 else 7.5
    label_cells(axes, "x", dict(enumerate(scales)), font)
    label_cells(axes, "y", {size - 1 - row: scales[row] for row in range(1, size)}, font)
    if len(labels) > 1:
        entries = [(label, swatch(**run_line(labels.index(label)), linewidth=2)) for label in found]
        key(figure, entries + [("truth", swatch(TRUTH, linewidth=0.8))] * any(truths), columns=1, size=12)
    return figure


def _bins(draws: Floats) -> int:
    return int(np.clip(1.5 * np.cbrt(draws.size), 10, 30))


def _extent(draws: Floats) -> tuple[float, float]:
    """The part of a cell that a run's draws fill, so that a narrow posterior beside a wide one keeps its detail."""
    low, high = draws.min(), draws.max()
    margin = 0.1 * (high - low) + 0.004
    return max(0, low - margin), min(SIDE, high + margin)


def _histograms(axes: Axes, x: int, y: int, runs: dict[int, Floats]) -> None:
    curves = {run: np.histogram(draws, _bins(draws), _extent(draws), density=True) for run, draws in runs.items()}
    top = max(density.max() for density, _ in curves.values())
    for run, (density, edges) in curves.items():
        heights = np.r_[0, density.repeat(2), 0] * (0.92 * SIDE / top)
        axes.plot(x + edges.repeat(2), y + heights, **run_line(run))


def _contours(axes: Axes, cell: tuple[int, int], across: Floats, up: Floats, run: int, filled: bool) -> None:
    """The regions of highest density that hold the `_SHARES` of the draws, from a histogram smoothed by one bin."""
    bins = _bins(across)
    counts, *edges = np.histogram2d(across, up, bins, [_extent(across), _extent(up)])
    blur = np.exp(-0.5 * np.subtract.outer(np.arange(bins), np.arange(bins)) ** 2)
    blur /= blur.sum(axis=1, keepdims=True)
    density = blur @ counts @ blur.T
    ranked = np.sort(density, axis=None)[::-1]
    levels = ranked[np.cumsum(ranked).searchsorted(ranked.sum() * np.array(_SHARES))]
    # A rim of zeros at the histogram's ends closes every contour within the cell.
    x, y = (start + np.r_[own[0], (own[:-1] + own[1:]) / 2, own[-1]] for start, own in zip(cell, edges, strict=True))
    tracer = contourpy.contour_generator(x, y, np.pad(density.T, 1), line_type="Separate")
    regions = [
        Path.make_compound_path(*(Path(np.asarray(line), closed=True) for line in tracer.lines(level * (1 - 1e-9))))
        for level in levels
    ]
    fills = [to_rgba(colour(run), opacity * filled) for opacity in _OPACITIES]
    style = {"edgecolors": colour(run), "linewidths": _LINE_WIDTHS, "linestyles": run_line(run)["linestyle"]}
    axes.add_collection(PathCollection(regions, facecolors=fills, **style), autolim=False)


def _truths(axes: Axes, truths: list[dict[int, float]], size: int) -> None:
    lines = []
    for index, place in {pair for own in truths for pair in own.items()}:
        x, y = index + place, size - 1 - index + place
        lines += [[(x, row), (x, row + SIDE)] for row in range(size - index)]
        lines += [[(column, y), (column + SIDE, y)] for column in range(index)]
    axes.add_collection(LineCollection(lines, colors=TRUTH, linewidths=0.7, zorder=3), False)
