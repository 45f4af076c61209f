"""Derive random streams from the seed and a key, never from the rank, so that samples are the same on any ranks."""

import enum

import numpy as np


class Purpose(enum.IntEnum):
    """A purpose says what a stream is for. The values must never change, since a resumed run depends on them."""

    SIMULATED_NOISE = 1
    SIMULATED_GAPS = 2
    IMPUTATION = 3
    NOISE = 4  # the noise step
    SEARCH = 5  # the first search within the bands of named binaries
    START = 6  # the walkers' first positions
    ENSEMBLE = 7  # the moves of a temperature ladder
    PILOT = 8  # the imputations for the first fit of the noise
    FILL = 9  # the imputations that are written to files
    EVIDENCE = 10
    SIMULATED_LEVELS = 11
    SIMULATED_FOREGROUND = 12
    SIMULATED_GLITCHES = 13
    SIMULATED_GALAXY = 14
    GREEDY = 15  # the greedy fit of the Galaxy
    TILES = 16  # the reversible-jump moves in the Galaxy's tiles of frequency
    PEAKS = 17  # the scans of those tiles for peaks of the F-statistic
    DRIFTS = 18  # the scan for a named binary's fdot
    BLOCK = 19  # any block's `Context.random`
    MERGER_SEARCH = 20
    MERGERS = 21  # the steps of the mergers' block


def stream(seed: int, *key: int) -> np.random.Generator:
    """Return a generator that is independent of that of any other `key`: a `Purpose`, and then any integers."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(map(int, key))))
