"""A binary's parameters from whichever quantities a catalogue has.

Each reader returns columns by the names of our parameters, with `<name>_error` if errors are wanted and given. It
returns none if the catalogue lacks what it needs.
"""

from collections.abc import Callable

import numpy as np

from hpcgaps._data.catalogue.columns import Columns
from hpcgaps._errors import InputError
from hpcgaps._lisa import sky
from hpcgaps._lisa.drift import radiation_amplitude, radiation_drift
from hpcgaps._types import Floats

Found = dict[str, Floats]

_SHORTEST_PLAIN_PERIOD = 200.0  # no white-dwarf binary is quicker, so smaller numbers are not seconds


def _direct(columns: Columns, key: str, errors: bool, name: str = "") -> Found:
    if (values := columns.values(key)) is None:
        return {}
    spread = columns.errors(key) if errors else None
    return {name or key: values} | ({} if spread is None else {f"{name or key}_error": spread})


def _converted(columns: Columns, key: str, errors: bool, name: str, convert: Callable[[Floats], Floats]) -> Found:
    """An error becomes half of the interval that it spans after the conversion."""
    found = _direct(columns, key, errors, name)
    if (spread := found.get(f"{name}_error")) is not None:
        found[f"{name}_error"] = np.abs(convert(found[name] + spread) - convert(found[name] - spread)) / 2
    return found and found | {name: convert(found[name])}


def frequency(columns: Columns, errors: bool) -> Found:
    """That of the waves, which is twice the orbit's."""
    found = _direct(columns, "frequency", errors)
    found = found or _converted(columns, "orbital_frequency", errors, "frequency", lambda values: 2 * values)
    if found or (column := columns.find("period")) is None:
        return found
    found = _converted(columns, "period", errors, "frequency", lambda periods: 2 / periods)
    if (too_short := found["frequency"] > (0.099 if column.unit else 2 / _SHORTEST_PLAIN_PERIOD)).any():
        raise InputError(
            f"{columns.table.place(int(too_short.argmax()))}: the period is too short for seconds. Add its unit to "
            f'the name of the column, as in "{column.name} [min]".'
        )
    return found


def measured_fdot(columns: Columns, errors: bool) -> Found:
    if found := _direct(columns, "fdot", errors):
        return found
    f = frequency(columns, False)["frequency"]
    return _converted(columns, "period_derivative", errors, "fdot", lambda rates: -rates * f**2 / 2)


def fdot(columns: Columns, errors: bool) -> Found:
    """Measured, or else from the masses. That is only for an fdot that is `known`, since accretion may change it."""
    if (found := measured_fdot(columns, errors)) or (masses := _chirp_mass(columns)) is None:
        return found
    f = frequency(columns, False)["frequency"]
    return _with_relative_error("fdot", radiation_drift(f, masses[0]), 5 / 3 * masses[1])


def sky_position(columns: Columns, errors: bool) -> Found:
    """Ecliptic, equatorial or both."""
    found = _direct(columns, "latitude", errors)
    if not found and (found := _converted(columns, "sin_latitude", errors, "latitude", _arcsin)):
        found |= {} if columns.find("longitude") else _direct(columns, "glass_longitude", errors, "longitude")
    for key in ("longitude", "right_ascension", "declination"):
        found |= _direct(columns, key, errors)
    return found or _from_galactic(columns, errors)


def inclination(columns: Columns, errors: bool) -> Found:
    found = _direct(columns, "inclination", errors)
    return found or _converted(columns, "cos_inclination", errors, "inclination", lambda c: np.pi / 2 - _arcsin(c))


def amplitude(columns: Columns, errors: bool) -> Found:
    """Given, or from the masses and the distance. Their errors serve if it has none of its own."""
    found = _direct(columns, "amplitude", errors)
    if (found and (not errors or "amplitude_error" in found)) or not (column := columns.find("distance")):
        return found
    if found and columns.errors("distance") is None:
        return found
    distances, masses = _relative(columns, "distance"), _chirp_mass(columns)
    assert distances is not None
    share = np.hypot(distances[1], 5 / 3 * masses[1] if masses else 0.0)
    if found:
        return _with_relative_error("amplitude", found["amplitude"], share)
    if masses is None:
        return {}
    if not column.unit:
        raise InputError(f'{columns.table.source}: {column.label} needs a unit; add one to its name, as "[kpc]".')
    f = frequency(columns, False)["frequency"]
    values = radiation_amplitude(f, masses[0], distances[0])
    return _with_relative_error("amplitude", values, share)


def polarization(columns: Columns, errors: bool) -> Found:
    """Mojito measures it from the equator, and everyone else from the ecliptic."""
    found, column = _direct(columns, "polarization", errors), columns.find("polarization")
    if column and column.name == "polarisationangle":
        declination, right_ascension = columns.values("declination"), columns.values("right_ascension")
        if declination is not None and right_ascension is not None:
            found["polarization"] = (found["polarization"] + sky.axes_turn(declination, right_ascension)) % np.pi
    return found


def phase(columns: Columns, errors: bool) -> Found:
    """Mojito's TrueAnomaly is, despite its name, the LDC's phase of the wave. GBGPU's has the opposite sign."""
    found = _direct(columns, "phase", errors)
    return found or _converted(columns, "opposite_phase", errors, "phase", np.negative)


READERS = {
    "frequency": frequency,
    "fdot": fdot,
    "sky": sky_position,
    "inclination": inclination,
    "amplitude": amplitude,
    "polarization": polarization,
    "phase": phase,
}
"""By the names in `catalogue.known`."""


def _arcsin(values: Floats) -> Floats:
    return np.arcsin(values.clip(-1, 1))


def _relative(columns: Columns, key: str) -> tuple[Floats, Floats] | None:
    """A quantity and its relative error, which is 0 where none is given."""
    if (values := columns.values(key)) is None:
        return None
    errors = columns.errors(key)
    return values, np.zeros(len(values)) if errors is None else np.nan_to_num(errors / values)


def _chirp_mass(columns: Columns) -> tuple[Floats, Floats] | None:
    """In solar masses, and its relative error."""
    if (given := _relative(columns, "chirp_mass")) is not None:
        return given
    first, second = _relative(columns, "mass_1"), _relative(columns, "mass_2")
    if first is None or second is None:
        return None
    total = first[0] + second[0]
    shares = [(0.6 - 0.2 * mass / total) * error for mass, error in (first, second)]
    return (first[0] * second[0]) ** 0.6 / total**0.2, np.hypot(*shares)


def _with_relative_error(name: str, values: Floats, share: Floats) -> Found:
    return {name: values} | ({f"{name}_error": values * share} if share.any() else {})


def _from_galactic(columns: Columns, errors: bool) -> Found:
    """An error ellipse becomes the circle that holds it."""
    found = _direct(columns, "galactic_latitude", errors, "b") | _direct(columns, "galactic_longitude", errors, "l")
    if "b" not in found or "l" not in found:
        return {}
    latitude, longitude = sky.to_ecliptic(*sky.rotate(sky.GALACTIC_TO_EQUATORIAL, found["b"], found["l"]))
    position = {"latitude": latitude, "longitude": longitude}
    if "b_error" not in found and "l_error" not in found:
        return position
    radius = np.fmax(found.get("b_error", 0.0), found.get("l_error", 0.0) * np.cos(found["b"]))
    return position | {"latitude_error": radius, "longitude_error": radius / np.cos(latitude)}
