"""How fast galactic binaries change their frequency, and when that shows."""

import math
from typing import Any

from hpcgaps._lisa.constants import LIGHT_SPEED

SUN_SECONDS = 4.925490947641267e-6  # G M☉ / c³
ORDINARY_CHIRP_MASS = 0.35
"""Of a double white dwarf, in solar masses."""


def physical_range(frequency: Any) -> tuple[Any, Any]:
    """The fdot (Hz/s) of white-dwarf binaries, from stable accretion to the heaviest pair, as GLASS takes it."""
    return -5e-6 * frequency ** (13 / 3), 8e-7 * frequency ** (11 / 3)


def radiation_drift(frequency: Any, chirp_mass: Any) -> Any:
    """The fdot (Hz/s) that gravitational radiation drives, for a chirp mass in solar masses."""
    return 96 / 5 * math.pi ** (8 / 3) * (SUN_SECONDS * chirp_mass) ** (5 / 3) * frequency ** (11 / 3)


def radiation_amplitude(frequency: Any, chirp_mass: Any, distance: Any) -> Any:
    """The strain amplitude of that radiation, at a distance in metres."""
    return 2 * (SUN_SECONDS * chirp_mass) ** (5 / 3) * (math.pi * frequency) ** (2 / 3) * LIGHT_SPEED / distance


def snr_to_show(fdot: float, duration: float, lead: float) -> float:
    """The SNR at which leaving out this fdot shifts a fit by one standard deviation.

    `lead` is the time from the epoch to the middle of the data. The frequency at the epoch is off by fdot × lead,
    where its error is √3 / (π SNR duration). The phase's curvature is left to the other parameters.
    """
    slope = math.pi * lead * duration / math.sqrt(3)
    curvature = math.pi * duration**2 / math.sqrt(180)
    return 1 / (abs(fdot) * math.hypot(slope, curvature))
