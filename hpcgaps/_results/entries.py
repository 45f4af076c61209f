"""The search's part of the results: its catalogue, its draws and its count."""

import collections
from typing import Any

import numpy as np

from hpcgaps._draws import diagnostics
from hpcgaps._draws.summary import folded, statistics, tidy_angles
from hpcgaps._lisa.source import EXTRINSIC, INTRINSIC, PERIODS, UNITS
from hpcgaps._parallel.team import Team
from hpcgaps._results.clusters import Cluster
from hpcgaps._search.blind.sources import RECORD, SNR, at_epoch
from hpcgaps._search.blind.state import RECORDS, Search
from hpcgaps._storage.catalogue import estimate_columns
from hpcgaps._storage.results import CONFIDENT, Dataset
from hpcgaps._types import Floats

_PARAMETERS = INTRINSIC + EXTRINSIC
_AT_A_TIME = 64

Entry = tuple[dict[str, float], dict[str, Floats]]
"""A row of the catalogue, and each parameter in every draw: NaN in those that lack it."""


def entries_of(
    clusters: list[Cluster], search: Search, lead: float, equatorial: bool, team: Team | None
) -> list[Entry]:
    """Of those in the listed range."""
    low, high = search.listed or (0.0, 0.0)
    listed = [cluster for cluster in clusters if low <= cluster.best[0] - lead * cluster.best[1] < high]
    starts = range(0, len(listed), _AT_A_TIME)
    tasks = [(listed[start : start + _AT_A_TIME], lead, equatorial, search.kept) for start in starts]
    return [entry for some in (team.map(_describe, tasks) if team else map(_describe, tasks)) for entry in some]


def search_results(search: Search, entries: list[Entry], wanted: int) -> tuple[dict[str, Any], dict[str, Dataset]]:
    """Its part of the summary, and its arrays. The entries give up their draws."""
    entries = sorted(entries, key=lambda entry: entry[0]["best_frequency"])
    rows, columns = [row for row, _ in entries], list(entries[0][0]) if entries else []
    arrays: dict[str, Any] = {
        "count": np.array(search.counts, int),
        "greedy_count": np.array(search.greedy_counts, int),
        "catalogue/name": np.array(_names([row["best_frequency"] for row in rows]), "S"),
    }
    arrays |= {f"catalogue/{column}": np.array([row[column] for row in rows]) for column in columns}
    for name in list(entries[0][1]) if entries else ():
        arrays[f"draws/{name}"] = np.array([draws.pop(name) for _, draws in entries])
    summary = {
        "frequency": search.listed,
        "converged": search.is_converged(wanted),
        "draws": search.kept,
        "entries": len(entries),
        "confident": sum(row["probability"] > CONFIDENT for row in rows),
        "count": statistics(np.array(search.counts[-search.kept :], float), None) if search.kept else None,
        "columns": columns,
    }
    return summary, {f"search/{path}": Dataset(values, {"units": _units(path)}) for path, values in arrays.items()}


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
    return row, spread


def _names(frequencies: list[float]) -> list[str]:
    """By the frequency in nanohertz."""
    names, seen = [], collections.Counter[str]()
    for frequency in frequencies:
        name = f"GB{round(frequency * 1e9):08d}"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return names


def _units(path: str) -> str:
    name = path.rpartition("/")[2].removeprefix("best_")
    return UNITS.get(name, UNITS.get(name.rpartition("_")[0], ""))
