"""The proposal for a new source's point: near one of the F-statistic's peaks, or else from the prior.

The `peaks` are rows of a point and its SNR. They are fixed before the chain starts, so the density is known everywhere.
"""

import math
from typing import Any

import numpy as np

from hpcgaps._jit import subroutine
from hpcgaps._search.blind.metric import draw_step, fill_step, log_density_of_step
from hpcgaps._search.blind.prior import HIGH, LOW, allows, fdot_range, log_density_of_point
from hpcgaps._types import Floats

_FROM_THE_PRIOR = 4  # the prior's weight, in peaks
_NARROW, _WIDE = 1.0, 2.0


@subroutine
def draw_point(tile: Any, point: Floats, random: np.random.Generator) -> bool:
    """Fill `point`, and tell whether the prior allows it."""
    chosen = int(random.random() * (len(tile.peaks) + _FROM_THE_PRIOR))
    if chosen < len(tile.peaks):
        if not draw_step(tile.factors[chosen], _NARROW if random.random() < 0.5 else _WIDE, point, random):
            return False
        for column in range(4):
            point[column] += tile.peaks[chosen, column]
    else:
        point[0] = tile.prior[LOW] + random.random() * (tile.prior[HIGH] - tile.prior[LOW])
        lowest, highest = fdot_range(point[0])
        point[1] = lowest + random.random() * (highest - lowest)
        point[2], point[3] = math.asin(2 * random.random() - 1), 2 * math.pi * random.random()
    return bool(allows(tile.prior, point))


@subroutine
def log_density_of_birth(tile: Any, point: Floats) -> float:
    total = _FROM_THE_PRIOR * math.exp(log_density_of_point(point)) / (tile.prior[HIGH] - tile.prior[LOW])
    step = np.empty(4)
    for index in range(len(tile.peaks)):
        fill_step(tile.peaks[index], point, step)
        if abs(step[2] * tile.factors[index, 2, 2] + step[3] * tile.factors[index, 2, 3]) < 12 * _WIDE:  # else nil
            for scale in (_NARROW, _WIDE):
                total += 0.5 * math.exp(log_density_of_step(tile.factors[index], scale, step))
    return math.log(total / (len(tile.peaks) + _FROM_THE_PRIOR))
