"""The list of bands: [[band]] tables and catalogue rows, named, with overlapping ones merged."""

import logging
import math
from typing import Any

from pydantic import ValidationError

from hpcgaps._config.band import BandSettings, Catalogue
from hpcgaps._config.load import explain
from hpcgaps._config.schema import Config
from hpcgaps._data.catalogue import Entry, read_catalogue
from hpcgaps._errors import InputError
from hpcgaps._problem.bands import physical_fdot
from hpcgaps._problem.defaults import Defaults

_log = logging.getLogger(__name__)

_MOST_MERGED = 5
_SEARCHED = {"name", "frequency", "fdot", "sources"}
_PRIORS = ("sky_prior", "amplitude_prior", "amplitude_range", "amplitude_scale")


def list_bands(config: Config, duration: float, defaults: Defaults) -> list[BandSettings]:
    """Every band's settings, each with a name, and with an amplitude prior unless it has its own model."""
    bands = [band.model_copy(update={"name": band.name or f"band{i}"}) for i, band in enumerate(config.band, 1)]
    if config.catalogue:
        bands += [_from_row(row, config.catalogue, duration) for row in read_catalogue(config.catalogue.file)]
    seen = set()
    for band in bands:
        if band.name in seen:
            raise InputError(f'two bands are called "{band.name}"; give each its own name.')
        seen.add(band.name)
    merged = _merge(bands, {band.name for band in bands[: len(config.band)]}, defaults.may_drift)
    return [_with_amplitude_prior(band, defaults) for band in merged]


def _with_amplitude_prior(band: BandSettings, defaults: Defaults) -> BandSettings:
    if band.model or band.amplitude_prior:
        return band
    name = "gaussian" if band.amplitude_scale else defaults.amplitude_prior
    return band.model_copy(update={"amplitude_prior": name})


def _from_row(row: Entry, settings: Catalogue, duration: float) -> BandSettings:
    values = row.values
    half_width = settings.half_width or 3 / duration
    keys: dict[str, object] = {
        "name": row.name.replace("/", "_"),
        "frequency": (values["frequency"] - half_width, values["frequency"] + half_width),
    }
    keys |= settings.model_dump(include={"inclination", "amplitude_prior", "amplitude_range"})
    fdot = values.get("fdot", 0.0)
    if settings.fdot_half_width or math.pi * abs(fdot) * duration**2 > 0.1:
        half_width = settings.fdot_half_width or 2 / duration**2
        keys["fdot"] = (fdot - half_width, fdot + half_width)
    elif fdot:
        keys["fdot"] = fdot

    equatorial = "declination" in values and ("latitude" not in values or "declination_error" in values)
    sky = ("declination", "right_ascension") if equatorial else ("latitude", "longitude")
    for name in (name for known in settings.known for name in (sky if known == "sky" else [known])):
        if name not in values:
            raise InputError(f"{settings.file}: catalogue.known asks for {name}, which {row.name} lacks.")
        error = values.get(f"{name}_error")
        keys[name] = {"mean": values[name], "std": error} if error else values[name]
    try:
        return BandSettings.model_validate(keys)
    except ValidationError as error:
        raise InputError(f"{settings.file}, {row.name}: {explain(error)}") from None


def _merge(bands: list[BandSettings], from_tables: set[str | None], may_drift: bool) -> list[BandSettings]:
    """Bands that could each lock on to the other's source become one band with several sources.

    Bands that are told apart by what is known of them stay as they are, and take turns.
    """
    blind = {band.name: _hull(band.frequency) for band in bands if _is_blind(band)}
    groups: list[list[BandSettings]] = []
    for band in sorted((band for band in bands if band.name in blind), key=lambda band: blind[band.name]):
        if groups and blind[band.name][0] < max(blind[other.name][1] for other in groups[-1]):
            groups[-1].append(band)
        else:
            groups.append([band])
    merged: dict[str | None, BandSettings | None] = {}
    for group in (group for group in groups if len(group) > 1):
        merged |= dict.fromkeys(band.name for band in group)
        merged[group[0].name] = _join(group, not from_tables & {band.name for band in group}, may_drift)
    return [kept for band in bands if (kept := merged.get(band.name, band))]


def _is_blind(band: BandSettings) -> bool:
    given = set(band.model_dump(exclude_defaults=True)) - set(_PRIORS)
    if isinstance(band.inclination, tuple) and band.inclination[1] - band.inclination[0] > 3:
        given.remove("inclination")  # an isotropic prior tells nothing apart
    return given <= _SEARCHED and isinstance(band.frequency, tuple) and isinstance(band.fdot or 0.0, float | tuple)


def _join(group: list[BandSettings], distinct: bool, may_drift: bool) -> BandSettings:
    """Catalogue rows are `distinct` sources; overlapping [[band]] tables may hold the same one."""
    name = "+".join(str(band.name) for band in group)
    most = sum(band.sources[-1] for band in group)
    if most > _MOST_MERGED:
        raise InputError(
            f"the bands {name} overlap, and together hold {most} sources; one band takes {_MOST_MERGED}. "
            "Narrow them, or give their sky positions."
        )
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
    if differing := [key for key in _PRIORS if len({getattr(band, key) for band in group}) > 1]:
        _log.warning(
            "band %s: its parts differ in %s, and all its sources get those of %s.",
            *(name, " and ".join(differing), group[0].name),
        )
    return group[0].model_copy(update=keys)


def _hull(*ranges: object) -> tuple[float, float]:
    ends = [end for item in ranges for end in (item if isinstance(item, tuple) else (item or 0.0,))]
    return min(ends), max(ends)
