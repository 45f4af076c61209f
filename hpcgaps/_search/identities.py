"""Which of the sources in a band's range is the band's own."""

import math

import numpy as np

from hpcgaps._draws.description import Description
from hpcgaps._lisa.constants import ASTRONOMICAL_UNIT, LIGHT_SPEED
from hpcgaps._lisa.sky import unit_vector
from hpcgaps._types import Bools, Floats

_SLACK = 0.5  # bins beyond the band's range
_FREQUENCY_ERROR = 0.3  # bins
_SKY_ERRORS = 3


def in_range(description: Description, points: Floats, duration: float) -> Bools:
    low, high = description.frequencies
    return (points[:, 0] > low - _SLACK / duration) & (points[:, 0] < high + _SLACK / duration)


def mismatches(description: Description, points: Floats, snrs: Floats, duration: float) -> Floats:
    """About a χ² of sources' INTRINSIC parameters against what is known of the band's; infinite if far off."""
    inside, high = in_range(description, points, duration), description.frequencies[1]
    if not description.places:
        return np.where(inside, 0.0, np.inf)
    # The Doppler shift tells only a direction's two components in the ecliptic.
    level = unit_vector(points[:, 2], points[:, 3])[:, :2]
    error = 0.01 + 4 / (snrs.clip(1) * math.hypot(3, 2 * math.pi * high * ASTRONOMICAL_UNIT / LIGHT_SPEED))
    each = []
    for place in description.places:
        off = (np.linalg.norm(level - [place["x"], place["y"]], axis=1) - place["radius"]).clip(0) / error
        detuned = (points[:, 0] - place.get("frequency", points[:, 0])) * duration / _FREQUENCY_ERROR
        each.append(np.where(inside & (off < _SKY_ERRORS), off**2 + detuned**2, np.inf))
    return np.min(each, axis=0)


def own_sources(description: Description, count: int, points: Floats, snrs: Floats, duration: float) -> list[int]:
    """Up to `count` of the sources: those that fit the band best, and of equals the loudest."""
    costs = mismatches(description, points, snrs, duration) - 4 * np.log(snrs)
    return [int(index) for index in np.argsort(costs, kind="stable")[:count] if np.isfinite(costs[index])]
