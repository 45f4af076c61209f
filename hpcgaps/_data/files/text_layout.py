"""Finding the delimiter, the header and the first row among the opening lines of a text table."""

import re
from collections import Counter
from dataclasses import dataclass

from hpcgaps._data.files.cells import WHITESPACE, find_delimiter, is_number, parse_number, split_cells
from hpcgaps._data.files.labels import UNITS, plain_unit, split_label

COMMENT = "#%"
_LEAD_IN = re.compile(r"^(columns?|fields|format)\s*:", re.IGNORECASE)
_HEADER_MARKS = (r"\|", "\t", r"\s{2,}", r"(?<=[\])])[,;]?\s+")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")


@dataclass(frozen=True)
class TextLayout:
    delimiter: str
    labels: list[str]
    """One for each cell of a row; all empty if there is no header."""
    start: int
    """The index of the first line below the header."""
    header: int | None = None
    """The index of the line that gave the labels, if that is not simply the one above `start`."""


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(tuple(COMMENT)) and not _SPREADSHEET_ERROR.match(line)


def find_layout(lines: list[str]) -> TextLayout | None:
    """None if the lines hold no table."""
    content = {index: line for index, line in enumerate(lines) if line.strip() and not is_comment(line)}
    delimiter = find_delimiter(list(content.values()))
    rows = {index: row for index, line in content.items() if any(row := split_cells(line, delimiter))}
    numeric = {index: row for index, row in rows.items() if any(map(_is_value, row))}
    if not numeric:
        return _bare_header(content)
    # Ties go to the later rows, which are the least likely to be titles.
    width = Counter(len(row) for row in reversed(numeric.values())).most_common(1)[0][0]
    full = {index: row for index, row in numeric.items() if len(row) == width}
    first = _first_data_row(full)
    above = [index for index in rows if index < first and index not in numeric]
    if above and _fits(labels := _with_units([rows[index] for index in above[-2:]]), full[first]):
        return TextLayout(delimiter, labels + [""] * (width - len(labels)), above[-1] + 1)
    start = min(index for index in full if index > max(above, default=-1))
    for index in reversed(range(start)):
        if names := _loose_header(lines[index], delimiter, width):
            return TextLayout(delimiter, names, start, index)
    return TextLayout(delimiter, [""] * width, start)


def _bare_header(content: dict[int, str]) -> TextLayout | None:
    """A header with no rows below it, as in a list of gaps when there are none."""
    if len(content) != 1:
        return None
    ((index, line),) = content.items()
    delimiter = next((mark for mark in "\t;," if mark in line), WHITESPACE)
    return TextLayout(delimiter, split_cells(line, delimiter), index + 1)


def _is_value(cell: str) -> bool:
    return is_number(cell) or cell.lower() in ("nan", "true", "false")


def _first_data_row(rows: dict[int, list[str]]) -> int:
    """The first row with numbers in the columns that mostly hold them; a title may hold a number too."""
    counts = [sum(map(_is_value, cells)) for cells in zip(*rows.values(), strict=True)]
    numeric = [position for position, count in enumerate(counts) if 2 * count >= len(rows)]
    for index, row in rows.items():
        if all(_is_value(row[position]) for position in numeric):
            return index
    return min(rows)


def _fits(header: list[str], row: list[str]) -> bool:
    """Whether a row of text names the columns, rather than being a title or an empty sample."""
    named = sum(parse_number(cell) is None for cell in header)
    filled = sum(map(bool, row))
    return named >= max(filled - 1, min(filled, 2)) and not any(header[len(row) + 1 :])


def _with_units(rows: list[list[str]]) -> list[str]:
    """The header, given the last one or two rows of text, of which the second may hold units."""
    names, units = rows[0], rows[-1]
    known = [plain_unit(unit) in UNITS for unit in units if unit]
    if len(rows) == 2 and len(names) == len(units) and (all(known) or sum(known) >= max(2, len(known) / 2)):
        pairs = zip(names, units, strict=True)
        return [
            name if plain_unit(unit) in ("", "-", split_label(name)[1]) else f"{name} [{unit}]" for name, unit in pairs
        ]
    return rows[-1]


def _loose_header(line: str, delimiter: str, width: int) -> list[str] | None:
    """The names in a comment, or in a line that is set out otherwise than the rows, if there are as many as columns."""
    text = _LEAD_IN.sub("", line.lstrip(COMMENT + " \t"))
    ways = [split_cells(text, mark) for mark in (delimiter, ",", WHITESPACE) if is_comment(line)]
    if width > 1:
        ways += [[cell.strip() for cell in re.split(mark, text.strip(" |"))] for mark in _HEADER_MARKS]
    for cells in ways:
        if len(cells) == width and any(cells) and not any(is_number(cell) or cell.endswith(",") for cell in cells):
            return cells
    return None
