"""This module reads the spacecraft's positions from lisaorbits, Mojito and OEM files.

ESA gives a CCSDS Orbit Ephemeris Message (OEM) for each spacecraft. These are read as lisaorbits reads them, so that
they match data made with it: times count from the LISA epoch, in the file's own time scale, and positions are taken as
they stand, whether their origin is the Sun or the barycentre.
"""

import math
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcgaps._errors import InputError
from hpcgaps._hdf5 import open_hdf5
from hpcgaps._instrument.constants import ASTRONOMICAL_UNIT
from hpcgaps._instrument.sky import EQUATORIAL_TO_ECLIPTIC
from hpcgaps._text import read_text
from hpcgaps._types import Floats

_LISA_EPOCH = "2035-01-01"  # in TCB; the times of an OEM file count from it
_EQUATORIAL_FRAMES = ("EME2000", "ICRF", "ICRS", "GCRF")
_LARGEST_OEM_BYTES = 200_000_000  # bounds the memory, since an OEM file is parsed whole
_MOST_STORED_TIMES = 2**26  # bounds the time spent on an HDF5 file
_MOST_READ_TIMES = 2**17  # a longer file is thinned; this many are one every 45 minutes for eleven years
_MAX_TILT = math.radians(5)  # of the orbit's plane from the ecliptic; well under the 23° between the two frames
_REMEDY = 'Give a complete lisaorbits, Mojito or OEM file, or set orbits to "equal-arm" or "keplerian".'
_LIST_THEM = 'List the three in order, as in orbits = ["lisa1.oem", "lisa2.oem", "lisa3.oem"].'


def read_positions(path: Path | tuple[str, ...]) -> tuple[Floats, Floats]:
    """Return the times (n,) in seconds, and the ecliptic positions (n, spacecraft, axis) in metres."""
    try:
        if isinstance(path, tuple) or path.is_dir() or _is_oem(path):
            times, positions = _read_three_oems(path)
        else:
            with open_hdf5(path) as file:
                times, positions = _read_hdf5(file)
        _check_positions(times, positions)
        return times, positions @ _rotation_to_ecliptic(positions.mean(axis=1)).T
    except InputError:
        raise
    except FileNotFoundError as error:
        raise InputError(f"{error.filename or path}: there is no such orbit file. {_REMEDY}") from None
    except (OSError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path}: the orbits cannot be read: {error}. {_REMEDY}") from None


def _read_hdf5(file: h5py.File) -> tuple[Floats, Floats]:
    """Return the times and the positions of a lisaorbits or Mojito file, in the frame that the file uses."""
    if "tcb/sc_1" in file:  # lisaorbits 1
        rows = _rows_to_read(file["tcb/t"], ())
        records = [_read_rows(file[f"tcb/sc_{spacecraft}"], (), rows) for spacecraft in "123"]
        tracks = [np.column_stack([record[axis] for axis in "xyz"]) for record in records]
        return _read_rows(file["tcb/t"], (), rows).astype(float), np.stack(tracks, axis=1)
    if "tcb/x" in file:  # lisaorbits 2 and 3
        sampling, rows = file.attrs, _rows_to_read(file["tcb/x"], (3, 3))
        positions = _read_rows(file["tcb/x"], (3, 3), rows)
    elif "orbits/sc_position_1" in file:  # Mojito
        sampling, rows = file["orbits/sampling"].attrs, _rows_to_read(file["orbits/sc_position_1"], (3,))
        positions = np.stack([_read_rows(file[f"orbits/sc_position_{craft}"], (3,), rows) for craft in "123"], axis=1)
    else:
        raise ValueError(f"there is no tcb/x, tcb/sc_1 or orbits/sc_position_1, only {', '.join(file)}")
    return float(sampling["t0"]) + float(sampling["dt"]) * np.array(rows), positions


