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
