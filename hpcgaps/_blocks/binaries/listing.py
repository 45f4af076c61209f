"""This module makes a run's list of bands, be they binaries or users' models, from [[band]] tables and a catalogue.

Overlapping bands of binaries that could each lock on to the other's source are merged into one with several sources.
Bands that their priors tell apart, for instance by a sky position, stay separate.
"""

import logging
import math
from typing import Any

import numpy as np
from pydantic import ValidationError

from hpcgaps._blocks.binaries.builder import physical_fdot
from hpcgaps._config.band import BandSettings, Catalogue
from hpcgaps._config.load import explain
from hpcgaps._config.schema import Config
from hpcgaps._data.catalogue import Entry
from hpcgaps._data.files.table import listing
from hpcgaps._data.series import Series
from hpcgaps._errors import InputError
from hpcgaps._inference.prior import ParameterPrior
from hpcgaps._instrument import sky
from hpcgaps._instrument.constants import HIGHEST_FREQUENCY
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_MOST_MERGED = 5  # sources in a merged band, whose cost rises and whose mixing slows with each one
_SAME_BINS, _SAME_RADIANS = 0.1, 1e-3  # two rows this close in frequency and on the sky could not be told apart
_ERRORS_REACHED = 5  # standard deviations of a row that its band spans to either side, so as not to miss the source
_SKY_ERRORS = 3  # standard deviations of a row's position within which its source is expected
_SEARCH_MARGIN = 1.02  # a factor on the top of [search], which leaves room for the guard that is fitted above it
_BLIND_KEYS = {"name", "frequency", "fdot", "sources"}  # those that do not tell overlapping bands apart
_PRIOR_KEYS = ("sky_prior", "amplitude_prior", "amplitude_range", "amplitude_scale")
_SKY_KEYS = ({"latitude", "longitude"}, {"declination", "right_ascension"})


def merge(bands: list[BandSettings], from_tables: set[str | None]) -> list[BandSettings]:
    """Return the bands with each overlapping group joined. `from_tables` names the bands of [[band]] tables."""
    merged: dict[str | None, BandSettings | None] = {}
    for group in _overlapping_groups(bands):
        merged |= dict.fromkeys(band.name for band in group)
        merged[group[0].name] = _join(group, not from_tables & {band.name for band in group})
    return [kept for band in bands if (kept := merged.get(band.name, band))]


def _overlapping_groups(bands: list[BandSettings]) -> list[list[BandSettings]]:
    """Return the groups of two or more blind bands whose ranges of frequency overlap, directly or through others."""
    groups: list[list[BandSettings]] = []
    reach = -math.inf
    for band in sorted(filter(_is_blind, bands), key=lambda band: _span(band.frequency)):
        low, high = _span(band.frequency)
        if low >= reach:
            groups.append([])
        groups[-1].append(band)
        reach = max(reach, high)
    return [group for group in groups if len(group) > 1]


def _sources_in(group: list[BandSettings]) -> int:
    return sum(band.sources[-1] for band in group)


def _is_blind(band: BandSettings) -> bool:
    """Return whether a band says nothing of its binaries beyond a range of frequency, and a value or range of fdot."""
    given = set(band.model_dump(exclude_defaults=True)) - set(_PRIOR_KEYS)
    if isinstance(band.inclination, tuple) and band.inclination[1] - band.inclination[0] > 3:
        given.remove("inclination")  # an isotropic prior tells nothing apart
    return given <= _BLIND_KEYS and isinstance(band.frequency, tuple) and isinstance(band.fdot or 0.0, float | tuple)


