"""Finding the gaps that another tool has filled, with zeros, a constant or a straight line.

Noise makes the first or second difference of the samples vanish only by chance, and how often follows from how finely
they are rounded. A run of vanishing differences is a fill if it is too long for chance and ends abruptly, as those of a
smooth signal do not.
"""

import math

import numpy as np

from hpcgaps._data.files.table import Column, Table
from hpcgaps._intervals import find_runs, join_runs
from hpcgaps._types import Floats, Ints

_FALSE_ALARM = 1e-4  # in a whole column
_PROBES, _PROBE_ROWS = 8, 1024
_STRAIGHT = 1e-11  # of the usual second difference: what interpolating in double precision leaves
_COARSEST = 0.02  # rounding, over the usual difference, at which fills can still be told
_ABRUPT = 10
_PREDICTABLE = 1e7  # the condition number of a signal without noise, whose symmetries make single differences vanish
_NO_RUNS = np.empty((0, 2), int)


class FillFinder:
    """Takes one column in consecutive pieces. It keeps only runs, so its memory does not grow with the samples."""

    def __init__(self, table: Table, column: Column) -> None:
        starts = np.unique(np.linspace(0, max(column.size - _PROBE_ROWS, 0), _PROBES).astype(int))
        probe = np.concatenate([np.r_[table.block(column, start, _PROBE_ROWS), np.nan] for start in starts.tolist()])
        probe[~(np.abs(probe) < 1e100)] = np.nan
        self._flats = [_Flats(order, probe, column.size) for order in (1, 2)]
        self._zeros = [_NO_RUNS]
        self._tail = np.full(2, np.nan)

    def add(self, first: int, values: Floats) -> None:
        """The `values` begin at sample `first`."""
        if not values.all():
            self._zeros.append(first + find_runs(values == 0))
        for start, piece in ((first - 2, np.r_[self._tail, values[:2]]), (first, values)):
            with np.errstate(invalid="ignore", over="ignore"):
                differences = piece
                for flats in self._flats:
                    differences = np.diff(differences)
                    flats.add(start, differences, piece)
        self._tail = np.r_[self._tail, values[-2:]][-2:]

    def zeros(self) -> Ints:
        """The runs of exact zeros."""
        return join_runs(np.concatenate(self._zeros))[0]

    def filled(self) -> Ints:
        """The runs of samples that are constant, or lie on a line between two others. Zeros do not count."""
        constant, straight = (flats.runs() for flats in self._flats)
        return join_runs(np.concatenate([constant + np.array([0, 1]), straight + 1]))[0]


class _Flats:
    """The runs of vanishing differences of one order."""

    def __init__(self, order: int, probe: Floats, size: int) -> None:
        self._runs, self._ends = [_NO_RUNS], [np.empty(0)]
        self._shortest: int | None = None
        differences = np.diff(probe, order)
        magnitudes = np.abs(differences[np.abs(differences) > 0])
        usual = float(np.quantile(magnitudes, 0.9)) / 2.5 if len(magnitudes) else 0.0
        if usual > 0:
            self._rounding = max(order**2 * _rounding(probe), _STRAIGHT * usual)
            self._tolerance = self._rounding if order == 2 else 0.0
            if (chance := self._rounding / usual) < _COARSEST:
                self._shortest = math.ceil(math.log(_FALSE_ALARM / size) / math.log(chance))
                if _is_predictable(differences / usual):
                    self._shortest = max(self._shortest, 3)

    def add(self, first: int, differences: Floats, values: Floats) -> None:
        if self._shortest is None:
            return
        magnitudes = np.abs(differences)
        if (flat := magnitudes <= self._tolerance).any():
            runs = find_runs(flat & (values[1 : len(flat) + 1] != 0))
            around = np.r_[0, np.nan_to_num(magnitudes), 0]
            keep = (np.diff(runs)[:, 0] >= self._shortest) | (runs[:, 0] == 0) | (runs[:, 1] == len(flat))
            self._runs.append(first + runs[keep])
            self._ends.append(np.maximum(around[runs[:, 0]], around[runs[:, 1] + 1])[keep])

    def runs(self) -> Ints:
        if self._shortest is None:
            return _NO_RUNS
        runs, labels = join_runs(np.concatenate(self._runs))
        ends = np.zeros(len(runs))
        np.maximum.at(ends, labels, np.concatenate(self._ends))
        return runs[(np.diff(runs)[:, 0] >= self._shortest) & (ends > _ABRUPT * self._rounding)]


def _rounding(probe: Floats) -> float:
    """The unit of the last digit that was stored, for all but the largest values."""
    values = np.unique(np.abs(probe[np.abs(probe) > 0]))
    values = values[:: len(values) // 200 + 1]
    large = np.quantile(values, 0.98, method="lower")
    digits = np.quantile([np.format_float_scientific(value).index("e") - 1 for value in values], 0.7, method="higher")
    with np.errstate(over="ignore"):
        single = np.mean(values.astype(np.float32) == values) > 0.5
    return float(max(10 ** (np.floor(np.log10(large)) - digits + 1), large * 2.0 ** (-23 if single else -52)))


def _is_predictable(differences: Floats) -> bool:
    windows = np.lib.stride_tricks.sliding_window_view(np.r_[differences, np.full(16, np.nan)], 16)[::4]
    windows = windows[np.isfinite(windows).all(axis=1)]
    return len(windows) < 32 or bool(np.linalg.cond(windows) > _PREDICTABLE)
