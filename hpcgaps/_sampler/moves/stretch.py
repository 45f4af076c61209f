"""The stretch move (Goodman and Weare 2010, CAMCoS 5, 65), with ptemcee's law for the factor."""

import math

import numpy as np

from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats

LARGEST_STRETCH = 2.0


def stretch_move(
    walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Scale each walker's distance from another by a factor that is flat in its logarithm."""
    temperatures, count, dimensions = walkers.shape
    partners = others[np.arange(temperatures)[:, None], random.integers(count, size=(temperatures, count))]
    logs = random.uniform(-1, 1, (temperatures, count)) * math.log(LARGEST_STRETCH)
    return partners + np.exp(logs)[..., None] * (walkers - partners), dimensions * logs
