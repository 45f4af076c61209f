"""HTML from the templates, in which all text is escaped.

Numbers and names as the page shows them.
"""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

_FOLDER = Path(__file__).with_name("templates")
_TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(_FOLDER), autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
)

html: Any = _TEMPLATES.get_template("elements.html.jinja").module
"""Each macro of that template, as a function."""


def flagged(text: str, bad: bool) -> str:
    return html.bad(text) if bad else text


def table(columns: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> Markup:
    """The first `words` columns hold text and the others numbers. A column with no content is left out."""
    rows = list(rows)
    used = [index for index in range(len(columns)) if any(row[index] for row in rows)]
    cells = [[row[index] for index in used] for row in (columns, *rows)]
    return html.table(cells[0], cells[1:], sum(index < words for index in used))


def document(heading: str, sections: dict[Any, list[Markup]]) -> str:
    style = (_FOLDER / "style.css").read_text("utf-8")
    return _TEMPLATES.get_template("page.html.jinja").render(heading=heading, sections=sections, style=style)


UNKNOWN = "–"


def formatted(value: float | None, style: str) -> str:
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
    return formatted(value, ".2f") + ("" if value is None or error is None else f" ± {error:.2f}")


def diagnostics(own: dict[str, Any], targets: dict[str, Any]) -> list[str]:
    """The ESS and R-hat of a model or a parameter, marked where they miss their targets."""
    ess, rhat = own["ess"], own["rhat"]
    return [
        flagged(formatted(ess and math.floor(ess), ","), ess is not None and ess < targets["effective_samples"]),
        flagged(formatted(rhat or None, ".3f"), rhat is not None and rhat >= targets["rhat"]),
    ]


def _digits(value: float, digits: int) -> str:
    if not value:
        return "0"
    exponent = math.floor(math.log10(abs(value)))
    return formatted(value, f".{max(0, digits - 1 - exponent)}f" if -4 <= exponent < 7 else f".{digits - 1}e")
