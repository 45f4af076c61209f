"""The ranges of frequency that are searched: those that were asked for, and a guard to either side.

Frequencies of a window hold at the middle of the data.
"""

import numpy as np

from hpcgaps._data.circle import Circle
from hpcgaps._lisa.basis import modulation_width
from hpcgaps._lisa.drift import physical_range
from hpcgaps._types import Ints

FEWEST_CYCLES = 600
"""Below this, a tile is too wide beside its frequency."""

Windows = list[list[float]]

_GUARD = 4  # spreads
_NARROWEST = 384  # bins, which give the PSD to 5%
_CLOSEST = 200  # bins between two windows


def spread(frequency: float, duration: float) -> float:
    """How far any source's signal reaches from its frequency at the middle of the data."""
    return modulation_width(frequency) + max(map(abs, physical_range(frequency))) * duration / 2


def at_the_middle(low: float, high: float, lead: float) -> tuple[float, float]:
    """Where sources of this range at the epoch can be, `lead` seconds later."""
    return low + min(fdot * lead for fdot in physical_range(low)), high + max(
        fdot * lead for fdot in physical_range(high)
    )


def windows_around(ranges: list[tuple[float, float]], duration: float, highest: float) -> Windows:
    """No signal reaches above the `highest` frequency."""
    windows: Windows = []
    for low, high in sorted(ranges):
        guard = max(_GUARD * spread(high, duration), (_NARROWEST / duration - (high - low)) / 2)
        low = max(low - guard, FEWEST_CYCLES / 2 / duration)
        high = min(high + guard, highest - spread(highest, duration))
        if windows and low < windows[-1][1] + _CLOSEST / duration + 2 * guard:
            windows[-1] = [min(windows[-1][0], low), max(windows[-1][1], high)]
        elif high > low + _GUARD * spread(high, duration):
            windows.append([low, high])
    return windows


def inner_bins(windows: Windows, circle: Circle) -> Ints:
    """The runs of bins that no source outside the windows reaches."""
    duration = circle.size * circle.dt
    inner = [[low + spread(low, duration), high - spread(high, duration)] for low, high in windows]
    return np.rint(np.array(inner) / circle.resolution).astype(int)
