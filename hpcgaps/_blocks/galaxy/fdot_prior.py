"""The prior of a binary's drift in frequency, fdot, in the search.

By default, most binaries are driven by gravitational radiation, so that their drift follows from their chirp mass.
population.py ties that mass to the amplitude. The other binaries' drift is free: it is flat in the ordinary range, that
of white dwarfs, and has a light tail above it for neutron stars and black holes. The tail is flat in ln fdot.
A range that the user gives takes the place of all this, and is flat.
"""

import math
from typing import Any

import numpy as np

from hpcgaps._instrument.source import physical_range
from hpcgaps._jit import inline
from hpcgaps._types import Floats

GivenFdots = tuple[float, float] | None
"""The range of `search.fdot` in Hz/s, or None for the default prior."""

_ACCRETING_SHARE = 0.05  # of the binaries, whose fdot is negative
_OTHER_SHARE = 0.02  # for any positive fdot in the ordinary range, so that data overrule the rest from about 3σ
TAIL_SHARE = 1e-3  # population syntheses expect some tens of such binaries among the ten thousand that LISA resolves
RADIATIVE_SHARE = 1 - _ACCRETING_SHARE - _OTHER_SHARE - TAIL_SHARE
_HEAVIEST = 500.0  # times the ordinary range's top, where the tail ends; that is a chirp mass of 50 M☉
# The tail ends sooner where it would add this many bins to a source's drift over the data. A source then strays half
# of the narrowest cell further than an ordinary one, which a tile's strip holds without being made wider.
_TAIL_BINS = 48.0

inline(physical_range)


def ordinary_fdots(frequency: Any, given: GivenFdots) -> tuple[Any, Any]:
    """Return the ends, in Hz/s, of the ordinary range at these frequencies (Hz)."""
    return given or physical_range(frequency)


def highest_fdot(frequency: Any, duration: float, given: GivenFdots) -> Any:
    """Return the end of the prior's tail, in Hz/s, for data of this `duration` (s)."""
    top = ordinary_fdots(frequency, given)[1]
    return top if given else top + np.minimum(_HEAVIEST * top, _TAIL_BINS / duration**2)


def fdot_settings(duration: float, given: GivenFdots) -> list[float]:
    """Return the three numbers by which kernels know this prior: a given range, or else the tail's greatest length."""
    return [*given, 0.0] if given else [0.0, 0.0, _TAIL_BINS / duration**2]


@inline
def is_given(settings: Floats) -> bool:
    """Tell whether these `fdot_settings` are those of a flat range."""
    return bool(settings[2] == 0)


@inline
def fdot_limits(settings: Floats, frequency: float) -> tuple[float, float, float]:
    """Return the lowest fdot, the top of the ordinary range and the end of the tail, for these `fdot_settings`."""
    if is_given(settings):
        return settings[0], settings[1], settings[1]
    lowest, top = physical_range(frequency)
    return lowest, top, top + min(_HEAVIEST * top, settings[2])


@inline
def free_density(settings: Floats, frequency: float, fdot: float) -> float:
    """Return the share of the binaries per Hz/s that have this fdot, within the limits, and not from radiation."""
    lowest, top, highest = fdot_limits(settings, frequency)
    if is_given(settings):
        return 1 / (top - lowest)
    if fdot > top:
        return TAIL_SHARE / (fdot * math.log(highest / top))
    return _OTHER_SHARE / top if fdot > 0 else _ACCRETING_SHARE / -lowest
