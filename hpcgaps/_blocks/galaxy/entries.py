"""Turn the search's draws, whose sources have no labels, into the entries of a catalogue.

The sources of all draws are clustered by the overlap of their waveforms. A cluster takes from each draw the source that
is most like its best one, if any is like it at all. Its probability follows from the draws with a source that matches
the best one by the LDC's rule, an overlap above 0.9. Each cluster in the searched range becomes an entry.

The draws come from two chains with independent starts. An entry is settled if they agree on it. If they do not, its
probability and its errors are still those of all draws, and so show the doubt.

A cluster's draws can hold several modes on the sky, whose waveforms are alike. Its row then describes the heaviest.

A source in a draw is a row, as `sources.py` describes it. Its column 0 is its frequency at the middle of the data.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from hpcgaps._blocks.galaxy.peaks import MATCH, reach_of_modes
from hpcgaps._blocks.galaxy.proposals import fdot_error_without_prior, phase_metric
from hpcgaps._blocks.galaxy.sources import DRAW_NUMBER, SNR, TileGrid, at_epoch, between, in_order
from hpcgaps._blocks.galaxy.state import DRAWS_PER_ITERATION, Search
from hpcgaps._blocks.galaxy.tiles import Cells, Tile
from hpcgaps._catalogue.entries import Entry
from hpcgaps._catalogue.rows import estimate_columns
from hpcgaps._data.series import Observation
from hpcgaps._inference import diagnostics
from hpcgaps._inference.summary import Description, describe_modes, folded, split_sources, wrap_angles
from hpcgaps._instrument.source import EXTRINSIC, INTRINSIC
from hpcgaps._parallel.team import Team
from hpcgaps._types import Bools, Floats, Ints

_PARAMETERS = INTRINSIC + EXTRINSIC
_LEAST_OVERLAP = 0.5  # to join a cluster; it is far below MATCH, so that a faint source's posterior keeps its tails
_LEAST_SHARE = (
    0.1  # of the draws, which must match a cluster for it to be kept; a lower one would list more spurious entries
)

# Two chains disagree if their probabilities differ by so much, or their means of one of these parameters by so many of
# their standard deviations. Chains with ten effective samples each do that by chance less than once in a hundred.
_PROBABILITY_APART, _MEANS_APART = 0.6, 1.5
_COMPARED = ("frequency", "fdot", "latitude", "longitude", "amplitude")
_FEWEST_TO_COMPARE = 0.25  # the share of each chain's draws that must hold the entry for their means to be compared

_INTERQUARTILE_RANGE = 1.349  # of a Gaussian, in standard deviations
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
    matches: Bools
    """Whether each row matches the best one."""
    share: float
    """The share of all draws that hold a match."""
    held_out_share: float
    """The same if the best source is chosen from one half of the draws, and the matches are counted in the other."""
    fdot_is_measured: bool
    """Whether the data give more of fdot's precision than its prior does."""


@dataclass(frozen=True)
class _ClusteringTask:
    observation: Observation
    tile: Tile
    rows: Floats
    """The sources of all draws in and near the tile that no cluster holds yet, in order of frequency."""
    draw_count: int


@dataclass(frozen=True)
class _EntriesTask:
    clusters: list[Cluster]
    lead: float
    equatorial: bool
    chains: Ints
    """The chain that made each draw."""


def find_clusters(search: Search, observation: Observation, team: Team | None) -> Iterator[list[Cluster]]:
    """Yield the clusters of the search's draws, in batches to save memory.

    Adjacent tiles are clustered in different turns, so that a source on the edge between them is claimed only once.
    """
    cells = Cells(search.windows, observation.duration, search.fdots)
    claimed: Floats = np.empty(0)  # the frequencies of the sources that the first turn has put in clusters
    for turn in range(2 if search.draws else 0):
        tiles, claims = cells.tiles(0, turn), [claimed]
        for start in range(0, len(tiles), _TILES_AT_A_TIME):
            tasks = []
            for tile in tiles[start : start + _TILES_AT_A_TIME]:
                reach = reach_of_modes(tile.high, observation.duration)
                rows = _rows_between(search, tile.low - reach, tile.high + reach)
                taken = claimed[slice(*claimed.searchsorted([tile.low - reach, tile.high + reach]))]
                tasks.append(_ClusteringTask(observation, tile, rows[~np.isin(rows[:, 0], taken)], search.kept))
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


def _rows_between(search: Search, low: float, high: float) -> Floats:
    """Return all draws' sources from `low` to `high` (Hz), with the draws numbered through the iterations."""
    parts = [between(rows, low, high).copy() for rows in search.draws]
    for iteration, rows in enumerate(parts):
        rows[:, DRAW_NUMBER] += DRAWS_PER_ITERATION * iteration
    return in_order(np.vstack(parts))


def _cluster_tile(task: _ClusteringTask) -> list[Cluster]:
    """Cluster a tile's sources greedily, starting from the seeds that overlap most with the other draws."""
    rows, tile, reach = task.rows, task.tile, reach_of_modes(task.tile.high, task.observation.duration)
    if len(rows) < _LEAST_SHARE * task.draw_count:
        return []
    grid = TileGrid(task.observation, tile.strip(task.observation.padded_grid, reach))
    signals, free, clusters = unit_signals(grid, task.observation, rows), np.ones(len(rows), bool), []
    metric = phase_metric(grid, 1.0 * (np.abs(grid.times) <= grid.duration / 2)[None])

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
        if not free[seed] or len(members := members_around(seed)[0]) < _LEAST_SHARE * task.draw_count:
            continue
        best = members[_most_typical(signals[members])]
        members, overlaps = members_around(best)
        (source,) = split_sources(_BINARY, at_epoch(rows[members], task.observation.lead)[None])
        if source.modes.any():
            heaviest = members[source.modes[0] == 0]
            best = heaviest[_most_typical(signals[heaviest])]
            overlaps = signals[members] @ signals[best]
        share = float(np.count_nonzero(overlaps > MATCH)) / task.draw_count
        free[members] = False
        if share >= _LEAST_SHARE:
            late = rows[members, DRAW_NUMBER] >= task.draw_count / 2
            held_out = _held_out_matches(signals[members], late) + _held_out_matches(signals[members], ~late)
            measured = _fdot_is_measured(metric, rows[members], rows[best])
            clusters.append(
                Cluster(rows[members], rows[best], overlaps > MATCH, share, held_out / task.draw_count, measured)
            )
    return clusters


