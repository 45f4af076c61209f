"""A galactic binary, in the conventions of the LISA Data Challenge."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
