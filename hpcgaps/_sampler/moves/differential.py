"""Differential evolution (ter Braak 2006, Stat. Comput. 16, 239)."""

import numpy as np

from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats


def differential_move(
    walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Add the difference of two other walkers.

    At full length this hops between modes. With several sources, half the time only one of them moves.
    """
    shape = walkers.shape[:2]
    first, second = random.integers(shape[1], size=(2, *shape, 1))
    steps = np.take_along_axis(others, first, 1) - np.take_along_axis(others, second, 1)
    steps *= np.where(random.random((*shape, 1)) < 0.3, 1, 10 ** random.uniform(-1.5, 0, (*shape, 1)))
    chosen = random.integers(-prior.sources, prior.sources, (*shape, 1))
    moves = (chosen < 0) | (chosen == np.arange(prior.dimensions) // prior.width)
    return walkers + steps * moves, np.zeros(shape)
