"""The reversible-jump chain of the binaries in a narrow range of frequency, most of which runs as one compiled kernel.

The moves are in moves.py and joint_moves.py. Each leaves the posterior unchanged, and so does any fixed
sequence of them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hpcgaps._blocks.galaxy.joint_moves import move_groups
from hpcgaps._blocks.galaxy.moves import birth, death, split_or_merge, update
from hpcgaps._blocks.galaxy.peaks import ALIKE_WITHIN
from hpcgaps._blocks.galaxy.products import packed, unpacked
from hpcgaps._blocks.galaxy.proposals import APPARENT, TileState, phase_metric, settle_peak
from hpcgaps._blocks.galaxy.sources import COLUMNS, OWNER, TileGrid
from hpcgaps._instrument.response import LANES, fill_wave
from hpcgaps._jit import kernel
from hpcgaps._parallel import stop
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Floats

MOST_SOURCES = 96
"""The most sources in a tile, for which the kernel keeps room: one for each bin of the narrowest tiles."""


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """The number of moves between two draws. None may depend on the number of sources, or the chain is biased."""

    rounds: int
    """Each round updates every source, and then tries so many of the two other kinds of move."""
    births_or_deaths: int
    splits_or_merges: int
    joint_moves: int = 0
    """The number of moves of each group of overlapping sources, after the rounds."""


def run_chain(
    grid: TileGrid,
    data: StripData,
    prior: Floats,
    peaks: Floats,
    sources: Floats,
    sweep: Sweep,
    records: int,
    random: np.random.Generator,
    named_priors: Sequence[Floats] = (),
) -> list[Floats]:
    """Return the sources after each of `records` sweeps, with their SNR in a ninth column.

    The chain starts from the `sources`, which the `data` have subtracted. `prior` is a row of `tile_priors`, or a part
    of one, and `peaks` come from `Greedy.peaks`. The last sources are named binaries, if there are `named_priors`, and
    come last in each draw too.
    """
    rows, count = np.zeros((max(MOST_SOURCES, len(sources)), OWNER + 1)), len(sources)
    rows[:count, :COLUMNS], priors = sources, np.array([prior, *named_priors])
    rows[count - len(named_priors) : count, OWNER] = range(1, len(priors))
    residual, metric, draws = packed(data), phase_metric(grid, data.weight), list[Floats]()
    peaks = np.column_stack([peaks, grid.apparent_frequencies(peaks)])
    peaks = np.ascontiguousarray(peaks[np.argsort(peaks[:, APPARENT], kind="stable")])
    proposals = metric, priors, peaks, grid.doppler, ALIKE_WITHIN / grid.duration
    moves = sweep.rounds, sweep.births_or_deaths, sweep.splits_or_merges
    for _ in range(records):
        stop.check()
        count = _sweep(grid.waves.geometry, grid.waves.links, residual, *proposals, rows, count, *moves, random)
        for _ in range(sweep.joint_moves if count else 0):
            residual = packed(move_groups(grid, unpacked(residual), priors, peaks, rows[:count], random))
        draws.append(rows[np.argsort(rows[:count, OWNER], kind="stable"), :OWNER])
    return draws


@kernel(
    "i8(f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], f8, "
    "f8[:, ::1], i8, i8, i8, i8, npy_rng)"
)
def _sweep(
    geometry: Floats,
    links: Floats,
    data: Floats,
    metric: Floats,
    priors: Floats,
    peaks: Floats,
    doppler: Floats,
    reach: float,
    sources: Floats,
    count: int,
    rounds: int,
    births_or_deaths: int,
    splits_or_merges: int,
    random: np.random.Generator,
) -> int:
    """Make one sweep, which changes `data` and `sources` in place, and return the new number of sources."""
    factors, waves = np.empty((len(peaks), 4, 4)), np.empty((len(sources) + 2, len(links), links.shape[1], 4 * LANES))
    peaks = peaks.copy()
    for index in range(len(peaks)):
        settle_peak(metric, priors[0], peaks[index], factors[index])
    for index in range(count):
        fill_wave(geometry, links, sources[index], waves[2 + index])
    tile = TileState(
        geometry, links, data, metric, priors[0], priors, peaks, factors, sources, waves[2:], waves[:2], doppler, reach
    )
    for _ in range(rounds):
        order = np.arange(count)
        for place in range(count):  # shuffled, since the order of the rows depends on past moves
            other = place + int(random.random() * (count - place))
            order[place], order[other] = order[other], order[place]
            update(tile, order[place], random)
        for _ in range(births_or_deaths):
            count = birth(tile, count, random) if random.random() < 0.5 else death(tile, count, random)
        for _ in range(splits_or_merges):
            count = split_or_merge(tile, count, random)
    return count
