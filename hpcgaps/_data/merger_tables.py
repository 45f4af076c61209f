"""Read the parameters of mergers from the tables of the LISA Data Challenge and of Mojito.

Only each spin's component along the orbit's axis is taken. The LDC gives that axis by two angles in the ecliptic frame.
Mojito gives positions and polarizations in the equatorial frame, and times from its own epoch.
"""

import math
from pathlib import Path

import numpy as np

from hpcgaps._data.files.opening import open_file, sole_table
from hpcgaps._data.files.table import Table
from hpcgaps._errors import InputError
from hpcgaps._instrument import sky
from hpcgaps._instrument.constants import MOJITO_EPOCH
from hpcgaps._instrument.merger_modes import chirp_mass_of
from hpcgaps._types import Floats

_PLACES = ("sky/mbhb/cat", "sky/cat", "Binaries")  # of Sangria, Spritz and Mojito
_MOST_MERGERS = 1000  # which bounds the time that a file can cost
_MASSES, _LOWEST_RATIO = (1e3, 1e9), 0.01  # in M☉; other values point to another unit, or another kind of source


def read_mergers(path: Path) -> Floats:
    """Return the PARAMETERS (merger, parameter) in a table, but with the times of the peaks at the barycentre."""
    with open_file(path, keep_text=True) as content:
        place = None if isinstance(content, Table) else next((name for name in _PLACES if name in content), None)
        table = content.table(place) if place and not isinstance(content, Table) else sole_table(content)
        columns = _of_mojito(table) if table.find({"primarymassssbframe"}) else _of_ldc(table)
        return _heavier_first(table, np.array(columns))


def _columns(table: Table, *labels: str) -> list[Floats]:
    found = []
    for label in labels:
        if (column := table.find({label.lower()})) is None:
            raise InputError(
                f"{table.source}: a table of mergers needs the column {label}; there are: {table.labels()}."
            )
        if not column.size:
            raise InputError(f"{table.source}: the table of mergers has its column names, but no rows.")
        if column.size > _MOST_MERGERS:
            raise InputError(
                f"{table.source}: {column.size:,} rows are too many for mergers; the most is {_MOST_MERGERS:,}."
            )
        if not (valid := np.isfinite(values := table.numbers(column))).all():
            raise InputError(f"{table.place(int(valid.argmin()))}: {label} is missing. A simulation needs it.")
        found.append(values)
    return found


def _of_ldc(table: Table) -> list[Floats]:
    masses = _columns(table, "Mass1", "Mass2")
    spins = _columns(table, "Spin1", "Spin2")
    if table.find({"polarangleofspin1"}):
        spins = list(np.multiply(spins, np.cos(_columns(table, "PolarAngleOfSpin1", "PolarAngleOfSpin2"))))
    latitude, longitude = _columns(table, "EclipticLatitude", "EclipticLongitude")
    if table.find({"initialpolaranglel"}):
        polar, azimuth = _columns(table, "InitialPolarAngleL", "InitialAzimuthalAngleL")
        k, u, v = (
            np.vecdot(axis, sky.unit_vector(math.pi / 2 - polar, azimuth))
            for axis in sky.wave_axes(latitude, longitude)
        )
        inclination, polarization = np.arccos(k.clip(-1, 1)), np.arctan2(v, u)
    else:
        inclination, polarization = _columns(table, "Inclination", "Polarization")
    time, distance, phase = _columns(table, "CoalescenceTime", "Distance", "PhaseAtCoalescence")
    return [*masses, *spins, time, distance, inclination, latitude, longitude, polarization, phase]


def _of_mojito(table: Table) -> list[Floats]:
    bodies = _columns(table, "PrimaryMassSSBFrame", "SecondaryMassSSBFrame", "PrimarySpinCompZ", "SecondarySpinCompZ")
    time, distance, inclination = _columns(
        table, "TimeCoalescencePhenomTPHMSSBFrame", "LuminosityDistance", "InclinationAngle"
    )
    *position, polarization, phase = _columns(
        table, "Declination", "RightAscension", "PolarisationAngle", "PhaseReferenceSourceFrame"
    )
    polarization = polarization + sky.polarization_offset(*position)
    return [*bodies, MOJITO_EPOCH + time, distance, inclination, *sky.to_ecliptic(*position), polarization, phase]


def _heavier_first(table: Table, columns: Floats) -> Floats:
    """Check the columns, which begin with two masses, and turn those into the chirp mass and the mass ratio."""
    swapped = columns[1] > columns[0]
    columns[:4] = np.where(swapped, columns[[1, 0, 3, 2]], columns[:4])
    columns[-1] += math.pi * swapped  # the other body is half an orbit on
    total, ratio = columns[0] + columns[1], columns[1] / columns[0].clip(1e-300)
    checks = {
        f"a total mass from {_MASSES[0]:g} to {_MASSES[1]:g} solar masses": (total >= _MASSES[0])
        & (total <= _MASSES[1]),
        f"a mass ratio of {_LOWEST_RATIO} or more": ratio >= _LOWEST_RATIO,
        "spins between -1 and 1": (np.abs(columns[2:4]) <= 1).all(axis=0),
        "a positive distance, in Mpc": columns[5] > 0,
    }
    for wanted, valid in checks.items():
        if not valid.all():
            raise InputError(f"{table.place(int(valid.argmin()))}: a merger needs {wanted}.")
    return np.column_stack([chirp_mass_of(total, ratio), ratio, *columns[2:]])
