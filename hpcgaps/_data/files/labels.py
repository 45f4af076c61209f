"""Split a column's label into a name and a unit, and convert that unit with astropy."""

import math
import re
import unicodedata
import warnings
from dataclasses import dataclass
from functools import cache

# For astropy's name of each common unit, the ways in which tables write it, in the form that `plain_unit` gives.
# These count in any letter case, so no table is in megahertz. Only these are recognised outside brackets, where
# astropy would take the A of "S_A" for amperes.
_SPELLINGS = {
    "": "1 - strain dimensionless fractional fractionalfrequency relativefrequency",
    "s": "s sec secs second seconds",
    "min": "min mins minute minutes",
    "h": "h hr hrs hour hours",
    "d": "d day days",
    "yr": "yr yrs year years",
    "Hz": "hz hertz 1/s s-1",
    "uHz": "uhz μhz",
    "Hz/s": "hz/s hzs-1 hz2 1/s2 s-2",
    "s/s": "s/s ss-1",
    "1/Hz": "1/hz /hz hz-1 strain2/hz",
    "Hz2/Hz": "hz2/hz hz2hz-1",
    "rad": "rad radian radians",
    "deg": "deg degree degrees ° dms d:m:s dd:mm:ss",
    "hourangle": "hourangle hms h:m:s hh:mm:ss",
    "solMass": "msun msol solmass m☉ m⊙ solar",
}
_PLAIN_NAMES = "ms mHz nHz mHz/s Hz/yr s/yr ms/yr arcmin arcsec mas kg pc kpc Mpc"  # these have no other spelling

UNITS = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split()}
UNITS |= {name.lower(): name for name in _PLAIN_NAMES.split()}
UNSCALED = {"", "s", "Hz", "Hz/s", "s/s", "1/Hz", "rad", "solMass"}  # a column without a unit is in one of these
HERTZ = ("hz", "hertz")
PURE = _SPELLINGS[""].split()

_BRACKETED = re.compile(r"(.+?)[\[(](.*)[\])](.*)")  # as in "t [d]"
_SUFFIXED = re.compile(r"(.+?)[\s_/]+(?:in[\s_])?([^\s_]+)")  # as in "ra_deg", "t/d" or "time in days"


@dataclass(frozen=True)
class Dimension:
    """A kind of quantity. `"min" in TIME` tells that a unit is of this kind, and `TIME["min"]` is 60."""

    base: str  # the unit to which values are converted, by astropy's name
    examples: str = ""  # for messages

    def __contains__(self, unit: str) -> bool:
        return bool(unit) and 0 < self[unit] < math.inf

    def __getitem__(self, unit: str) -> float:
        """Return the factor from a unit to the base unit, or NaN if there is none."""
        name = UNITS.get(plain_unit(unit), unit)
        if name == self.base:  # spares the import of astropy, since the LDC's and Mojito's files state only these
            return 1.0
        # A bare number in brackets need not be a factor, so a quantity without a dimension is never scaled.
        return _factor(name, self.base) if self.base else math.nan


TIME = Dimension("s", "s, min, h, d or yr")
FREQUENCY = Dimension("Hz", "Hz, mHz or µHz")
DRIFT = Dimension("Hz/s", "Hz/s or Hz/yr")
PERIOD_DRIFT = Dimension("s/s", "s/s or s/yr")
ANGLE = Dimension("rad", "rad, deg, arcmin, arcsec or mas")
MASS = Dimension("solMass", "Msun or kg")
DISTANCE = Dimension("m", "pc, kpc or Mpc")
NUMBER = Dimension("", "1 or strain")


@cache
def _factor(unit: str, base: str) -> float:
    from astropy import units

    try:
        with warnings.catch_warnings(action="ignore"):  # astropy frowns on two slashes
            return float(units.Unit(unit).to(base))
    except (ValueError, TypeError, ArithmeticError):
        return math.nan


def plain_unit(unit: str) -> str:
    """Return a unit in lower case, without spaces, brackets and signs of powers: "Hz s^-1" gives "hzs-1"."""
    return re.sub(r"[\s^*{}\[\]()_\"]", "", unicodedata.normalize("NFKC", unit).casefold()).replace("−", "-")


def split_label(label: str) -> tuple[str, str]:
    """Return the name in lower-case letters and digits, and the unit as written: "F_0 [mHz]" gives ("f0", "mHz")."""
    name, unit = unicodedata.normalize("NFKC", label).strip(), ""
    if match := _BRACKETED.fullmatch(name):
        name, unit = match[1] + match[3], match[2]
    elif (match := _SUFFIXED.fullmatch(name)) and UNITS.get(plain_unit(match[2])):
        name, unit = match[1], match[2]
    return re.sub(r"[\W_]", "", name.casefold()), unit if plain_unit(unit) else ""
