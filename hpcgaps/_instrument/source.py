"""This module defines a galactic binary's parameters, as the LISA Data Challenge does, and relates them to its mass.

With Φ = 2π f t + π fdot t² − phase, the strains are h+ = −amplitude (1 + cos² ι) cos Φ and h× = −2 amplitude cos ι sin
Φ, before they are rotated by twice the polarization angle. The time t counts from the epoch of the data.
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
Binaries = NDArray[np.void]  # an array of `BINARY` records

UNITS = {"frequency": "Hz", "fdot": "Hz/s", "amplitude": "strain"} | dict.fromkeys(
    ("latitude", "longitude", "inclination", "polarization", "phase", "right_ascension", "declination"), "rad"
)
PERIODS = {"longitude": 2 * np.pi, "right_ascension": 2 * np.pi, "phase": 2 * np.pi, "polarization": np.pi}
SAME_SIGNAL_SHIFT = {
    "polarization": np.pi / 2,
    "phase": np.pi,
}  # adding both of these leaves a source's signal unchanged

SUN_SECONDS = 4.925490947641267e-6  # G M☉ / c³
ORDINARY_CHIRP_MASS = 0.35  # solar masses, of a typical double white dwarf


@dataclass(frozen=True)
class Source:
    """A source is a binary in SI units and radians, at an ecliptic position. Frequency and phase hold at the epoch."""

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
    """Return (a+, a×) on the last axis: the rotated h+ is Re[a+ exp(2πi f t + πi fdot t²)], and likewise h×."""
    cosine = np.cos(inclination)
    right = -amplitude * (1 + cosine) ** 2 * np.exp(1j * (2 * polarization - phase))
    left = -amplitude * (1 - cosine) ** 2 * np.exp(-1j * (2 * polarization + phase))
    return np.stack([(right + left) / 2, (right - left) / 2j], axis=-1)


def extrinsic_parameters(amplitudes: Complexes) -> Floats:
    """Return the `EXTRINSIC` parameters (…, 4) of amplitudes (…, 2), up to `SAME_SIGNAL_SHIFT`."""
    right = -(amplitudes[..., 0] + 1j * amplitudes[..., 1])
    left = -(amplitudes[..., 0] - 1j * amplitudes[..., 1])
    root_right, root_left = np.sqrt(np.abs(right)), np.sqrt(np.abs(left))
    amplitude = (root_right + root_left) ** 2 / 4
    inclination = np.arccos((root_right - root_left) / (root_right + root_left))
    polarization = (np.angle(right) - np.angle(left)) / 4 % np.pi
    phase = -(np.angle(right) + np.angle(left)) / 2 % (2 * np.pi)
    return np.stack([amplitude, inclination, polarization, phase], axis=-1)


def physical_range(frequency: Any) -> tuple[Any, Any]:
    """Return GLASS's range of fdot (Hz/s) for white-dwarf binaries, from stable accretion to the heaviest pair."""
    return -5e-6 * frequency ** (13 / 3), 8e-7 * frequency ** (11 / 3)


def radiation_drift(frequency: Any, chirp_mass: Any) -> Any:
    """Return the fdot (Hz/s) that gravitational radiation drives, for a chirp mass in solar masses."""
    return 96 / 5 * math.pi ** (8 / 3) * (SUN_SECONDS * chirp_mass) ** (5 / 3) * frequency ** (11 / 3)


def radiation_amplitude(frequency: Any, chirp_mass: Any, distance: Any) -> Any:
    """Return the strain amplitude of a binary, for a chirp mass in solar masses and a distance in metres."""
    return 2 * (SUN_SECONDS * chirp_mass) ** (5 / 3) * (math.pi * frequency) ** (2 / 3) * LIGHT_SPEED / distance


def snr_of_fdot_bias(fdot: float, duration: float, lead: float) -> float:
    """Return the SNR at which a fit that neglects this fdot (Hz/s) is biased by one standard deviation.

    `lead` is the time (s) from the epoch to the middle of the data. The frequency at the epoch is off by fdot × lead,
    and its error is √3 / (π SNR duration). The phase's curvature biases the other parameters, and counts too.
    """
    slope = math.pi * lead * duration / math.sqrt(3)
    curvature = math.pi * duration**2 / math.sqrt(180)
    return 1 / (abs(fdot) * math.hypot(slope, curvature))
