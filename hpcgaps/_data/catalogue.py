"""Lists of sources, from text tables and the LDC's HDF5 tables."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcgaps._data.files import labels
from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.opening import DAMAGE, open_file, sole_table
from hpcgaps._data.files.table import Column, Table, as_text
from hpcgaps._errors import InputError
from hpcgaps._types import Floats

MAX_SOURCES = 100_000
MAX_TRUTHS = 1000
LDC_NAMES = {
    "amplitude": "Amplitude",
    "frequency": "Frequency",
    "fdot": "FrequencyDerivative",
    "latitude": "EclipticLatitude",
    "longitude": "EclipticLongitude",
    "inclination": "Inclination",
    "polarization": "Polarization",
    "phase": "InitialPhase",
}
_LDC_TABLES = ("sky/vgb/cat", "sky/cat", "H5LISA/GWSources/GalBinaries")
_GARBLED = re.compile("[\x80-\xffŒœŠšŸŽžƒ‘’“”•]{3}|[ÂÃ][\x80-\xbf]|\ufffd")
"""What text in other encodings looks like when it is taken as Windows-1252."""
_ROUNDING = 1.002
"""Lets π pass when it is printed with three digits."""


@dataclass(frozen=True)
class Entry:
    name: str
    """Unique within its catalogue."""
    values: dict[str, float]
    """Parameters in SI units and radians, and their one-sigma errors as `<parameter>_error`."""


@dataclass(frozen=True)
class _Parameter:
    aliases: str
    units: dict[str, float]
    limit: float
    """The largest believable magnitude."""
    remedy: str


def _angle(aliases: str, limit: float) -> _Parameter:
    remedy = 'If it is in degrees, add "[deg]" to the name of the column.'
    return _Parameter(aliases, labels.ANGLE, limit * _ROUNDING, remedy)


_PARAMETERS = {
    "frequency": _Parameter(
        "f f0 fgw freq gwfrequency",
        labels.FREQUENCY,
        0.099,
        'If it is in mHz, add "[mHz]" to the name of the column.',
    ),
    "fdot": _Parameter("f0dot", labels.DRIFT, 1e-6, "Give it in Hz/s."),
    "amplitude": _Parameter("amp", labels.PURE, 1e-12, "Give the strain itself, such as 1e-22."),
    "latitude": _angle("lat elat beta β", math.pi / 2),
    "longitude": _angle("lon elon lambda λ", 2 * math.pi),
    "right_ascension": _angle("ra raj2000", 2 * math.pi),
    "declination": _angle("dec dej2000 decj2000", math.pi / 2),
    "inclination": _angle("inc incl iota ι", math.pi),
    "polarization": _angle("polarisation psi ψ", 2 * math.pi),
    "phase": _angle("phi0 φ0", 2 * math.pi),
}


def read_catalogue(path: Path) -> list[Entry]:
    """The sources of a table, or of a data file's own catalogue, in the file's order."""
    with open_file(path) as content:
        table = _ldc_table(content) or sole_table(content)
        rows = _rows(table, MAX_SOURCES)
        for row, values in enumerate(rows):
            _check(values, table.place(row))
        return [Entry(name, values) for name, values in zip(_names(table, len(rows)), rows, strict=True)]


def read_truths(content: Archive | Table, notes: list[str]) -> tuple[dict[str, float], ...]:
    """The sources that a data file lists, if they are few and legible."""
    try:
        table = _ldc_table(content)
        rows = _rows(table, MAX_TRUTHS) if table else []
    except (ValueError, TypeError, *DAMAGE) as error:
        notes.append(f"The file's own list of sources is not shown: {error}")
        return ()
    return tuple(values for values in rows if "frequency" in values)


def _ldc_table(content: Archive | Table) -> Table | None:
    if isinstance(content, Table):
        return None
    return next((content.table(name) for name in _LDC_TABLES if name in content), None)


def _columns(table: Table) -> dict[str, Column]:
    columns = {}
    for key, parameter in _PARAMETERS.items():
        names = {key.replace("_", ""), LDC_NAMES.get(key, key).lower(), *parameter.aliases.split()}
        if value := table.find(names):
            columns[key] = value
            if error := table.find({name + end for name in names for end in ("error", "err", "sigma")}):
                columns[f"{key}_error"] = replace(error, stated_unit=error.unit or value.unit)
    if "frequency" not in columns:
        raise InputError(
            f"{table.source}: no column holds the frequency; there are: {table.labels()}. "
            'Name one "frequency" in a header row.'
        )
    return columns


def _rows(table: Table, limit: int) -> list[dict[str, float]]:
    columns = _columns(table)
    if not 0 < columns["frequency"].size <= limit:
        raise InputError(
            f"{table.source}: the table has {columns['frequency'].size:,} sources. Make a table of 1 to {limit:,}."
        )
    size = table.common_size(list(columns.values()))
    values: dict[str, Floats] = {
        key: table.quantity(column, _PARAMETERS[key.removesuffix("_error")].units) for key, column in columns.items()
    }
    return [
        {key: float(column[row]) for key, column in values.items() if not np.isnan(column[row])} for row in range(size)
    ]


def _check(values: dict[str, float], place: str) -> None:
    if not values.get("frequency", 0) > 0:
        raise InputError(f"{place}: the frequency is missing or not positive. Give it, or remove the row.")
    for key, value in values.items():
        if (key == "amplitude" or key not in _PARAMETERS) and not 0 <= value < math.inf:
            raise InputError(f"{place}: {key} is {value:g}. Give a positive number, or leave it empty.")
        if (parameter := _PARAMETERS.get(key)) and abs(value) > parameter.limit:
            raise InputError(f"{place}: {key} is {value:g}, too large for SI and radians. {parameter.remedy}")


def _names(table: Table, size: int) -> list[str]:
    column = table.find({"name"}) or table.find({"source", "sourcename"}) or table.find({"id"})
    cells = column.read(0, size) if column and column.size == size else [""] * size
    names: dict[str, None] = {}
    for row, cell in enumerate(map(as_text, cells), 1):
        if _GARBLED.search(cell):
            raise InputError(f'{table.place(row - 1)}: the name "{cell}" is garbled. Save the file as UTF-8.')
        guarded = cell.startswith(("'=", "'+", "'-", "'@"))
        name = (cell[1:] if guarded else cell).replace("\xa0", " ") or f"source_{row}"
        while name in names:
            name += f"_{row}"
        names[name] = None
    return list(names)
