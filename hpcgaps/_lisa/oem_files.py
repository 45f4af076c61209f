"""ESA's orbits: a CCSDS Orbit Ephemeris Message for each spacecraft.

They are read as lisaorbits reads them, so that they match data made with it: times count from the LISA epoch, in
the file's own time scale, and positions are taken as they stand, whether their origin is the Sun or the barycentre.
"""

import re
import tempfile
import warnings
from pathlib import Path

import numpy as np

from hpcgaps._errors import InputError
from hpcgaps._text import read_text
from hpcgaps._types import Floats

_LISA_EPOCH = "2035-01-01"
_LARGEST_BYTES = 200_000_000
_FRAMES = ("EME2000", "ICRF", "ICRS", "GCRF")
_LIST_THEM = "List the three in order, as in orbits = " + '["lisa1.oem", "lisa2.oem", "lisa3.oem"].'


def is_oem(path: Path) -> bool:
    with open(path, "rb") as file:
        return b"CCSDS_OEM_VERS" in file.read(4096).replace(b"\0", b"")


def read_constellation(source: Path | tuple[str, ...]) -> tuple[Floats, Floats]:
    """Times (n,) in seconds, and equatorial positions (n, spacecraft, axis) in metres.

    The `source` is the three files, a folder with only those, or one of them if their names differ in a digit.
    """
    from scipy.interpolate import CubicSpline

    paths = [Path(name) for name in source] if isinstance(source, tuple) else _siblings(source)
    if len({path.resolve() for path in paths}) < 3:
        raise InputError(f"{paths[0]}: each spacecraft has an OEM file of its own. {_LIST_THEM}")
    tracks = [_track(path) for path in paths]
    times = tracks[0][0]
    times = times[(times >= max(own[0] for own, _ in tracks)) & (times <= min(own[-1] for own, _ in tracks))]
    return times, np.stack([CubicSpline(*track)(times) for track in tracks], axis=1)


def _siblings(path: Path) -> list[Path]:
    if path.is_dir():
        found = sorted(own for own in path.iterdir() if own.is_file() and is_oem(own))
        if len(found) != 3:
            raise InputError(f"{path}: the folder holds {len(found)} OEM files, not three. {_LIST_THEM}")
        return found
    for digit in reversed(list(re.finditer("[123]", path.name))):
        found = [path.with_name(path.name[: digit.start()] + craft + path.name[digit.end() :]) for craft in "123"]
        if all(own.is_file() for own in found):
            return found
    raise InputError(f"{path}: an OEM file holds one spacecraft, and the other two are not beside it. {_LIST_THEM}")


def _track(path: Path) -> tuple[Floats, Floats]:
    from astropy.time import Time
    from astropy.utils import iers
    from oem import OrbitEphemerisMessage

    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(f"{path}: an OEM file may have {_LARGEST_BYTES // 10**6} MB. Keep one state an hour.")
    lines = [line.strip() for line in read_text(path).splitlines()]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        plain = Path(folder, "plain.oem")  # the library takes only a path, and only one encoding
        plain.write_text("\n".join(filter(None, lines)) + "\n", encoding="ascii", errors="replace")
        try:
            segments = list(OrbitEphemerisMessage.open(plain))
            states = [state for segment in segments for state in segment]
        except Exception as error:  # it raises all kinds
            raise InputError(f"{path}: this is not a whole OEM file ({error}). Copy or download it again.") from None
    for metadata in (segment.metadata for segment in segments):
        if metadata["REF_FRAME"].strip() not in _FRAMES:
            raise InputError(f"{path}: its frame is {metadata['REF_FRAME']}. Give the orbits in EME2000.")
    if not all(isinstance(state.epoch, Time) for state in states):
        raise InputError(f"{path}: its time system is {segments[0].metadata['TIME_SYSTEM']}. Give the orbits in TCB.")
    with iers.conf.set_temp("auto_download", False), warnings.catch_warnings(action="ignore"):  # UTC's leap seconds
        seconds = (Time([state.epoch for state in states]) - Time(_LISA_EPOCH, scale="tcb")).sec
    times, first = np.unique(seconds, return_index=True)  # segments share their ends
    return times, 1e3 * np.array([state.position for state in states])[first]
