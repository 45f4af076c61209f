"""Turn the search's draws, whose sources have no labels, into the entries of a catalogue.

The sources of all draws are clustered by the overlap of their waveforms. A cluster takes from each draw the source that
is most like its best one, if any is like it at all. Its probability is the share of draws with a source that matches
the best one by the LDC's rule, an overlap above 0.9. Each cluster in the searched range becomes an entry.

Where faint sources are dense, so are those under the search's SNR floor. The likelihood takes them for Gaussian noise,
but one that lies close pulls a fit further than that allows. So there a draw's mismatch is counted as larger.

A cluster's draws can hold several modes on the sky, whose waveforms are alike. Its row then describes the heaviest.

A source in a draw is a row, as `sources.py` describes it. Its column 0 is its frequency at the middle of the data.
"""

import collections
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgaps._blocks.galaxy.peaks import MATCH
from hpcgaps._blocks.galaxy.sources import DRAW_NUMBER, SNR, TileGrid, at_epoch, between, in_order
from hpcgaps._blocks.galaxy.state import DRAWS_PER_ITERATION, Search
from hpcgaps._blocks.galaxy.tiles import Cells, Tile
from hpcgaps._catalogue.entries import Entry, entry_table
from hpcgaps._catalogue.results import Dataset
from hpcgaps._catalogue.rows import estimate_columns
from hpcgaps._data.series import Observation
from hpcgaps._inference import diagnostics
from hpcgaps._inference.summary import Description, describe_modes, folded, split_sources, statistics, wrap_angles
from hpcgaps._instrument.source import EXTRINSIC, INTRINSIC, UNITS
from hpcgaps._parallel.team import Team
from hpcgaps._types import Floats, Ints

_PARAMETERS = INTRINSIC + EXTRINSIC
_LEAST_OVERLAP = 0.5  # to join a cluster; it is far below MATCH, so that a faint source's posterior keeps its tails
_LEAST_PROBABILITY = 0.1  # of a cluster that is kept; a lower one would list more spurious entries
_REACH = 4  # frequency bins, beyond which no two sources are alike

# A draw's mismatch is multiplied by a factor that rises from 1 to _DENSE_MISMATCH with the density of faint sources.
_DENSE_MISMATCH = 1.65  # calibrates the probabilities in `validation.search slices --seed 1`
_DENSE = 0.01  # faint sources per frequency bin, at which that calibration applies the whole factor
_FAINT_SNR = 9  # a source below it lies near the floor of 6, and so hints at others under the floor
_SURROUNDINGS = 1000  # frequency bins to either side, which hold 20 faint sources at the density _DENSE

_NOTABLE_MODES = 0.05  # the weight outside an entry's heaviest mode from which the run warns of it
_MOST_NAMED = 5  # entries or lines in a warning
_BINARY = Description(name="", columns=list(_PARAMETERS), fixed={}, ranges={}, binary=True, fold=True)

# The next two trade the time that clustering takes against how thoroughly it looks.
_SEED_DRAWS = 32  # about this many draws offer their sources as the seeds of clusters
_CANDIDATES = 16  # about twice this many of a cluster's members are tried as its best one

# Work is done in batches of these sizes, which bound the memory that it takes.
_SIGNALS_AT_A_TIME, _TILES_AT_A_TIME, _ENTRIES_AT_A_TIME = 32, 256, 64


@dataclass(frozen=True)
class Cluster:
    """The sources of different draws that stand for one binary."""

    rows: Floats
    """At most one source of each draw, in the order of the draws."""
    best: Floats
    """The row that most others match."""
    probability: float


@dataclass(frozen=True)
class _ClusteringTask:
    observation: Observation
    tile: Tile
    rows: Floats
    """The sources of all draws in and near the tile that no cluster holds yet, in order of frequency."""
    draw_count: int
    match: float
    """The overlap with a cluster's best source above which a draw counts towards its probability."""


@dataclass(frozen=True)
class _EntriesTask:
    clusters: list[Cluster]
    lead: float
    equatorial: bool
    draw_count: int


def find_clusters(search: Search, observation: Observation, team: Team | None) -> Iterator[list[Cluster]]:
    """Yield the clusters of the search's draws, in batches to save memory.

    Adjacent tiles are clustered in different turns, so that a source on the edge between them is claimed only once.
    """
    reach, cells = _REACH / observation.duration, Cells(search.windows, observation.duration, search.fdots)
    claimed: Floats = np.empty(0)  # the frequencies of the sources that the first turn has put in clusters
    for turn in range(2 if search.draws else 0):
        tiles, claims = cells.tiles(0, turn), [claimed]
        for start in range(0, len(tiles), _TILES_AT_A_TIME):
            tasks = []
            for tile in tiles[start : start + _TILES_AT_A_TIME]:
                rows = _rows_between(search, tile.low - reach, tile.high + reach)
                taken = claimed[slice(*claimed.searchsorted([tile.low - reach, tile.high + reach]))]
                match = _match_in(search, tile, observation.duration)
                tasks.append(_ClusteringTask(observation, tile, rows[~np.isin(rows[:, 0], taken)], search.kept, match))
            by_tile = team.map(_cluster_tile, tasks) if team else map(_cluster_tile, tasks)
            clusters = [cluster for found in by_tile for cluster in found]
            claims += [cluster.rows[:, 0].copy() for cluster in clusters]
            yield clusters
        claimed = np.sort(np.concatenate(claims))


