"""The mission's noise spectra, one-sided, in fractional frequency squared per hertz.

What unequal arms do to T.

At low frequency, each Michelson variable is in proportion to the lengths of its arms. So their sum no longer cancels,
and T holds a faint copy of A and E: of their signals and of their noise alike, and so nothing new.
"""

import numpy as np

from hpcgaps._instrument.constants import ARM_TIME, CHANNELS, LIGHT_SPEED
from hpcgaps._instrument.orbits import Orbits
from hpcgaps._types import Floats

NULL_FLOOR = 1e-4
"""What is added to sin² at the TDI nulls of a spectrum that serves as a model."""


def instrument_psd(frequency: Floats, channel: str, tdi: float, floor: float = 0.0) -> Floats:
    """The required acceleration and metrology noise of an equal-arm constellation, at f > 0.

    A `floor` fills in the nulls, which no real spectrum reaches and no finite filter can follow.
    The zero at f = 0 is left as it is.
    """
    squared = np.square(np.asarray(frequency, dtype=float))
    angular_squared = (2 * np.pi) ** 2 * squared
    acceleration = (9e-30 / LIGHT_SPEED**2) * (1 + 4e-4**2 / squared) / angular_squared
    acceleration *= 1 + np.square(squared / 8e-3**2)
    metrology = (2.25e-22 / LIGHT_SPEED**2) * (1 + np.square(2e-3**2 / squared)) * angular_squared
    x = (2 * np.pi * ARM_TIME) * np.asarray(frequency)
    half_sine_squared = np.square(np.sin(x / 2))
    cosine = 1 - 2 * half_sine_squared
    lift = floor * x**4 / (1 + x**4) if floor else 0.0
    sine_squared = 4 * half_sine_squared * (1 - half_sine_squared) + lift
    if channel in "XYZ":
        psd = 16 * (metrology + 2 * (1 + cosine**2) * acceleration)
    elif channel in "AE":
        psd = 8 * ((2 + cosine) * metrology + 4 * (1 + cosine + cosine**2) * acceleration)
    else:
        psd = 32 * (half_sine_squared + lift) * (metrology + 4 * half_sine_squared * acceleration)
    psd *= sine_squared
    if tdi == 2:
        psd *= 16 * sine_squared * (cosine**2 + lift)
    return psd


def leaky_psd(frequency: Floats, channel: str, tdi: float, leak: float, floor: float = 0.0) -> Floats:
    """The same where unequal arms put a share `leak` of A's PSD into T."""
    psd = instrument_psd(frequency, channel, tdi, floor)
    return psd + leak * instrument_psd(frequency, "A", tdi, floor) if channel == "T" else psd


T_OF_USE = 4e-3
"""Above this frequency (Hz), T's own noise is far above the copy. Below, its own signal is far below that noise."""

_EQUAL = 1e-4  # of an arm's length


def leak_into_t(orbits: Orbits, times: Floats, tdi: float) -> Floats:
    """The factors (time, 2) with which A and E appear in T."""
    positions = orbits(times)
    opposite = np.linalg.norm(np.roll(positions, 1, axis=1) - np.roll(positions, 2, axis=1), axis=2)
    excess = opposite / opposite.mean(axis=1, keepdims=True) - 1
    return -(1.5 if tdi == 2 else 1) / np.sqrt(3) * excess @ np.transpose([CHANNELS["A"], CHANNELS["E"]])


def mean_leak(orbits: Orbits, t0: float, duration: float, tdi: float) -> float:
    """The share of A's PSD that T's gains. It is zero for equal arms."""
    share = float(np.square(leak_into_t(orbits, t0 + duration * np.linspace(0, 1, 64), tdi)).sum(axis=1).mean())
    return share if share > _EQUAL**2 else 0.0
