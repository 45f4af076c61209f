"""This module handles runs of consecutive samples, such as gaps, as (start, stop) index pairs, the stop excluded."""

import numpy as np

from hpcgaps._types import Bools, Ints


def find_runs(flags: Bools) -> Ints:
    """Return the runs of True in `flags`, in order, with shape (runs, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def run_indices(runs: Ints) -> Ints:
    """Return every index that the runs cover, run after run."""
    lengths = runs[:, 1] - runs[:, 0]
    return np.repeat(runs[:, 1] - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


def join_runs(runs: Ints) -> tuple[Ints, Ints]:
    """Merge runs that touch or overlap. Return the merged runs in order, and the row among them of every given run."""
    order = np.argsort(runs[:, 0], kind="stable")
    starts, furthest_stops = runs[order, 0], np.maximum.accumulate(runs[order, 1])
    is_first = np.ones(len(runs), bool)
    is_first[1:] = starts[1:] > furthest_stops[:-1]
    rows = np.empty(len(runs), int)
    rows[order] = np.cumsum(is_first) - 1
    return np.column_stack([starts[is_first], furthest_stops[np.roll(is_first, -1)]]), rows
