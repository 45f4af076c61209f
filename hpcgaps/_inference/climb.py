"""Many hill climbs side by side, so that the likelihood is called in batches."""

from collections.abc import Callable

import numpy as np

from hpcgaps._parallel import stop
from hpcgaps._types import Floats


def climb(
    height: Callable[[Floats], Floats],
    points: Floats,
    reach: Floats,
    rounds: int,
    random: np.random.Generator,
) -> tuple[Floats, Floats]:
    """Move each point uphill in the unit cube, by steps that start at `reach` and adapt.

    Returns the points and their heights, the highest first.
    """
    points, heights = points.copy(), height(points)
    scales = np.full((len(points), 1), 0.3)
    momentum = np.zeros(points.shape)
    for _ in range(rounds):
        stop.check()
        steps = scales * reach * random.standard_normal(points.shape) + momentum
        trials = np.clip(points + steps, 1e-9, 1 - 1e-9)
        trial_heights = height(trials)
        better = trial_heights > heights
        points[better], heights[better] = trials[better], trial_heights[better]
        momentum = np.where(better[:, None], steps, 0.0)  # a step that paid is tried again
        scales = np.minimum(scales * np.where(better[:, None], 1.3, 0.9), 1)
    order = np.argsort(-heights)
    return points[order], heights[order]
