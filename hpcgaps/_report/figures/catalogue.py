"""A search's entries: on the sky, and by amplitude against frequency."""

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._catalogue.results import CONFIDENT
from hpcgaps._report.figures.canvas import WIDE, colour, frame, key, logarithmic, swatch
from hpcgaps._report.figures.globe import draw_graticule, hammer
from hpcgaps._types import Floats


def draw(runs: dict[str, dict[str, Floats]], by_amplitude: bool) -> Figure:
    """For each run, some columns of its catalogue."""
    figure = Figure((WIDE, 3.3))
    sky = frame(figure, (0.35 if by_amplitude else 2.4, 0.45, 4.6, 2.3))
    strain = frame(figure, (5.9, 0.5, 3.35, 2.45), "frequency (mHz)", "amplitude") if by_amplitude else None
    draw_graticule(sky)
    for index, columns in enumerate(runs.values()):
        ones = np.ones(len(columns["latitude"]))
        areas = np.clip(60 / len(ones) ** 0.4, 1, 12) * np.sqrt(columns.get("snr", 10 * ones).clip(5, 200) / 10)
        panels = {sky: np.array(hammer(columns["longitude"] % (2 * np.pi), columns["latitude"]))}
        if strain:
            panels[strain] = np.array([1e3 * columns["frequency"], columns["amplitude"]])
        confident = columns.get("probability", ones) > CONFIDENT
        for chosen, face, edge in ((~confident, "none", 0.5), (confident, colour(index), 0)):
            for axes, points in panels.items():
                x, y = points[:, chosen]
                axes.scatter(x, y, areas[chosen], facecolors=face, edgecolors=colour(index), lw=edge, alpha=0.7)
    if strain:
        logarithmic(strain, "y")
        if strain.dataLim.x1 > 5 * strain.dataLim.x0:
            logarithmic(strain, "x")
    if len(runs) > 1:
        key(figure, [(label, swatch(colour(i), marker="o", linestyle="none")) for i, label in enumerate(runs)])
    return figure
