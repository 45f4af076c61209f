"""Draw the figures of a source's posterior: its corner plot, its traces, and the temperature ladders that sampled it.

The panels of a corner plot or of the traces are cells of one Axes, which is several times faster than an Axes for each.
Cell i spans from i to i + SIDE, and a Scale maps a parameter's values into it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import contourpy
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from hpcgaps._inference.summary import unwrap
from hpcgaps._report.figures import canvas
from hpcgaps._report.figures.canvas import FAINT, GREY, TRUTH, WIDE, colour, frame, run_line, swatch
from hpcgaps._report.sources import Parameter, Source, parameter_names
from hpcgaps._types import Floats, Ints

SIDE = 0.93  # of a cell, which leaves a narrow space before the next

_SHARES, _OPACITIES, _LINE_WIDTHS = (0.95, 0.68), (0.22, 0.42), (0.7, 1.2)  # of the outer and the inner contour
_LEFT, _BOTTOM, _MARGIN = 1.55, 0.85, 0.1  # inches around a corner plot, with room for labels of three lines
_TRACE_HEIGHT = 0.62  # inches, for each parameter
_MOST_STEPS = 120  # in a trace; a longer run is averaged over groups of iterations, so that its lines stay legible
_HERTZ = {-9: "nHz", -6: "µHz", -3: "mHz"}


@dataclass(frozen=True)
class Scale:
    """A parameter's range in a cell. Its ticks show (value - offset) / factor, and its label says so."""

    low: float
    high: float
    centre: float
    """Angles are shown around this value, so that a peak at the end of a period stays whole."""
    offset: float
    factor: float
    label: str

    def place(self, values: Any) -> Any:
        """Map values to their places in the cell, from 0 to SIDE."""
        return SIDE * (values - self.low) / (self.high - self.low)

    def draws(self, parameter: Parameter) -> Floats:
        return self.place(_around(parameter, self.centre))

    def truth(self, parameter: Parameter) -> float | None:
        return None if parameter.truth is None else self.place(parameter.near(parameter.truth, self.centre))

    def ticks(self) -> dict[float, str]:
        """Return a few ticks' labels by their places, clear of the cell's ends."""
        low, high = ((end - self.offset) / self.factor for end in (self.low, self.high))
        for bins in (3, 4, 6):
            values = np.round(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high), 10) + 0.0
            values = values[np.abs(values - (low + high) / 2) < 0.44 * (high - low)]
            if len(values) > 1:
                break
        if len(values) > 3 or (len(values) == 3 and sum(len(f"{value:g}") for value in values) > 9):
            values = values[::2]
        return {self.place(self.offset + self.factor * value): f"{value:g}".replace("-", "−") for value in values}


def scale_of(name: str, runs: Sequence[Parameter]) -> Scale:
    """Return a scale that holds a parameter's truth, and all but the farthest 0.2% of its draws, in each run."""
    centre, unit = runs[0].statistics["median"], runs[0].unit
    ends = [end for run in runs for end in np.quantile(_around(run, centre), [0.001, 0.999])]
    ends += [run.near(run.truth, centre) for run in runs if run.truth is not None]
    span = max(ends) - min(ends) or 1e-3 * abs(centre) or 1.0
    low, high = min(ends) - 0.06 * span, max(ends) + 0.06 * span

    offset, name = 0.0, canvas.shortened(name, 18) if len(name) <= 12 or "_" not in name else _on_two_lines(name)
    if span < (0.01 if unit == "Hz" else 0.003) * abs(centre):  # the ticks would need too many digits
        offset = round(centre, -math.ceil(math.log10(span)))
    exponent = math.floor(math.log10(max(abs(low - offset), abs(high - offset))))
    if unit == "Hz":
        exponent = -3 if not offset else -6 if exponent >= -6 else -9
        unit, origin = _HERTZ[exponent], f"{abs(offset) * 1e3:.12g} mHz"
    else:
        exponent = 0 if -2 <= exponent <= 2 else exponent
        unit, origin = f"{canvas.power_of_ten(exponent) * bool(exponent)} {unit}".strip(), f"{abs(offset):.12g}"
    lines = [name, f"{'−' if offset > 0 else '+'} {origin}" * bool(offset), f"({unit})" * bool(unit)]
    return Scale(low, high, centre, offset, 10.0**exponent, "\n".join(filter(None, lines)))


def _on_two_lines(name: str) -> str:
    return "\n".join(canvas.shortened(part, 14) for part in name.split("_", 1))


