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
