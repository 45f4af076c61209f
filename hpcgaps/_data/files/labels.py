"""Column labels: the name in any spelling, and the unit that comes with it."""

import math
import re
import unicodedata

from hpcgaps._instrument.constants import DAY, PARSEC


def _spelled(spellings: dict[str, float]) -> dict[str, float]:
    return {unit: scale for units, scale in spellings.items() for unit in units.split()}


# Units in the form that `plain_unit` gives, with their values in SI. No LISA table is in megahertz.
TIME = _spelled(
    {
        "s sec secs second seconds": 1,
        "ms": 1e-3,
        "min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": DAY,
        "yr yrs year years": 365.25 * DAY,
    }
)
FREQUENCY = _spelled({"hz hertz 1/s s-1": 1, "mhz": 1e-3, "uhz μhz": 1e-6, "nhz": 1e-9})
DRIFT = _spelled({"hz/s hzs-1 hz2 1/s2 s-2": 1, "mhz/s": 1e-3, "hz/yr": 1 / TIME["yr"]})
ANGLE = _spelled(
    {
        "rad radian radians": 1,
        "deg degree degrees ° dms d:m:s dd:mm:ss": math.pi / 180,
        "arcmin": math.pi / 180 / 60,
        "arcsec": math.pi / 180 / 3600,
        "mas": math.pi / 180 / 3_600_000,
    }
)
PERIOD_DRIFT = _spelled({"s/s ss-1 1 -": 1, "s/yr": 1 / TIME["yr"], "ms/yr": 1e-3 / TIME["yr"]})
MASS = _spelled({"msun msol solmass m☉ m⊙ solar": 1, "kg": 1 / 1.988_41e30})  # in solar masses
DISTANCE = _spelled({"pc": PARSEC, "kpc": 1e3 * PARSEC, "mpc": 1e6 * PARSEC})
HERTZ = ("hz", "hertz")
PURE = _spelled({"1 - strain dimensionless fractional fractionalfrequency relativefrequency": 1})
UNITS = TIME | FREQUENCY | DRIFT | ANGLE | PERIOD_DRIFT | MASS | DISTANCE | PURE | _spelled({"hms h:m:s": 1})

_BRACKETED = re.compile(r"(.+?)[\[(](.*)[\])](.*)")
_SUFFIXED = re.compile(r"(.+?)[\s_/]+(?:in[\s_])?([^\s_]+)")


def plain_unit(unit: str) -> str:
    return re.sub(r"[\s^*{}\[\]()_\"]", "", unicodedata.normalize("NFKC", unit).casefold()).replace("−", "-")


def split_label(label: str) -> tuple[str, str]:
    """The name, as lower-case letters and digits, and the unit: "RA_deg" gives ("ra", "deg")."""
    name, unit = unicodedata.normalize("NFKC", label).strip(), ""
    if match := _BRACKETED.fullmatch(name):
        name, unit = match[1] + match[3], plain_unit(match[2])
    elif (match := _SUFFIXED.fullmatch(name)) and plain_unit(match[2]) in UNITS.keys() - PURE.keys():
        name, unit = match[1], plain_unit(match[2])
    return re.sub(r"[\W_]", "", name.casefold()), unit
