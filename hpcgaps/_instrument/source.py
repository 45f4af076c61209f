"""A galactic binary, in the conventions of the LISA Data Challenge.

How fast galactic binaries change their frequency, and when that shows.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcgaps._instrument.constants import LIGHT_SPEED
from hpcgaps._types import Complexes, Floats

INTRINSIC = ("frequency", "fdot", "latitude", "longitude")
EXTRINSIC = ("amplitude", "inclination", "polarization", "phase")

BINARY = np.dtype([(name, float) for name in (*INTRINSIC, *EXTRINSIC)])
Binaries = NDArray[np.void]
"""Many sources, as an array of `BINARY` records."""

UNITS = {"frequency": "Hz", "fdot": "Hz/s", "amplitude": "strain"} | dict.fromkeys(
    ("latitude", "longitude", "inclination", "polarization", "phase", "right_ascension", "declination"), "rad"
)
PERIODS = {"longitude": 2 * np.pi, "right_ascension": 2 * np.pi, "phase": 2 * np.pi, "polarization": np.pi}
TWIN = {"polarization": np.pi / 2, "phase": np.pi}
"""Adding both of these leaves a source as it is."""


@dataclass(frozen=True)
class Source:
    """SI units and radians; the sky position is ecliptic; frequency and phase hold at the epoch."""

    frequency: float
    latitude: float
    longitude: float
    amplitude: float
    inclination: float
    polarization: float
    phase: float
    fdot: float = 0.0

    def amplitudes(self) -> Complexes:
        return complex_amplitudes(self.amplitude, self.inclination, self.polarization, self.phase)


def complex_amplitudes(amplitude: Any, inclination: Any, polarization: Any, phase: Any) -> Complexes:
    """(a+, a×) on the last axis, such that h+ = Re[a+ exp(2πi f t + πi fdot t²)], and likewise h×."""
    cosine = np.cos(inclination)
    right = -amplitude * (1 + cosine) ** 2 * np.exp(1j * (2 * polarization - phase))
    left = -amplitude * (1 - cosine) ** 2 * np.exp(-1j * (2 * polarization + phase))
    return np.stack([(right + left) / 2, (right - left) / 2j], axis=-1)


def extrinsic_parameters(amplitudes: Complexes) -> Floats:
    """The inverse of `complex_amplitudes`, with the four parameters on the last axis.

    Adding π/2 to the polarization and π to the phase changes nothing, so one of the two is returned.
    """
    right = -(amplitudes[..., 0] + 1j * amplitudes[..., 1])
    left = -(amplitudes[..., 0] - 1j * amplitudes[..., 1])
    plus, minus = np.sqrt(np.abs(right)), np.sqrt(np.abs(left))
    return np.stack(
        [
            (plus + minus) ** 2 / 4,
            np.arccos((plus - minus) / (plus + minus)),
            (np.angle(right) - np.angle(left)) / 4 % np.pi,
            -(np.angle(right) + np.angle(left)) / 2 % (2 * np.pi),
        ],
        axis=-1,
    )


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
