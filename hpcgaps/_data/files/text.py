"""Parse a text table, whether it holds a series, a mask, gaps, a catalogue or a PSD.

The opening lines show the delimiter, the header and the first row of data. Titles and comments may stand above the
header, and a row of units below it. NumPy reads a long table of plain numbers. Any other table is split by the csv
module, and its cells stay text until a column is asked for, so that an error can name its line.
"""

import csv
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

from hpcgaps._data.files.labels import UNITS, UNSCALED, plain_unit, split_label
from hpcgaps._data.files.table import Column, Table, check_size, parse_number
from hpcgaps._errors import InputError
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_OPENING_LINES = 1000  # are searched for the layout; more would allow longer preambles, and slow every reading
_OPENING_CHARACTERS = 2**20  # bounds that search if the lines are very long
_LONGEST_QUOTED = 100  # characters of a line that a message shows

_WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", _WHITESPACE, ",")  # the first wins a tie; a comma may also be a decimal mark
_HEADER_DELIMITERS = (r"\|", "\t", r"\s{2,}", r"(?<=[\])])[,;]?\s+")  # for a header that is set out unlike its rows
_COMMENT = "#%"
_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")  # is a cell, although it begins like a comment
_LEAD_IN = re.compile(r"^(columns?|fields|format)\s*:", re.IGNORECASE)
_WORD = re.compile(r'"([^"]*)"|([^\s\[(]+(?:\s*[\[(][^\])]*[\])]\S*)?|\S+)')  # keeps "t [s]" in one cell
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+−]?\d+)?")  # with a decimal point or comma
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SETTING = re.compile(
    r"(dt|t0|fs|epoch|laser_frequency|tdi_generation)\s*[=:]\s*([-+]?\d+\.?\d*(?:e[-+]?\d{1,2})?)\s*(?:s|hz)?",
    re.IGNORECASE,
)
_UNIT_IN_PROSE = re.compile(r"[\[(]([^\[\]()]{1,12})[\])]|(?:\bin\s+|\bunits?\s*[=:]\s*|_)(\w{2,8})\b", re.IGNORECASE)
_ORDINARY_WORDS = ("day", "year", "hour", "minute", "degree")  # are not units in a title such as "gaps in year 2"

_Rows = dict[int, list[str]]  # the cells of each row, by the index of the line on which it begins


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    labels: list[str]  # one for each cell of a row; all are empty if there is no header
    start: int  # the index of the first line of data
    header: int | None = None  # the index of the line that gave the labels


def read_text_table(path: Path, text: str, keep_text: bool = False) -> Table:
    """Return the table in a file's `text`. With `keep_text`, even a long table keeps its cells as text."""
    text = text.rstrip("\n") + "\n"
    opening = text[:_OPENING_CHARACTERS].split("\n", _OPENING_LINES)[:-1]
    if (layout := _find_layout(opening)) is None:
        raise InputError(
            f"{path}: the file is not HDF5, .npy or .npz, and holds no rows of numbers. "
            "Check that it is the right file, and complete."
        )
    count = text.count("\n") - layout.start
    check_size(count, str(path))
    body = sum(len(line) + 1 for line in opening[: layout.start])
    lines: Sequence[int] = range(layout.start + 1, layout.start + 1 + count)
    cells: NDArray[Any] | None = None
    if count > _OPENING_LINES and not keep_text:
        cells = _plain_numbers(text[body:].encode(), layout.delimiter)
    if cells is None or cells.shape != (count, len(layout.labels)):
        lines, cells = _text_cells(path, text, layout)
    settings, unused_header = _read_remarks(path, opening, layout)
    return Table(str(path), _columns(cells, layout.labels), settings, lines, unused_header=unused_header)


def _split_rows(lines: list[str], delimiter: str, start: int = 0) -> _Rows:
    """Split lines, of which the first has the index `start`, into cells. A comment gives an empty row.

    A quoted cell may go on over several lines. If its quote is never closed, its row is the last one.
    """
    content = ("" if _is_comment(line) else line + " " for line in lines)  # the space stands for a quoted line break
    if delimiter == _WHITESPACE:
        return {i: [quoted or word for quoted, word in _WORD.findall(line)] for i, line in enumerate(content, start)}
    reader = csv.reader(content, delimiter=delimiter, skipinitialspace=True)
    rows, index = {}, start
    try:
        for cells in reader:
            rows[index], index = [cell.strip() for cell in cells], start + reader.line_num
    except csv.Error:  # the cell has outgrown the csv module's limit
        rows[index] = []
    return rows


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith(tuple(_COMMENT)) and not _SPREADSHEET_ERROR.match(line)


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) or cell.lower() in ("nan", "true", "false")


