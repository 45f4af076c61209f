"""This module gives the positions of the three spacecraft, from a formula or from a file.

`Orbits` are a function from times (n,), in seconds, to positions (n, spacecraft, axis), in metres, in the barycentric
ecliptic frame.
"""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import ARM_LENGTH, ASTRONOMICAL_UNIT, ORBITAL_RATE
from hpcgaps._types import Floats

Orbits = Callable[[Floats], Floats]
OrbitSource = str | Path | tuple[str, ...]  # a `BUILT_IN` name, a file, or an OEM file for each spacecraft
BUILT_IN = ("equal-arm", "keplerian")
_PHASES = 2 * np.pi * np.arange(3) / 3  # of the three spacecraft around the constellation's centre


def equal_arm(times: Floats) -> Floats:
    """Return the positions of the rigid constellation: Keplerian orbits to first order in the eccentricity."""
    offset = ARM_LENGTH / (2 * np.sqrt(3))
    angle = ORBITAL_RATE * np.asarray(times)[:, None]
    sin, cos = np.sin(angle), np.cos(angle)
    x = ASTRONOMICAL_UNIT * cos + offset * (sin * cos * np.sin(_PHASES) - (1 + sin**2) * np.cos(_PHASES))
    y = ASTRONOMICAL_UNIT * sin + offset * (sin * cos * np.cos(_PHASES) - (1 + cos**2) * np.sin(_PHASES))
    z = -np.sqrt(3) * offset * np.cos(angle - _PHASES)
    return np.stack([x, y, z], axis=-1)


def keplerian(times: Floats) -> Floats:
    """Return the positions on three ellipses, tilted so that the arms flex least, as in lisaorbits' KeplerianOrbits."""
    ratio = ARM_LENGTH / (2 * ASTRONOMICAL_UNIT)
    tilt = np.pi / 3 + 5 / 8 * ratio
    eccentricity = np.sqrt(1 + 4 * ratio * np.cos(tilt) / np.sqrt(3) + 4 * ratio**2 / 3) - 1
    inclination = np.arctan(ratio * np.sin(tilt) / (np.sqrt(3) / 2 + ratio * np.cos(tilt)))
    mean_anomaly = ORBITAL_RATE * np.asarray(times)[:, None] - _PHASES
    anomaly = mean_anomaly
    for _ in range(8):  # solves Kepler's equation to rounding: a pass divides the error by 200
        anomaly = mean_anomaly + eccentricity * np.sin(anomaly)
    major = ASTRONOMICAL_UNIT * (np.cos(anomaly) - eccentricity)
    minor = ASTRONOMICAL_UNIT * np.sqrt(1 - eccentricity**2) * np.sin(anomaly)
    planar = major * np.cos(inclination)
    x = planar * np.cos(_PHASES) - minor * np.sin(_PHASES)
    y = planar * np.sin(_PHASES) + minor * np.cos(_PHASES)
    return np.stack([x, y, -major * np.sin(inclination)], axis=-1)


def orbits_for_times(orbits: Orbits, times: Floats) -> Orbits:
    """Return orbits that are small to send to another rank, and that may be called with exactly these `times` only."""
    if orbits in (equal_arm, keplerian):
        return orbits
    return functools.partial(_stored_positions, orbits(times))


def _stored_positions(positions: Floats, times: Floats) -> Floats:
    assert len(times) == len(positions)
    return positions


def orbits_name(source: OrbitSource) -> str:
    return Path(source[0] if isinstance(source, tuple) else source).name


def load_orbits(choice: OrbitSource, start: float, stop: float) -> Orbits:
    """Return the built-in orbits of this name, or a spline through a file's, which must cover `start` to `stop` (s)."""
    if choice == "equal-arm":
        return equal_arm
    if choice == "keplerian":
        return keplerian
    from scipy.interpolate import CubicSpline

    from hpcgaps._instrument.orbit_files import read_positions

    times, positions = read_positions(choice if isinstance(choice, tuple) else Path(choice))
    step = np.diff(times).max()
    if start < times[0] - step or stop > times[-1] + step:
        raise InputError(
            f"{orbits_name(choice)}: the orbits run from t = {times[0]:.9g} to {times[-1]:.9g} s, but the data from "
            f"{start:.9g} to {stop:.9g} s. Give orbits that cover the data, on the same time axis. "
            "The times of an OEM file count seconds from 2035-01-01 TCB."
        )
    return CubicSpline(times, positions)
