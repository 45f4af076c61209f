"""This module holds the work on one tile of the search, and deals the tiles of a turn over the pool.

A tile is a narrow range of frequency, and its strip is the part of the spectrum that its sources can reach. A message
holds adjacent tiles and the spectrum around them. The chain rank cuts their strips, since on the coordinator that would
keep the pool waiting for as long as it works. No sample depends on how tiles are dealt.
"""

import bisect
import functools
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpcgaps._blocks.galaxy.greedy import Greedy
from hpcgaps._blocks.galaxy.lines import signal_of_lines
from hpcgaps._blocks.galaxy.prior import FLOOR_SNR
from hpcgaps._blocks.galaxy.reconcile import reconcile
from hpcgaps._blocks.galaxy.sources import COLUMNS, TileGrid, between, in_order
from hpcgaps._blocks.galaxy.subbands import Effort, TileChain
from hpcgaps._blocks.galaxy.tiles import Tile
from hpcgaps._data.series import Observation
from hpcgaps._parallel.dealing import map_in_messages
from hpcgaps._parallel.residents import Prepickled
from hpcgaps._parallel.team import Team
from hpcgaps._random import stream
from hpcgaps._residual.strips import Strip, StripCutter, StripData, StripGroup, WhiteSpectrum
from hpcgaps._types import Complexes, Floats

Result = TypeVar("Result")

_SLACK = 2  # bins by which the greedy fit may move a source out of its tile, so that one on the edge is not lost
_NAMED_REWORKS = 3  # further tries around a named binary, whose fit matters most; each try is random
_DIRECTIONS = 16  # over which the response is averaged; it varies only smoothly over the sky
_FOR_A_CATALOGUE = Effort(rounds=12, joint_moves=1)  # between two draws; more make the draws less alike, and dearer
_FOR_NEIGHBOURS = Effort(rounds=1)  # serves where no catalogue is made, since named binaries' near neighbours get more
_EMPTY_TILE = 1.0  # the cost of a tile without sources, in units of what each source adds; it only balances the load


@dataclass(frozen=True, kw_only=True)
class TileTask:
    tile: Tile
    grid: TileGrid
    data: StripData
    """The tile's strip of the residual, from which its `sources` have been subtracted."""
    sources: Floats
    key: tuple[int, ...]
    """This names the random stream."""


@dataclass(frozen=True)
class Change:
    """A tile's new sources, and the spectrum (channel, bin) in its strip of their signals less the old ones'."""

    sources: Floats
    strip: Strip
    spectrum: Complexes

    @classmethod
    def of(cls, grid: TileGrid, old: Floats, new: Floats, of_lines: Complexes | float = 0.0) -> "Change":
        """`of_lines` is the change in the envelope of the instrument's lines."""
        return cls(new, grid.strip, grid.spectrum(grid.signal(new) - grid.signal(old) + of_lines))


class GreedyFit(NamedTuple):
    """What a round of the greedy stage makes of one tile. `Search` describes the fields."""

    change: Change
    other_sources: Floats
    lines: Floats
    peaks: Floats
    floor: float


class Named(NamedTuple):
    """A named binary's frequency in Hz, and the points (point, 4) of f, fdot and position where it is expected."""

    frequency: float
    expected: Floats


@dataclass(frozen=True, kw_only=True)
class Round:
    """What a round of the greedy stage does in each tile."""

    threshold: float
    """The SNR from which a source is added."""
    untangles: bool = False
    """Whether each source is taken out with some of its neighbours and sought again, which undoes blends."""
    reconciles: bool = False
    """Whether the round compares two finished fits, in place of adding sources."""
    scans_tail: bool = False
    """Whether the scans cover the tail of fdot's prior too."""
    collects_peaks: bool = False
    directions: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """The positions of some of the search's sources, in which faint peaks are collected too."""
    found: tuple[int, int] = (0, 0)
    """The numbers of lines and of binaries that the search holds before this round."""
    named: tuple[Named, ...] = ()
    """The named binaries, around which more reworks are tried."""

    def within(self, tile: Tile) -> "Round":
        """Return this round with only the named binaries that lie in the tile."""
        return replace(self, named=tuple(band for band in self.named if tile.low <= band.frequency < tile.high))


def fit_tile(task: TileTask, settings: Round, limits: tuple[float, float], lines: Floats, other: Floats) -> GreedyFit:
    """Fit a tile greedily, from its sources and its `lines`. `other` holds the sources of the search's other fit.

    Sources between the tile and the wider `limits` (Hz) are fitted too, but then left to the adjacent tiles.
    """
    grid, tile, random = task.grid, task.tile, stream(*task.key)
    greedy = Greedy(
        grid, task.data, task.sources, limits, settings.threshold, random, lines=lines, found=settings.found
    )
    if settings.reconciles:
        greedy, other = reconcile(greedy, other, grid, task.data.weight, tile)
    else:
        greedy.refit()
        greedy.grow(*limits, with_tail=settings.scans_tail)
    if settings.untangles:
        greedy.untangle(tile.low, tile.high)
        for frequency, expected in settings.named * _NAMED_REWORKS:
            greedy.rework(frequency)
            greedy.rework(frequency, expected)
    peaks: Floats = np.empty((0, 5))
    if settings.collects_peaks:
        for frequency in between(in_order(greedy.sources), tile.low, tile.high)[:, 0]:
            greedy.find_modes(frequency, other)
        for frequency, expected in settings.named:
            greedy.seek_at(frequency, expected)
        peaks = greedy.peaks(tile.low, tile.high, settings.directions, other)
    edges = tile.low - _SLACK / grid.duration, tile.high + _SLACK / grid.duration
    kept, kept_lines = (between(in_order(rows), *edges) for rows in (greedy.sources, greedy.lines))
    change = Change.of(grid, task.sources, kept, signal_of_lines(grid, kept_lines) - signal_of_lines(grid, lines))
    return GreedyFit(change, other, kept_lines, peaks, floor_of(grid, task.data))