def _delimiter_score(lines: list[str], delimiter: str) -> tuple[int, int]:
    """Return how many rows of one width a delimiter gives, and how many numbers."""
    rows = _split_rows(lines, delimiter).values()
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for row in rows for cell in row)
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths.values(), default=0) if numbers else 0, numbers


def _find_layout(lines: list[str]) -> _Layout | None:
    """Return the layout of the table that begins in these lines, or None if they hold none."""
    delimiter = max(_DELIMITERS, key=lambda delimiter: _delimiter_score(lines, delimiter))
    rows = {index: row for index, row in _split_rows(lines, delimiter).items() if any(row)}
    numeric = {index: row for index, row in rows.items() if any(map(_is_value, row))}
    if not numeric:
        if len(rows) != 1:
            return None
        (header,) = rows  # it has no rows below it, as in a list of gaps when there are none
        delimiter = next((mark for mark in "\t;," if mark in lines[header]), _WHITESPACE)
        return _Layout(delimiter, _split_rows([lines[header]], delimiter)[0], header + 1, header)
    # Ties go to the later rows, which are the least likely to be titles.
    width = Counter(len(row) for row in reversed(numeric.values())).most_common(1)[0][0]
    full = {index: row for index, row in numeric.items() if len(row) == width}
    first = _first_data_row(full)
    above = [index for index in rows if index < first and index not in numeric]
    if above and _names_columns(labels := _labels_with_units([rows[index] for index in above[-2:]]), full[first]):
        start = min(index for index in rows if index > above[-1])
        return _Layout(delimiter, labels + [""] * (width - len(labels)), start, above[-1])
    start = min(index for index in full if index > max(above, default=-1))
    for index in reversed(range(start)):
        if names := _loose_header(lines[index], delimiter, width):
            return _Layout(delimiter, names, start, index)
    return _Layout(delimiter, [""] * width, start)


def _first_data_row(rows: _Rows) -> int:
    """Return the first row with values in all the columns that mostly hold them. A title may hold a number too."""
    counts = [sum(map(_is_value, cells)) for cells in zip(*rows.values(), strict=True)]
    numeric = [position for position, count in enumerate(counts) if 2 * count >= len(rows)]
    return next((index for index, row in rows.items() if all(_is_value(row[i]) for i in numeric)), min(rows))


def _names_columns(header: list[str], row: list[str]) -> bool:
    """Return whether a row of text names the columns of `row`, and is neither a title nor a missing sample."""
    named = sum(parse_number(cell) is None for cell in header)
    filled = sum(map(bool, row))
    return named >= max(filled - 1, min(filled, 2)) and not any(header[len(row) + 1 :])


def _labels_with_units(rows: list[list[str]]) -> list[str]:
    """Return the labels in the last one or two rows of text above the data, of which the second may hold units."""
    names, units = rows[0], rows[-1]
    known = [plain_unit(unit) in UNITS for unit in units if unit]
    if len(rows) == 2 and len(names) == len(units) and (all(known) or sum(known) >= max(2, len(known) / 2)):
        return [
            name if plain_unit(unit) in ("", "-", plain_unit(split_label(name)[1])) else f"{name} [{unit}]"
            for name, unit in zip(names, units, strict=True)
        ]
    return rows[-1]


def _loose_header(line: str, delimiter: str, width: int) -> list[str] | None:
    """Return the labels in a comment, or in a line with a delimiter of its own, if there are `width` of them."""
    text = _LEAD_IN.sub("", line.lstrip(_COMMENT + " \t"))
    splits = [_split_rows([text], mark)[0] for mark in (delimiter, ",", _WHITESPACE) if _is_comment(line)]
    if width > 1:
        splits += [[cell.strip() for cell in re.split(mark, text.strip(" |"))] for mark in _HEADER_DELIMITERS]
    for cells in splits:
        if (
            len(cells) == width
            and any(cells)
            and not any(_NUMBER.fullmatch(cell) or cell[-1:] == "," for cell in cells)
        ):
            return cells
    return None


