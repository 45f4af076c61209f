"""Sampling and units: configured, else stated by the file, else assumed."""

import math
from contextlib import suppress
from typing import TypeVar

from hpcgaps._config.data import Data
from hpcgaps._data.files.labels import HERTZ, PURE, TIME, plain_unit
from hpcgaps._data.files.table import Table
from hpcgaps._data.locate import DT_NAMES, MOJITO, RATE_NAMES, T0_NAMES
from hpcgaps._data.roles import Roles
from hpcgaps._data.sampling import JITTER, Grid, grid_of
from hpcgaps._errors import InputError
from hpcgaps._lisa.constants import LASER_FREQUENCY

Value = TypeVar("Value")


def resolve_grid(table: Table, roles: Roles, settings: Data, notes: list[str]) -> Grid:
    rows = table.common_size(roles.samples + ([roles.time] if roles.time else []))
    if rows < 2:
        raise InputError(f"{table.source}: there are fewer than two samples. Check that the file is complete.")
    dt, t0 = (_seconds(table, names) for names in (DT_NAMES, T0_NAMES))
    if dt is None and (rate := attribute_number(table, *RATE_NAMES)):
        dt = 1 / rate
    size, slots = rows, None
    if roles.time:
        grid = grid_of(table, roles.time, settings.dt or dt)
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
    dt = choose("dt", settings.dt, dt, math.nan, notes)
    return Grid(choose("t0", settings.t0, t0, 0.0, notes), dt, size, slots)


def resolve_scale(table: Table, roles: Roles, layout: str | None, settings: Data, notes: list[str]) -> float:
    """The factor that turns the file's values into fractional frequency."""
    if len({column.unit in HERTZ for column in roles.samples if column.unit}) > 1:
        raise InputError(f"{table.source}: only some of the channels are in hertz. Store them all in one unit.")
    unit = roles.samples[0].unit or plain_unit(str(table.attributes.get("units", table.attributes.get("yunits", ""))))
    stated = "fractional" if unit in PURE else None
    if unit in HERTZ or (layout == MOJITO and not unit and "laser_frequency" in table.attributes):
        stated = "hertz"
    if unit and not stated:
        notes.append(f'Warning: the file\'s unit, "{unit}", is not known and was not used.')
    if choose("units", settings.units, stated, "fractional", notes) == "fractional":
        return 1.0
    laser = attribute_number(table, "laser_frequency") or LASER_FREQUENCY
    if not laser > 1e13:
        raise InputError(f"{table.source}: laser_frequency is {laser:g}. Store it in Hz, about 2.8e14.")
    notes.append(f"Divided by a laser frequency of {laser:.6g} Hz.")
    return 1 / laser


def choose(key: str, configured: Value | None, stated: Value | None, default: Value, notes: list[str]) -> Value:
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


def _seconds(table: Table, keys: tuple[str, ...]) -> float | None:
    value = attribute_number(table, *keys)
    unit = plain_unit(str(table.attributes.get("xunit") or table.attributes.get("xunits") or "s"))
    if value is not None and unit not in TIME:
        raise InputError(f'{table.source}: the unit of its axis is "{unit}". Give a time series, in seconds.')
    return None if value is None else value * TIME[unit]


def attribute_number(table: Table, *keys: str) -> float | None:
    """The first of these attributes that the file has."""
    for key in filter(table.attributes.__contains__, keys):
        with suppress(TypeError, ValueError):
            if math.isfinite(number := float(table.attributes[key])):
                return number
        raise InputError(f"{table.source}: the attribute {key} is {table.attributes[key]!r}. Store one number.")
    return None
