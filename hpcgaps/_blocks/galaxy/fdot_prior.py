"""The prior of a binary's drift in frequency, fdot, in the search.

By default it is flat over the ordinary range, that of white dwarfs, and has a light tail above it for neutron stars and
black holes. The tail is flat in ln fdot. A range that the user gives takes the place of both.
"""

import math
from typing import Any

import numpy as np

from hpcgaps._instrument.source import physical_range
from hpcgaps._jit import inline
from hpcgaps._types import Floats

GivenFdots = tuple[float, float] | None
"""The range of `search.fdot` in Hz/s, or None for the default prior."""

TAIL_SHARE = 1e-3  # population syntheses expect some tens of such binaries among the ten thousand that LISA resolves
_HEAVIEST = 500.0  # times the ordinary range's top, where the tail ends; that is a chirp mass of 50 M☉
# The tail ends sooner where it would add this many bins to a source's drift over the data. A source then strays half
# of the narrowest cell further than an ordinary one, which a tile's strip holds without being made wider.
_TAIL_BINS = 48.0

inline(physical_range)


def ordinary_fdots(frequency: Any, given: GivenFdots) -> tuple[Any, Any]:
    """Return the ends, in Hz/s, of the prior's flat part at these frequencies (Hz)."""
    return given or physical_range(frequency)


def highest_fdot(frequency: Any, duration: float, given: GivenFdots) -> Any:
    """Return the end of the prior's tail, in Hz/s, for data of this `duration` (s)."""
    top = ordinary_fdots(frequency, given)[1]
    return top if given else top + np.minimum(_HEAVIEST * top, _TAIL_BINS / duration**2)


def fdot_settings(duration: float, given: GivenFdots) -> list[float]:
    """Return the three numbers by which kernels know this prior: a given range, or else the tail's greatest length."""
    return [*given, 0.0] if given else [0.0, 0.0, _TAIL_BINS / duration**2]


@inline
def fdot_limits(settings: Floats, frequency: float) -> tuple[float, float, float]:
    """Return the lowest fdot, the top of the ordinary range and the end of the tail, for these `fdot_settings`."""
    if settings[2] == 0:
        return settings[0], settings[1], settings[1]
    lowest, top = physical_range(frequency)
    return lowest, top, top + min(_HEAVIEST * top, settings[2])


@inline
def fdot_density(settings: Floats, frequency: float, fdot: float) -> float:
    """Return the prior's density, in s/Hz, at an fdot within its limits."""
    lowest, top, highest = fdot_limits(settings, frequency)
    if fdot > top:
        return TAIL_SHARE / (fdot * math.log(highest / top))
    return (1 - TAIL_SHARE if highest > top else 1.0) / (top - lowest)
