"""A tile's share of a turn, as a task that any rank can take.

How the tiles of a turn are dealt over the pool. No sample depends on it.

A message holds neighbouring tiles and the spectrum around them. The chain rank cuts their strips, since for a whole
Galaxy that would keep the pool waiting for as long as it works.
"""

import bisect
import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpcgaps._blocks.galaxy.chain import Sweep, sample_tile
from hpcgaps._blocks.galaxy.greedy import Greedy
from hpcgaps._blocks.galaxy.prior import FLOOR_SNR
from hpcgaps._blocks.galaxy.sources import COLUMNS, TileGrid, between, in_order
from hpcgaps._blocks.galaxy.state import RECORDS
from hpcgaps._blocks.galaxy.tiles import Tile
from hpcgaps._data.series import Observation
from hpcgaps._parallel.dealing import map_in_messages
from hpcgaps._parallel.residents import Prepickled
from hpcgaps._parallel.team import Team
from hpcgaps._random import stream
from hpcgaps._residual.strips import Strip, StripCutter, StripData, StripGroup, WhiteSpectrum
from hpcgaps._types import Complexes, Floats

_SLACK = 2  # bins, by which the greedy fit may move a source out of its tile
_NAMED_REWORKS = 3
_DIRECTIONS = 16
_SPLITS_OR_MERGES = 8
_MOST_BIRTHS_OR_DEATHS = 48


@dataclass(frozen=True, kw_only=True)
class TileTask:
    tile: Tile
    grid: TileGrid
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
    def of(cls, grid: TileGrid, old: Floats, new: Floats) -> "Change":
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


def floor_of(grid: TileGrid, data: StripData) -> float:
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


Result = TypeVar("Result")

_EMPTY_TILE = 1.0  # its cost, in sources


class TileJob(NamedTuple):
    tile: Tile
    strip: Strip
    sources: Floats
    arguments: tuple[Any, ...]
    """Those of the work, after its `TileTask`."""


@dataclass(frozen=True, kw_only=True)
class Turn:
    """What the tiles of a turn, or of one message, are given."""

    observation: Prepickled[Observation]
    spectra: list[WhiteSpectrum]
    """By channel."""
    key: tuple[int, ...]
    """With a tile's first cell, it names the random stream."""


def run_tiles(
    work: Callable[..., Result], turn: Turn, jobs: list[TileJob], groups: list[StripGroup], team: Team
) -> list[Result]:
    """`work(task, *arguments)` for each job. The `groups` are those of their strips."""
    costs = [job.strip.points * (_EMPTY_TILE + len(job.sources)) for job in jobs]
    starts = [group.members.start for group in groups]

    def message_of(part: slice) -> tuple[Turn, StripGroup, list[TileJob]]:
        group, strips = groups[bisect.bisect(starts, part.start) - 1], [job.strip for job in jobs[part]]
        spectra = [spectrum.for_strips(group, strips) for spectrum in turn.spectra]
        return replace(turn, spectra=spectra), group, jobs[part]

    return map_in_messages(team, functools.partial(_run, work), message_of, costs, starts)


def _run(work: Callable[..., Result], batch: tuple[Turn, StripGroup, list[TileJob]]) -> list[Result]:
    turn, group, jobs = batch
    cutters, results = [StripCutter(spectrum, group) for spectrum in turn.spectra], []
    for tile, strip, sources, arguments in jobs:
        seen = [cutter.cut(strip) for cutter in cutters]
        data = StripData(np.array([own.residual for own in seen]), np.array([own.weight for own in seen]))
        grid = TileGrid(turn.observation.value, strip)
        task = TileTask(tile=tile, grid=grid, data=data, sources=sources, key=(*turn.key, tile.cells[0]))
        results.append(work(task, *arguments))
    return results
