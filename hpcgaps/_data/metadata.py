"""Sampling, units, TDI generation and orbits: configured, else stated by the file, else assumed."""

import math
import os
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from hpcgaps._config.data import Data
from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.labels import PURE, TIME, plain_unit
from hpcgaps._data.files.table import Table
from hpcgaps._data.locate import LDC, MOJITO, find_layout
from hpcgaps._data.roles import Roles, generation_of
from hpcgaps._data.sampling import JITTER, Grid, find_grid
from hpcgaps._errors import InputError
from hpcgaps._lisa.constants import LASER_FREQUENCY

Value = TypeVar("Value")
_NAMED_ORBITS = ("equal-arm", "keplerian")


def resolve_grid(table: Table, roles: Roles, settings: Data, notes: list[str]) -> Grid:
    rows = table.common_size(roles.samples + ([roles.time] if roles.time else []))
    if rows < 2:
        raise InputError(f"{table.source}: there are fewer than two samples. Check that the file is complete.")
    dt, t0 = _number(table, "dt", "delta_t"), _number(table, "t0")
    if dt is None and (rate := _number(table, "fs", "sample_rate")):
        dt = 1 / rate
    size, slots = rows, None
    if roles.time:
        grid = find_grid(table, table.quantity(roles.time, TIME), settings.dt or dt)
        for key, stated, found in (("dt", dt, grid.dt), ("t0", t0, grid.t0)):
            if stated is not None and abs(stated - found) > JITTER * grid.dt:
                notes.append(f"Warning: ignored the attribute {key} = {stated:.12g}; the times disagree.")
        dt, t0, size, slots = grid.dt, grid.t0, grid.size, grid.slots
    elif table.lines and table.lines[-1] - table.lines[0] >= rows:
        row = next(row for row, line in enumerate(table.lines) if line != table.lines[0] + row)
        raise InputError(
            f"{table.place(row)}: the line above is empty or a comment, and without a time column it may "
            'stand for a missing sample. Write "nan" for missing samples, or remove the line.'
        )
    if not (settings.dt or dt or 0) > 0:
        raise InputError(
            f"{table.source}: there is no time column and no positive attribute dt. "
            "Set data.dt to the sampling interval in seconds."
        )
    dt = _choose("dt", settings.dt, dt, math.nan, notes)
    return Grid(_choose("t0", settings.t0, t0, 0.0, notes), dt, size, slots)


def resolve_scale(table: Table, roles: Roles, layout: str | None, settings: Data, notes: list[str]) -> float:
    """The factor that turns the file's values into fractional frequency."""
    unit = roles.samples[0].unit or plain_unit(str(table.attributes.get("units", "")))
    stated = "fractional" if unit in PURE else None
    if unit in ("hz", "hertz") or (layout == MOJITO and not unit and "laser_frequency" in table.attributes):
        stated = "hertz"
    if unit and not stated:
        notes.append(f'The file\'s unit "{unit}" is not known.')
    if _choose("units", settings.units, stated, "fractional", notes) == "fractional":
        return 1.0
    laser = _number(table, "laser_frequency") or LASER_FREQUENCY
    if not laser > 1e13:
        raise InputError(f"{table.source}: laser_frequency is {laser:g}. Store it in Hz, about 2.8e14.")
    notes.append(f"Divided by a laser frequency of {laser:.6g} Hz.")
    return 1 / laser


def resolve_instrument(
    content: Archive | Table,
    table: Table,
    roles: Roles,
    t0: float,
    likely_tdi: float | None,
    settings: Data,
    notes: list[str],
) -> tuple[float, str | Path]:
    """The TDI generation and the orbits. `likely_tdi` is what the noise spectrum points to."""
    stated_tdi = _stated_generation(table, roles, settings)
    stated_orbits = _stated_orbits(content, table, settings)
    spritz = find_layout(content) == LDC and stated_tdi is None and t0 != 0 and likely_tdi == 2
    if spritz:
        notes.append("This looks like LDC Spritz: it starts after t = 0 and its noise is that of TDI 2.")
    tdi = _choose("tdi", settings.tdi, stated_tdi, 2.0 if spritz else 1.5, notes)
    if likely_tdi not in (None, tdi):
        notes.append(f"Warning: the noise looks like TDI {likely_tdi:g}, not {tdi:g}. Check data.tdi.")
    orbits = _choose("orbits", settings.orbits, stated_orbits, "keplerian" if spritz else "equal-arm", notes)
    return tdi, orbits if orbits in _NAMED_ORBITS else Path(orbits)


def _choose(key: str, configured: Value | None, stated: Value | None, default: Value, notes: list[str]) -> Value:
    def shown(value: Value) -> str:
        return f"{value:.12g}" if isinstance(value, float) else str(value)

    if configured is not None:
        if stated is not None and shown(stated) != shown(configured):
            notes.append(f"Warning: data.{key} = {shown(configured)} overrides the file's {shown(stated)}.")
        return configured
    if stated is not None:
        notes.append(f"From the file: {key} = {shown(stated)}.")
        return stated
    notes.append(f"Assumed {key} = {shown(default)}; the file does not say, and data.{key} is not set.")
    return default


def _stated_generation(table: Table, roles: Roles, settings: Data) -> float | None:
    generation = _number(table, "tdi_generation") or generation_of(roles.samples[0])
    if generation not in (None, 1.5, 2) and settings.tdi is None:
        raise InputError(f"{table.source}: the attribute tdi_generation is {generation}. Set data.tdi to 1.5 or 2.")
    return generation


def _stated_orbits(content: Archive | Table, table: Table, settings: Data) -> str | None:
    if isinstance(content, Archive) and "orbits/sc_position_1" in content:
        return str(settings.file)
    stated = table.attributes.get("orbits")
    if not isinstance(stated, str) or settings.file is None:
        return None
    if (name := stated.lower().replace("_", "-")) in _NAMED_ORBITS:
        return name
    path = settings.file.parent / stated
    if settings.orbits is None and not os.path.isfile(path):
        raise InputError(
            f"{table.source}: the data were made with the orbits in {path}, which is not there. "
            'Set data.orbits to that file, or to "equal-arm" or "keplerian".'
        )
    return str(path)


def _number(table: Table, *keys: str) -> float | None:
    """The first of these attributes that the file has."""
    for key in filter(table.attributes.__contains__, keys):
        with suppress(TypeError, ValueError):
            if math.isfinite(number := float(table.attributes[key])):
                return number
        raise InputError(f"{table.source}: the attribute {key} is {table.attributes[key]!r}. Store one number.")
    return None