def _label_cells(axes: Axes, which: str, scales: dict[int, Scale], size: float) -> None:
    """Draw ticks and a label for each cell along the bottom ("x") or the left ("y"), as bare text and lines."""
    along = axes.get_xaxis_transform() if which == "x" else axes.get_yaxis_transform()
    inch = axes.figure.dpi / (axes.bbox.height if which == "x" else axes.bbox.width)
    style: dict[str, Any] = {"ha": "center", "va": "top"} if which == "x" else {"ha": "right", "va": "center"}

    def point(place: float, inches: float) -> tuple[float, float]:
        return (place, -inches * inch) if which == "x" else (-inches * inch, place)

    marks = []
    for cell, scale in scales.items():
        for place, text in scale.ticks().items():
            marks.append([point(cell + place, 0), point(cell + place, 0.04)])
            axes.text(*point(cell + place, 0.07), text, transform=along, size=size - 1, **style)
        spot = point(cell + SIDE / 2, 0.28 if which == "x" else 0.48)
        axes.text(*spot, scale.label, transform=along, size=size, **style)
    axes.add_collection(LineCollection(marks, colors=GREY, linewidths=0.8, transform=along, clip_on=False), False)


def _outline(axes: Axes, boxes: Sequence[tuple[float, float, float, float]]) -> None:
    """Draw a frame around each box of (left, right, bottom, top)."""
    paths = [[(a, c), (b, c), (b, d), (a, d), (a, c)] for a, b, c, d in boxes]
    axes.add_collection(LineCollection(paths, colors=GREY, linewidths=0.8, clip_on=False), False)


def _around(parameter: Parameter, centre: float) -> Floats:
    """Return the draws. Those of an angle are moved by whole periods to form one peak near `centre`."""
    draws = unwrap(parameter.draws, parameter.period)
    mean = float(draws.mean())
    return draws + (parameter.near(mean, centre) - mean)


def draw_corner(by_run: dict[str, Source], labels: list[str]) -> Figure:
    """Draw the corner plot of one source from each run. `labels` names all runs, so that each keeps its colour."""
    names = parameter_names(by_run)
    scales = [scale_of(name, [source[name] for source in by_run.values() if name in source]) for name in names]
    size = len(names)
    side = min(WIDE - _LEFT - _MARGIN, 1.2 + 1.3 * size)
    figure = Figure((_LEFT + side + _MARGIN, _BOTTOM + side + _MARGIN))
    axes = frame(figure, (_LEFT, _BOTTOM, side, side))
    axes.set_axis_off()

    places: dict[int, dict[int, Floats]] = {}  # of the draws in their cells, by run and by column
    truths = set()
    for label, source in by_run.items():
        columns = {column: source[name] for column, name in enumerate(names) if name in source}
        places[labels.index(label)] = {column: scales[column].draws(columns[column]).ravel() for column in columns}
        truths |= {(column, at) for column in columns if (at := scales[column].truth(columns[column])) is not None}
    for column in range(size):
        draws = {run: places[run][column] for run in places if column in places[run]}
        _draw_histograms(axes, column, size - 1 - column, draws)
    for run, draws in places.items():
        for column, row in itertools.combinations(draws, 2):
            _draw_contours(axes, (column, size - 1 - row), draws[column], draws[row], run, filled=len(places) == 1)
    _draw_truths(axes, truths, size)

    axes.set(xlim=(0, size - 1 + SIDE), ylim=(0, size - 1 + SIDE))
    _outline(axes, [(x, x + SIDE, y, y + SIDE) for x in range(size) for y in range(size - x)])
    font = 9 if size <= 8 else 7.5
    _label_cells(axes, "x", dict(enumerate(scales)), font)
    _label_cells(axes, "y", {size - 1 - row: scales[row] for row in range(1, size)}, font)
    if len(labels) > 1:
        swatches = [(label, swatch(**run_line(labels.index(label)), linewidth=2)) for label in by_run]
        if truths:
            swatches.append(("truth", swatch(TRUTH, linewidth=0.8)))
        canvas.legend(figure, swatches, columns=1, size=12)
    return figure


def _bins(draws: Floats) -> int:
    return int(np.clip(1.5 * np.cbrt(draws.size), 10, 30))


def _extent(draws: Floats) -> tuple[float, float]:
    """Return the part of a cell that a run's draws fill, so that a narrow posterior keeps its detail."""
    low, high = draws.min(), draws.max()
    margin = 0.1 * (high - low) + 0.004
    return max(0, low - margin), min(SIDE, high + margin)


def _draw_histograms(axes: Axes, x: int, y: int, runs: dict[int, Floats]) -> None:
    curves = {run: np.histogram(draws, _bins(draws), _extent(draws), density=True) for run, draws in runs.items()}
    top = max(density.max() for density, _ in curves.values())
    for run, (density, edges) in curves.items():
        heights = np.r_[0, density.repeat(2), 0] * (0.92 * SIDE / top)
        axes.plot(x + edges.repeat(2), y + heights, **run_line(run))


