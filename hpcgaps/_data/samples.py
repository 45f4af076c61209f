"""Loading the channels onto the time grid, a block of rows at a time."""

import numpy as np

from hpcgaps._data.files.table import BLOCK, Table
from hpcgaps._data.roles import Roles, channel_of
from hpcgaps._data.sampling import Grid
from hpcgaps._errors import InputError
from hpcgaps._types import Bools, Floats


def load_channels(table: Table, roles: Roles, grid: Grid, scale: float) -> tuple[dict[str, Floats], dict[str, Bools]]:
    """Each channel, with NaN where it is not finite, and where a column that it is made of is exactly 0."""
    _check_last_line(table)
    channels = {name: np.full(grid.size, np.nan) for name in roles.channels}
    zeros = {name: np.zeros(grid.size, bool) for name in roles.channels}
    columns = roles.samples
    for start in range(0, columns[0].size, BLOCK):
        blocks = {column: np.ascontiguousarray(table.block(column, start)) for column in columns}
        where = grid.where(start, start + len(blocks[columns[0]]))
        for name, terms in roles.channels.items():
            with np.errstate(invalid="ignore", over="ignore"):
                total = np.add.reduce([weight * scale * blocks[column] for weight, column in terms])
            total[np.isinf(total)] = np.nan
            channels[name][where] = total
            zeros[name][where] = np.logical_or.reduce([blocks[column] == 0 for _, column in terms])
    return channels, zeros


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
