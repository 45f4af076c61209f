"""Turn the columns of a catalogue, under their many names and units, into the parameters of Galactic binaries.

`READERS` has a function for each parameter, which takes it from its own column or derives it from others. It returns
one value for each source, in SI and radians, under the parameter's name, and any standard deviations under
`<name>_error`. If the catalogue lacks what it needs, it returns an empty dictionary.
"""

import math
import warnings
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._data.files import labels
from hpcgaps._data.files.table import Column, Table, as_text, parse_number
from hpcgaps._errors import InputError
from hpcgaps._instrument import sky
from hpcgaps._instrument.source import radiation_amplitude, radiation_drift
from hpcgaps._types import Floats

Parameters = dict[str, Floats]

LDC_NAMES = {  # the column names of the LISA Data Challenge, under which we write catalogues
    "amplitude": "Amplitude",
    "frequency": "Frequency",
    "fdot": "FrequencyDerivative",
    "latitude": "EclipticLatitude",
    "longitude": "EclipticLongitude",
    "inclination": "Inclination",
    "polarization": "Polarization",
    "phase": "InitialPhase",
}
_ROUNDING = 1.002  # widens the range of an angle, so that π rounded up to 3.142 is accepted
_HIGHEST_FREQUENCY = 0.099  # Hz; a number from 0.1 up is more likely to be in mHz
_SHORTEST_PERIOD_WITHOUT_UNIT = 200.0  # s; no white-dwarf binary is quicker, so a smaller number is not in seconds
# Columns such as inclination_lo give an error in a form that is not read. These words serve to warn of them.
_LIMIT_WORDS = ("lo", "hi", "low", "high", "lower", "upper", "min", "max", "plus", "minus", "var", "variance", "68")
_ERROR_WORDS = ("error", "err", "sigma", "std", "sd", "stddev", "unc", "uncertainty")
_SKY = ("latitude", "longitude", "right_ascension", "declination")


@dataclass(frozen=True)
class _Quantity:
    """How to find and check one quantity. Its names are separated by spaces.

    They are spelled as in `Column.name`, so "eclipticlatitude" also finds a column "Ecliptic_Latitude [deg]".
    """

    names: str  # two columns with any of these names are an error
    fallback_names: str  # are tried in this order if no column has one of `names`
    dimension: labels.Dimension
    limits: tuple[float, float] = (0.0, math.inf)  # generous, so that they catch only a wrong unit or sign
    remedy: str = "Give a positive number, or leave it empty."


def _angle(names: str, fallback_names: str, limit: float) -> _Quantity:
    remedy = 'If it is in degrees, add "[deg]" to the name of the column.'
    return _Quantity(names, fallback_names, labels.ANGLE, (-limit * _ROUNDING, limit * _ROUNDING), remedy)


def _cosine(names: str) -> _Quantity:
    return _Quantity("", names, labels.NUMBER, (-_ROUNDING, _ROUNDING), "It must lie between -1 and 1.")


def _mass(names: str) -> _Quantity:
    return _Quantity("", names, labels.MASS, (0, 100), 'Give it in solar masses, or add "[kg]" to its name.')


_QUANTITIES = {
    "frequency": _Quantity(
        "frequency f f0 fgw freq gwfrequency",
        "gw22frequencyssbframe gw22frequencysourceframe",
        labels.FREQUENCY,
        (0, _HIGHEST_FREQUENCY),
        'If it is in mHz, add "[mHz]" to the name of the column.',
    ),
    "orbital_frequency": _Quantity("", "orbitalfrequency forb", labels.FREQUENCY, (0, 0.049), "Give its unit."),
    "period": _Quantity("", "period porb orbitalperiod per p p0", labels.TIME),
    "fdot": _Quantity(
        "fdot f0dot frequencyderivative",
        "gw22frequencyderivativessbframe gw22frequencyderivativesourceframe dfdt",
        labels.DRIFT,
        (-1e-6, 1e-6),
        "Give it in Hz/s.",
    ),
    "period_derivative": _Quantity(
        "", "periodderivative pdot porbdot dpdt", labels.PERIOD_DRIFT, (-1e-6, 1e-6), "Give it in s/s."
    ),
    "amplitude": _Quantity("amplitude amp", "", labels.NUMBER, (0, 1e-12), "Give the strain itself, such as 1e-22."),
    "mass_1": _mass("mass1 m1 primarymass primarymassssbframe"),
    "mass_2": _mass("mass2 m2 secondarymass secondarymassssbframe"),
    "chirp_mass": _mass("chirpmass mchirp mc chirpmassssbframe"),
    "distance": _Quantity("", "distance dist d luminositydistance dl", labels.DISTANCE),
    "latitude": _angle("latitude eclipticlatitude lat elat beta β", "", math.pi / 2),
    "sin_latitude": _cosine("costheta sinbeta sinlat sinlatitude coslat"),  # GLASS's coslat is cos(colatitude)
    "longitude": _angle("longitude eclipticlongitude lon elon lambda λ", "lam", 2 * math.pi),
    "glass_longitude": _angle("", "phi", 2 * math.pi),  # is a longitude only beside a sine of the latitude
    "right_ascension": _angle("rightascension ra raj2000", "raicrs radeg rahms", 2 * math.pi),
    "declination": _angle("declination dec dej2000 decj2000", "deicrs decicrs de decdeg decdms", math.pi / 2),
    "galactic_longitude": _angle("", "galacticlongitude glon l", 2 * math.pi),
    "galactic_latitude": _angle("", "galacticlatitude glat b", math.pi / 2),
    "inclination": _angle("inclination inc incl iota ι", "inclinationangle i", math.pi),
    "cos_inclination": _cosine("cosinc cosi cosiota cosinclination cosincl"),
    "polarization": _angle("polarization polarisation psi ψ", "polarisationangle polarizationangle", 2 * math.pi),
    "phase": _angle("phase initialphase phi0 φ0", "trueanomaly", 2 * math.pi),
    "opposite_phase": _angle("minusphase", "", 2 * math.pi),  # the phase in GBGPU's sign convention
    "epoch": _Quantity("", "timereferencessbframe", labels.TIME, (-math.inf, math.inf)),  # when f and the phase hold
}


