"""Settle the sampling, unit, epoch, TDI generation and orbits of a data file.

The [data] table wins over what the file states, with a warning if they differ. Where both are silent, the start, unit
and epoch have defaults, the noise may tell the generation, and the orbits are left open.
"""

import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from hpcgaps._config.data import Data
from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.labels import HERTZ, PURE, TIME, plain_unit
from hpcgaps._data.files.table import Table
from hpcgaps._data.locate import DT_NAMES, MOJITO, RADLER, RATE_NAMES, T0_NAMES, find_layout
from hpcgaps._data.roles import Roles, generation_of
from hpcgaps._data.sampling import JITTER, TimeGrid, grid_of_times
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import ARM_LENGTH, DAY, LASER_FREQUENCY, MOJITO_EPOCH
from hpcgaps._instrument.orbits import BUILT_IN, OrbitSource

Value = TypeVar("Value")

_LDC_GROUPS = ("obs/config", "instru/config")  # where LDC files describe the instrument
_LDC_ORBITS = dict.fromkeys(("analytic", "equalarm", "equalarmlength"), "equal-arm") | {"keplerian": "keplerian"}
_BUILT_IN_ORBITS_HAVE = {"initial_position": 0.0, "initial_rotation": 0.0, "nominal_arm_length": ARM_LENGTH}
_GIVE_ORBITS = "Set data.orbits to a lisaorbits file, a Mojito file that has orbits, or ESA's OEM files."


def resolve_grid(table: Table, roles: Roles, settings: Data, notes: list[str]) -> TimeGrid:
    """Return the time grid of the file's samples. A column of times wins over the attributes."""
    rows = table.common_size(roles.samples + ([roles.time] if roles.time else []))
    if rows < 2:
        raise InputError(f"{table.source}: there are fewer than two samples. Check that the file is complete.")
    dt, t0 = (_seconds(table, names) for names in (DT_NAMES, T0_NAMES))
    if dt is None and (rate := _attribute(table, *RATE_NAMES)):
        dt = 1 / rate
    size, slots = rows, None
    if roles.time:
        grid = grid_of_times(table, roles.time, settings.dt or dt)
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
    return TimeGrid(_choose("t0", settings.t0, t0, 0.0, notes), dt, size, slots)


def resolve_scale(table: Table, roles: Roles, layout: str | None, settings: Data, notes: list[str]) -> float:
    """Return the factor that turns the file's values into fractional frequency."""
    if len({column.unit in HERTZ for column in roles.samples if column.unit}) > 1:
        raise InputError(f"{table.source}: only some of the channels are in hertz. Store them all in one unit.")
    unit = roles.samples[0].unit or plain_unit(str(table.attributes.get("units", table.attributes.get("yunits", ""))))
    stated = "fractional" if unit in PURE else None
    if unit in HERTZ or (layout == MOJITO and not unit and "laser_frequency" in table.attributes):
        stated = "hertz"
    if unit and not stated:
        notes.append(f'Warning: the file\'s unit, "{unit}", is not known and was not used.')
    if _choose("units", settings.units, stated, "fractional", notes) == "fractional":
        return 1.0
    laser = _attribute(table, "laser_frequency") or LASER_FREQUENCY
    if not laser > 1e13:
        raise InputError(f"{table.source}: laser_frequency is {laser:g}. Store it in Hz, about 2.8e14.")
    notes.append(f"Divided by a laser frequency of {laser:.6g} Hz.")
    return 1 / laser


def _choose(key: str, configured: Value | None, stated: Value | None, default: Value, notes: list[str]) -> Value:
    """Return the configured value of `data.<key>`, else the file's, else the default, and note which it was."""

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
    value = _attribute(table, *keys)
    unit = plain_unit(str(table.attributes.get("xunit") or table.attributes.get("xunits") or "s"))
    if value is not None and unit not in TIME:
        raise InputError(f'{table.source}: the unit of its axis is "{unit}". Give a time series, in seconds.')
    return None if value is None else value * TIME[unit]


def _attribute(table: Table, *keys: str) -> float | None:
    """Return the value of the first of these attributes that the file has."""
    for key in filter(table.attributes.__contains__, keys):
        with suppress(TypeError, ValueError):
            if math.isfinite(number := float(table.attributes[key])):
                return number
        raise InputError(f"{table.source}: the attribute {key} is {table.attributes[key]!r}. Store one number.")
    return None


