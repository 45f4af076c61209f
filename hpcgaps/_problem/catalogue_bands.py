"""From a catalogue's rows to bands."""

import logging
import math

import numpy as np
from pydantic import ValidationError

from hpcgaps._config.band import BandSettings, Catalogue
from hpcgaps._config.load import explain
from hpcgaps._data.catalogue import Entry
from hpcgaps._data.files.table import listing
from hpcgaps._errors import InputError
from hpcgaps._lisa import sky
from hpcgaps._problem.merging import MOST_MERGED, crowded
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_SAME_BINS, _SAME_RADIANS = 0.1, 1e-3  # within which two rows are one source
_SKY_ERRORS = 3
_SKY_KEYS = ({"latitude", "longitude"}, {"declination", "right_ascension"})


def bands_of(
    rows: list[Entry], settings: Catalogue, duration: float, epoch: float, errors: float
) -> list[BandSettings]:
    """A band for each source, which reaches at least this many of the row's `errors` to either side.

    Where too many overlap to be merged, their sky positions tell them apart.
    """
    if any(row.values.get("epoch", epoch) != epoch for row in rows):
        _log.info("The catalogue's frequencies and phases are carried from its own epoch to t = %.12g s.", epoch)
    rows = _without_repeats([row.at_epoch(epoch) for row in rows], duration)
    bands = [_from_row(row, settings, duration, errors) for row in rows]
    crowd = crowded(bands)
    placed = [index for index, band in enumerate(bands) if band.name in crowd and _has_sky(rows[index])]
    if placed:
        _log.warning(
            "%d rows of the catalogue overlap in groups of more than %d, so their sky positions are taken as known, "
            "which tells them apart. A smaller catalogue.half_width would leave more of them free.",
            *(len(placed), MOST_MERGED),
        )
    with_sky = settings.model_copy(update={"known": (*settings.known, "sky")})
    for index in placed:
        bands[index] = _from_row(rows[index], with_sky, duration, errors)
    return bands


def places_of(rows: list[Entry], epoch: float) -> list[dict[str, float]]:
    """As `Description.places`, in order of frequency."""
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
    values = {key: np.array(value) for key, value in row.values.items()}
    if _SKY_KEYS[0] <= values.keys():
        return sky.unit_vector(values["latitude"], values["longitude"])
    return sky.unit_vector(*sky.to_ecliptic(values["declination"], values["right_ascension"]))


def _are_one(first: Entry, second: Entry) -> bool:
    """For rows at the same frequency. Without positions, two names may well be two sources."""
    if _has_sky(first) and _has_sky(second):
        return bool(np.linalg.norm(_direction(first) - _direction(second)) < _SAME_RADIANS)
    return first.values == second.values and second.name.rpartition("_")[0] in (first.name, "source")


def _without_repeats(rows: list[Entry], duration: float) -> list[Entry]:
    """A second band on one source would find a source that is not there."""
    repeats, recent = {}, list[Entry]()
    for row in sorted(rows, key=lambda row: row.values["frequency"]):
        lowest = row.values["frequency"] - _SAME_BINS / duration
        recent = [other for other in recent[-MOST_MERGED:] if other.values["frequency"] >= lowest]
        if twin := next((other for other in recent if _are_one(other, row)), None):
            repeats[row.name] = f"{row.name} repeats {twin.name}"
        else:
            recent.append(row)
    if repeats:
        _log.warning(
            "the catalogue lists a source twice, and the duplicate is left out: %s.", listing(repeats.values())
        )
    return [row for row in rows if row.name not in repeats]


def _from_row(row: Entry, settings: Catalogue, duration: float, errors: float) -> BandSettings:
    values = row.values
    half_width = settings.half_width or max(3 / duration, errors * values.get("frequency_error", 0.0))
    keys: dict[str, object] = {
        "name": row.name.replace("/", "_"),
        "frequency": (values["frequency"] - half_width, values["frequency"] + half_width),
    }
    keys |= settings.model_dump(include={"inclination", "amplitude_prior", "amplitude_range"})
    fdot, fdot_reach = values.get("fdot", 0.0), errors * values.get("fdot_error", 0.0)
    if settings.fdot_half_width or math.pi * (abs(fdot) + fdot_reach) * duration**2 > 0.1:
        half_width = settings.fdot_half_width or max(2 / duration**2, fdot_reach)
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