class Columns:
    """The quantities of a table, by the keys of `_QUANTITIES`.

    A column is parsed only when it is asked for, and its label is then added to `used`. Values that are out of range
    are refused if `checked` is set.
    """

    def __init__(self, table: Table, checked: bool = True, with_errors: bool = True) -> None:
        self.table, self._checked, self._with_errors = table, checked, with_errors
        self.used: list[str] = []

    def find(self, key: str) -> Column | None:
        quantity = _QUANTITIES[key]
        further = (self.table.find({name}) for name in quantity.fallback_names.split())
        return self.table.find(quantity.names.split()) or next(filter(None, further), None)

    def holds_any(self) -> bool:
        return any(map(self.find, _QUANTITIES))

    def values(self, key: str) -> Floats | None:
        """Return a quantity in SI and radians, or in solar masses, with NaN for empty cells; None if it is absent."""
        if (column := self.find(key)) is None:
            return None
        quantity = _QUANTITIES[key]
        values = self._sexagesimal(column, key) if self._is_sexagesimal(column, key) else self._read(column, key)
        self._check(values, key, quantity.limits, quantity.remedy)
        return values

    def errors(self, key: str) -> Floats | None:
        """Return a quantity's standard deviations, from a column such as f_err, sigma_f or VizieR's e_f; else None."""
        value, quantity = self.find(key), _QUANTITIES[key]
        if value is None or not self._with_errors:
            return None
        names = f"{quantity.names} {quantity.fallback_names}".split()
        forms = {form for name in names for word in _ERROR_WORDS for form in (name + word, word + name)}
        marked = (other for other in self.table.columns if other.label.startswith("e_") and other.name[1:] in names)
        if (column := self.table.find(forms) or next(marked, None)) is None:
            return None
        if not column.unit and self._is_sexagesimal(value, key):
            raise InputError(f'{self.table.source}: {column.label} needs a unit; add one to its name, as "[arcsec]".')
        errors = self._read(replace(column, stated_unit=column.written_unit or value.written_unit), key)
        self._check(errors, f"{key}_error", (0, math.inf), "Give a positive number, or leave it empty.")
        return errors

    def likely_errors(self, known: Collection[str]) -> list[str]:
        """Return the labels of unused columns that seem to give an error or a limit of a `known` parameter.

        `known` holds the parameters that the user takes from the catalogue, by the keys of `READERS`.
        """
        keys = [key for name in known for key in (_SKY if name == "sky" else [name])]
        stems = [column.name for column in map(self.find, keys) if column]
        endings = {word + mark for word in ("", *_ERROR_WORDS) for mark in (*_LIMIT_WORDS, "p", "m", "1", "2")}
        forms = {form for stem in stems for end in endings for form in (stem + end, end + stem)}
        return [column.label for column in self.table.columns if column.name in forms and column.label not in self.used]

    def _read(self, column: Column, key: str) -> Floats:
        self.used.append(column.label)
        if key == "right_ascension" and labels.UNITS.get(column.unit) == "h":
            column = replace(column, stated_unit="hourangle")
        return self.table.quantity(column, _QUANTITIES[key].dimension)

    def _check(self, values: Floats, key: str, limits: tuple[float, float], remedy: str) -> None:
        if self._checked and (wrong := (values < limits[0]) | (values > limits[1]) | np.isinf(values)).any():
            row = int(wrong.argmax())
            raise InputError(f"{self.table.place(row)}: {key} is {values[row]:g}, out of range in SI units. {remedy}")

    def _is_sexagesimal(self, column: Column, key: str) -> bool:
        if _QUANTITIES[key].dimension != labels.ANGLE:
            return False
        cells = column.read(0, column.size)
        return cells.dtype.kind in "OSUT" and any(parse_number(as_text(cell)) is None for cell in cells)

    def _sexagesimal(self, column: Column, key: str) -> Floats:
        """Convert cells such as 12:34:54.6 or +37 37 44 to radians. A right ascension is in hours by default."""
        from astropy.coordinates import Angle

        self.used.append(column.label)
        in_hours = not column.unit or labels.UNITS.get(column.unit) in ("h", "hourangle")
        unit = "hourangle" if key == "right_ascension" and in_hours else "deg"
        angles = np.empty(column.size)
        cells = list(enumerate(map(as_text, column.read(0, column.size))))
        cells.sort(key=lambda item: parse_number(item[1]) is not None)  # an illegible cell is blamed before a number
        for row, cell in cells:
            number = parse_number(cell)
            try:
                if number is not None and not math.isnan(number):
                    raise ValueError("a plain number among them has no clear unit")
                with warnings.catch_warnings(action="ignore"):
                    angles[row] = Angle(cell, unit).radian if number is None else number
            except (ValueError, TypeError, OverflowError):
                raise InputError(
                    f'{self.table.place(row)}: "{cell}" in column {column.label} is not an angle like the others. '
                    "Write them all as numbers, or all as in 12:34:54.6."
                ) from None
        return angles


