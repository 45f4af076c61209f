"""Spacecraft positions from lisaorbits and Mojito files."""

import math
from pathlib import Path

import h5py
import numpy as np

from hpcgaps._errors import InputError
from hpcgaps._lisa.constants import ASTRONOMICAL_UNIT, OBLIQUITY
from hpcgaps._types import Floats

_REMEDY = 'Give a complete lisaorbits or Mojito file, or set orbits to "equal-arm" or "keplerian".'
_MAX_TILT = math.radians(5)
_EQUATORIAL_TO_ECLIPTIC = np.array(
    [
        [1, 0, 0],
        [0, math.cos(OBLIQUITY), math.sin(OBLIQUITY)],
        [0, -math.sin(OBLIQUITY), math.cos(OBLIQUITY)],
    ]
)


def read_positions(path: Path) -> tuple[Floats, Floats]:
    """Times (n,) in seconds, and ecliptic positions (n, 3, 3) [time, spacecraft, axis] in metres."""
    try:
        with h5py.File(path) as file:
            times, positions = _stored_positions(file)
        _check(times, positions)
        return times, positions @ _rotation_to_ecliptic(positions.mean(axis=1)).T
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such orbit file. {_REMEDY}") from None
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{path}: the orbits cannot be read: {error}. {_REMEDY}") from None


def _stored_positions(file: h5py.File) -> tuple[Floats, Floats]:
    if "tcb/sc_1" in file:  # lisaorbits 1
        records = [file[f"tcb/sc_{spacecraft}"][()] for spacecraft in "123"]
        tracks = [np.column_stack([record[axis] for axis in "xyz"]) for record in records]
        return file["tcb/t"][()].astype(float), np.stack(tracks, axis=1)
    if "tcb/x" in file:  # lisaorbits 2 and 3
        sampling, positions = file.attrs, file["tcb/x"][()]
    elif "orbits/sc_position_1" in file:  # Mojito
        sampling = file["orbits/sampling"].attrs
        positions = np.stack([file[f"orbits/sc_position_{spacecraft}"][()] for spacecraft in "123"], axis=1)
    else:
        raise ValueError(f"there is no tcb/x, tcb/sc_1 or orbits/sc_position_1, only {', '.join(file)}")
    return float(sampling["t0"]) + float(sampling["dt"]) * np.arange(len(positions)), positions


def _check(times: Floats, positions: Floats) -> None:
    if positions.shape != (len(times), 3, 3) or len(times) < 2:
        raise ValueError(f"the positions have shape {positions.shape}, not (n, 3, 3) at two or more times")
    if not np.all(np.diff(times) > 0):
        raise ValueError("the times do not increase")
    distance = np.linalg.norm(positions, axis=-1) / ASTRONOMICAL_UNIT
    if not np.all(np.abs(distance - 1) < 0.5):
        raise ValueError("the positions are not all about 1 AU from the Sun, in metres")


def _rotation_to_ecliptic(centre: Floats) -> Floats:
    """The constellation's centre moves in the ecliptic, so its plane tells the file's frame."""
    normal = np.cross(centre[:-1], centre[1:]).sum(axis=0)
    for rotation in (np.eye(3), _EQUATORIAL_TO_ECLIPTIC):
        if abs(rotation[2] @ normal) > math.cos(_MAX_TILT) * np.linalg.norm(normal):
            return rotation
    raise ValueError("the constellation does not follow the ecliptic in ecliptic or equatorial axes")
