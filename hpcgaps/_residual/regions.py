"""Where in time and frequency a block's signals lie, and which of two blocks' signals can overlap."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._gaps.coupling import Coupling
from hpcgaps._instrument.basis import Basis
from hpcgaps._types import Bools, Floats

LEAST_OVERLAP = 0.03
"""The overlap from which two signals must take turns. Less changes a width by under 0.1%, since it enters squared."""


@dataclass(frozen=True, kw_only=True)
class Region:
    """A rectangle in time and frequency. A side that is None takes in all of the data."""

    time: tuple[float, float] | None = None
    """The first and the last time, in seconds on the data's axis."""
    frequency: tuple[float, float] | None = None
    """The lowest and the highest frequency, in Hz."""
    basis: Basis | None = None
    """For a narrow band, the basis onto which the residual is projected. See `narrow_bands`."""
    name: str = ""
    """The name of that band."""


def overlaps(regions: list[Region], others: list[Region], coupling: Coupling) -> Bools:
    """Return, for each of the `regions`, whether a signal in it can overlap with one in any of the `others`.

    That takes a common time, and frequencies that are either common or coupled by the gaps.
    """
    if not regions or not others:
        return np.zeros(len(regions), bool)
    times, other_times = (_ranges([region.time for region in group]) for group in (regions, others))
    bands, other_bands = (_ranges([region.frequency for region in group]) for group in (regions, others))
    at_once = (times[:, None, 0] < other_times[:, 1]) & (other_times[:, 0] < times[:, None, 1])
    coupled = np.ones_like(at_once)
    limited, other_limited = np.isfinite(bands[:, 0]), np.isfinite(other_bands[:, 0])
    coupled[np.ix_(limited, other_limited)] = (
        coupling.between(bands[limited, None], other_bands[other_limited]) > LEAST_OVERLAP
    )
    return np.asarray((at_once & coupled).any(axis=1))


def _ranges(sides: list[tuple[float, float] | None]) -> Floats:
    return np.array([side or (-np.inf, np.inf) for side in sides], float)
