"""Splitting lines of text into cells, and cells into numbers."""

import csv
import math
import re
from collections import Counter
from contextlib import suppress

WHITESPACE = " "
_DELIMITERS = ("\t", ";", "|", WHITESPACE, ",")
_WORD = re.compile(r'"([^"]*)"|([^\s\[(]+(?:\s*[\[(][^\])]*[\])]\S*)?|\S+)')
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+−]?\d+)?")
_TO_PYTHON = str.maketrans("−dD", "-ee")
_WORDS = {"true": 1.0, "false": 0.0} | dict.fromkeys(
    ("", "-", "--", "–", "—", "na", "n/a", "#n/a", "null", "none"), math.nan
)


def is_number(cell: str) -> bool:
    """Whether the cell is written in digits, with either decimal mark."""
    return _NUMBER.fullmatch(cell) is not None


def parse_number(cell: str) -> float | None:
    """The value of a cell with a decimal point: NaN if it is marked as empty, None if it is text."""
    try:
        return float(cell.translate(_TO_PYTHON))
    except ValueError:
        return _WORDS.get(cell.lower())


def split_cells(line: str, delimiter: str) -> list[str]:
    if delimiter == WHITESPACE:
        return [quoted or word for quoted, word in _WORD.findall(line)]
    cells = line.split(delimiter)
    if '"' in line:
        with suppress(csv.Error):
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def find_delimiter(lines: list[str]) -> str:
    """The delimiter that gives the most rows of one width, and then the most numbers."""

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [split_cells(line, delimiter) for line in lines]
        numbers = sum(is_number(cell) for row in rows for cell in row)
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(widths.values(), default=0) if numbers else 0, numbers

    return max(_DELIMITERS, key=merit)
