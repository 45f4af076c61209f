"""From the search's draws, whose sources have no labels, to the entries of a catalogue.

An entry gathers from each draw the source whose waveform is most like its own, if any is like it. Its probability is
the share of draws with a source that matches its best one by the LDC's rule.

Where faint sources are dense, so are those under the floor. The likelihood takes them for Gaussian noise, but one that
lies close pulls a fit further than that allows. So there a draw's mismatch is counted as larger.

The search's part of the results: its catalogue, its draws and its count.
"""

import collections
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgaps._blocks.galaxy.sources import RECORD, SNR, TileGrid, at_epoch, between, in_order
from hpcgaps._blocks.galaxy.state import RECORDS, Search
from hpcgaps._blocks.galaxy.tiles import Cells, Tile
from hpcgaps._catalogue.entries import Entry, entry_table
from hpcgaps._catalogue.results import Dataset
from hpcgaps._catalogue.rows import estimate_columns
from hpcgaps._data.series import Observation
from hpcgaps._inference import diagnostics
from hpcgaps._inference.summary import folded, statistics, tidy_angles
from hpcgaps._instrument.source import EXTRINSIC, INTRINSIC, PERIODS, UNITS
from hpcgaps._parallel.team import Team
from hpcgaps._types import Floats, Ints

MATCH = 0.9
"""The overlap from which two waveforms count as one source."""

_FAINT = 9  # in SNR
_DENSE = 0.01  # faint sources in a bin
_SURROUNDINGS = 1000  # bins to either side
_DENSE_MISMATCH = 1.65  # a factor, which calibrates the probabilities in `validation.search slices --seed 1`
_ALIKE = 0.5
_LEAST_PROBABILITY = 0.1
_REACH = 4  # bins, beyond which no two sources are alike
_SEED_DRAWS = 32
_CANDIDATES = 16
_AT_A_TIME = 32
_TILES_AT_A_TIME = 256


@dataclass(frozen=True)
class Cluster:
    rows: Floats
    """At most one source of each draw, in the order of the draws."""
    best: Floats
    probability: float


@dataclass(frozen=True)
class _Task:
    observation: Observation
    tile: Tile
    rows: Floats
    draws: int
    match: float


def find_clusters(search: Search, observation: Observation, team: Team | None) -> Iterator[list[Cluster]]:
    """Some at a time, to save memory. Tiles take turns, so that a source on an edge is claimed once."""
    reach, cells = _REACH / observation.duration, Cells(search.windows, observation.duration)
    claimed: Floats = np.empty(0)
    for turn in range(2 if search.draws else 0):
        tiles, claims = cells.tiles(0, turn), [claimed]
        for start in range(0, len(tiles), _TILES_AT_A_TIME):
            tasks = []
            for tile in tiles[start : start + _TILES_AT_A_TIME]:
                rows = _rows_between(search, tile.low - reach, tile.high + reach)
                taken = claimed[slice(*claimed.searchsorted([tile.low - reach, tile.high + reach]))]
                match = _least_overlap(search, tile, observation.duration)
                tasks.append(_Task(observation, tile, rows[~np.isin(rows[:, 0], taken)], search.kept, match))
            clusters = [own for found in (team.map(_cluster, tasks) if team else map(_cluster, tasks)) for own in found]
            claims += [cluster.rows[:, 0].copy() for cluster in clusters]
            yield clusters
        claimed = np.sort(np.concatenate(claims))


def unit_signals(grid: TileGrid, observation: Observation, sources: Floats) -> Floats:
    """Real vectors whose products are the overlaps, without gaps and without T."""
    channels = [name != "T" or len(observation.channels) == 1 for name in observation.channels]
    inside, parts = np.abs(grid.times) <= grid.duration / 2, []
    for some in np.split(sources, range(_AT_A_TIME, len(sources), _AT_A_TIME)):
        signals = np.ascontiguousarray(grid.signals(some)[:, channels][..., inside]).view(float)
        signals = signals.reshape(len(some), signals.shape[1] * signals.shape[2])
        parts.append((signals / np.linalg.norm(signals, axis=1, keepdims=True)).astype(np.float32))
    return np.vstack(parts)


def _least_overlap(search: Search, tile: Tile, duration: float) -> float:
    """From which a draw counts towards a probability."""
    low, high = tile.low - _SURROUNDINGS / duration, tile.high + _SURROUNDINGS / duration
    faint = sum(np.count_nonzero(between(rows, low, high)[:, SNR] < _FAINT) for rows in search.draws) / search.kept
    density = faint / (duration * np.diff(np.clip(search.windows, low, high)).sum())
    return 1 - (1 - MATCH) / float(np.interp(density, [0, _DENSE], [1, _DENSE_MISMATCH]))


def _rows_between(search: Search, low: float, high: float) -> Floats:
    """With the draws numbered through."""
    parts = [between(rows, low, high).copy() for rows in search.draws]
    for iteration, rows in enumerate(parts):
        rows[:, RECORD] += RECORDS * iteration
    return in_order(np.vstack(parts))