def resolve_instrument(
    content: Archive | Table, table: Table, roles: Roles, settings: Data, notes: list[str]
) -> tuple[float | None, OrbitSource | None]:
    """Return the TDI generation that the file states, and the orbits to use. Either is None if nothing states it."""
    attributes: dict[str, Any] = {}
    if isinstance(content, Archive):
        for group in filter(content.__contains__, _LDC_GROUPS):
            attributes |= content.inherited_attributes(group)
    table = Table(table.source, (), attributes | dict(table.attributes))
    generation = _attribute(table, "tdi_generation") or generation_of(roles.samples[0])
    if generation not in (None, 1.5, 2) and settings.tdi is None:
        raise InputError(f"{table.source}: the attribute tdi_generation is {generation}. Set data.tdi to 1.5 or 2.")
    stated = _stated_orbits(content, table, settings, notes)
    if not (settings.orbits or stated):
        return generation, None
    orbits: OrbitSource = _choose("orbits", settings.orbits, stated, "equal-arm", notes)
    return generation, orbits if orbits in BUILT_IN or isinstance(orbits, tuple) else Path(orbits)


def resolve_generation(
    stated: float | None, layout: str | None, likely: float | None, settings: Data, notes: list[str]
) -> float | None:
    """Return the TDI generation, or None if nothing tells it. `likely` is the one that the noise points to."""
    if not (settings.tdi or stated or layout == RADLER):
        if likely:
            notes.append(f"From the noise: tdi = {likely:g}; the file does not say, and data.tdi is not set.")
        return likely
    tdi = _choose("tdi", settings.tdi, stated, 1.5, notes)
    if likely not in (None, tdi):
        notes.append(f"Warning: the noise looks like TDI {likely:g}, not {tdi:g}. Check data.tdi.")
    return tdi


def resolve_epoch(table: Table, layout: str | None, t0: float, settings: Data, notes: list[str]) -> float:
    """Return the time (s), on the file's axis, at which the sources' parameters hold."""
    # gwpy's "epoch" is only another name for the time of the first sample.
    stated = _attribute(table, "source_epoch", *["epoch"] * ("dx" not in table.attributes))
    if stated is None and layout == MOJITO and t0 > MOJITO_EPOCH - 30 * DAY:
        stated = MOJITO_EPOCH
    return _choose("epoch", settings.epoch, stated, 0.0, notes)


def _stated_orbits(content: Archive | Table, table: Table, settings: Data, notes: list[str]) -> OrbitSource | None:
    """Return the orbits that the file holds or names. Refuse it if they cannot be had and none are configured."""
    if isinstance(content, Archive) and "orbits/sc_position_1" in content:
        return str(settings.file)
    layout = find_layout(content)
    if layout == MOJITO and "laser_frequency" in table.attributes and "orbits" not in table.attributes:
        cause = "this Mojito file holds no orbits, and Mojito's are numerical, so it needs an orbit file."
        if settings.orbits is None:
            raise InputError(f"{settings.source}: {cause} {_GIVE_ORBITS}")
        if settings.orbits in BUILT_IN:
            notes.append(f'Warning: {cause} "{settings.orbits}" orbits will give wrong sky positions.')
    if "orbit_type" in table.attributes:
        return _ldc_orbits(table, settings)
    stated = table.attributes.get("orbits")
    if not isinstance(stated, str):
        return "equal-arm" if layout == RADLER else None
    if (name := stated.lower().replace("_", "-")) in BUILT_IN:
        return name
    paths = tuple(str(Path(settings.file or ".").parent / part) for part in stated.split("\n"))
    if settings.orbits is None and (absent := [path for path in paths if not os.path.exists(path)]):
        raise InputError(
            f"{table.source}: the data were made with the orbits in {absent[0]}, which is not there. "
            'Set data.orbits to that file, or to "equal-arm" or "keplerian".'
        )
    return paths[0] if len(paths) == 1 else paths


def _ldc_orbits(table: Table, settings: Data) -> str | None:
    """Return the name of the built-in orbits that an LDC file describes, or else how the file's differ from them."""
    kind = str(table.attributes["orbit_type"])
    name = _LDC_ORBITS.get(re.sub("[^a-z]", "", kind.lower()))
    unlike = [] if name else [f'orbit_type = "{kind}"']
    for key, ours in _BUILT_IN_ORBITS_HAVE.items():
        value = _attribute(table, key)
        if value is not None and not any(math.isclose(value, ours / unit, abs_tol=1e-6) for unit in (1, 1e3)):
            unlike.append(f"{key} = {value:g}")
    if unlike and settings.orbits is None:
        raise InputError(f"{table.source}: no built-in orbits have the file's {unlike[0]}. {_GIVE_ORBITS}")
    return ", ".join(unlike) or name
