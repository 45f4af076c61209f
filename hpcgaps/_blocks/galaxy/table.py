"""Make the search's table for the results from its entries, with its verdict and its warnings."""

import collections
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcgaps._blocks.galaxy.sources import between
from hpcgaps._blocks.galaxy.state import Search
from hpcgaps._catalogue.entries import Entry, entry_table
from hpcgaps._catalogue.results import Dataset
from hpcgaps._inference.summary import statistics
from hpcgaps._instrument.source import UNITS

# The chains of a converged search agree on nearly all that stands well out of the noise. Some blends of a crowd never
# settle, and their rows say so.
_CLEAR_SNR, _MOST_UNSETTLED = 12.0, 0.2
_NOTABLE_MODES = 0.05  # the weight outside an entry's heaviest mode from which the run warns of it
_MOST_NAMED = 5  # entries or lines in a warning


def in_order_and_named(entries: list[Entry]) -> list[Entry]:
    """Sort the entries by frequency, and append _2, _3 and so on to the names that repeat an earlier one."""
    renamed, seen = [], collections.Counter[str]()
    for entry in sorted(entries, key=lambda entry: entry.row["best_frequency"]):
        seen[entry.name] += 1
        renamed.append(entry if seen[entry.name] == 1 else entry._replace(name=f"{entry.name}_{seen[entry.name]}"))
    return renamed


def search_table(search: Search, entries: list[Entry], wanted: int) -> tuple[dict[str, Any], dict[str, Dataset]]:
    """Return the search's part of the summary, and its arrays. The entries give up their draws.

    `wanted` is the number of draws that the search is to keep.
    """
    converged, verdict = _verdict(search, entries, wanted)
    advice = "Raise search.draws, and run the same command again." if search.is_over(wanted) and not converged else None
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


def _verdict(search: Search, entries: list[Entry], wanted: int) -> tuple[bool, str]:
    """Return whether the search has converged, and a sentence that says why."""
    if search.kept < wanted:
        return False, f"The search has {search.kept:,} of its {wanted:,} draws."
    if not search.is_converged(wanted):
        return False, "The search's number of sources still drifts."
    if not any(search.chains):
        return True, f"The search has {search.kept:,} draws, over which its number of sources is steady."
    clear = [entry.row["settled"] for entry in entries if entry.row["snr"] > _CLEAR_SNR]
    words = f"{sum(clear):,.0f} of its {len(clear):,} entries with an SNR over {_CLEAR_SNR:g}"
    if clear.count(0) > _MOST_UNSETTLED * len(clear):
        return False, f"The search's two chains agree on only {words}."
    return True, f"The search has {search.kept:,} draws, from two chains that agree on {words}."


def warnings_of(summary: dict[str, Any], entries: list[Entry]) -> Iterator[str]:
    """Yield the warnings about the search, from its part of the summary and its `entries`."""
    if summary["advice"]:
        yield f"{summary['verdict']} {summary['advice']}".replace("The", "the", 1)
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
    if names := [entry.name for entry in entries if entry.row.get("settled") == 0]:
        yield (
            f"the search's two chains disagree on {_first_few(names)}. Their rows have settled = 0, and probabilities "
            "and errors that are only rough."
        )
    if names := [entry.name for entry in entries if entry.row["clump"]]:
        yield (
            f"the search found more sources side by side than chance allows: {_first_few(names)}. Such a clump may be "
            "one eccentric or triple system, or one binary beyond the prior of fdot, which search.fdot can widen. The "
            "column clump gives its number of sources."
        )


def _first_few(names: list[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if len(names) > _MOST_NAMED else ""
    return ", ".join(names[:_MOST_NAMED]) + more
