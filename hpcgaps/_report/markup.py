"""HTML in which all text is escaped, unless it was built here."""

import html
from collections.abc import Iterable, Sequence


class Html(str):
    """Markup that is safe to put in the page as it is."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def void(name: str, /, **attributes: object) -> Html:
    """An opening tag. In attribute names, class_ is class and http_equiv is http-equiv; None leaves one out."""
    pairs = (
        f' {key.strip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
        if value is not None
    )
    return Html(f"<{name}{''.join(pairs)}>")


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    return Html(f"{void(name, **attributes)}{join(children)}</{name}>")


def note(*children: str) -> Html:
    return tag("p", *children, class_="note")


def flagged(text: str, bad: bool) -> str:
    return tag("strong", text, class_="bad") if bad else text


def folded(title: str, *children: str) -> Html:
    return tag("details", tag("summary", title), *children)


def bullets(items: Sequence[str], most: int = 6) -> Html:
    """A list, folded beyond its first few items."""
    first, rest = (tag("ul", *(tag("li", item) for item in part)) for part in (items[:most], items[most:]))
    return join([first, folded(f"and {len(items) - most} more", rest)] if len(items) > most else [first] * bool(items))


def table(columns: Sequence[str], rows: Iterable[Sequence[str]], words: int = 1) -> Html:
    """The first `words` columns hold text and the others numbers. A column with no content is left out."""
    rows = list(rows)
    used = [index for index in range(len(columns)) if any(row[index] for row in rows)]

    def line(kind: str, cells: Sequence[str]) -> Html:
        return tag("tr", *(tag(kind, cells[index], class_="text" if index < words else None) for index in used))

    body = tag("tbody", *(line("td", row) for row in rows))
    return tag("div", tag("table", tag("thead", line("th", columns)), body), class_="scroll")
