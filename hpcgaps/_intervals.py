"""Runs of consecutive samples: the common currency of masks and gaps."""

import numpy as np

from hpcgaps._types import Bools, Ints


def find_runs(flags: Bools) -> Ints:
    """The (start, stop) index pairs of the runs of True, shape (n, 2), stop excluded."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def run_indices(runs: Ints) -> Ints:
    """Every index that the runs cover, in order."""
    lengths = runs[:, 1] - runs[:, 0]
    return np.repeat(runs[:, 1] - np.cumsum(lengths), lengths) + np.arange(lengths.sum())


def join_runs(runs: Ints) -> tuple[Ints, Ints]:
    """The union of runs that may touch or overlap, in order, and the place of each given run in it."""
    order = np.argsort(runs[:, 0], kind="stable")
    starts, reach = runs[order, 0], np.maximum.accumulate(runs[order, 1])
    opens = np.ones(len(runs), bool)
    opens[1:] = starts[1:] > reach[:-1]
    places = np.empty(len(runs), int)
    places[order] = np.cumsum(opens) - 1
    return np.column_stack([starts[opens], reach[np.roll(opens, -1)]]), places
