"""Where the three spacecraft are.

An orbit is a function from times (n,), in seconds, to positions (n, spacecraft, axis), in metres, in the
barycentric ecliptic frame.
"""

import functools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import ARM_LENGTH, ASTRONOMICAL_UNIT, ORBITAL_RATE
from hpcgaps._types import Floats

Orbits = Callable[[Floats], Floats]

OrbitSource = str | Path | tuple[str, ...]
"""One of the `BUILT_IN` names, a file, or an OEM file for each spacecraft."""
BUILT_IN = ("equal-arm", "keplerian")

_SLOTS = 2 * np.pi * np.arange(3) / 3


def equal_arm(times: Floats) -> Floats:
    """The rigid constellation: Keplerian orbits to first order in the eccentricity."""
    offset = ARM_LENGTH / (2 * np.sqrt(3))
    angle = ORBITAL_RATE * np.asarray(times)[:, None]
    sin, cos = np.sin(angle), np.cos(angle)
    x = ASTRONOMICAL_UNIT * cos + offset * (sin * cos * np.sin(_SLOTS) - (1 + sin**2) * np.cos(_SLOTS))
    y = ASTRONOMICAL_UNIT * sin + offset * (sin * cos * np.cos(_SLOTS) - (1 + cos**2) * np.sin(_SLOTS))
    z = -np.sqrt(3) * offset * np.cos(angle - _SLOTS)
    return np.stack([x, y, z], axis=-1)


def keplerian(times: Floats) -> Floats:
    """Three ellipses, tilted so that the arms flex least: the defaults of lisaorbits' KeplerianOrbits."""
    ratio = ARM_LENGTH / (2 * ASTRONOMICAL_UNIT)
    tilt = np.pi / 3 + 5 / 8 * ratio
    eccentricity = np.sqrt(1 + 4 * ratio * np.cos(tilt) / np.sqrt(3) + 4 * ratio**2 / 3) - 1
    inclination = np.arctan(ratio * np.sin(tilt) / (np.sqrt(3) / 2 + ratio * np.cos(tilt)))
    mean_anomaly = ORBITAL_RATE * np.asarray(times)[:, None] - _SLOTS
    anomaly = mean_anomaly
    for _ in range(8):  # each pass gains a factor of 200
        anomaly = mean_anomaly + eccentricity * np.sin(anomaly)
    major = ASTRONOMICAL_UNIT * (np.cos(anomaly) - eccentricity)
    minor = ASTRONOMICAL_UNIT * np.sqrt(1 - eccentricity**2) * np.sin(anomaly)
    level = major * np.cos(inclination)
    x = level * np.cos(_SLOTS) - minor * np.sin(_SLOTS)
    y = level * np.sin(_SLOTS) + minor * np.cos(_SLOTS)
    return np.stack([x, y, -major * np.sin(inclination)], axis=-1)


def only_at(orbits: Orbits, times: Floats) -> Orbits:
    """The same orbits for these times alone, in a form that is small to send: a formula's name, or the positions."""
    if orbits in (equal_arm, keplerian):
        return orbits
    return functools.partial(_known, orbits(times))


def _known(positions: Floats, times: Floats) -> Floats:
    assert len(times) == len(positions)
    return positions


def orbits_name(source: OrbitSource) -> str:
    return Path(source[0] if isinstance(source, tuple) else source).name


def load_orbits(choice: OrbitSource, start: float, stop: float) -> Orbits:
    """The named orbit, or the one in a file, which must cover the times from `start` to `stop`."""
    if choice == "equal-arm":
        return equal_arm
    if choice == "keplerian":
        return keplerian
    from scipy.interpolate import CubicSpline

    from hpcgaps._instrument.orbit_files import read_positions

    times, positions = read_positions(choice if isinstance(choice, tuple) else Path(choice))
    slack = np.diff(times).max()
    if start < times[0] - slack or stop > times[-1] + slack:
        raise InputError(
            f"{orbits_name(choice)}: the orbits run from t = {times[0]:.9g} to {times[-1]:.9g} s, but the data from "
            f"{start:.9g} to {stop:.9g} s. Give orbits that cover the data, on the same time axis. "
            "That of an OEM file counts seconds from 2035-01-01 TCB."
        )
    return CubicSpline(times, positions)
