"""Read a file's columns a block at a time, decimate them, and combine them into TDI channels on the time grid."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcgaps._data.decimation import Decimation, Decimator
from hpcgaps._data.files.table import BLOCK, Column, Table
from hpcgaps._data.preprocessed import FillFinder, union
from hpcgaps._data.roles import Roles, channel_of
from hpcgaps._data.sampling import TimeGrid
from hpcgaps._errors import InputError
from hpcgaps._parallel import stop
from hpcgaps._types import Bools, Floats, Ints


@dataclass(frozen=True)
class LoadedChannel:
    """One channel, with the flaws that were seen in the columns that it is made of."""

    values: Floats  # the samples that decimation keeps, with NaN where they are not finite
    missing: Bools  # the cells of the file's grid that hold a sample which is absent or not finite
    not_finite: int  # how many of the file's samples are absent or not finite
    zeros: Ints  # the runs of the file's samples that are exactly zero
    filled: Ints  # the runs of the file's samples that are constant or on a straight line


def load_channels(
    table: Table, roles: Roles, grid: TimeGrid, scale: float, decimation: Decimation
) -> dict[str, LoadedChannel]:
    """Return each channel of the `roles`, multiplied by `scale`. Only the decimated samples are ever held whole."""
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
            with np.errstate(invalid="ignore", over="ignore"):
                total = np.add.reduce([weight * scale * kept[column] for weight, column in terms])
            total[np.isinf(total)] = np.nan
            channels[name][places] = total
            if flaws := [flawed[column] for _, column in terms if column in flawed]:
                samples = first + np.flatnonzero(np.logical_or.reduce(flaws))
                missing[name][samples // grid.cell] = True
                counts[name] += len(samples)
    return {
        name: LoadedChannel(
            values=channels[name],
            missing=missing[name],
            not_finite=counts[name],
            zeros=union(*(runs for _, column in terms for runs in finders[column].zeros)),
            filled=union(*(finders[column].filled() for _, column in terms)),
        )
        for name, terms in roles.channels.items()
    }


def _blocks(table: Table, columns: list[Column], grid: TimeGrid) -> Iterator[tuple[int, dict[Column, Floats]]]:
    """Yield the index of each block's first sample, and the columns' values in it, with NaN for absent rows."""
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
    """Refuse a text file that is cut within its last number, which has then lost its exponent."""
    column = table.columns[-1]
    if table.lines is not None and (not column.label or channel_of(column)):
        *before, last = np.nan_to_num(np.abs(table.block(column, max(column.size - 100, 0))))
        if 0 < max(before) < 1e-6 * last:
            raise InputError(
                f"{table.place(column.size - 1)}: the last value, {last:g}, is so much larger than the "
                "others that the file seems cut short. Copy it again, or remove the line."
            )