def _draw_contours(axes: Axes, cell: tuple[int, int], across: Floats, up: Floats, run: int, filled: bool) -> None:
    """Draw the regions of highest density that hold the _SHARES of the draws, from a histogram blurred by one bin."""
    bins = _bins(across)
    counts, *edges = np.histogram2d(across, up, bins, [_extent(across), _extent(up)])
    blur = np.exp(-0.5 * np.subtract.outer(np.arange(bins), np.arange(bins)) ** 2)
    blur /= blur.sum(axis=1, keepdims=True)
    density = blur @ counts @ blur.T
    ranked = np.sort(density, axis=None)[::-1]
    levels = ranked[np.cumsum(ranked).searchsorted(ranked.sum() * np.array(_SHARES))]
    # A rim of zeros at the histogram's ends closes every contour within the cell.
    x, y = (at + np.r_[ends[0], (ends[:-1] + ends[1:]) / 2, ends[-1]] for at, ends in zip(cell, edges, strict=True))
    tracer = contourpy.contour_generator(x, y, np.pad(density.T, 1), line_type="Separate")
    regions = [
        Path.make_compound_path(*(Path(np.asarray(line), closed=True) for line in tracer.lines(level * (1 - 1e-9))))
        for level in levels
    ]
    fills = [to_rgba(colour(run), opacity * filled) for opacity in _OPACITIES]
    style = {"edgecolors": colour(run), "linewidths": _LINE_WIDTHS, "linestyles": run_line(run)["linestyle"]}
    axes.add_collection(PathCollection(regions, facecolors=fills, **style), autolim=False)


def _draw_truths(axes: Axes, truths: set[tuple[int, float]], size: int) -> None:
    """Draw each truth, given as (the parameter's index, its place in a cell), through its column and its row."""
    lines = []
    for index, place in truths:
        x, y = index + place, size - 1 - index + place
        lines += [[(x, row), (x, row + SIDE)] for row in range(size - index)]
        lines += [[(column, y), (column + SIDE, y)] for column in range(index)]
    axes.add_collection(LineCollection(lines, colors=TRUTH, linewidths=0.7, zorder=3), False)


def draw_traces(source: Source, iterations: Ints) -> Figure:
    """Draw each chain's mean of each parameter against the iteration, over the 90% range of all chains' draws."""
    rows = len(source)
    height = max(1.2, _TRACE_HEIGHT * rows)
    figure = Figure((WIDE, height + 0.6))
    axes = frame(figure, (1.55, 0.5, WIDE - 1.7, height), "iteration")
    parameters = {rows - 1 - index: parameter for index, parameter in enumerate(source.values())}
    scales = {row: scale_of(name, [parameters[row]]) for row, name in zip(parameters, source, strict=True)}
    draws = np.array([row + scale.draws(parameters[row]) for row, scale in scales.items()])

    starts = np.unique(iterations, return_index=True)[1]
    starts = starts[:: math.ceil(len(starts) / _MOST_STEPS)]
    steps = np.split(draws, starts[1:], axis=-1)
    means = np.stack([step.mean(axis=-1) for step in steps], axis=-1).repeat(2, axis=-1)
    ranges = np.stack([np.quantile(step, [0.05, 0.95], axis=(1, 2)) for step in steps], axis=-1).repeat(2, axis=-1)
    edges = np.r_[iterations[starts], iterations[-1] + 1].repeat(2)[1:-1] + 0.5  # counted from 1

    colours = [colour(chain) for chain in range(means.shape[1])]
    for index, (row, scale) in enumerate(scales.items()):
        axes.fill_between(edges, *ranges[:, index], color=FAINT, linewidth=0)
        lines = [np.c_[edges, chain] for chain in means[index]]
        axes.add_collection(LineCollection(lines, colors=colours, linewidths=1), False)
        if (truth := scale.truth(parameters[row])) is not None:
            axes.plot(edges[[0, -1]], [row + truth] * 2, color=TRUTH, linewidth=0.7)
    axes.set(xlim=edges[[0, -1]], ylim=(0, rows - 1 + SIDE), yticks=[], frame_on=False)
    axes.locator_params("x", integer=True, min_n_ticks=1)
    _outline(axes, [(edges[0], edges[-1], row, row + SIDE) for row in scales])
    _label_cells(axes, "y", scales, 9)
    return figure


def draw_ladder(betas: Floats, swap_rates: Floats) -> Figure:
    """Draw each ensemble's inverse temperatures (chain, rung) and its rates of swaps (chain, rung - 1)."""
    figure = Figure((WIDE, 2.3))
    ladder = frame(figure, (0.8, 0.5, 3.7, 1.7), "rung", "inverse temperature β")
    swaps = frame(figure, (5.55, 0.5, 3.7, 1.7), "rung", "swap rate with the next")
    rungs = np.arange(1, betas.shape[1])
    for index, (beta, rates) in enumerate(zip(betas, swap_rates, strict=True)):
        ladder.plot(rungs, beta[:-1], "o-", color=colour(index), markersize=3)
        swaps.plot(rungs, rates, "o-", color=colour(index), markersize=3)
    canvas.logarithmic(ladder, "y")
    swaps.set(ylim=(0, 1), yticks=[0, 0.5, 1])
    for axes in (ladder, swaps):
        axes.locator_params("x", integer=True)
    return figure
