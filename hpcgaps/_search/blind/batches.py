"""How the tiles of a turn are dealt over the pool. No sample depends on it.

A message holds neighbouring tiles and the spectrum around them. The chain rank cuts their strips, since for a whole
Galaxy that would keep the pool waiting for as long as it works.
"""

import functools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpcgaps._data.observation import Observation
from hpcgaps._gaps.strip_cutting import StripCutter, StripGroup, WhiteSpectrum
from hpcgaps._gaps.strips import Strip, StripData
from hpcgaps._parallel.sealed import Sealed
from hpcgaps._parallel.team import Team
from hpcgaps._search.blind.grid import Grid
from hpcgaps._search.blind.tasks import TileTask
from hpcgaps._search.blind.tiles import Tile
from hpcgaps._types import Floats

Result = TypeVar("Result")

_MESSAGES_PER_RANK = 6
_MOST_MESSAGES = 400  # which take the coordinator about as long to send as a crowded tile takes to run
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

    observation: Sealed[Observation]
    spectra: list[WhiteSpectrum]
    """By channel."""
    key: tuple[int, ...]
    """With a tile's first cell, it names the random stream."""


def run_tiles(
    work: Callable[..., Result], turn: Turn, jobs: list[TileJob], groups: list[StripGroup], team: Team
) -> list[Result]:
    """`work(task, *arguments)` for each job. The `groups` are those of their strips."""
    costs = np.array([job.strip.points * (_EMPTY_TILE + len(job.sources)) for job in jobs])
    ranks = team.layout.parallel_chains
    most = costs.sum() / min(ranks * _MESSAGES_PER_RANK, _MOST_MESSAGES) if ranks > 1 else np.inf
    parts = [(group, part) for group in groups for part in _parts(group.members, costs, most)]
    parts.sort(key=lambda own: -costs[own[1]].sum())  # so that the cheap ones fill the end
    answers = team.map(functools.partial(_run, work), [_batch(turn, group, jobs[part]) for group, part in parts])
    by_start = {part.start: answer for (_, part), answer in zip(parts, answers, strict=True)}
    return [result for start in sorted(by_start) for result in by_start[start]]


def _batch(turn: Turn, group: StripGroup, jobs: list[TileJob]) -> tuple[Turn, StripGroup, list[TileJob]]:
    strips = [job.strip for job in jobs]
    return replace(turn, spectra=[own.for_strips(group, strips) for own in turn.spectra]), group, jobs


def _parts(members: range, costs: Floats, most: float) -> Iterator[slice]:
    """Runs of `members` that cost this much at `most`, unless one alone costs more."""
    start, load = members.start, 0.0
    for member, cost in zip(members, costs[members.start : members.stop].tolist(), strict=True):
        if load and load + cost > most:
            yield slice(start, member)
            start, load = member, 0.0
        load += cost
    yield slice(start, members.stop)


def _run(work: Callable[..., Result], batch: tuple[Turn, StripGroup, list[TileJob]]) -> list[Result]:
    turn, group, jobs = batch
    cutters, results = [StripCutter(spectrum, group) for spectrum in turn.spectra], []
    for tile, strip, sources, arguments in jobs:
        seen = [cutter.cut(strip) for cutter in cutters]
        data = StripData(np.array([own.residual for own in seen]), np.array([own.weight for own in seen]))
        grid = Grid(turn.observation.value, strip)
        task = TileTask(tile=tile, grid=grid, data=data, sources=sources, key=(*turn.key, tile.cells[0]))
        results.append(work(task, *arguments))
    return results