def _join(group: list[BandSettings], distinct: bool) -> BandSettings:
    """Return one band that spans the `group`. Rows of a catalogue are `distinct` sources, but tables may share one."""
    if (most := _sources_in(group)) > _MOST_MERGED:
        low, high = _span(*(band.frequency for band in group))
        raise InputError(
            f"{len(group):,} bands overlap, from {group[0].name} to {group[-1].name} ({low:.7g} to {high:.7g} Hz), and "
            f"together hold {most:,} sources; one band takes {_MOST_MERGED}. Narrow them, or give their sky positions."
        )
    name = "+".join(str(band.name) for band in group)
    given = [band.fdot for band in group if band.fdot is not None]
    unknown = [physical_fdot(band) if given else 0.0 for band in group if band.fdot is None]
    fdot = _span(*given, *unknown)
    keys: dict[str, Any] = {
        "name": name,
        "frequency": _span(*(band.frequency for band in group)),
        "fdot": fdot if fdot[0] < fdot[1] else group[0].fdot,
        "sources": tuple(range(most if distinct else max(band.sources[0] for band in group), most + 1)),
    }
    _log.info("Overlapping bands are merged into %s, with sources = %s.", name, list(keys["sources"]))
    if differing := [key for key in (*_PRIOR_KEYS, "inclination") if len({getattr(band, key) for band in group}) > 1]:
        _log.warning(
            "band %s: its parts differ in %s, and all its sources get those of %s.",
            *(name, ", ".join(differing), group[0].name),
        )
    return group[0].model_copy(update=keys)


def _span(*ranges: object) -> tuple[float, float]:
    """Return the lowest and highest of some numbers and (low, high) pairs. None counts as zero."""
    ends = [end for item in ranges for end in (item if isinstance(item, tuple) else (item or 0.0,))]
    return min(ends), max(ends)


def bands_of(rows: list[Entry], settings: Catalogue, duration: float, epoch: float) -> list[BandSettings]:
    """Return a band for each source of a catalogue.

    Where too many overlap to be merged, their sky positions tell them apart.
    """
    if any(row.values.get("epoch", epoch) != epoch for row in rows):
        _log.info("The catalogue's frequencies and phases are carried from its own epoch to t = %.12g s.", epoch)
    rows = _without_repeats([row.at_epoch(epoch) for row in rows], duration)
    bands = [_from_row(row, settings, duration) for row in rows]
    crowd = {band.name for group in _overlapping_groups(bands) if _sources_in(group) > _MOST_MERGED for band in group}
    placed = [index for index, band in enumerate(bands) if band.name in crowd and _has_sky(rows[index])]
    if placed:
        _log.warning(
            "%d rows of the catalogue overlap in groups of more than %d, so their sky positions are taken as known, "
            "which tells them apart. A smaller catalogue.half_width would leave more of them free.",
            *(len(placed), _MOST_MERGED),
        )
    with_sky = settings.model_copy(update={"known": (*settings.known, "sky")})
    for index in placed:
        bands[index] = _from_row(rows[index], with_sky, duration)
    return bands


def places_of(rows: list[Entry], epoch: float) -> list[dict[str, float]]:
    """Return where the rows' sources are expected, in the form of `Description.places` and in order of frequency."""
    places = []
    for row in (row.at_epoch(epoch) for row in rows):
        x, y, _ = _direction(row).tolist() if _has_sky(row) else (0.0, 0.0, 0.0)
        errors = [row.values.get(f"{name}_error", 0.0) for keys in _SKY_KEYS for name in keys]
        radius = _SKY_ERRORS * max(errors) if _has_sky(row) else 1.0
        places.append({"frequency": row.values["frequency"], "x": x, "y": y, "radius": radius})
    return sorted(places, key=lambda place: place["frequency"])


def _has_sky(row: Entry) -> bool:
    return any(keys <= row.values.keys() for keys in _SKY_KEYS)


def _direction(row: Entry) -> Floats:
    """Return the ecliptic unit vector towards a row's source."""
    values = {key: np.array(value) for key, value in row.values.items()}
    if _SKY_KEYS[0] <= values.keys():
        return sky.unit_vector(values["latitude"], values["longitude"])
    return sky.unit_vector(*sky.to_ecliptic(values["declination"], values["right_ascension"]))


def _are_same_source(first: Entry, second: Entry) -> bool:
    """Return whether two rows of about the same frequency are one source.

    Without sky positions, they are only if all their values agree and the second has no name of its own.
    """
    if _has_sky(first) and _has_sky(second):
        return bool(np.linalg.norm(_direction(first) - _direction(second)) < _SAME_RADIANS)
    return first.values == second.values and second.name.rpartition("_")[0] in (first.name, "source")


