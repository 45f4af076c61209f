"""Gaps that are declared by flags, masks and lists of intervals. Each function gives the cells that they touch."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.labels import TIME
from hpcgaps._data.files.opening import open_file, sole_table
from hpcgaps._data.files.table import BLOCK, Column, Table
from hpcgaps._data.sampling import JITTER, Grid
from hpcgaps._errors import InputError
from hpcgaps._types import Bools, Floats

FLAG_NAMES = dict.fromkeys(("gapmask", "mask", "good", "valid", "observed", "window"), "good") | dict.fromkeys(
    ("tdiflags", "qualityflags", "flags", "flag", "gap", "isgap", "missing"), "gap"
)
"""What 1 means in a column of each name."""


def flagged(table: Table, column: Column, ones: str | None, grid: Grid) -> Bools:
    """The samples that a mask rules out. `ones` is what the user says that 1 means."""
    sense = ones or FLAG_NAMES.get(column.name, "good")
    what = f"{table.source}: the mask {column.label}".rstrip()
    if grid.slots is None or column.size != len(grid.slots):  # else there is one value for each row
        if column.size != grid.size:
            raise InputError(
                f"{what} has {column.size:,} values and the data have {grid.size:,} samples. Give one value "
                "for each sample; a table of start and stop times belongs in data.gaps."
            )
        grid = replace(grid, slots=None)
    missing, ruled_out = grid.no_cells(), 0
    for start in range(0, column.size, BLOCK):
        stored = column.read(start, min(start + BLOCK, column.size))
        if stored.dtype.kind in "biuf" and (stored == int(sense == "good")).all():
            continue
        values = table.block(column, start)
        if sense == "good" and (wrong := (values < -1e-6) | (values > 1 + 1e-6)).any():
            raise InputError(
                f"{table.place(start + int(wrong.argmax()))}: the mask is {values[wrong][0]:g}, not between "
                '0 and 1. If every value but 0 marks a gap, set data.mask_ones = "gap".'
            )
        tapered = (values > 0) & (values < 1 - 1e-9)
        good = values >= 1 - 1e-9 if sense == "good" else values == 0
        missing[grid.cells_of_rows(start, ~good)] = True
        ruled_out += int(np.count_nonzero(~good & ~tapered))
    if ones is None and (share := ruled_out / column.size) > 0.5:
        other = "gap" if sense == "good" else "good"
        raise InputError(
            f'{what} rules out {share:.0%} of the samples if 1 means "{sense}", so it looks inverted. '
            f'Set data.mask_ones = "{other}", or "{sense}" if so much is really missing.'
        )
    return missing


def read_mask(path: Path, ones: str | None, grid: Grid) -> Bools:
    with open_file(path) as content:
        table = _mask_table(content)
        column = table.find(FLAG_NAMES)
        if column is None and len(table.columns) not in (1, 2):
            raise InputError(
                f"{path}: it is not clear which is the mask among: {table.labels()}. "
                'Name it "gap_mask" (1 = good) or "quality_flags" (1 = gap).'
            )
        return flagged(table, column or table.columns[-1], ones, grid)


def _mask_table(content: Archive | Table) -> Table:
    if isinstance(content, Archive) and "tdis/tdi_flags" in content:
        return content.table("tdis/tdi_flags")
    return sole_table(content)


def within(gaps: Path | tuple[tuple[float, float], ...], grid: Grid, source: str, notes: list[str]) -> Bools:
    """The samples with start <= t < stop, for intervals that are listed or in a table."""
    intervals = _read_intervals(gaps) if isinstance(gaps, Path) else np.array(gaps)
    edges = np.clip(np.ceil((intervals - grid.t0) / grid.dt - JITTER), 0, grid.size).astype(int)
    if len(edges) and np.all((edges[:, 1] == 0) | (edges[:, 0] == grid.size)):
        raise InputError(
            f"{gaps if isinstance(gaps, Path) else source}: every interval of data.gaps lies outside the "
            f"data, which run from {grid.time(0)} to {grid.time(grid.size)}. Give seconds on that axis."
        )
    if len(edges) and np.all(edges[:, 0] == edges[:, 1]):
        notes.append(
            f"Warning: no interval of data.gaps holds a sample; the longest is {np.diff(intervals).max():g} s. Times "
            'are in seconds, unless a header gives their unit, as in "start [d], stop [d]".'
        )
    return grid.cells_of_runs(edges)


def _read_intervals(path: Path) -> Floats:
    def forms(*words: str) -> set[str]:
        return {form.format(word) for word in words for form in ("{}", "{}s", "t{}", "gap{}", "{}time", "gap{}time")}

    with open_file(path) as content:
        table = sole_table(content)
        if table.unused_header:
            raise InputError(
                f'{table.source}: the unit in "{table.unused_header}" cannot be matched to the columns. '
                'Write the header as in "start [d], stop [d]".'
            )
        start = table.find(forms("start", "begin", "from") | {"t0"})
        stop = table.find(forms("stop", "end", "to") | {"t1"})
        length = None if stop else table.find(forms("duration", "length"))
        if len(table.columns) == 2 and not any(column.label for column in table.columns):
            start, stop = table.columns
        if start is None or (end := stop or length) is None:
            raise InputError(
                f"{table.source}: a table of gaps needs the columns start and stop, or start and duration; "
                f"there are: {table.labels()}. Name them in a header row. A mask belongs in data.mask."
            )
        table.common_size([start, end])
        starts = table.quantity(start, TIME)
        stops = table.quantity(end, TIME) + (starts if length else 0)
        if bool(start.unit) != bool(end.unit) and table.scale(start, TIME) != table.scale(end, TIME) and not length:
            raise InputError(f"{table.source}: only one of {start.label} and {end.label} has a unit. Give it for both.")
        if not (valid := stops >= starts).all():
            raise InputError(
                f"{table.place(int(valid.argmin()))}: the gap lacks a time, or stops before it starts. "
                'Correct the row; if the second column is a length, name it "duration".'
            )
        return np.column_stack([starts, stops])