def _cluster(task: _Task) -> list[Cluster]:
    rows, tile, reach = task.rows, task.tile, _REACH / task.observation.duration
    if len(rows) < _LEAST_PROBABILITY * task.draws:
        return []
    grid = TileGrid(task.observation, tile.strip(task.observation.padded_grid, reach))
    signals, free, clusters = unit_signals(grid, task.observation, rows), np.ones(len(rows), bool), []

    def alike(signal: Floats, frequency: float) -> tuple[Ints, Floats]:
        """The free source of each draw that is most like this signal, and their overlaps."""
        start, end = rows[:, 0].searchsorted([frequency - reach, frequency + reach])
        overlaps = signals[start:end] @ (signal / np.linalg.norm(signal))
        near = np.flatnonzero(free[start:end] & (overlaps > _ALIKE))
        near = near[np.argsort(-overlaps[near], kind="stable")]
        near = near[np.unique(rows[start + near, RECORD], return_index=True)[1]]
        return start + near, overlaps[near]

    stride = max(1, task.draws // _SEED_DRAWS)
    seeds = np.flatnonzero((rows[:, RECORD] % stride == 0) & (rows[:, 0] >= tile.low) & (rows[:, 0] < tile.high))
    support = np.array([alike(signals[seed], rows[seed, 0])[1].sum() for seed in seeds])
    for seed in seeds[np.argsort(-support, kind="stable")]:
        if not free[seed] or len(members := alike(signals[seed], rows[seed, 0])[0]) < _LEAST_PROBABILITY * task.draws:
            continue
        best = members[_most_typical(signals[members])]
        members, overlaps = alike(signals[best], rows[best, 0])
        probability = float(np.count_nonzero(overlaps > task.match)) / task.draws
        free[members] = False
        if probability >= _LEAST_PROBABILITY:
            clusters.append(Cluster(rows[members], rows[best], probability))
    return clusters


def _most_typical(signals: Floats) -> int:
    """The one that most others match; and of equals, that nearest to their mean."""
    distances = np.square(signals - signals.mean(axis=0)).sum(axis=1)
    candidates = np.r_[
        np.argsort(distances, kind="stable")[:_CANDIDATES], 0 : len(signals) : 1 + len(signals) // _CANDIDATES
    ]
    return int(candidates[np.argmax((signals[candidates] @ signals.T > MATCH).sum(axis=1))])


_PARAMETERS = INTRINSIC + EXTRINSIC
_AT_A_TIME_OF_ENTRIES = 64


def entries_of(
    clusters: list[Cluster], search: Search, lead: float, equatorial: bool, team: Team | None
) -> list[Entry]:
    """Of those in the listed range."""
    low, high = search.listed or (0.0, 0.0)
    listed = [cluster for cluster in clusters if low <= cluster.best[0] - lead * cluster.best[1] < high]
    starts = range(0, len(listed), _AT_A_TIME_OF_ENTRIES)
    tasks = [(listed[start : start + _AT_A_TIME_OF_ENTRIES], lead, equatorial, search.kept) for start in starts]
    return [entry for some in (team.map(_describe, tasks) if team else map(_describe, tasks)) for entry in some]


def search_results(search: Search, entries: list[Entry], wanted: int) -> tuple[dict[str, Any], dict[str, Dataset]]:
    """Return the search's part of the summary, and its arrays. The entries give up their draws.

    `wanted` is the number of draws that the search is to keep.
    """
    entries = _with_distinct_names(sorted(entries, key=lambda entry: entry.row["best_frequency"]))
    converged, advice = search.is_converged(wanted), None
    if converged:
        verdict = f"The search has {search.kept:,} draws, over which its number of sources is steady."
    elif search.kept < wanted:
        verdict = f"The search has {search.kept:,} of its {wanted:,} draws."
    else:
        verdict = "The search's number of sources still drifts."
        advice = "Raise search.draws, and run the same command again." if search.is_over(wanted) else None
    summary, arrays = entry_table(
        "search", entries, title="Search", converged=converged, verdict=verdict, advice=advice, units=UNITS
    )
    count = statistics(np.array(search.counts[-search.kept :], float), None) if search.kept else None
    summary |= {"draws": search.kept, "frequency": search.listed, "count": count}
    for name, counts in (("count", search.counts), ("greedy_count", search.greedy_counts)):
        arrays[f"search/{name}"] = Dataset(np.array(counts, int), {"units": ""})
    return summary, arrays


def _describe(task: tuple[list[Cluster], float, bool, int]) -> list[Entry]:
    return [_entry(cluster, *task[1:]) for cluster in task[0]]


def _entry(cluster: Cluster, lead: float, equatorial: bool, kept: int) -> Entry:
    draws = dict(zip(_PARAMETERS, at_epoch(cluster.rows, lead).T, strict=True))
    best = dict(zip(_PARAMETERS, at_epoch(cluster.best[None], lead).T, strict=True))
    best, draws = tidy_angles(folded(best, draws)), tidy_angles(folded(draws, draws), equatorial)
    iterations = cluster.rows[:, RECORD].astype(int) // RECORDS
    ess = np.min(
        [diagnostics.convergence(draws[name][None], iterations)[0] for name in ("frequency", "latitude", "amplitude")]
    )
    row = estimate_columns({name: statistics(values, PERIODS.get(name)) for name, values in draws.items()})
    row |= {"snr": float(np.median(cluster.rows[:, SNR])), "probability": cluster.probability, "ess": float(ess)}
    row |= {f"best_{name}": float(value[0]) for name, value in best.items()}
    spread = {}
    for name, values in (draws | {"snr": cluster.rows[:, SNR]}).items():
        spread[name] = np.full(kept, np.nan, float if name == "frequency" else np.float32)
        spread[name][cluster.rows[:, RECORD].astype(int)] = values
    return Entry(f"GB{round(row['best_frequency'] * 1e9):08d}", row, spread)


def _with_distinct_names(entries: list[Entry]) -> list[Entry]:
    """Append _2, _3 and so on to the names that repeat an earlier one."""
    renamed, seen = [], collections.Counter[str]()
    for entry in entries:
        seen[entry.name] += 1
        renamed.append(entry if seen[entry.name] == 1 else entry._replace(name=f"{entry.name}_{seen[entry.name]}"))
    return renamed
