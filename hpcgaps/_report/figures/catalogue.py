"""A search's entries: on the sky, and by amplitude against frequency."""

import numpy as np
from matplotlib.figure import Figure

from hpcgaps._catalogue.results import CONFIDENT
from hpcgaps._report.figures.canvas import WIDE, colour, frame, key, logarithmic, swatch
from hpcgaps._report.figures.globe import draw_graticule, hammer
from hpcgaps._types import Floats


def draw(runs: dict[str, dict[str, Floats]]) -> Figure:
    """For each run, some columns of its catalogue."""
    figure = Figure((WIDE, 3.3))
    sky = frame(figure, (0.35, 0.45, 4.6, 2.3))
    strain = frame(figure, (5.9, 0.5, 3.35, 2.45), "frequency (mHz)", "amplitude")
    draw_graticule(sky)
    for index, own in enumerate(runs.values()):
        areas = np.clip(60 / len(own["snr"]) ** 0.4, 1, 12) * np.sqrt(own["snr"].clip(5, 200) / 10)
        places = np.array(hammer(own["best_longitude"] % (2 * np.pi), own["best_latitude"]))
        sure = own["probability"] > CONFIDENT
        for chosen, face, edge in ((~sure, "none", 0.5), (sure, colour(index), 0)):
            for axes, points in ((sky, places), (strain, np.array([1e3 * own["frequency"], own["amplitude"]]))):
                x, y = points[:, chosen]
                axes.scatter(x, y, areas[chosen], facecolors=face, edgecolors=colour(index), lw=edge, alpha=0.7)
    logarithmic(strain, "y")
    if strain.dataLim.x1 > 5 * strain.dataLim.x0:
        logarithmic(strain, "x")
    if len(runs) > 1:
        key(figure, [(label, swatch(colour(i), marker="o", linestyle="none")) for i, label in enumerate(runs)])
    return figure
