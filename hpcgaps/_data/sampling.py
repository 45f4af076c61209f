"""Describe the even time grid of a data file, and recover it from time stamps that may be rounded or skip rows.

A row is a line of the file, and a sample is a point of the grid. A row's slot is the index of the sample that it fills.
"""

from dataclasses import dataclass

import numpy as np

from hpcgaps._data.files.labels import TIME
from hpcgaps._data.files.table import BLOCK, MAX_STORED_SAMPLES, Column, Table, check_size
from hpcgaps._errors import InputError
from hpcgaps._types import Bools, Floats, Ints

JITTER = 1e-3  # samples by which a time stamp may miss the grid; that is at most 0.003 rad of any signal's phase
_TIME_NAMES = ("time", "times", "timestamp", "timestamps", "tcb")
_MOST_ROWS_AT_ONCE = 2**25  # time stamps that are held whole, which take 256 MiB
_FIRST_ROWS = 2**20  # of a longer column, from which the grid is found


@dataclass(frozen=True)
class _LazySlots:
    """The slots of a file too long to hold, which are worked out from the time stamps, and checked, when sliced."""

    table: Table
    column: Column
    t0: float
    dt: float

    def __len__(self) -> int:
        return self.column.size

    def __getitem__(self, rows: slice) -> Ints:
        start = max(rows.start - 1, 0)  # to check the step into these rows too
        times = self.table.block(self.column, start, rows.stop - start) * self.table.scale(self.column, TIME)
        places = (times - self.t0) / self.dt
        slots = np.rint(places)
        even = (np.abs(places - slots) <= JITTER) & (np.diff(slots, prepend=-1) > 0) & (slots < 2**53)
        if not even.all():
            raise InputError(
                f"{self.table.place(start + int(even.argmin()))}: the time, {times[even.argmin()]:.12g} s, is out of "
                f"order or off the grid of {self.dt:.6g} s. Correct it, or resample the data onto an even grid."
            )
        return slots[rows.start - start :].astype(int)