def _read_remarks(path: Path, lines: list[str], layout: _Layout) -> tuple[dict[str, float], str]:
    """Return the settings above the table, such as "dt = 5", and any line there with a unit that no column has."""
    given = {UNITS.get(plain_unit(split_label(label)[1])) for label in layout.labels}
    settings, unused, with_unit = {}, "", ""
    for index, line in enumerate(lines[: layout.start]):
        text = line.strip(_COMMENT + " \t,;")
        if setting := _SETTING.fullmatch(text):
            settings[setting[1].lower()] = float(setting[2])
        elif text and index != layout.header:
            unused = text[:_LONGEST_QUOTED]
            words = [
                bracketed or word for bracketed, word in _UNIT_IN_PROSE.findall(text) if word not in _ORDINARY_WORDS
            ]
            if {UNITS.get(plain_unit(word), "") for word in words} - UNSCALED - given:
                with_unit = unused
    if with_unit:
        _log.warning('%s: "%s" names a unit, but does not fit the columns and is not used.', path, with_unit)
    elif unused and not any(layout.labels):
        _log.info('%s: "%s" does not name its %d column(s), and is not used.', path, unused, len(layout.labels))
    return settings, with_unit


def _plain_numbers(body: bytes, delimiter: str) -> Floats | None:
    """Return the rows below the header as a matrix, or None unless they hold only numbers and empty cells."""
    if delimiter != _WHITESPACE:
        mark = delimiter.encode()
        if b"\n" + mark in body:
            return None
        for following in (mark, mark, b"\n"):  # one pass fills only every second cell of an empty stretch
            body = body.replace(mark + following, mark + b"nan" + following)
    try:
        return np.loadtxt(io.BytesIO(body), delimiter=None if delimiter == _WHITESPACE else delimiter, ndmin=2)
    except ValueError:
        return None


def _text_cells(path: Path, text: str, layout: _Layout) -> tuple[list[int], NDArray[np.object_]]:
    """Return the line numbers and the cells of the data, without empty rows, repeated headers and totals."""
    width = len(layout.labels)
    needed = max((index + 1 for index, label in enumerate(layout.labels) if label), default=width)
    rows = _split_rows(text.split("\n")[layout.start :], layout.delimiter, layout.start)
    if max(rows) < text.count("\n"):  # the empty line after the last line end has no row of its own
        raise InputError(f"{path}, line {max(rows) + 1}: a quotation mark is never closed. Close or remove it.")
    rows = {
        index: row
        for index, row in rows.items()
        if any(row) and row != layout.labels and row[0].lower() not in ("total", "sum")
    }
    for index, row in rows.items():
        if len(row) < needed or any(row[width:]):
            raise InputError(
                f"{path}, line {index + 1}: {len(row)} cells where the table has {width} columns. If the file "
                "was cut short, copy it again; otherwise complete or remove the line, and quote any cell "
                "that holds the delimiter."
            )
        rows[index] = (row + [""] * width)[:width]
    if _has_decimal_commas(path, rows, layout.delimiter):
        for row in rows.values():
            row[:] = [cell.replace(",", ".") if _NUMBER.fullmatch(cell) else cell for cell in row]
    return [index + 1 for index in rows], np.array(list(rows.values()), dtype=object).reshape(-1, width)


def _has_decimal_commas(path: Path, rows: _Rows, delimiter: str) -> bool:
    """Return whether any number has a decimal comma. Refuse a table in which "1,200" or "1.200" may mean 1200."""
    commas, points = (
        [(index, cell) for index, row in rows.items() for cell in row if mark in cell and _NUMBER.fullmatch(cell)]
        for mark in ",."
    )
    unusual = points if delimiter == ";" else commas
    doubtful = [(index, cell) for index, cell in unusual if _MAYBE_THOUSANDS.fullmatch(cell)]
    if doubtful and (doubtful == unusual or (commas and points)):
        index, cell = doubtful[0]
        raise InputError(
            f'{path}, line {index + 1}: the mark in "{cell}" could separate decimals or thousands. Save the '
            "table with commas between cells, decimal points and no thousands separators."
        )
    return bool(commas)


def _columns(cells: NDArray[Any], labels: list[str]) -> tuple[Column, ...]:
    """Return the columns that have a label or, if there is no header, the columns that are not empty."""
    return tuple(
        Column.from_values(label, values)
        for label, values in zip(labels, cells.T, strict=True)
        if (label if any(labels) else any(cell != "" and cell == cell for cell in values))  # NaN differs from itself
    )