def _without_repeats(rows: list[Entry], duration: float) -> list[Entry]:
    """Return the rows with each source listed once, since a second band on it would find a source that is not there."""
    repeats, recent = {}, list[Entry]()
    for row in sorted(rows, key=lambda row: row.values["frequency"]):
        lowest = row.values["frequency"] - _SAME_BINS / duration
        recent = [other for other in recent[-_MOST_MERGED:] if other.values["frequency"] >= lowest]
        if twin := next((other for other in recent if _are_same_source(other, row)), None):
            repeats[row.name] = f"{row.name} repeats {twin.name}"
        else:
            recent.append(row)
    if repeats:
        _log.warning(
            "the catalogue lists a source twice, and the duplicate is left out: %s.", listing(repeats.values())
        )
    return [row for row in rows if row.name not in repeats]


def _from_row(row: Entry, settings: Catalogue, duration: float) -> BandSettings:
    """Return a row's band: by default 3 bins or more to each side, with a prior for each parameter that is `known`."""
    values = row.values
    half_width = settings.half_width or max(3 / duration, _ERRORS_REACHED * values.get("frequency_error", 0.0))
    keys: dict[str, object] = {
        "name": row.name.replace("/", "_"),
        "frequency": (values["frequency"] - half_width, values["frequency"] + half_width),
    }
    keys |= settings.model_dump(include={"inclination", "amplitude_prior", "amplitude_range"})
    fdot, fdot_reach = values.get("fdot", 0.0), _ERRORS_REACHED * values.get("fdot_error", 0.0)
    # By default fdot is sampled if it could add over 0.1 radians to the phase.
    if settings.fdot_half_width or math.pi * (abs(fdot) + fdot_reach) * duration**2 > 0.1:
        half_width = settings.fdot_half_width or max(2 / duration**2, fdot_reach)
        keys["fdot"] = (fdot - half_width, fdot + half_width)
    elif fdot:
        keys["fdot"] = fdot
    equatorial = "declination" in values and ("latitude" not in values or "declination_error" in values)
    sky_keys = ("declination", "right_ascension") if equatorial else ("latitude", "longitude")
    for name in (name for known in settings.known for name in (sky_keys if known == "sky" else [known])):
        if name not in values:
            raise InputError(f"{settings.file}: catalogue.known asks for {name}, which {row.name} lacks.")
        error = values.get(f"{name}_error")
        keys[name] = {"mean": values[name], "std": error} if error else values[name]
    try:
        return BandSettings.model_validate(keys)
    except ValidationError as error:
        raise InputError(f"{settings.file}, {row.name}: {explain(error)}") from None


def list_bands(config: Config, rows: list[Entry], series: Series) -> list[BandSettings]:
    """Return the settings of every band, from the [[band]] tables and the catalogue's `rows`.

    Each has a name, and each band of binaries has an amplitude prior. Users' models are listed too, and never merged.
    """
    bands = [band.model_copy(update={"name": band.name or f"band{i}"}) for i, band in enumerate(config.band, 1)]
    if config.catalogue:
        bands += bands_of(rows, config.catalogue, series.duration, series.epoch)
    seen = set()
    for band in bands:
        if band.name in seen:
            raise InputError(f'two bands are called "{band.name}"; give each its own name.')
        seen.add(band.name)
    merged = merge(bands, {band.name for band in bands[: len(config.band)]})
    return [_with_amplitude_prior(band) for band in merged]


def highest_frequency(config: Config, rows: list[Entry]) -> float | None:
    """Return about the highest frequency, in Hz, that the bands, the catalogue's `rows` and the search need.

    Return None if a user's model states no `frequency`, and so may need all of the data.
    """
    if any(band.frequency is None for band in config.band):
        return None
    tops = [ParameterPrior.of(band.frequency).high for band in config.band if band.frequency is not None]
    if config.search:
        tops.append(_SEARCH_MARGIN * config.search.frequency[1] if config.search.frequency else HIGHEST_FREQUENCY)
    if config.mergers:
        tops.append(HIGHEST_FREQUENCY)
    half_width = (config.catalogue and config.catalogue.half_width) or 0.0
    return max([*tops, *(row.values["frequency"] + half_width for row in rows)], default=HIGHEST_FREQUENCY)


def _with_amplitude_prior(band: BandSettings) -> BandSettings:
    if band.model or band.amplitude_prior:
        return band
    name = "gaussian" if band.amplitude_scale else "physical"
    return band.model_copy(update={"amplitude_prior": name})
