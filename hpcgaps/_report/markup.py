"""HTML from the templates, in which all text is escaped."""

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
