"""Find the samples that flags, mask files and lists of intervals declare missing.

The public functions return one boolean for each cell of the data's grid, which is true if any sample in the cell is
missing. A cell is one sample of the file, or several if the file is decimated as it is read.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.labels import TIME
from hpcgaps._data.files.opening import open_file, sole_table
from hpcgaps._data.files.table import BLOCK, MAX_SAMPLES, Column, Table
from hpcgaps._data.sampling import JITTER, TimeGrid, grid_of_times, is_time
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import ARM_TIME
from hpcgaps._intervals import find_runs
from hpcgaps._types import Bools, Floats

# What 1 means in a column of each name.
FLAG_NAMES = dict.fromkeys(("gapmask", "mask", "good", "valid", "observed", "window"), "good") | dict.fromkeys(
    ("tdiflags", "etaflags", "qualityflags", "flags", "flag", "gap", "isgap", "missing"), "gap"
)
# How long before and after a single link's sample TDI 2 depends on it (s). TDI 2 delays a link by up to seven arms,
# and interpolates each delay. Together that is the 90 s which lisa-gap adds to a gap.
_TDI_REACH = (16.0, 16.0 + 7 * ARM_TIME)
_RANGE_SLACK = 1e-6  # a mask may leave [0, 1] by this much, which allows for rounding in single precision
_UNTAPERED = 1 - 1e-9  # a mask is 1 from here up, which allows only for rounding in double precision
_LISAGLITCH_TIMES = "sim_time_info -- [t0, t_end, dt]"


def flagged_by_any(table: Table, columns: Sequence[Column], ones: str | None, grid: TimeGrid) -> Bools:
    """Return the cells that any of these masks rules out. Gaps in Mojito's `eta_flags` are widened by TDI's reach."""
    missing = grid.no_cells()
    for column in sorted(columns, key=lambda column: column.name == "etaflags"):
        cells = _flagged(table, column, ones, grid)
        if column.name == "etaflags":
            before, after = (math.ceil(seconds / grid.dt) for seconds in _TDI_REACH)
            not_yet_masked = grid.cell * find_runs(cells & ~missing)
            cells = grid.cells_of_runs((not_yet_masked + np.array([-before, after])).clip(0))
        missing |= cells
    return missing


def _flagged(table: Table, column: Column, ones: str | None, grid: TimeGrid) -> Bools:
    """Return the cells that one mask rules out. `ones` is "good" or "gap" if the user says what 1 means."""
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
        if sense == "good" and (wrong := (values < -_RANGE_SLACK) | (values > 1 + _RANGE_SLACK)).any():
            raise InputError(
                f"{table.place(start + int(wrong.argmax()))}: the mask is {values[wrong][0]:g}, not between "
                '0 and 1. If every value but 0 marks a gap, set data.mask_ones = "gap".'
            )
        tapered = (values > 0) & (values < _UNTAPERED)
        good = values >= _UNTAPERED if sense == "good" else values == 0
        missing[grid.cells_of_rows(start, ~good)] = True
        ruled_out += int(np.count_nonzero(~good & ~tapered))
    if ones is None and (share := ruled_out / column.size) > 0.5:
        other = "gap" if sense == "good" else "good"
        raise InputError(
            f'{what} rules out {share:.0%} of the samples if 1 means "{sense}", so it looks inverted. '
            f'Set data.mask_ones = "{other}", or "{sense}" if so much is really missing.'
        )
    return missing


def read_mask(path: Path, ones: str | None, grid: TimeGrid, notes: list[str]) -> Bools:
    """Return the cells that a mask file rules out. A mask that has times is matched to the data by them."""
    with open_file(path) as content:
        table = content.table("tdis") if isinstance(content, Archive) and "tdis" in content else sole_table(content)
        masks, time = _mask_columns(table)
        if masks[0].size < 2:
            raise InputError(f"{path}: the mask has {masks[0].size} row(s), which cannot cover the data.")
        if time:
            mask_grid, masks = _in_order_of_time(table, time, masks, grid.dt)
        else:
            mask_grid = _stated_grid(table, masks[0].size) or grid
        covers = mask_grid.t0 <= grid.t0 + JITTER * grid.dt and mask_grid.end + JITTER * grid.dt > grid.end - grid.dt
        overlaps = (
            math.isclose(mask_grid.dt, grid.dt, rel_tol=JITTER) and mask_grid.t0 < grid.end and grid.t0 < mask_grid.end
        )
        if not (covers or overlaps or time) and mask_grid.size == grid.size:  # as when it was simulated from t = 0
            notes.append(
                f"Warning: {path.name} was made on another time axis, from {mask_grid.time(0)} in steps of "
                f"{mask_grid.dt:g} s. It has one value for each sample, and is applied in that order."
            )
            mask_grid = grid
        elif not covers or (time and mask_grid.rows / mask_grid.size < grid.rows / grid.size * (1 - JITTER)):
            raise InputError(
                f"{path}: the mask has {mask_grid.rows:,} values from {mask_grid.time(0)} to "
                f"{mask_grid.time(mask_grid.size)}, which do not cover the data, from {grid.time(0)} to "
                f"{grid.time(grid.size)}. Put both on one time axis, with data.t0 if the data have no times. "
                "A list of only the gaps belongs in data.gaps."
            )
        if mask_grid is grid:
            return flagged_by_any(table, masks, ones, grid)
        mask_grid = replace(mask_grid, cell=grid.cell if mask_grid.dt == grid.dt else 1)
        runs = mask_grid.cell * find_runs(flagged_by_any(table, masks, ones, mask_grid))
        return grid.cells_of_runs(grid.samples_between(mask_grid.t0 + mask_grid.dt * runs))


def _mask_columns(table: Table) -> tuple[list[Column], Column | None]:
    """Return the columns of a mask file that hold masks, and the column of their times if there is one."""
    masks = [column for column in table.columns if column.name in FLAG_NAMES]
    if not masks and len(table.columns) not in (1, 2):
        raise InputError(
            f"{table.source}: it is not clear which is the mask among: {table.labels()}. "
            'Name it "gap_mask" (1 = good) or "quality_flags" (1 = gap).'
        )
    time = next((column for column in table.columns if is_time(table, column)), None)
    masks = masks or [column for column in table.columns if column is not time][-1:] or list(table.columns)
    if time is None and len(table.columns) == 2 and not (first := table.columns[0]).label:
        head = table.block(first, 0, 1000)
        counts_rows = head[0] in (0, 1) and (np.diff(head) == 1).all()
        time = None if counts_rows else first
    return masks, time


def _in_order_of_time(table: Table, time: Column, masks: list[Column], dt: float) -> tuple[TimeGrid, list[Column]]:
    """Return the grid of a mask's times, and its columns sorted by time. `dt` is the data's sampling interval."""

    def in_order(column: Column) -> Column:
        return replace(column, read=Column.from_values("", table.numbers(column)[order]).read)

    if table.common_size([time, *masks]) <= MAX_SAMPLES and (np.diff(times := table.numbers(time)) < 0).any():
        order = np.argsort(times, kind="stable")
        time, masks = in_order(time), [in_order(column) for column in masks]
    return grid_of_times(table, time, dt), masks


def _stated_grid(table: Table, size: int) -> TimeGrid | None:
    """Return the grid of a mask of `size` rows, if its attributes give one, as Mojito's and lisaglitch's do."""
    attributes = table.attributes
    with suppress(KeyError, TypeError, ValueError):
        t0, _, dt = attributes.get(_LISAGLITCH_TIMES, (attributes.get("t0"), None, attributes.get("dt")))
        return TimeGrid(float(t0), float(dt), size) if float(dt) > 0 else None
    return None


def within(gaps: Path | tuple[tuple[float, float], ...], grid: TimeGrid, source: str) -> Bools:
    """Return the cells with a sample at start <= t < stop, for intervals in seconds that are listed or in a file."""
    intervals = _read_intervals(gaps) if isinstance(gaps, Path) else np.array(gaps)
    edges, source = grid.samples_between(intervals), str(gaps) if isinstance(gaps, Path) else source
    if len(edges) and np.all((edges[:, 1] == 0) | (edges[:, 0] == grid.size)):
        raise InputError(
            f"{source}: every interval of data.gaps lies outside the data, which run from {grid.time(0)} to "
            f"{grid.time(grid.size)}. Give seconds on that axis."
        )
    if len(edges) and np.all(edges[:, 0] == edges[:, 1]):
        raise InputError(
            f"{source}: no interval of data.gaps holds a sample; the longest is {np.diff(intervals).max():g} s. Times "
            'are in seconds, unless a header gives their unit, as in "start [d], stop [d]".'
        )
    return grid.cells_of_runs(edges)


def _read_intervals(path: Path) -> Floats:
    """Return the start and the stop of each gap in a table, in seconds, with shape (gaps, 2)."""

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
