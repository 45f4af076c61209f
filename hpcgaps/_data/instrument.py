"""The TDI generation, the orbits and the epoch: configured, else stated by the file, else judged from the noise."""

import math
import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcgaps._config.data import Data
from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.table import Table
from hpcgaps._data.locate import MOJITO, RADLER, find_layout
from hpcgaps._data.metadata import attribute_number, choose
from hpcgaps._data.roles import Roles, generation_of
from hpcgaps._errors import InputError
from hpcgaps._lisa.constants import ARM_LENGTH, DAY, MOJITO_EPOCH
from hpcgaps._lisa.orbits import BUILT_IN, OrbitSource

_LDC_GROUPS = ("obs/config", "instru/config")
_LDC_ORBITS = {
    "analytic": "equal-arm",
    "equalarm": "equal-arm",
    "equalarmlength": "equal-arm",
    "keplerian": "keplerian",
}
_BUILT_IN_ORBITS_HAVE = {"initial_position": 0.0, "initial_rotation": 0.0, "nominal_arm_length": ARM_LENGTH}
_GIVE_ORBITS = "Set data.orbits to a lisaorbits file, a Mojito file that has orbits, or ESA's OEM files."

ASK_FOR_ORBITS = (
    'Set data.orbits to "equal-arm" (as LDC Sangria needs), "keplerian" (as LDC Spritz needs) or an orbit file.'
)
ASK_FOR_GENERATION = "Set data.tdi to 1.5 (as LDC Sangria needs) or 2 (as LDC Spritz and Mojito need)."


@dataclass(frozen=True)
class Stated:
    """What a file says of its instrument."""

    tdi: float | None
    orbits: OrbitSource | None


def stated_by(content: Archive | Table, table: Table, roles: Roles, settings: Data, notes: list[str]) -> Stated:
    """This reads no samples, so a file that cannot be used is refused at once."""
    attributes: dict[str, Any] = {}
    if isinstance(content, Archive):
        for group in filter(content.__contains__, _LDC_GROUPS):
            attributes |= content.inherited_attributes(group)
    table = Table(table.source, (), attributes | dict(table.attributes))
    generation = attribute_number(table, "tdi_generation") or generation_of(roles.samples[0])
    if generation not in (None, 1.5, 2) and settings.tdi is None:
        raise InputError(f"{table.source}: the attribute tdi_generation is {generation}. Set data.tdi to 1.5 or 2.")
    return Stated(generation, _stated_orbits(content, table, settings, notes))


def resolve_generation(
    stated: Stated, layout: str | None, likely: float | None, settings: Data, notes: list[str]
) -> float | None:
    """The TDI generation, or None if nothing tells it. `likely` is the one that the noise spectrum points to."""
    if not (settings.tdi or stated.tdi or layout == RADLER):
        if likely:
            notes.append(f"From the noise: tdi = {likely:g}; the file does not say, and data.tdi is not set.")
        return likely
    tdi = choose("tdi", settings.tdi, stated.tdi, 1.5, notes)
    if likely not in (None, tdi):
        notes.append(f"Warning: the noise looks like TDI {likely:g}, not {tdi:g}. Check data.tdi.")
    return tdi


def resolve_orbits(stated: Stated, settings: Data, notes: list[str]) -> OrbitSource | None:
    """The orbits, or None if neither the configuration nor the file states them."""
    if not (settings.orbits or stated.orbits):
        return None
    orbits: OrbitSource = choose("orbits", settings.orbits, stated.orbits, "equal-arm", notes)
    return orbits if orbits in BUILT_IN or isinstance(orbits, tuple) else Path(orbits)


def resolve_epoch(table: Table, layout: str | None, t0: float, settings: Data, notes: list[str]) -> float:
    # gwpy's "epoch" is only another name for the time of the first sample.
    stated = attribute_number(table, "source_epoch", *["epoch"] * ("dx" not in table.attributes))
    if stated is None and layout == MOJITO and t0 > MOJITO_EPOCH - 30 * DAY:
        stated = MOJITO_EPOCH
    return choose("epoch", settings.epoch, stated, 0.0, notes)


def _stated_orbits(content: Archive | Table, table: Table, settings: Data, notes: list[str]) -> OrbitSource | None:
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
    kind = str(table.attributes["orbit_type"])
    name = _LDC_ORBITS.get(re.sub("[^a-z]", "", kind.lower()))
    unlike = [] if name else [f'orbit_type = "{kind}"']
    for key, ours in _BUILT_IN_ORBITS_HAVE.items():
        value = attribute_number(table, key)
        if value is not None and not any(math.isclose(value, ours / unit, abs_tol=1e-6) for unit in (1, 1e3)):
            unlike.append(f"{key} = {value:g}")
    if unlike and settings.orbits is None:
        raise InputError(f"{table.source}: no built-in orbits have the file's {unlike[0]}. {_GIVE_ORBITS}")
    return ", ".join(unlike) or name
