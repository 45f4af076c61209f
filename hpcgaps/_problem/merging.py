"""Bands that could each lock on to the other's source become one band with several sources.

Bands that are told apart by what is known of them stay as they are, and take turns.
"""

import logging
import math
from typing import Any

from hpcgaps._config.band import BandSettings
from hpcgaps._errors import InputError
from hpcgaps._problem.bands import physical_fdot

_log = logging.getLogger(__name__)

MOST_MERGED = 5
_SEARCHED = {"name", "frequency", "fdot", "sources"}
_PRIORS = ("sky_prior", "amplitude_prior", "amplitude_range", "amplitude_scale")


def merge(bands: list[BandSettings], from_tables: set[str | None], may_drift: bool) -> list[BandSettings]:
    merged: dict[str | None, BandSettings | None] = {}
    for group in _groups(bands):
        merged |= dict.fromkeys(band.name for band in group)
        merged[group[0].name] = _join(group, not from_tables & {band.name for band in group}, may_drift)
    return [kept for band in bands if (kept := merged.get(band.name, band))]


def crowded(bands: list[BandSettings]) -> set[str | None]:
    """The names of the bands that overlap in groups too large to merge."""
    return {band.name for group in _groups(bands) if _sources_in(group) > MOST_MERGED for band in group}


def _groups(bands: list[BandSettings]) -> list[list[BandSettings]]:
    groups: list[list[BandSettings]] = []
    reach = -math.inf
    for band in sorted(filter(_is_blind, bands), key=lambda band: _hull(band.frequency)):
        low, high = _hull(band.frequency)
        if low >= reach:
            groups.append([])
        groups[-1].append(band)
        reach = max(reach, high)
    return [group for group in groups if len(group) > 1]


def _sources_in(group: list[BandSettings]) -> int:
    return sum(band.sources[-1] for band in group)


def _is_blind(band: BandSettings) -> bool:
    given = set(band.model_dump(exclude_defaults=True)) - set(_PRIORS)
    if isinstance(band.inclination, tuple) and band.inclination[1] - band.inclination[0] > 3:
        given.remove("inclination")  # an isotropic prior tells nothing apart
    return given <= _SEARCHED and isinstance(band.frequency, tuple) and isinstance(band.fdot or 0.0, float | tuple)


def _join(group: list[BandSettings], distinct: bool, may_drift: bool) -> BandSettings:
    """Catalogue rows are `distinct` sources; overlapping [[band]] tables may hold the same one."""
    if (most := _sources_in(group)) > MOST_MERGED:
        low, high = _hull(*(band.frequency for band in group))
        raise InputError(
            f"{len(group):,} bands overlap, from {group[0].name} to {group[-1].name} ({low:.7g} to {high:.7g} Hz), and "
            f"together hold {most:,} sources; one band takes {MOST_MERGED}. Narrow them, or give their sky positions."
        )
    name = "+".join(str(band.name) for band in group)
    given = [band.fdot for band in group if band.fdot is not None]
    unknown = [physical_fdot(band) if may_drift and given else 0.0 for band in group if band.fdot is None]
    fdot = _hull(*given, *unknown)
    keys: dict[str, Any] = {
        "name": name,
        "frequency": _hull(*(band.frequency for band in group)),
        "fdot": fdot if fdot[0] < fdot[1] else group[0].fdot,
        "sources": tuple(range(most if distinct else max(band.sources[0] for band in group), most + 1)),
    }
    _log.info("Overlapping bands are merged into %s, with sources = %s.", name, list(keys["sources"]))
    if differing := [key for key in (*_PRIORS, "inclination") if len({getattr(band, key) for band in group}) > 1]:
        _log.warning(
            "band %s: its parts differ in %s, and all its sources get those of %s.",
            *(name, ", ".join(differing), group[0].name),
        )
    return group[0].model_copy(update=keys)


def _hull(*ranges: object) -> tuple[float, float]:
    ends = [end for item in ranges for end in (item if isinstance(item, tuple) else (item or 0.0,))]
    return min(ends), max(ends)
