"""The reversible-jump chain of one tile."""

from collections import namedtuple
from dataclasses import dataclass

import numpy as np

from hpcgaps._blocks.galaxy.moves import birth, death, split_or_merge, visit
from hpcgaps._blocks.galaxy.products import packed
from hpcgaps._blocks.galaxy.proposals import fill_factor, phase_metric
from hpcgaps._blocks.galaxy.sources import COLUMNS, TileGrid
from hpcgaps._instrument.response import LANES
from hpcgaps._jit import kernel
from hpcgaps._parallel import stop
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Floats

MOST_SOURCES = 96
"""In a tile."""

_Tile = namedtuple("_Tile", "geometry links data metric prior peaks factors sources waves")


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """How many moves of each kind lie between two records. None may depend on the number of sources."""

    rounds: int
    """Each visits every source, and then tries the rest."""
    births_or_deaths: int
    splits_or_merges: int


def sample_tile(
    grid: TileGrid,
    data: StripData,
    prior: Floats,
    peaks: Floats,
    sources: Floats,
    sweep: Sweep,
    records: int,
    random: np.random.Generator,
) -> list[Floats]:
    """The sources after each sweep, with their SNR in a last column. `data` have the first ones subtracted."""
    held, count = np.zeros((max(MOST_SOURCES, len(sources)), COLUMNS + 1)), len(sources)
    held[:count, :COLUMNS] = sources
    fixed = grid.waves.geometry, grid.waves.links, packed(data), phase_metric(grid, data.weight), prior
    moves, found = (sweep.rounds, sweep.births_or_deaths, sweep.splits_or_merges), list[Floats]()
    for _ in range(records):
        stop.check()
        count = _sweep(*fixed, np.ascontiguousarray(peaks), held, count, *moves, random)
        found.append(held[:count].copy())
    return found


@kernel(
    "i8(f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], i8, i8, i8, i8, npy_rng)"
)
def _sweep(
    geometry: Floats,
    links: Floats,
    data: Floats,
    metric: Floats,
    prior: Floats,
    peaks: Floats,
    sources: Floats,
    count: int,
    rounds: int,
    births_or_deaths: int,
    splits_or_merges: int,
    random: np.random.Generator,
) -> int:
    factors, waves = np.empty((len(peaks), 4, 4)), np.empty((3, links.shape[0], links.shape[1], 4 * LANES))
    for index in range(len(peaks)):
        fill_factor(metric, peaks[index], peaks[index, 4], factors[index])
    tile = _Tile(geometry, links, data, metric, prior, peaks, factors, sources, waves)
    for _ in range(rounds):
        for index in range(count):  # in a random order, since that of the rows tells of their history
            other = index + int(random.random() * (count - index))
            for column in range(sources.shape[1]):
                sources[index, column], sources[other, column] = sources[other, column], sources[index, column]
            visit(tile, index, random)
        for _ in range(births_or_deaths):
            count = birth(tile, count, random) if random.random() < 0.5 else death(tile, count, random)
        for _ in range(splits_or_merges):
            count = split_or_merge(tile, count, random)
    return count