def _direct(columns: Columns, key: str, name: str = "") -> Parameters:
    """Return the quantity `key` and its errors, under another `name` if one is given."""
    if (values := columns.values(key)) is None:
        return {}
    errors = columns.errors(key)
    return {name or key: values} | ({} if errors is None else {f"{name or key}_error": errors})


def _converted(columns: Columns, key: str, name: str, convert: Callable[[Floats], Floats]) -> Parameters:
    """Return the parameter `name` as a function g of the quantity `key`, with the error |g(x + σ) − g(x − σ)| / 2."""
    found = _direct(columns, key, name)
    if (errors := found.get(f"{name}_error")) is not None:
        found[f"{name}_error"] = np.abs(convert(found[name] + errors) - convert(found[name] - errors)) / 2
    return found and found | {name: convert(found[name])}


def frequency(columns: Columns) -> Parameters:
    """Return the frequency of the waves, which is twice the orbital frequency, or 2 / period."""
    found = _direct(columns, "frequency")
    found = found or _converted(columns, "orbital_frequency", "frequency", lambda values: 2 * values)
    if found or (column := columns.find("period")) is None:
        return found
    found = _converted(columns, "period", "frequency", lambda periods: 2 / periods)
    if (
        too_short := found["frequency"] > (_HIGHEST_FREQUENCY if column.unit else 2 / _SHORTEST_PERIOD_WITHOUT_UNIT)
    ).any():
        raise InputError(
            f"{columns.table.place(int(too_short.argmax()))}: the period is too short for seconds. Add its unit to "
            f'the name of the column, as in "{column.name} [min]".'
        )
    return found


def measured_fdot(columns: Columns) -> Parameters:
    """Return fdot from its own column, or from the period's derivative as −Pdot f² / 2."""
    if found := _direct(columns, "fdot"):
        return found
    f = _frequencies(columns)
    return _converted(columns, "period_derivative", "fdot", lambda rates: -rates * f**2 / 2)


def fdot(columns: Columns) -> Parameters:
    """Return the measured fdot, or else the fdot that radiation alone causes, which is proportional to Mc^(5/3).

    Accretion may change the drift, so this is called only if the user lists fdot in `catalogue.known`. Otherwise
    `measured_fdot` is.
    """
    if (found := measured_fdot(columns)) or (masses := _chirp_mass(columns)) is None:
        return found
    f = _frequencies(columns)
    return _with_relative_error("fdot", radiation_drift(f, masses[0]), 5 / 3 * masses[1])


def sky_position(columns: Columns) -> Parameters:
    """Return `latitude` and `longitude`, or `right_ascension` and `declination`, or both, as the catalogue has them.

    If it has neither pair, its galactic coordinates are converted to ecliptic ones.
    """
    found = _direct(columns, "latitude")
    if not found and (found := _converted(columns, "sin_latitude", "latitude", _arcsin)):
        found |= {} if columns.find("longitude") else _direct(columns, "glass_longitude", "longitude")
    for key in ("longitude", "right_ascension", "declination"):
        found |= _direct(columns, key)
    return found or _from_galactic(columns)


