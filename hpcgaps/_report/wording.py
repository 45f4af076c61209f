"""Numbers and names as the page shows them."""

import math
from typing import Any

from hpcgaps._report.markup import flagged

UNKNOWN = "–"


def number(value: float | None, style: str) -> str:
    return UNKNOWN if value is None else format(value, style).replace("-", "−")


def count(amount: int | str, noun: str) -> str:
    return f"{int(amount):,} {noun}{'s' * (int(amount) != 1)}"


def measured(value: float, std: float | None, unit: str) -> str:
    """A value to the second digit of its uncertainty. Frequencies come in mHz."""
    digits = 6
    if value and std:
        digits = min(16, max(1, math.floor(math.log10(abs(value))) - math.floor(math.log10(std)) + 2))
    return f"{_digits(value * 1e3, digits)}\xa0mHz" if unit == "Hz" else _digits(value, digits)


def width(std: float, unit: str) -> str:
    """An uncertainty to two digits. Frequencies come in nHz."""
    return f"{_digits(std * 1e9, 2)}\xa0nHz" if unit == "Hz" else _digits(std, 2)


def estimate(value: float, std: float, unit: str) -> str:
    return f"{measured(value, std, unit)} ±\xa0{width(std, unit)}"


def with_unit(name: str, unit: str) -> str:
    """Return a name with its unit. A frequency gets none, since its values carry theirs."""
    return name if unit in ("", "Hz") else f"{name} ({unit})"


def with_error(value: float | None, error: float | None) -> str:
    return number(value, ".2f") + ("" if value is None or error is None else f" ± {error:.2f}")


def diagnostics(own: dict[str, Any], targets: dict[str, Any]) -> list[str]:
    """The ESS and R-hat of a model or a parameter, marked where they miss their targets."""
    ess, rhat = own["ess"], own["rhat"]
    return [
        flagged(number(ess and math.floor(ess), ","), ess is not None and ess < targets["effective_samples"]),
        flagged(number(rhat or None, ".3f"), rhat is not None and rhat >= targets["rhat"]),
    ]


def _digits(value: float, digits: int) -> str:
    if not value:
        return "0"
    exponent = math.floor(math.log10(abs(value)))
    return number(value, f".{max(0, digits - 1 - exponent)}f" if -4 <= exponent < 7 else f".{digits - 1}e")
