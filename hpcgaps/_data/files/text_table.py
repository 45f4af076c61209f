"""The one parser of text tables."""

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcgaps._data.files.cells import WHITESPACE, is_number, split_cells
from hpcgaps._data.files.table import Column, Table
from hpcgaps._data.files.text_layout import TextLayout, find_layout, is_comment
from hpcgaps._data.files.text_remarks import read_remarks
from hpcgaps._data.limits import check_size
from hpcgaps._errors import InputError
from hpcgaps._types import Floats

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