def _rows_to_read(dataset: h5py.Dataset, row_shape: tuple[int, ...]) -> range:
    """Check a dataset's shape, and return all its rows, or evenly spaced ones if they are too many."""
    if not dataset.shape or dataset.shape[1:] != row_shape:
        raise ValueError(f"{dataset.name} has shape {dataset.shape}, not {('n', *row_shape)}".replace("'", ""))
    if len(dataset) > _MOST_STORED_TIMES:
        raise ValueError(f"{dataset.name} has {len(dataset):,} times, and the limit is {_MOST_STORED_TIMES:,}")
    return range(0, len(dataset), len(dataset) // _MOST_READ_TIMES + 1)


def _read_rows(dataset: h5py.Dataset, row_shape: tuple[int, ...], rows: range) -> NDArray[Any]:
    if _rows_to_read(dataset, row_shape) != rows:
        raise ValueError(f"{dataset.name} differs in length from the others")
    return dataset[:: rows.step]


def _check_positions(times: Floats, positions: Floats) -> None:
    if positions.shape != (len(times), 3, 3) or len(times) < 2:
        raise ValueError(f"the positions have shape {positions.shape}, not (n, 3, 3) at two or more times")
    if not np.all(np.diff(times) > 0):
        raise ValueError("the times do not increase")
    distance = np.linalg.norm(positions, axis=-1) / ASTRONOMICAL_UNIT
    if not np.all(np.abs(distance - 1) < 0.5):
        raise ValueError("the positions are not all about 1 AU from the Sun, in metres")


def _rotation_to_ecliptic(centre: Floats) -> Floats:
    """Return the rotation from the file's frame, which the plane of the constellation's `centre` (n, 3) tells."""
    normal = np.cross(centre[:-1], centre[1:]).sum(axis=0)
    for rotation in (np.eye(3), EQUATORIAL_TO_ECLIPTIC):
        if abs(rotation[2] @ normal) > math.cos(_MAX_TILT) * np.linalg.norm(normal):
            return rotation
    raise ValueError("the constellation does not follow the ecliptic in ecliptic or equatorial axes")


def _is_oem(path: Path) -> bool:
    with open(path, "rb") as file:
        return b"CCSDS_OEM_VERS" in file.read(4096).replace(b"\0", b"")


def _read_three_oems(source: Path | tuple[str, ...]) -> tuple[Floats, Floats]:
    """Return the times (s) that all three files cover, and the equatorial positions (n, spacecraft, axis) in metres."""
    from scipy.interpolate import CubicSpline

    paths = [Path(name) for name in source] if isinstance(source, tuple) else _find_three_oems(source)
    if len({path.resolve() for path in paths}) < 3:
        raise InputError(f"{paths[0]}: each spacecraft has an OEM file of its own. {_LIST_THEM}")
    tracks = [_read_oem(path) for path in paths]
    start, stop = max(times[0] for times, _ in tracks), min(times[-1] for times, _ in tracks)
    times = tracks[0][0]
    times = times[(times >= start) & (times <= stop)]
    return times, np.stack([CubicSpline(*track)(times) for track in tracks], axis=1)


def _find_three_oems(path: Path) -> list[Path]:
    """Return the three OEM files in this folder, or this file and the two whose names differ from it in a digit."""
    if path.is_dir():
        found = sorted(file for file in path.iterdir() if file.is_file() and _is_oem(file))
        if len(found) != 3:
            raise InputError(f"{path}: the folder holds {len(found)} OEM files, not three. {_LIST_THEM}")
        return found
    for digit in reversed(list(re.finditer("[123]", path.name))):
        found = [path.with_name(path.name[: digit.start()] + craft + path.name[digit.end() :]) for craft in "123"]
        if all(file.is_file() for file in found):
            return found
    raise InputError(f"{path}: an OEM file holds one spacecraft, and the other two are not beside it. {_LIST_THEM}")


def _read_oem(path: Path) -> tuple[Floats, Floats]:
    """Return one spacecraft's times (n,) in seconds since the LISA epoch, and its positions (n, 3) in metres."""
    from astropy.time import Time
    from astropy.utils import iers
    from oem import OrbitEphemerisMessage

    if path.stat().st_size > _LARGEST_OEM_BYTES:
        raise InputError(f"{path}: an OEM file may have {_LARGEST_OEM_BYTES // 10**6} MB. Keep one state an hour.")
    lines = [line.strip() for line in read_text(path).splitlines()]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        plain = Path(folder, "plain.oem")  # the library takes only a path, and only one encoding
        plain.write_text("\n".join(filter(None, lines)) + "\n", encoding="ascii", errors="replace")
        try:
            segments = list(OrbitEphemerisMessage.open(plain))
            states = [state for segment in segments for state in segment]
        except Exception as error:  # the library raises errors of many kinds
            raise InputError(f"{path}: this is not a whole OEM file ({error}). Copy or download it again.") from None
    for frame in (segment.metadata["REF_FRAME"] for segment in segments):
        if frame.strip() not in _EQUATORIAL_FRAMES:
            raise InputError(f"{path}: its frame is {frame}. Give the orbits in EME2000.")
    if not all(isinstance(state.epoch, Time) for state in states):
        raise InputError(f"{path}: its time system is {segments[0].metadata['TIME_SYSTEM']}. Give the orbits in TCB.")
    # For times in UTC, astropy would try to download leap seconds, and warn of years that its table lacks.
    with iers.conf.set_temp("auto_download", False), warnings.catch_warnings(action="ignore"):
        seconds = (Time([state.epoch for state in states]) - Time(_LISA_EPOCH, scale="tcb")).sec
    times, first = np.unique(seconds, return_index=True)  # segments share their ends
    return times, 1e3 * np.array([state.position for state in states])[first]
