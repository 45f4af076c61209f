"""Where sources lie: on the whole sky, and close up."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._inference.summary import unwrap
from hpcgaps._report.figures.canvas import TRUTH, WIDE, colour, frame, key, swatch
from hpcgaps._report.figures.globe import draw_graticule, hammer
from hpcgaps._types import Floats

_MOST_POINTS = 1500
_CROSS: dict[str, Any] = {"marker": "+", "markersize": 11, "linestyle": "none", "zorder": 3}


def draw(places: dict[str, list[tuple[Floats, list[float] | None]]], labels: list[str]) -> Figure:
    """Under each label, draws of (longitude, latitude) and their truth, if known. `labels` sets the colours."""
    figure = Figure((WIDE, 3.3))
    whole = frame(figure, (0.35, 0.3, 5.3, 2.65))
    close = frame(figure, (6.6, 0.5, 2.65, 2.45), "longitude (°)", "latitude (°)")
    draw_graticule(whole)
    entries = [(colour(labels.index(label)), *place) for label, own in places.items() for place in own]
    middle = unwrap(entries[0][1][0], 2 * np.pi).mean()

    def plot(points: Floats, **style: Any) -> None:
        longitude, latitude = points
        whole.plot(*hammer(longitude % (2 * np.pi), latitude), **style)
        close.plot(*np.degrees([middle + (longitude - middle + np.pi) % (2 * np.pi) - np.pi, latitude]), **style)

    for color, draws, truth in sorted(entries, key=lambda entry: -entry[1][1].std()):  # the narrowest on top
        few = draws[:, :: -(-draws.shape[1] // _MOST_POINTS)]
        plot(few, color=color, marker="o", markersize=2.2, markeredgewidth=0, alpha=0.4, linestyle="none")
        if truth:
            plot(np.array(truth), color=TRUTH, **_CROSS)
    close.locator_params(nbins=4)
    names = [(label, swatch(colour(labels.index(label)), marker="o", linestyle="none")) for label in places]
    key(figure, names + [("truth", swatch(TRUTH, **_CROSS))] * any(truth for *_, truth in entries))
    return figure
