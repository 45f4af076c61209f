"""Loading the channels onto the time grid, a block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcgaps._data.decimation import Decimation, Decimator
from hpcgaps._data.files.table import BLOCK, Column, Table
from hpcgaps._data.preprocessed import FillFinder
from hpcgaps._data.roles import Roles, Terms, channel_of
from hpcgaps._data.sampling import TileGrid
from hpcgaps._errors import InputError
from hpcgaps._intervals import join_runs
from hpcgaps._parallel import stop
from hpcgaps._types import Bools, Floats, Ints


@dataclass(frozen=True)
class Loaded:
    """One channel, and what was seen in the file's columns that it is made of."""

    values: Floats
    """The kept samples, with NaN where they are not finite."""
    missing: Bools
    """The cells of the file's grid that have a sample which is absent or not finite."""
    not_finite: int
    """How many of the file's samples are absent or not finite."""
    zeros: Ints
    filled: Ints
    """Like `zeros`, runs of the file's samples."""


def load_channels(
    table: Table, roles: Roles, grid: TileGrid, scale: float, decimation: Decimation
) -> dict[str, Loaded]:
    _check_last_line(table)
    size = decimation.grid(grid).size
    finders = {column: FillFinder(table, column) for column in roles.samples}
    decimators = {column: Decimator(decimation) for column in roles.samples}
    channels, done = {name: np.empty(size) for name in roles.channels}, 0
    missing = {name: grid.no_cells() for name in roles.channels}
    counts = dict.fromkeys(roles.channels, 0)
    for first, blocks in _blocks(table, roles.samples, grid):
        stop.check()
        flawed, kept = {}, {}
        for column, values in blocks.items():
            finders[column].add(first, values)
            kept[column] = decimators[column].add(values)
            if not (finite := np.isfinite(values)).all():
                flawed[column] = ~finite
        places = slice(done, done + len(kept[column]))
        done = places.stop
        for name, terms in roles.channels.items():
            channels[name][places] = _combined(terms, kept, scale)
            if own := [flawed[column] for _, column in terms if column in flawed]:
                samples = first + np.flatnonzero(np.logical_or.reduce(own))
                missing[name][samples // grid.cell] = True
                counts[name] += len(samples)
    zeros, filled = ({key: get(own) for key, own in finders.items()} for get in (FillFinder.zeros, FillFinder.filled))
    return {
        name: Loaded(
            values=channels[name],
            missing=missing[name],
            not_finite=counts[name],
            zeros=join_runs(np.concatenate([zeros[column] for _, column in terms]))[0],
            filled=join_runs(np.concatenate([filled[column] for _, column in terms]))[0],
        )
        for name, terms in roles.channels.items()
    }


def _combined(terms: Terms, columns: dict[Column, Floats], scale: float) -> Floats:
    with np.errstate(invalid="ignore", over="ignore"):
        total = np.add.reduce([weight * scale * columns[column] for weight, column in terms])
    total[np.isinf(total)] = np.nan
    return total


def _blocks(table: Table, columns: list[Column], grid: TileGrid) -> Iterator[tuple[int, dict[Column, Floats]]]:
    """Consecutive pieces of the columns, each after its first sample, with NaN for absent rows."""
    done = 0
    for start in range(0, columns[0].size, BLOCK):
        blocks = {column: np.ascontiguousarray(table.block(column, start)) for column in columns}
        count = len(blocks[columns[0]])
        slots = None if grid.slots is None else grid.slots[start : start + count]
        end = done + count if slots is None else int(slots[-1]) + 1
        if end > grid.size:
            raise InputError(
                f"{table.place(start + count - 1)}: the time is later than that of the last row. Sort them."
            )
        if slots is None or end == done + count:
            yield done, blocks
        else:
            for first in range(done, end, BLOCK):
                rows = slice(*slots.searchsorted([first, first + BLOCK]))
                pieces = {column: np.full(min(BLOCK, end - first), np.nan) for column in columns}
                for column, piece in pieces.items():
                    piece[slots[rows] - first] = blocks[column][rows]
                yield first, pieces
        done = end


def _check_last_line(table: Table) -> None:
    """A text file that is cut within its last number has lost that number's exponent."""
    column = table.columns[-1]
    if table.lines is not None and (not column.label or channel_of(column)):
        *before, last = np.nan_to_num(np.abs(table.block(column, max(column.size - 100, 0))))
        if 0 < max(before) < 1e-6 * last:
            raise InputError(
                f"{table.place(column.size - 1)}: the last value, {last:g}, is so much larger than the "
                "others that the file seems cut short. Copy it again, or remove the line."
            )
