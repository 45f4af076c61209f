"""Finding the delimiter, the header and the first row among the opening lines of a text table.

What the lines above a text table say, apart from its header.

The one parser of text tables.
"""

import io
import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcgaps._data.files.labels import UNITS, plain_unit, split_label
from hpcgaps._data.files.table import (
    WHITESPACE,
    Column,
    Table,
    check_size,
    find_delimiter,
    is_number,
    parse_number,
    split_cells,
)
from hpcgaps._errors import InputError
from hpcgaps._types import Floats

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


_log = logging.getLogger(__name__)

_SETTING = re.compile(
    r"(dt|t0|fs|epoch|laser_frequency|tdi_generation)\s*[=:]\s*([-+]?\d+\.?\d*(?:e[-+]?\d{1,2})?)\s*(?:s|hz)?",
    re.IGNORECASE,
)
_UNIT = re.compile(r"[\[(]([^\[\]()]{1,12})[\])]|(?:\bin\s+|\bunits?\s*[=:]\s*|_)(\w{2,8})\b", re.IGNORECASE)
_ORDINARY_WORDS = ("day", "year", "hour", "minute", "degree")  # as in "gaps in year 2"
_LONGEST_SHOWN = 100


def read_remarks(path: Path, lines: list[str], layout: TextLayout) -> tuple[dict[str, float], str]:
    """The settings such as "dt = 5", and any line with a unit that no column has. What is not used is logged."""
    named = any(layout.labels)
    header = layout.start - 1 if layout.header is None and named else layout.header
    given = {UNITS.get(split_label(label)[1]) for label in layout.labels}
    settings, unused, with_unit = {}, "", ""
    for index, line in enumerate(lines[: layout.start]):
        text = line.strip(COMMENT + " \t,;")
        if setting := _SETTING.fullmatch(text):
            settings[setting[1].lower()] = float(setting[2])
        elif text and index != header:
            unused = text[:_LONGEST_SHOWN]
            words = [plain_unit(bare or word) for bare, word in _UNIT.findall(text) if word not in _ORDINARY_WORDS]
            if {UNITS.get(word, 1) for word in words} - {1} - given:
                with_unit = unused
    if with_unit:
        _log.warning('%s: "%s" names a unit, but does not fit the columns and is not used.', path, with_unit)
    elif unused and not named:
        _log.info('%s: "%s" does not name its %d column(s), and is not used.', path, unused, len(layout.labels))
    return settings, with_unit


_OPENING = re.compile(r"(?:.*\n){0,1000}")
_ROW_WITH_QUOTES = re.compile(r'^(?:[^"\n]*+(?<![^,;\t\n])(?:"[^"]*+")++)++[^"\n]*+$', re.MULTILINE)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


def read_text_table(path: Path, text: str, as_text: bool = False) -> Table:
    """The table in the file's `text`. With `as_text` no cell is converted ahead, so that long numbers stay names."""
    text = _one_line_per_row(text).rstrip("\n") + "\n"
    opening = _OPENING.findall(text, 0, 2**20)[0].split("\n")
    layout = find_layout(opening)
    if layout is None:
        raise InputError(
            f"{path}: the file is not HDF5, .npy or .npz, and holds no rows of numbers. "
            "Check that it is the right file, and complete."
        )
    count = text.count("\n") - layout.start
    check_size(count, str(path))
    body = sum(len(line) + 1 for line in opening[: layout.start])
    lines: Sequence[int] = range(layout.start + 1, layout.start + 1 + count)
    cells: NDArray[Any] | None = _plain_numbers(text[body:].encode(), layout) if count > 1000 and not as_text else None
    if cells is None or cells.shape != (count, len(layout.labels)):
        lines, cells = _rows(path, text, layout)
    settings, unused_header = read_remarks(path, opening, layout)
    return Table(str(path), _columns(cells, layout.labels), settings, lines, unused_header=unused_header)


def _one_line_per_row(text: str) -> str:
    """Moves line breaks from within quoted cells to the end of the row, which keeps the line numbers."""
    if '"' not in text:
        return text
    return _ROW_WITH_QUOTES.sub(lambda row: row[0].replace("\n", " ") + "\n" * row[0].count("\n"), text)


def _plain_numbers(body: bytes, layout: TextLayout) -> Floats | None:
    """The fast way through a long table that holds nothing but numbers and empty cells."""
    delimiter = None if layout.delimiter == WHITESPACE else layout.delimiter
    if delimiter:
        mark = delimiter.encode()
        if b"\n" + mark in body:
            return None
        for following in (mark, mark, b"\n"):
            body = body.replace(mark + following, mark + b"nan" + following)
    try:
        return np.loadtxt(io.BytesIO(body), delimiter=delimiter, ndmin=2)
    except ValueError:
        return None


def _rows(path: Path, text: str, layout: TextLayout) -> tuple[list[int], NDArray[np.object_]]:
    """The line numbers and the cells, as text, of the rows that are not empty."""
    width = len(layout.labels)
    needed = max((index + 1 for index, label in enumerate(layout.labels) if label), default=width)
    rows = {}
    for number, line in enumerate(text.split("\n")[layout.start :], layout.start + 1):
        row = [] if is_comment(line) else split_cells(line, layout.delimiter)
        if not any(row) or row == layout.labels or row[0].lower() in ("total", "sum"):
            continue
        if len(row) < needed or any(row[width:]):
            raise InputError(
                f"{path}, line {number}: {len(row)} cells where the table has {width} columns. If the file "
                "was cut short, copy it again; otherwise complete or remove the line, and quote any cell "
                "that holds the delimiter."
            )
        rows[number] = (row + [""] * width)[:width]
    if _has_decimal_commas(path, rows, layout.delimiter):
        for row in rows.values():
            row[:] = [cell.replace(",", ".") if is_number(cell) else cell for cell in row]
    return list(rows), np.array(list(rows.values()), dtype=object).reshape(-1, width)


def _has_decimal_commas(path: Path, rows: dict[int, list[str]], delimiter: str) -> bool:
    commas, points = (
        [(line, cell) for line, row in rows.items() for cell in row if mark in cell and is_number(cell)]
        for mark in ",."
    )
    unusual = points if delimiter == ";" else commas
    doubtful = [(line, cell) for line, cell in unusual if _MAYBE_THOUSANDS.fullmatch(cell)]
    if doubtful and (doubtful == unusual or (commas and points)):
        line, cell = doubtful[0]
        raise InputError(
            f'{path}, line {line}: the mark in "{cell}" could separate decimals or thousands. Save the '
            "table with commas between cells, decimal points and no thousands separators."
        )
    return bool(commas)


def _columns(cells: NDArray[Any], labels: list[str]) -> tuple[Column, ...]:
    """Leaves out what has no label in a header, such as row numbers, or else what is empty."""

    def column(label: str, values: NDArray[Any]) -> Column:
        return Column(label, len(values), lambda start, stop: values[start:stop])

    return tuple(
        column(label, values)
        for label, values in zip(labels, cells.T, strict=True)
        if (label if any(labels) else any(cell != "" and cell == cell for cell in values))
    )