def unit_signals(grid: TileGrid, observation: Observation, sources: Floats) -> Floats:
    """Return the sources' signals as real unit vectors (source, component), whose dot products are their overlaps.

    The overlaps ignore the gaps, and the channel T unless it is the only one.
    """
    channels = [name != "T" or len(observation.channels) == 1 for name in observation.channels]
    inside, parts = np.abs(grid.times) <= grid.duration / 2, []
    for batch in np.split(sources, range(_SIGNALS_AT_A_TIME, len(sources), _SIGNALS_AT_A_TIME)):
        signals = np.ascontiguousarray(grid.signals(batch)[:, channels][..., inside]).view(float)
        signals = signals.reshape(len(batch), signals.shape[1] * signals.shape[2])
        parts.append((signals / np.linalg.norm(signals, axis=1, keepdims=True)).astype(np.float32))
    return np.vstack(parts)


def _match_in(search: Search, tile: Tile, duration: float) -> float:
    """Return the overlap that counts as a match in a tile: MATCH, or more where faint sources are dense."""
    low, high = tile.low - _SURROUNDINGS / duration, tile.high + _SURROUNDINGS / duration
    faint = sum(np.count_nonzero(between(rows, low, high)[:, SNR] < _FAINT_SNR) for rows in search.draws) / search.kept
    density = faint / (duration * np.diff(np.clip(search.windows, low, high)).sum())
    return 1 - (1 - MATCH) / float(np.interp(density, [0, _DENSE], [1, _DENSE_MISMATCH]))


def _rows_between(search: Search, low: float, high: float) -> Floats:
    """Return all draws' sources from `low` to `high` (Hz), with the draws numbered through the iterations."""
    parts = [between(rows, low, high).copy() for rows in search.draws]
    for iteration, rows in enumerate(parts):
        rows[:, DRAW_NUMBER] += DRAWS_PER_ITERATION * iteration
    return in_order(np.vstack(parts))


