"""Where a spline's knots lie, and the bins of the periodogram between them."""

import itertools
import math

import numpy as np

from hpcgaps._types import Floats

_BINS_PER_KNOT = 40


def place_knots(lowest: float, highest: float, count: int, spacing: str) -> Floats:
    """Knot frequencies. Both spacings crowd the knots at high frequency, where most of the data are."""
    if spacing == "power-law":
        return np.linspace(lowest**0.3, highest**0.3, count) ** (1 / 0.3)
    from scipy import optimize

    decades = math.log10(highest / lowest)
    powers = np.arange(count - 1)
    ratio = optimize.brentq(lambda ratio: (ratio**powers).sum() - decades, 0, 3)
    # The paper's steps, eq. 26, shrink without limit; a floor keeps many knots apart.
    steps = np.cumsum(np.r_[0, np.maximum(ratio**powers, 2e-3)])
    return lowest * 10 ** (steps * decades / steps[-1])


def edges_between(knots: Floats) -> Floats:
    """Frequencies that cut each interval finely enough for the spline to be constant within a bin."""
    pieces = [np.geomspace(low, high, _BINS_PER_KNOT, endpoint=False) for low, high in itertools.pairwise(knots)]
    return np.concatenate([*pieces, knots[-1:]])


def natural_spline(knots: Floats, values: Floats, points: Floats) -> Floats:
    """The natural cubic spline through `values` (knot, …) at `points` between the knots.

    SciPy's takes a tenth of a second to import, on the way to every run's first iteration.
    """
    steps, table = np.diff(knots), values.reshape(len(knots), -1)
    slopes = np.diff(table, axis=0) / steps[:, None]
    system = np.diag(2 * (steps[:-1] + steps[1:])) + np.diag(steps[1:-1], 1) + np.diag(steps[1:-1], -1)
    curvatures = np.zeros(table.shape)
    curvatures[1:-1] = np.linalg.solve(system, 6 * np.diff(slopes, axis=0))
    cubic = np.diff(curvatures, axis=0) / (6 * steps[:, None])
    linear = slopes - steps[:, None] * (2 * curvatures[:-1] + curvatures[1:]) / 6

    piece = np.clip(knots.searchsorted(points.ravel()) - 1, 0, len(steps) - 1)
    offsets, result = (points.ravel() - knots[piece])[:, None], cubic.take(piece, axis=0)
    for coefficients in (curvatures / 2, linear, table):
        result *= offsets
        result += coefficients.take(piece, axis=0)
    return result.reshape(points.shape + values.shape[1:])
