"""Excess power in a whitened series, in tiles from one sample to days long.

Halving the sampling rate again and again keeps ever lower frequencies. At each rate, a tile is the energy of 1, 4, 16
or 64 values in a row, which is χ²-distributed in noise. It is measured against a level that follows the steps at gaps
and the seasons, so that neither these nor a loud binary count.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcgaps._intervals import find_runs
from hpcgaps._lisa.constants import DAY
from hpcgaps._types import Bools, Floats, Ints

_FALSE_ALARMS = 1e-4  # for each shape of tile
_MARGIN = 1.1  # for the level's own error
_LONGEST_VALUE = 6000.0  # seconds
_FEWEST_VALUES = 512
_LONG_GAP = 3000.0  # seconds
_SHORTEST_STRETCH = 32
_SEASON = 14 * DAY
_MEDIAN = 0.4549  # of a squared unit Gaussian


@dataclass(frozen=True)
class Triggers:
    """Where tiles of one shape hold too much."""

    length: int
    """Of a tile, in samples."""
    runs: Ints
    excess: Floats
    """The energy of each run's loudest tile, beyond that of noise."""


def stretch_scales(white: Floats, observed: Bools, gaps: Ints, dt: float) -> Floats:
    """For each sample, the standard deviation of its stretch between long `gaps`, or that of all if this is larger.

    A quiet stretch does not count as such, since the foreground does not fall with the instrument's noise. For the
    same reason a loud one is also measured on differences, which leave out the foreground's frequencies.
    """
    steps = gaps[np.diff(gaps).ravel() * dt >= _LONG_GAP].sum(axis=1) // 2
    edges = np.r_[0, steps, len(white)]
    usual, factors = _variance(white, observed) or np.inf, np.ones(len(edges) - 1)
    if len(steps):
        differences = np.diff(white, 3, prepend=np.zeros(3))
        for values, overall in ((white, usual), (differences, _variance(differences, observed) or np.inf)):
            factors = np.maximum(factors, _variances(values, observed, edges) / overall)
    return np.repeat(np.sqrt(usual * factors), np.diff(edges))


def find_triggers(white: Floats, observed: Bools, dt: float) -> Iterator[Triggers]:
    span = 1
    while span == 1 or (span * dt <= _LONGEST_VALUE and len(white) >= _FEWEST_VALUES):
        energy, whole, count = _energy(white, observed, span * dt), observed, 1
        yield _triggers(energy, whole, count, span, span)
        while count < 64 and len(energy) >= 64:
            for _ in range(1 if count == 1 else 2):
                energy, whole = np.add(*_pairs(energy)), np.logical_or(*_pairs(whole))
            count *= 4
            yield _triggers(energy[:-1] + energy[1:], whole[:-1] & whole[1:], count, count * span, count * span // 2)
        white, observed, span = np.add(*_pairs(white)) / np.sqrt(2), np.logical_and(*_pairs(observed)), 2 * span


def _pairs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values[:-1:2], values[1::2]


def _variance(white: Floats, observed: Bools) -> float:
    """From the median, which transients hardly move. Zero if too little is observed."""
    stride = len(white) // 20_000 + 1
    sample = white[::stride][observed[::stride]]
    return float(np.median(np.square(sample))) / _MEDIAN if len(sample) >= _SHORTEST_STRETCH else 0.0


def _variances(white: Floats, observed: Bools, edges: Ints) -> Floats:
    return np.array([_variance(white[start:stop], observed[start:stop]) for start, stop in itertools.pairwise(edges)])


def _energy(white: Floats, observed: Bools, dt: float) -> Floats:
    """Over the level of the loudest of a value's season, the seasons beside it, and the whole series."""
    seasons = max(1, int(len(white) / max(_SEASON / dt, _FEWEST_VALUES / 2)))
    edges = np.linspace(0, len(white), seasons + 1).astype(int)
    around = np.pad(_variances(white, observed, edges), 1)
    loudest = np.max([around[:-2], around[1:-1], around[2:]], axis=0).clip(_variance(white, observed) or np.inf)
    return np.square(white) / np.repeat(loudest, np.diff(edges))


def _triggers(tiles: Floats, observed: Bools, count: int, length: int, step: int) -> Triggers:
    """Each of the `tiles` is the energy of `count` values in `length` samples, `step` samples after the last."""
    runs = find_runs(tiles > _MARGIN * _threshold(tiles, observed, count))
    excess = np.array([tiles[start:stop].max() - count for start, stop in runs])
    return Triggers(length, runs * step + np.array([0, length - step]), excess)


def _threshold(tiles: Floats, observed: Bools, count: int) -> float:
    """That of χ², or higher if the tiles scatter more, as where the filter leaves the noise coloured."""
    chance = _FALSE_ALARMS / len(tiles)
    stride = len(tiles) // 20_000 + 1
    sample = tiles[::stride][observed[::stride]]
    if count == 1 or len(sample) < _SHORTEST_STRETCH:
        return float(special.chdtri(count, chance))
    # The cube root of a χ² is nearly Gaussian.
    median, upper = np.cbrt(np.quantile(sample, [0.5, special.ndtr(1)]))
    return float(max(special.chdtri(count, chance), (median - special.ndtri(chance) * (upper - median)) ** 3))
