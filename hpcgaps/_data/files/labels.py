"""Column labels: the name in any spelling, and the unit that comes with it."""

import math
import re
import unicodedata

from hpcgaps._lisa.constants import DAY


def _spelled(spellings: dict[str, float]) -> dict[str, float]:
    return {unit: scale for units, scale in spellings.items() for unit in units.split()}


# Units in the form that `plain_unit` gives, with their values in SI. No LISA table is in megahertz.
TIME = _spelled(
    {
        "s sec second seconds": 1,
        "ms": 1e-3,
        "min minute minutes": 60,
        "h hr hour hours": 3600,
        "d day days": DAY,
        "yr year years": 365.25 * DAY,
    }
)
FREQUENCY = _spelled({"hz hertz 1/s s-1": 1, "mhz": 1e-3, "uhz μhz": 1e-6, "nhz": 1e-9})
DRIFT = _spelled({"hz/s hzs-1 hz2 1/s2 s-2": 1, "mhz/s": 1e-3, "hz/yr": 1 / TIME["yr"]})
ANGLE = _spelled(
    {
        "rad radian radians": 1,
        "deg degree degrees °": math.pi / 180,
        "arcmin": math.pi / 180 / 60,
        "arcsec": math.pi / 180 / 3600,
    }
)
PURE = _spelled({"1 - strain dimensionless fractional fractionalfrequency relativefrequency": 1})
UNITS = TIME | FREQUENCY | DRIFT | ANGLE | PURE

_BRACKETED = re.compile(r"(.+?)[\[(](.*)[\])](.*)")
_SUFFIXED = re.compile(r"(.+?)[\s_/]+(?:in[\s_])?([^\s_]+)")


def plain_unit(unit: str) -> str:
    return re.sub(r"[\s^*{}\[\]()_]", "", unicodedata.normalize("NFKC", unit).casefold()).replace("−", "-")


def split_label(label: str) -> tuple[str, str]:
    """The name, as lower-case letters and digits, and the unit: "RA_deg" gives ("ra", "deg")."""
    name, unit = unicodedata.normalize("NFKC", label).strip(), ""
    if match := _BRACKETED.fullmatch(name):
        name, unit = match[1] + match[3], plain_unit(match[2])
    elif (match := _SUFFIXED.fullmatch(name)) and plain_unit(match[2]) in UNITS.keys() - PURE.keys():
        name, unit = match[1], plain_unit(match[2])
    return re.sub(r"[\W_]", "", name.casefold()), unit