def find_peaks(task: TileTask, known: Floats, drawn: Floats, directions: Floats) -> Floats:
    """Return the tile's peaks for births: those already `known`, and those that `Greedy.peaks` adds."""
    limits = task.tile.low, task.tile.high
    greedy = Greedy(task.grid, task.data, task.sources, limits, FLOOR_SNR, stream(*task.key), known)
    return greedy.peaks(*limits, directions, drawn)


def replace_sources(task: TileTask, sources: Floats) -> Change:
    return Change.of(task.grid, task.sources, sources)


def residual_power(task: TileTask) -> float:
    return task.data.power


def floor_of(grid: TileGrid, data: StripData) -> float:
    """Return the strength, as a strain, of a source of FLOOR_SNR, with SNR² averaged over the sky."""
    places = np.arange(_DIRECTIONS) + 0.5
    sky = np.column_stack([np.arcsin(2 * places / _DIRECTIONS - 1), np.pi * (3 - np.sqrt(5)) * places])
    waves = grid.waves(np.hstack([np.tile([grid.carrier, 0.0], (_DIRECTIONS, 1)), sky]))
    return FLOOR_SNR / float(np.sqrt((np.square(np.abs(waves)) * data.weight).sum() / _DIRECTIONS))


@dataclass(frozen=True, kw_only=True)
class ChainOrder:
    """What a tile's reversible-jump chain is to do in one iteration."""

    prior: Floats
    peaks: Floats
    draws: int
    is_listed: bool
    """Whether a catalogue is made. If not, the sources are only the neighbours of named binaries."""
    anneals: bool
    named: Floats
    """The named binaries that move with the tile's sources, which the data have subtracted too."""
    named_priors: Floats
    named_sweeps: int


class Advanced(NamedTuple):
    change: Change
    rows: Floats
    """A row for each unnamed source in each draw: its columns, its SNR and the draw's number."""
    named: Floats


def advance_tile(task: TileTask, order: ChainOrder) -> Advanced:
    chain = TileChain(task.grid, task.data, order.prior, order.peaks, task.sources, stream(*task.key))
    if order.anneals and len(task.sources):
        chain.anneal()
    named = [
        chain.move_named(source, prior, order.named_sweeps)
        for source, prior in zip(order.named, order.named_priors, strict=True)
    ]
    draws = chain.sample(_FOR_A_CATALOGUE if order.is_listed else _FOR_NEIGHBOURS, order.draws)
    rows = np.column_stack([np.vstack(draws), np.repeat(range(order.draws), list(map(len, draws)))])
    return Advanced(Change.of(task.grid, task.sources, chain.sources), rows, np.reshape(named, (-1, COLUMNS)))


class TileJob(NamedTuple):
    tile: Tile
    strip: Strip
    sources: Floats
    arguments: tuple[Any, ...]
    """The arguments that the work takes after its `TileTask`."""


@dataclass(frozen=True, kw_only=True)
class Turn:
    """What all the tiles of a turn, or of one message, share."""

    observation: Prepickled[Observation]
    spectra: list[WhiteSpectrum]
    """The whitened residual of each channel."""
    key: tuple[int, ...]
    """With a tile's first cell, this names the random stream."""


def run_tiles(
    work: Callable[..., Result], turn: Turn, jobs: list[TileJob], groups: list[StripGroup], team: Team
) -> list[Result]:
    """Return `work(task, *arguments)` for each job, run on the pool. The `groups` are those of the jobs' strips."""
    costs = [job.strip.points * (_EMPTY_TILE + len(job.sources)) for job in jobs]
    starts = [group.members.start for group in groups]

    def message_of(part: slice) -> tuple[Turn, StripGroup, list[TileJob]]:
        group, strips = groups[bisect.bisect(starts, part.start) - 1], [job.strip for job in jobs[part]]
        spectra = [spectrum.for_strips(group, strips) for spectrum in turn.spectra]
        return replace(turn, spectra=spectra), group, jobs[part]

    return map_in_messages(team, functools.partial(_run, work), message_of, costs, starts)


def _run(work: Callable[..., Result], batch: tuple[Turn, StripGroup, list[TileJob]]) -> list[Result]:
    """Cut the strips of one message's tiles, and do the `work` on each."""
    turn, group, jobs = batch
    cutters, results = [StripCutter(spectrum, group) for spectrum in turn.spectra], []
    for tile, strip, sources, arguments in jobs:
        seen = [cutter.cut(strip) for cutter in cutters]
        data = StripData(
            np.array([channel.residual for channel in seen]), np.array([channel.weight for channel in seen])
        )
        grid = TileGrid(turn.observation.value, strip, tile.fdots)
        task = TileTask(tile=tile, grid=grid, data=data, sources=sources, key=(*turn.key, tile.cells[0]))
        results.append(work(task, *arguments))
    return results