@dataclass(frozen=True)
class TimeGrid:
    """The times t0 + n dt, in seconds, of the samples n = 0, ..., size − 1."""

    t0: float
    dt: float
    size: int
    slots: Ints | _LazySlots | None = None  # the sample that each row fills; None if every sample has a row
    cell: int = 1  # gaps are marked in cells of this many samples, one cell for each sample that decimation keeps

    @property
    def end(self) -> float:
        """The time of the first sample after the grid."""
        return self.t0 + self.size * self.dt

    @property
    def rows(self) -> int:
        """The number of samples that have a row."""
        return self.size if self.slots is None else len(self.slots)

    def samples_between(self, intervals: Floats) -> Ints:
        """Return the runs of samples with start <= t < stop, for `intervals` of shape (n, 2) in seconds."""
        return np.clip(np.ceil((intervals - self.t0) / self.dt - JITTER), 0, self.size).astype(int)

    def no_cells(self) -> Bools:
        return np.zeros(-(-self.size // self.cell), bool)

    def cells_of_rows(self, start: int, chosen: Bools) -> Ints:
        """Return the cell of each row that is `chosen`, among the rows from `start` on."""
        if self.slots is None:
            return (start + np.flatnonzero(chosen)) // self.cell
        return self.slots[start : start + len(chosen)][chosen] // self.cell

    def cells_of_runs(self, runs: Ints) -> Bools:
        """Return, for each cell, whether any of these runs of samples touches it."""
        cells = self.no_cells()
        for start, stop in runs[runs[:, 1] > runs[:, 0]].tolist():
            cells[start // self.cell : -(-stop // self.cell)] = True
        return cells

    def time(self, index: int) -> str:
        """Return the time of a sample as messages show it."""
        return f"t = {self.t0 + index * self.dt:.12g} s"


def is_time(table: Table, column: Column) -> bool:
    """Return whether the column holds times. One called t or T may be the T channel, whose values are tiny."""
    if column.name != "t":
        return column.name in _TIME_NAMES
    return column.unit in TIME or bool(np.any(np.abs(table.block(column, 0, 1000)) >= 1e-3))


def grid_of_times(table: Table, column: Column, stated_dt: float | None) -> TimeGrid:
    """Return the grid of a column of times. `stated_dt` wins over the measured interval if the times allow it."""
    if column.size <= _MOST_ROWS_AT_ONCE:
        return _find_grid(table, table.quantity(column, TIME), stated_dt)
    first = _find_grid(table, table.block(column, 0, _FIRST_ROWS) * table.scale(column, TIME), stated_dt)
    slots = _LazySlots(table, column, first.t0, first.dt)
    size = int(slots[column.size - 1 : column.size][0]) + 1
    check_size(size, f"{table.source}, to its last time stamp", MAX_STORED_SAMPLES)
    return TimeGrid(first.t0, first.dt, size, slots)


def _find_grid(table: Table, times: Floats, stated_dt: float | None) -> TimeGrid:
    dt = float(times[-1] - times[0]) / (len(times) - 1)
    if 0 < dt < np.inf and (deviation := _deviation(times, dt)) <= JITTER * dt:
        return TimeGrid(float(times[0]), _simplest_dt(dt, stated_dt, deviation, times, len(times)), len(times))
    slots = _slots_of(table, times)
    skips = np.count_nonzero(np.diff(slots) != 1)
    every_row = np.arange(len(times), dtype=slots.dtype)
    # Rounded times repeat or seem to skip every few rows. Doubled and absent rows come more seldom.
    if np.any(slots[1:] == slots[:-1]):
        readings = [every_row] if skips > 10 else []
    else:
        readings = [every_row, slots] if skips > max(len(times) / 10, 10) else [slots, every_row]
    for index in readings:
        if grid := _fit(times, index, stated_dt):
            return grid
    dt = (times[-1] - times[0]) / slots[-1]
    row = int(np.abs(np.diff(times) / np.maximum(np.diff(slots), 1) - dt).argmax()) + 1
    raise InputError(
        f"{table.place(row)}: the times are uneven ({times[row]:.12g} s follows {times[row - 1]:.12g} s, "
        f"and the usual step is {dt:.6g} s). Remove repeated rows, print the times with more digits, "
        "or resample the data onto an even grid."
    )


def _deviation(times: Floats, dt: float) -> float:
    """Return the largest distance (s) of a time from the grid that starts at the first, or NaN if a time is NaN."""
    ramp = times[0] + dt * np.arange(BLOCK)
    worst = [
        np.abs(times[start : start + BLOCK] - ramp[: len(times) - start] - start * dt).max()
        for start in range(0, len(times), BLOCK)
    ]
    return float(np.max(worst))


def _simplest_dt(dt: float, stated: float | None, deviation: float, times: Floats, size: int) -> float:
    """Return the stated interval, or else the shortest decimal, that the times cannot tell from `dt`."""
    slack = 2 * deviation + 8 * np.spacing(max(abs(times[0]), abs(times[-1])))
    candidates = ([stated] if stated else []) + [float(f"{dt:.{digits}g}") for digits in range(1, 18)]
    return next(candidate for candidate in candidates if abs(candidate - dt) * size <= slack)


def _slots_of(table: Table, times: Floats) -> Ints:
    """Return the slot of each row, taking the usual step between time stamps for one sample."""
    if not (finite := np.isfinite(times)).all():
        raise InputError(
            f"{table.place(int(finite.argmin()))}: the time is missing or infinite. "
            "Give every row its time, or remove the row."
        )
    steps = np.diff(times)
    if (backwards := steps < 0).any() or not steps.any():
        row = int(backwards.argmax()) + 1
        raise InputError(
            f"{table.place(row)}: the times are not in increasing order ({times[row]:.12g} s follows "
            f"{times[row - 1]:.12g} s). Sort the rows by time, or correct the time stamp."
        )
    forward = steps[steps > 0]
    usual = np.quantile(forward[:: len(forward) // 10_000 + 1], 0.1, method="lower")
    steps /= forward.mean(where=(forward > 0.6 * usual) & (forward < 1.6 * usual))
    row = int(steps.argmax()) + 1
    size = int(min(np.rint(steps, out=steps).sum(), 1e18)) + 1
    jump = f"{table.place(row)}: the time jumps from {times[row - 1]:.12g} s to {times[row]:.12g} s"
    check_size(size, f"{jump} (a wrong time stamp?)", MAX_STORED_SAMPLES - 1)
    if size > 100 * len(times):
        raise InputError(f"{jump}, and over 99% of the span has no rows. Correct the time stamp, or cut the file.")
    slots = np.zeros(len(times), np.int32)
    slots[1:] = np.cumsum(steps, out=steps)
    return slots


def _fit(times: Floats, index: Ints, stated_dt: float | None) -> TimeGrid | None:
    """Fit times = t0 + dt × index by least squares. Return None if a time misses that by more than its rounding."""
    centred = index - index.mean()
    residual = times - times.mean()
    dt = float(np.einsum("i,i", centred, residual) / np.einsum("i,i", centred, centred))
    centred *= dt
    residual -= centred
    t0 = float(times[0] - residual[0])
    np.abs(residual, out=residual)
    deviation, size = float(residual.max()), int(index[-1]) + 1
    if deviation > JITTER * dt and np.any(residual > JITTER * dt + _rounding(times)):
        return None
    tidy = _simplest_dt(dt, stated_dt, deviation, times, size)
    t0 += (dt - tidy) * float(index.mean())
    if abs(t0 - times[0]) <= max(deviation / 4, JITTER * dt):
        t0 = float(times[0])
    return TimeGrid(t0, tidy, size, index if size > len(times) else None)


def _rounding(times: Floats) -> Floats:
    """Return how far (s) printing with few digits, or single precision, can have moved each time."""
    magnitude = np.abs(times)
    decade = 10 ** np.floor(np.log10(np.maximum(magnitude, 1e-9)))

    def coarsest(unit: Floats | float) -> Floats | float:
        for digits in range(11):
            quantum = unit / 10**digits
            if np.all(np.abs(magnitude - np.rint(magnitude / quantum) * quantum) <= 1e-14 * magnitude):
                return quantum
        return 0.0

    significant = coarsest(decade)
    # Fewer than five significant digits are the mark of round times, not of rounded ones.
    quantum = np.maximum(np.minimum(significant, decade * 1e-4), coarsest(1.0))
    single = magnitude.astype(np.float32)
    if np.array_equal(single, magnitude):
        quantum = np.maximum(quantum, np.spacing(single))
    return 0.6 * quantum + 0.02 * quantum.max()