def _cluster_tile(task: _ClusteringTask) -> list[Cluster]:
    """Cluster a tile's sources greedily, starting from the seeds that overlap most with the other draws."""
    rows, tile, reach = task.rows, task.tile, _REACH / task.observation.duration
    if len(rows) < _LEAST_PROBABILITY * task.draw_count:
        return []
    grid = TileGrid(task.observation, tile.strip(task.observation.padded_grid, reach))
    signals, free, clusters = unit_signals(grid, task.observation, rows), np.ones(len(rows), bool), []

    def members_around(centre: int | np.integer) -> tuple[Ints, Floats]:
        """Return the index of each draw's free source that is most like row `centre`, and their overlaps with it."""
        signal, frequency = signals[centre], rows[centre, 0]
        start, end = rows[:, 0].searchsorted([frequency - reach, frequency + reach])
        overlaps = signals[start:end] @ (signal / np.linalg.norm(signal))
        near = np.flatnonzero(free[start:end] & (overlaps > _LEAST_OVERLAP))
        near = near[np.argsort(-overlaps[near], kind="stable")]
        near = near[np.unique(rows[start + near, DRAW_NUMBER], return_index=True)[1]]
        return start + near, overlaps[near]

    stride = max(1, task.draw_count // _SEED_DRAWS)
    seeds = np.flatnonzero((rows[:, DRAW_NUMBER] % stride == 0) & (rows[:, 0] >= tile.low) & (rows[:, 0] < tile.high))
    support = np.array([members_around(seed)[1].sum() for seed in seeds])
    for seed in seeds[np.argsort(-support, kind="stable")]:
        if not free[seed] or len(members := members_around(seed)[0]) < _LEAST_PROBABILITY * task.draw_count:
            continue
        best = members[_most_typical(signals[members])]
        members, overlaps = members_around(best)
        (source,) = split_sources(_BINARY, at_epoch(rows[members], task.observation.lead)[None])
        if source.modes.any():
            heaviest = members[source.modes[0] == 0]
            best = heaviest[_most_typical(signals[heaviest])]
            overlaps = signals[members] @ signals[best]
        probability = float(np.count_nonzero(overlaps > task.match)) / task.draw_count
        free[members] = False
        if probability >= _LEAST_PROBABILITY:
            clusters.append(Cluster(rows[members], rows[best], probability))
    return clusters


def _most_typical(signals: Floats) -> int:
    """Return the index of the signal that most others match. Of equals, prefer the one nearest to their mean."""
    distances = np.square(signals - signals.mean(axis=0)).sum(axis=1)
    candidates = np.r_[
        np.argsort(distances, kind="stable")[:_CANDIDATES], 0 : len(signals) : 1 + len(signals) // _CANDIDATES
    ]
    return int(candidates[np.argmax((signals[candidates] @ signals.T > MATCH).sum(axis=1))])


def entries_of(
    clusters: list[Cluster], search: Search, lead: float, equatorial: bool, team: Team | None
) -> list[Entry]:
    """Return an entry for each cluster whose frequency at the epoch lies in the range that the catalogue covers.

    `lead` is the time from the epoch to the middle of the data, in s. `equatorial` adds the position in that frame.
    """
    low, high = search.listed or (0.0, 0.0)
    listed = [cluster for cluster in clusters if low <= cluster.best[0] - lead * cluster.best[1] < high]
    starts = range(0, len(listed), _ENTRIES_AT_A_TIME)
    batches = [listed[start : start + _ENTRIES_AT_A_TIME] for start in starts]
    tasks = [_EntriesTask(batch, lead, equatorial, search.kept) for batch in batches]
    return [entry for batch in (team.map(_entries, tasks) if team else map(_entries, tasks)) for entry in batch]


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
    low, high = search.listed or (0.0, 0.0)
    summary["lines"] = [{"frequency": line[0], "snr": line[1]} for line in between(search.lines, low, high).tolist()]
    for name, counts in (("count", search.counts), ("greedy_count", search.greedy_counts)):
        arrays[f"search/{name}"] = Dataset(np.array(counts, int), {"units": ""})
    return summary, arrays


def warnings_of(summary: dict[str, Any]) -> Iterator[str]:
    """Yield the warnings about lines and modes, from the search's part of the summary."""
    if lines := summary["lines"]:
        places = _first_few([f"{line['frequency']:.9g} Hz (SNR {line['snr']:.0f})" for line in lines])
        yield (
            f"the search found steady lines, which the orbit does not modulate, at {places}. They are subtracted, and "
            "listed in summary.json, not in the catalogue."
        )
    if names := [name for name, modes in summary["modes"].items() if modes[0]["weight"] < 1 - _NOTABLE_MODES]:
        yield (
            f"the search found separate modes for {_first_few(names)}. A row describes the heaviest mode, and its "
            "columns modes and mode_weight tell of the others; summary.json has all."
        )


def _first_few(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _entries(task: _EntriesTask) -> list[Entry]:
    return [_entry(cluster, task.lead, task.equatorial, task.draw_count) for cluster in task.clusters]


def _entry(cluster: Cluster, lead: float, equatorial: bool, draw_count: int) -> Entry:
    """Describe a cluster at the epoch, and name it by its frequency in nHz."""
    (source,) = split_sources(_BINARY, at_epoch(cluster.rows, lead)[None], equatorial)
    draws, modes = {name: values[0] for name, values in source.parameters.items()}, describe_modes(_BINARY, source)
    best = dict(zip(_PARAMETERS, at_epoch(cluster.best[None], lead).T, strict=True))
    best = wrap_angles(folded(best, {name: values[source.modes[0] == 0] for name, values in draws.items()}))
    iterations = cluster.rows[:, DRAW_NUMBER].astype(int) // DRAWS_PER_ITERATION
    ess = np.min(
        [diagnostics.convergence(draws[name][None], iterations)[0] for name in ("frequency", "latitude", "amplitude")]
    )
    row = estimate_columns(modes[0]["parameters"]) | {"modes": len(modes), "mode_weight": modes[0]["weight"]}
    row |= {"snr": float(np.median(cluster.rows[:, SNR])), "probability": cluster.probability, "ess": float(ess)}
    row |= {f"best_{name}": float(value[0]) for name, value in best.items()}
    in_every_draw = {}
    for name, values in (draws | {"snr": cluster.rows[:, SNR]}).items():
        in_every_draw[name] = np.full(draw_count, np.nan, float if name == "frequency" else np.float32)
        in_every_draw[name][cluster.rows[:, DRAW_NUMBER].astype(int)] = values
    return Entry(f"GB{round(row['best_frequency'] * 1e9):08d}", row, in_every_draw, modes if len(modes) > 1 else [])


def _with_distinct_names(entries: list[Entry]) -> list[Entry]:
    """Append _2, _3 and so on to the names that repeat an earlier one."""
    renamed, seen = [], collections.Counter[str]()
    for entry in entries:
        seen[entry.name] += 1
        renamed.append(entry if seen[entry.name] == 1 else entry._replace(name=f"{entry.name}_{seen[entry.name]}"))
    return renamed
