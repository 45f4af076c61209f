"""Random streams, keyed by what they are for and never by rank."""

import enum

import numpy as np


class Purpose(enum.IntEnum):
    """The values are part of the checkpoint format: a resumed run continues the same streams."""

    SIMULATED_NOISE = 1
    SIMULATED_GAPS = 2
    IMPUTATION = 3
    NOISE = 4
    SEARCH = 5
    START = 6
    ENSEMBLE = 7
    PILOT = 8
    FILL = 9
    EVIDENCE = 10
    SIMULATED_LEVELS = 11
    SIMULATED_FOREGROUND = 12
    SIMULATED_GLITCHES = 13
    SIMULATED_GALAXY = 14
    GREEDY = 15
    TILES = 16
    PEAKS = 17
    DRIFTS = 18
    BLOCK = 19


def stream(seed: int, *key: int) -> np.random.Generator:
    """An independent generator for each key, which starts with a `Purpose`."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=tuple(map(int, key))))
