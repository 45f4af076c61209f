"""A tile's share of a turn, as a task that any rank can take."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcgaps._gaps.strips import Strip, StripData
from hpcgaps._random import stream
from hpcgaps._search.blind.chain import Sweep, sample_tile
from hpcgaps._search.blind.greedy import Greedy
from hpcgaps._search.blind.grid import Grid
from hpcgaps._search.blind.prior import FLOOR_SNR
from hpcgaps._search.blind.sources import COLUMNS, between, in_order
from hpcgaps._search.blind.state import RECORDS
from hpcgaps._search.blind.tiles import Tile
from hpcgaps._types import Complexes, Floats

_SLACK = 2  # bins, by which the greedy fit may move a source out of its tile
_NAMED_REWORKS = 3
_DIRECTIONS = 16
_SPLITS_OR_MERGES = 8
_MOST_BIRTHS_OR_DEATHS = 48


@dataclass(frozen=True, kw_only=True)
class TileTask:
    tile: Tile
    grid: Grid
    data: StripData
    sources: Floats
    key: tuple[int, ...]
    """Names the random stream."""


@dataclass(frozen=True)
class Change:
    """A tile's new sources, and what that adds to the spectrum in its strip."""

    sources: Floats
    strip: Strip
    spectrum: Complexes

    @classmethod
    def of(cls, grid: Grid, old: Floats, new: Floats) -> "Change":
        return cls(new, grid.strip, grid.spectrum(grid.signal(new) - grid.signal(old)))


class Named(NamedTuple):
    """A band's frequency, and the points where it expects a source."""

    frequency: float
    expected: Floats


@dataclass(frozen=True, kw_only=True)
class Round:
    """What a round of the greedy stage does in each tile."""

    threshold: float
    """In SNR."""
    reworks: int = 0
    """For each source."""
    collects_peaks: bool = False
    named: tuple[Named, ...] = ()
    """Around these, each rework is tried more often."""

    def within(self, tile: Tile) -> "Round":
        return replace(self, named=tuple(own for own in self.named if tile.low <= own.frequency < tile.high))


def fit_tile(task: TileTask, settings: Round, limits: tuple[float, float]) -> tuple[Change, Floats, float]:
    """Also its peaks and its floor. Sources between the tile and the wider limits are fitted, and left to others."""
    grid, tile, random = task.grid, task.tile, stream(*task.key)
    greedy = Greedy(grid, task.data, task.sources, limits, settings.threshold, random)
    greedy.refit()
    greedy.grow(*limits)
    for _ in range(settings.reworks):
        for frequency in random.permutation(between(in_order(greedy.sources), tile.low, tile.high)[:, 0]):
            greedy.rework(frequency)
        for frequency, expected in settings.named * _NAMED_REWORKS:
            greedy.rework(frequency)
            greedy.rework(frequency, expected)
    peaks = greedy.peaks(tile.low, tile.high) if settings.collects_peaks else np.empty((0, 5))
    kept = between(in_order(greedy.sources), tile.low - _SLACK / grid.duration, tile.high + _SLACK / grid.duration)
    return Change.of(grid, task.sources, kept), peaks, floor_of(grid, task.data)


def find_peaks(task: TileTask, known: Floats) -> Floats:
    """The `known` ones are those that the tile had."""
    limits = task.tile.low, task.tile.high
    return Greedy(task.grid, task.data, task.sources, limits, FLOOR_SNR, stream(*task.key), known).peaks(*limits)


def residual_power(task: TileTask) -> float:
    return task.data.power


def floor_of(grid: Grid, data: StripData) -> float:
    """The strength of a source of FLOOR_SNR, in an average direction."""
    places = np.arange(_DIRECTIONS) + 0.5
    sky = np.column_stack([np.arcsin(2 * places / _DIRECTIONS - 1), np.pi * (3 - np.sqrt(5)) * places])
    waves = grid.waves(np.hstack([np.tile([grid.carrier, 0.0], (_DIRECTIONS, 1)), sky]))
    return FLOOR_SNR / float(np.sqrt((np.square(np.abs(waves)) * data.weight).sum() / _DIRECTIONS))


def advance_tile(task: TileTask, prior: Floats, peaks: Floats, rounds: int) -> tuple[Change, Floats]:
    """Also the sources of all its draws, with their SNR and RECORD. A draw follows so many `rounds` of moves."""
    tries = 2 + min(len(peaks), _MOST_BIRTHS_OR_DEATHS)
    sweep = Sweep(rounds=rounds, births_or_deaths=tries, splits_or_merges=_SPLITS_OR_MERGES)
    draws = sample_tile(task.grid, task.data, prior, peaks, task.sources, sweep, RECORDS, stream(*task.key))
    rows = np.column_stack([np.vstack(draws), np.repeat(range(RECORDS), list(map(len, draws)))])
    return Change.of(task.grid, task.sources, draws[-1][:, :COLUMNS]), rows