def inclination(columns: Columns) -> Parameters:
    found = _direct(columns, "inclination")
    return found or _converted(columns, "cos_inclination", "inclination", lambda c: np.pi / 2 - _arcsin(c))


def amplitude(columns: Columns) -> Parameters:
    """Return the given amplitude, or else compute it from the masses and the distance D.

    It is proportional to Mc^(5/3) / D, so the errors of those carry over if it has no error of its own.
    """
    found = _direct(columns, "amplitude")
    if "amplitude_error" in found or not (column := columns.find("distance")):
        return found
    if found and columns.errors("distance") is None:
        return found
    distances, masses = _relative(columns, "distance"), _chirp_mass(columns)
    assert distances is not None
    relative_error = np.hypot(distances[1], 5 / 3 * masses[1] if masses else 0.0)
    if found:
        return _with_relative_error("amplitude", found["amplitude"], relative_error)
    if masses is None:
        return {}
    if not column.unit:
        raise InputError(f'{columns.table.source}: {column.label} needs a unit; add one to its name, as "[kpc]".')
    f = _frequencies(columns)
    values = radiation_amplitude(f, masses[0], distances[0])
    return _with_relative_error("amplitude", values, relative_error)


def polarization(columns: Columns) -> Parameters:
    """Return the polarization angle from the ecliptic. Mojito's PolarisationAngle is measured from the equator."""
    found, column = _direct(columns, "polarization"), columns.find("polarization")
    if column and column.name == "polarisationangle":
        declination, right_ascension = columns.values("declination"), columns.values("right_ascension")
        if declination is not None and right_ascension is not None:
            found["polarization"] = (
                found["polarization"] + sky.polarization_offset(declination, right_ascension)
            ) % np.pi
    return found


def phase(columns: Columns) -> Parameters:
    """Return the LDC's phase of the wave, which Mojito calls TrueAnomaly. GBGPU's phase has the opposite sign."""
    found = _direct(columns, "phase")
    return found or _converted(columns, "opposite_phase", "phase", np.negative)


# The keys are the names that `catalogue.known` accepts.
READERS = {
    "frequency": frequency,
    "fdot": fdot,
    "sky": sky_position,
    "inclination": inclination,
    "amplitude": amplitude,
    "polarization": polarization,
    "phase": phase,
}


def _frequencies(columns: Columns) -> Floats:
    """Return the frequencies for use in a formula, without checking them or counting their column as used again."""
    return frequency(Columns(columns.table, checked=False, with_errors=False))["frequency"]


def _arcsin(values: Floats) -> Floats:
    return np.arcsin(values.clip(-1, 1))


def _relative(columns: Columns, key: str) -> tuple[Floats, Floats] | None:
    """Return a quantity and its relative error, which is 0 where none is given."""
    if (values := columns.values(key)) is None:
        return None
    errors = columns.errors(key)
    return values, np.zeros(len(values)) if errors is None else np.nan_to_num(errors / values)


def _chirp_mass(columns: Columns) -> tuple[Floats, Floats] | None:
    """Return the chirp mass Mc = (m1 m2)^(3/5) / (m1 + m2)^(1/5), in solar masses, and its relative error."""
    if (given := _relative(columns, "chirp_mass")) is not None:
        return given
    first, second = _relative(columns, "mass_1"), _relative(columns, "mass_2")
    if first is None or second is None:
        return None
    total = first[0] + second[0]
    terms = [(0.6 - 0.2 * mass / total) * error for mass, error in (first, second)]
    return (first[0] * second[0]) ** 0.6 / total**0.2, np.hypot(*terms)


def _with_relative_error(name: str, values: Floats, relative_error: Floats) -> Parameters:
    return {name: values} | ({f"{name}_error": values * relative_error} if relative_error.any() else {})


def _from_galactic(columns: Columns) -> Parameters:
    """Return the ecliptic position from galactic coordinates. An error ellipse becomes the circle around it."""
    found = _direct(columns, "galactic_latitude", "b") | _direct(columns, "galactic_longitude", "l")
    if "b" not in found or "l" not in found:
        return {}
    latitude, longitude = sky.to_ecliptic(*sky.rotate(sky.GALACTIC_TO_EQUATORIAL, found["b"], found["l"]))
    position = {"latitude": latitude, "longitude": longitude}
    if "b_error" not in found and "l_error" not in found:
        return position
    radius = np.fmax(found.get("b_error", 0.0), found.get("l_error", 0.0) * np.cos(found["b"]))
    return position | {"latitude_error": radius, "longitude_error": radius / np.cos(latitude)}
