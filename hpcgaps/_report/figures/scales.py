"""Panels as cells of one Axes, which is several times faster than an Axes each.

Cell i spans i to i + SIDE, and a Scale maps a parameter's values into it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from hpcgaps._inference.summary import unwrap
from hpcgaps._report.figures.canvas import GREY, power_of_ten, shortened
from hpcgaps._report.sources import Parameter
from hpcgaps._types import Floats

SIDE = 0.93

_HERTZ = {-9: "nHz", -6: "µHz", -3: "mHz"}


@dataclass(frozen=True)
class Scale:
    low: float
    high: float
    centre: float
    """Angles are shown around this, so that a peak at the end of a period stays whole."""
    offset: float
    factor: float
    label: str

    def place(self, values: Any) -> Any:
        return SIDE * (values - self.low) / (self.high - self.low)

    def draws(self, own: Parameter) -> Floats:
        return self.place(_around(own, self.centre))

    def truth(self, own: Parameter) -> float | None:
        return None if own.truth is None else self.place(own.near(own.truth, self.centre))

    def ticks(self) -> dict[float, str]:
        """Labels by their place, clear of the cell's ends."""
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
    """A scale that holds the truths and all but the farthest draws of each run."""
    centre, unit = runs[0].statistics["median"], runs[0].unit
    ends = [end for own in runs for end in np.quantile(_around(own, centre), [0.001, 0.999])]
    ends += [own.near(own.truth, centre) for own in runs if own.truth is not None]
    span = max(ends) - min(ends) or 1e-3 * abs(centre) or 1.0
    low, high = min(ends) - 0.06 * span, max(ends) + 0.06 * span

    offset, name = 0.0, shortened(name, 18)
    if span < (0.01 if unit == "Hz" else 0.003) * abs(centre):
        offset = round(centre, -math.ceil(math.log10(span)))
    exponent = math.floor(math.log10(max(abs(low - offset), abs(high - offset))))
    if unit == "Hz":
        exponent = -3 if not offset else -6 if exponent >= -6 else -9
        unit, origin = _HERTZ[exponent], f"{abs(offset) * 1e3:.12g} mHz"
    else:
        exponent = 0 if -2 <= exponent <= 2 else exponent
        unit, origin = f"{power_of_ten(exponent) * bool(exponent)} {unit}".strip(), f"{abs(offset):.12g}"
    lines = [name, f"{'−' if offset > 0 else '+'} {origin}" * bool(offset), f"({unit})" * bool(unit)]
    return Scale(low, high, centre, offset, 10.0**exponent, "\n".join(filter(None, lines)))


def label_cells(axes: Axes, which: str, scales: dict[int, Scale], size: float) -> None:
    """Ticks and a name for each cell along the bottom ("x") or the left ("y"), as bare text and lines."""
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


def outline(axes: Axes, boxes: Sequence[tuple[float, float, float, float]]) -> None:
    """Frames at (left, right, bottom, top)."""
    paths = [[(a, c), (b, c), (b, d), (a, d), (a, c)] for a, b, c, d in boxes]
    axes.add_collection(LineCollection(paths, colors=GREY, linewidths=0.8, clip_on=False), False)


def _around(own: Parameter, centre: float) -> Floats:
    draws = unwrap(own.draws, own.period)
    mean = float(draws.mean())
    return draws + (own.near(mean, centre) - mean)
