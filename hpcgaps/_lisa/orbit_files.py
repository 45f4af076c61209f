"""Spacecraft positions from lisaorbits, Mojito and OEM files."""

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcgaps._errors import InputError
from hpcgaps._hdf5 import open_hdf5
from hpcgaps._lisa import oem_files
from hpcgaps._lisa.constants import ASTRONOMICAL_UNIT, OBLIQUITY
from hpcgaps._types import Floats

_REMEDY = 'Give a complete lisaorbits, Mojito or OEM file, or set orbits to "equal-arm" or "keplerian".'
_MOST_STORED, _MOST_READ = 2**26, 2**17  # times; the second is one every 45 minutes for eleven years
_MAX_TILT = math.radians(5)
_EQUATORIAL_TO_ECLIPTIC = np.array(
    [
        [1, 0, 0],
        [0, math.cos(OBLIQUITY), math.sin(OBLIQUITY)],
        [0, -math.sin(OBLIQUITY), math.cos(OBLIQUITY)],
    ]
)


def read_positions(path: Path | tuple[str, ...]) -> tuple[Floats, Floats]:
    """Times (n,) in seconds, and ecliptic positions (n, 3, 3) [time, spacecraft, axis] in metres."""
    try:
        if isinstance(path, tuple) or path.is_dir() or oem_files.is_oem(path):
            times, positions = oem_files.read_constellation(path)
        else:
            with open_hdf5(path) as file:
                times, positions = _stored_positions(file)
        _check(times, positions)
        return times, positions @ _rotation_to_ecliptic(positions.mean(axis=1)).T
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{error.filename or path}: there is no such orbit file. {_REMEDY}") from None
    except (OSError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: the orbits cannot be read: {error}. {_REMEDY}") from None


def _stored_positions(file: h5py.File) -> tuple[Floats, Floats]:
    if "tcb/sc_1" in file:  # lisaorbits 1
        rows = _rows(file["tcb/t"], ())
        records = [_read(file[f"tcb/sc_{spacecraft}"], (), rows) for spacecraft in "123"]
        tracks = [np.column_stack([record[axis] for axis in "xyz"]) for record in records]
        return _read(file["tcb/t"], (), rows).astype(float), np.stack(tracks, axis=1)
    if "tcb/x" in file:  # lisaorbits 2 and 3
        sampling, rows = file.attrs, _rows(file["tcb/x"], (3, 3))
        positions = _read(file["tcb/x"], (3, 3), rows)
    elif "orbits/sc_position_1" in file:  # Mojito
        sampling, rows = file["orbits/sampling"].attrs, _rows(file["orbits/sc_position_1"], (3,))
        positions = np.stack([_read(file[f"orbits/sc_position_{craft}"], (3,), rows) for craft in "123"], axis=1)
    else:
        raise ValueError(f"there is no tcb/x, tcb/sc_1 or orbits/sc_position_1, only {', '.join(file)}")
    return float(sampling["t0"]) + float(sampling["dt"]) * np.array(rows), positions


def _rows(dataset: h5py.Dataset, row_shape: tuple[int, ...]) -> range:
    """Those to read: all, or enough of them."""
    if not dataset.shape or dataset.shape[1:] != row_shape:
        raise ValueError(f"{dataset.name} has shape {dataset.shape}, not {('n', *row_shape)}".replace("'", ""))
    if len(dataset) > _MOST_STORED:
        raise ValueError(f"{dataset.name} has {len(dataset):,} times, and the limit is {_MOST_STORED:,}")
    return range(0, len(dataset), len(dataset) // _MOST_READ + 1)


def _read(dataset: h5py.Dataset, row_shape: tuple[int, ...], rows: range) -> NDArray[Any]:
    if _rows(dataset, row_shape) != rows:
        raise ValueError(f"{dataset.name} differs in length from the others")
    return dataset[:: rows.step]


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
