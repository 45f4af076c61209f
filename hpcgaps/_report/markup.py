"""Make the report's HTML from the templates, which escape all text, and format its numbers and names."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

UNKNOWN = "–"
TEMPLATES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
    autoescape=True,
    trim_blocks=True,
    undefined=jinja2.StrictUndefined,
)

html: Any = TEMPLATES.get_template("elements.html.jinja").module
"""The macros of that template, as functions that return markup."""


def table(columns: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Markup:
    """Return a table whose first `text_columns` hold text and the others numbers. Empty columns are left out."""
    rows = list(rows)
    used = [index for index in range(len(columns)) if any(row[index] for row in rows)]
    header, *body = [[row[index] for index in used] for row in (columns, *rows)]
    return html.table(header, body, sum(index < text_columns for index in used))


def flagged(text: str, bad: bool) -> str:
    return html.bad(text) if bad else text


def formatted(value: float | None, style: str) -> str:
    """Format a number with a typographic minus sign, or return a dash if it is unknown."""
    return UNKNOWN if value is None else format(value, style).replace("-", "−")


def count(amount: int | str, noun: str) -> str:
    """Return the amount with its noun, as in "1 source" or "2 sources"."""
    return f"{int(amount):,} {noun}{'s' * (int(amount) != 1)}"


def measured(value: float, std: float | None, unit: str) -> str:
    """Format a value to the second digit of its uncertainty, or else to six digits. Frequencies are shown in mHz."""
    digits = 6
    if value and std:
        digits = min(16, max(1, math.floor(math.log10(abs(value))) - math.floor(math.log10(std)) + 2))
    return f"{_to_digits(value * 1e3, digits)}\xa0mHz" if unit == "Hz" else _to_digits(value, digits)


def uncertainty(std: float, unit: str) -> str:
    """Format an uncertainty to two digits. Frequencies are shown in nHz."""
    return f"{_to_digits(std * 1e9, 2)}\xa0nHz" if unit == "Hz" else _to_digits(std, 2)


def estimate(value: float, std: float, unit: str) -> str:
    return f"{measured(value, std, unit)} ±\xa0{uncertainty(std, unit)}"


def with_unit(name: str, unit: str) -> str:
    """Return a name with its unit. A frequency gets none, since its values carry theirs."""
    return name if unit in ("", "Hz") else f"{name} ({unit})"


def _to_digits(value: float, digits: int) -> str:
    """Format a value to so many significant digits, with an exponent only if it is very small or large."""
    if not value:
        return "0"
    exponent = math.floor(math.log10(abs(value)))
    return formatted(value, f".{max(0, digits - 1 - exponent)}f" if -4 <= exponent < 7 else f".{digits - 1}e")
