"""This module gives the mission's noise PSDs, one-sided, in fractional frequency squared per hertz.

It also gives the leak of A and E into T. At low frequency a Michelson variable is in proportion to the lengths of its
arms. With unequal arms the sum X + Y + Z then no longer cancels, and T holds a faint copy of A and E: of their signals
and of their noise alike, and so no new information.
"""

import numpy as np

from hpcgaps._instrument.constants import ARM_TIME, CHANNELS, LIGHT_SPEED
from hpcgaps._instrument.orbits import Orbits
from hpcgaps._types import Floats

# A model PSD adds this to sin² at the TDI nulls, which no real spectrum reaches and no finite filter can follow.
NULL_FLOOR = 1e-4
# Above this frequency (Hz), T's own noise is far above the leak. Below it, T's own signal is far below that noise.
T_USEFUL_ABOVE = 4e-3
_NEGLIGIBLE_LEAK = 1e-4  # in amplitude; arms that differ by less than about this share of their length count as equal


def instrument_psd(frequency: Floats, channel: str, tdi: float, floor: float = 0.0) -> Floats:
    """Return the PSD, at frequencies above 0 Hz, of an equal-arm constellation that just meets its requirements.

    These are 3 fm s⁻² Hz^−½ × √(1 + (0.4 mHz / f)²) √(1 + (f / 8 mHz)⁴) of test-mass acceleration, and 15 pm Hz^−½ ×
    √(1 + (2 mHz / f)⁴) of optical metrology. A `floor`, such as `NULL_FLOOR`, fills in the TDI nulls above 0 Hz.
    """
    squared = np.square(np.asarray(frequency, dtype=float))
    angular_squared = (2 * np.pi) ** 2 * squared
    acceleration = (9e-30 / LIGHT_SPEED**2) * (1 + 4e-4**2 / squared) / angular_squared
    acceleration *= 1 + np.square(squared / 8e-3**2)
    metrology = (2.25e-22 / LIGHT_SPEED**2) * (1 + np.square(2e-3**2 / squared)) * angular_squared
    x = (2 * np.pi * ARM_TIME) * np.asarray(frequency)
    half_sine_squared = np.square(np.sin(x / 2))
    cosine = 1 - 2 * half_sine_squared
    null_fill = floor * x**4 / (1 + x**4) if floor else 0.0
    sine_squared = 4 * half_sine_squared * (1 - half_sine_squared) + null_fill
    if channel in "XYZ":
        psd = 16 * (metrology + 2 * (1 + cosine**2) * acceleration)
    elif channel in "AE":
        psd = 8 * ((2 + cosine) * metrology + 4 * (1 + cosine + cosine**2) * acceleration)
    else:
        psd = 32 * (half_sine_squared + null_fill) * (metrology + 4 * half_sine_squared * acceleration)
    psd *= sine_squared
    if tdi == 2:
        psd *= 16 * sine_squared * (cosine**2 + null_fill)
    return psd


def leaky_psd(frequency: Floats, channel: str, tdi: float, leak: float, floor: float = 0.0) -> Floats:
    """Return `instrument_psd`, with the share `leak` of A's PSD added to T's."""
    psd = instrument_psd(frequency, channel, tdi, floor)
    return psd + leak * instrument_psd(frequency, "A", tdi, floor) if channel == "T" else psd


def leak_into_t(orbits: Orbits, times: Floats, tdi: float) -> Floats:
    """Return the factors (time, 2) with which A and E appear in T, to first order in the arms' differences."""
    positions = orbits(times)
    opposite = np.linalg.norm(np.roll(positions, 1, axis=1) - np.roll(positions, 2, axis=1), axis=2)
    excess = opposite / opposite.mean(axis=1, keepdims=True) - 1
    return -(1.5 if tdi == 2 else 1) / np.sqrt(3) * excess @ np.transpose([CHANNELS["A"], CHANNELS["E"]])


def mean_leak(orbits: Orbits, t0: float, duration: float, tdi: float) -> float:
    """Return the share of A's PSD that leaks into T, averaged over the data. It is zero for equal arms."""
    share = float(np.square(leak_into_t(orbits, t0 + duration * np.linspace(0, 1, 64), tdi)).sum(axis=1).mean())
    return share if share > _NEGLIGIBLE_LEAK**2 else 0.0