def _fdot_is_measured(metric: Floats, rows: Floats, best: Floats) -> bool:
    """Compare the data's own error with the width of the draws' middle half, which the prior's tails do not widen."""
    width = np.ptp(np.quantile(rows[:, 1], [0.25, 0.75])) / _INTERQUARTILE_RANGE
    return bool(fdot_error_without_prior(metric, best, float(np.median(rows[:, SNR]))) ** 2 < 2 * width**2)


def _held_out_matches(signals: Floats, held_out: Bools) -> int:
    """Return how many of the `held_out` signals match the most typical of the others."""
    others = signals[~held_out]
    return int(np.count_nonzero(signals[held_out] @ others[_most_typical(others)] > MATCH)) if len(others) else 0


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
    chains = np.repeat(search.chains, DRAWS_PER_ITERATION)
    tasks = [_EntriesTask(batch, lead, equatorial, chains) for batch in batches]
    return [entry for batch in (team.map(_entries, tasks) if team else map(_entries, tasks)) for entry in batch]


def _entries(task: _EntriesTask) -> list[Entry]:
    return [_entry(cluster, task.lead, task.equatorial, task.chains) for cluster in task.clusters]


def _entry(cluster: Cluster, lead: float, equatorial: bool, chains: Ints) -> Entry:
    """Describe a cluster at the epoch, and name it by its frequency in nHz."""
    (source,) = split_sources(_BINARY, at_epoch(cluster.rows, lead)[None], equatorial)
    draws, modes = {name: values[0] for name, values in source.parameters.items()}, describe_modes(_BINARY, source)
    best = dict(zip(_PARAMETERS, at_epoch(cluster.best[None], lead).T, strict=True))
    best = wrap_angles(folded(best, {name: values[source.modes[0] == 0] for name, values in draws.items()}))
    iterations = cluster.rows[:, DRAW_NUMBER].astype(int) // DRAWS_PER_ITERATION
    ess = float(
        np.min(
            [
                diagnostics.convergence(draws[name][None], iterations)[0]
                for name in ("frequency", "latitude", "amplitude")
            ]
        )
    )
    row = estimate_columns(modes[0]["parameters"]) | {"modes": len(modes), "mode_weight": modes[0]["weight"]}
    row |= {"snr": float(np.median(cluster.rows[:, SNR])), "probability": _probability(cluster, chains), "ess": ess}
    row["fdot_measured"] = float(cluster.fdot_is_measured)
    if chains.any():
        row["settled"] = float(_chains_agree(cluster, draws, chains))
    row |= {f"best_{name}": float(value[0]) for name, value in best.items()}
    in_every_draw = {}
    for name, values in (draws | {"snr": cluster.rows[:, SNR]}).items():
        in_every_draw[name] = np.full(len(chains), np.nan, float if name == "frequency" else np.float32)
        in_every_draw[name][cluster.rows[:, DRAW_NUMBER].astype(int)] = values
    return Entry(f"GB{round(row['best_frequency'] * 1e9):08d}", row, in_every_draw, modes if len(modes) > 1 else [])


def _probability(cluster: Cluster, chains: Ints) -> float:
    """Return the chance that a true source matches the cluster's best one.

    The plain share of the draws is too high, for two reasons. The best source was chosen to match those very draws.
    The held-out share errs as far the other way, since it has only half of them to choose from, so the two are
    averaged. And far more places hold nothing than hold a source, so a chain that has dwelt on one by chance is
    commoner than one that has missed it. Under a prior of 1 / p, k matches in n effective draws give k / (n + 1).
    """
    matched, share = np.zeros(len(chains)), cluster.share
    matched[cluster.rows[cluster.matches, DRAW_NUMBER].astype(int)] = 1
    averaged = (share + min(cluster.held_out_share, share)) / 2
    if share == 1:
        return averaged
    between_chains = np.var([matched[chains == chain].mean() for chain in np.unique(chains)])
    variance = np.fmax(diagnostics.variance_of_mean(matched[None], np.arange(len(chains))), between_chains)
    return float(averaged / (1 + min(variance / (share * (1 - share)), 1)))


def _chains_agree(cluster: Cluster, draws: dict[str, Floats], chains: Ints) -> bool:
    """Tell whether the two chains give a cluster the same probability and parameters. `draws` has the latter."""
    second, sizes = chains[cluster.rows[:, DRAW_NUMBER].astype(int)], np.bincount(chains)
    if sizes.all() and np.ptp(np.bincount(second[cluster.matches], minlength=2) / sizes) > _PROBABILITY_APART:
        return False
    if np.any(np.bincount(second, minlength=2) <= _FEWEST_TO_COMPARE * sizes):
        return True
    values = np.array([draws[name] for name in _COMPARED])
    one, other = values[:, second == 0], values[:, second == 1]
    distances = np.abs(one.mean(axis=1) - other.mean(axis=1))
    return bool(np.all(distances <= _MEANS_APART * np.sqrt((one.var(axis=1) + other.var(axis=1)) / 2)))
