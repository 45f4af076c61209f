"""What unequal arms do to T.

At low frequency, each Michelson variable is in proportion to the lengths of its arms. So their sum no longer cancels,
and T holds a faint copy of A and E: of their signals and of their noise alike, and so nothing new.
"""

import numpy as np

from hpcgaps._lisa.constants import CHANNELS
from hpcgaps._lisa.orbits import Orbits
from hpcgaps._types import Floats

T_OF_USE = 4e-3
"""Above this frequency (Hz), T's own noise is far above the copy. Below, its own signal is far below that noise."""

_EQUAL = 1e-4  # of an arm's length


def leak(orbits: Orbits, times: Floats, tdi: float) -> Floats:
    """The factors (time, 2) with which A and E appear in T."""
    positions = orbits(times)
    opposite = np.linalg.norm(np.roll(positions, 1, axis=1) - np.roll(positions, 2, axis=1), axis=2)
    excess = opposite / opposite.mean(axis=1, keepdims=True) - 1
    return -(1.5 if tdi == 2 else 1) / np.sqrt(3) * excess @ np.transpose([CHANNELS["A"], CHANNELS["E"]])


def mean_leak(orbits: Orbits, t0: float, duration: float, tdi: float) -> float:
    """The share of A's PSD that T's gains. It is zero for equal arms."""
    share = float(np.square(leak(orbits, t0 + duration * np.linspace(0, 1, 64), tdi)).sum(axis=1).mean())
    return share if share > _EQUAL**2 else 0.0
