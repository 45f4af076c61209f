"""The mission's noise spectra, one-sided, in fractional frequency squared per hertz."""

import numpy as np

from hpcgaps._lisa.constants import ARM_TIME, LIGHT_SPEED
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
