"""The report's section on a table of entries, such as a search's catalogue, in which an entry is one source's row.

What the section shows depends only on which columns and arrays the table has, and not on the kind of source.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcgaps._catalogue.results import CONFIDENT, Results, arrays, datasets_of
from hpcgaps._catalogue.rows import parameter_of
from hpcgaps._report import markup
from hpcgaps._report.markup import html, table
from hpcgaps._report.plots import Part, Plot
from hpcgaps._report.sources import Runs, parameter_groups, read_entry, run_label
from hpcgaps._types import Ints

_MOST_LISTED = 20  # entries, which fill about a screen
_MOST_ENTRIES_WITH_CORNER_PLOTS = 3  # a longer table gets none, since each takes most of a second to draw
_OPTIONAL_MAP_COLUMNS = {"frequency", "amplitude", "snr", "probability"}  # the sky map uses these if present
_HEADERS = {"snr": "SNR", "snr_without_gaps": "SNR without gaps", "probability": "Probability", "ess": "ESS"}
_NUMBER_FORMATS = {"snr": ".1f", "snr_without_gaps": ".1f", "probability": ".2f", "ess": ",.0f"}


def entries(key: str, runs: Runs) -> Iterator[Part]:
    """Yield the section on the table with this key: totals and a map for all runs, and details for a single run."""
    with_table = {label: results for label, results in runs.items() if key in results.summary["entry_tables"]}
    rows = ([run_label(runs, label), *_totals(results.summary[key])] for label, results in with_table.items())
    header = ["Run", "Range (mHz)", "Entries", f"With a probability over {CONFIDENT}", "Sources in a draw"]
    yield table(header, rows, text_columns=2)
    yield from _sky_map({label: arrays(results, f"{key}/catalogue") for label, results in with_table.items()})
    if len(runs) == 1:
        ((label, results),) = runs.items()
        yield from _spectrum_and_count(results, key)
        yield from _leading_entries(results, key)
        yield from _cost_of_gaps(results, key)
        summary, fitted = results.summary[key], bool(arrays(results, f"{key}/series"))
        if fitted or summary["entries"] <= _MOST_ENTRIES_WITH_CORNER_PLOTS:
            for row in sorted(_loudest_first(results, key)[:_MOST_LISTED].tolist()):
                yield from _figures_of_entry(label, results, key, row)


def _totals(summary: dict[str, Any]) -> list[str]:
    frequency, count = summary.get("frequency"), summary.get("count")
    return [
        f"{frequency[0] * 1e3:g} to {frequency[1] * 1e3:g}" if frequency else "",
        f"{summary['entries']:,}",
        f"{summary['confident']:,}" if "probability" in summary["columns"] else "",
        f"{count['mean']:,.1f} ± {count['std']:.1f}" if count else "",
    ]


def _sky_map(catalogues: dict[str, dict[str, Any]]) -> Iterator[Part]:
    """Yield the sky map of those runs' catalogues that have a latitude and a longitude.

    An entry is placed at its most probable draw (`best_…`) if that is given, since a median may lie between two modes.
    """
    drawn = {}
    for label, columns in catalogues.items():
        if "latitude" in columns and "longitude" in columns:
            drawn[label] = {name: columns.get(f"best_{name}", columns[name]) for name in ("longitude", "latitude")}
            drawn[label] |= {name: columns[name] for name in columns.keys() & _OPTIONAL_MAP_COLUMNS}
    if drawn:
        shared = set.intersection(*map(set, drawn.values()))
        by_amplitude = {"frequency", "amplitude"} <= shared
        caption = (
            f"The entries, in ecliptic coordinates{', and their amplitudes against frequency' if by_amplitude else ''}."
        )
        if "probability" in shared:
            caption += f" Hollow ones have a probability of {CONFIDENT} or less."
        yield Plot("catalogue", (), caption, (drawn, by_amplitude))


def _spectrum_and_count(results: Results, key: str) -> Iterator[Part]:
    """Yield the figures of the spectrum and of the number of sources, if the table has their arrays."""
    channels, stored = results.summary["data"]["channels"], arrays(results, key)
    if spectra := {name: spectrum for name in channels if (spectrum := arrays(results, f"{key}/spectrum/{name}"))}:
        caption = "The periodogram with the gaps imputed, before and after the sources of the last draw are taken out."
        yield Plot("subtraction", (), caption, (spectra,))
    if len(stored.get("count", ())):
        greedy = stored.get("greedy_count")
        caption = "The number of sources in each draw."
        if greedy is not None:
            caption += " The greedy rounds before the draws also count sources just outside the range."
        yield Plot("count", (), caption, (greedy, stored["count"], results.summary[key]["draws"]))


def _leading_entries(results: Results, key: str) -> Iterator[Part]:
    """Yield a table of the loudest entries, or of the first ones if they have no SNR."""
    summary, columns = results.summary[key], arrays(results, f"{key}/catalogue")
    if not summary["entries"]:
        return
    # Columns such as frequency_error are not shown apart, since they go into the cell of their parameter.
    shown = [name for name in summary["columns"] if parameter_of(name) == name or parameter_of(name) not in columns]
    shown = [name for name in summary.get("shown", shown) if name in columns]
    units = {name: datasets_of(results)[f"{key}/catalogue/{name}"].attributes["units"] for name in shown}
    rows = (
        [columns["name"][row].decode(), *(_cell(columns, name, row, units[name]) for name in shown)]
        for row in _loudest_first(results, key)[:_MOST_LISTED]
    )
    yield table(["Entry", *(_HEADERS.get(name) or markup.with_unit(name, units[name]) for name in shown)], rows)
    if summary["entries"] > _MOST_LISTED:
        which = "loudest" if "snr" in columns else "first"
        file = summary.get("file", "catalogue.csv")
        yield html.note(f"Those are the {which} {_MOST_LISTED} of {summary['entries']:,}; {file} has all.")


def _loudest_first(results: Results, key: str) -> Ints:
    columns = arrays(results, f"{key}/catalogue")
    return np.argsort(-columns["snr"]) if "snr" in columns else np.arange(results.summary[key]["entries"])


def _cost_of_gaps(results: Results, key: str) -> Iterator[Part]:
    """Yield a table of what the gaps take from each entry, if it has columns that say so."""
    columns = arrays(results, f"{key}/catalogue")
    if "snr_without_gaps" not in columns:
        return
    widened = [name for name in results.summary[key]["columns"] if name.endswith("_widening")]
    rows = (
        [
            columns["name"][row].decode(),
            *(markup.formatted(columns[name][row], ".1f") for name in ("snr", "snr_without_gaps")),
            *(f"×{columns[name][row]:.2f}" for name in widened),
        ]
        for row in _loudest_first(results, key)[:_MOST_LISTED]
    )
    yield table(["Entry", "SNR", "Without gaps", *(name.removesuffix("_widening") for name in widened)], rows)
    yield html.note("What the gaps cost: the SNR, and the factor by which they widen each error, by Fisher matrices.")


def _cell(columns: dict[str, Any], name: str, row: int, unit: str) -> str:
    value = float(columns[name][row])
    error = float(columns[f"{name}_error"][row]) if f"{name}_error" in columns else math.nan
    if not math.isfinite(value):
        return markup.UNKNOWN
    if math.isfinite(error):
        return markup.estimate(value, error, unit)
    return (
        markup.measured(value, None, unit)
        if unit == "Hz"
        else markup.formatted(value, _NUMBER_FORMATS.get(name, ".6g"))
    )


def _figures_of_entry(label: str, results: Results, key: str, row: int) -> Iterator[Part]:
    """Yield an entry's corner plot. One that has its data and its fit stored gets those too, and its sky."""
    columns, series = arrays(results, f"{key}/catalogue"), arrays(results, f"{key}/series/{row}")
    name, source = columns["name"][row].decode(), read_entry(results, key, row)
    if series:
        caption = f"The whitened data around {name}, and its best fit. Gaps are shaded, and the line marks its time."
        yield Plot("fit", (key, row + 1, name), caption, (series, float(columns["time"][row])))
        draws = np.vstack([source["longitude"].draws, source["latitude"].draws])
        caption = f"The draws of {name} on the sky, in ecliptic coordinates."
        yield Plot("sky", (key, row + 1, name), caption, ({label: [(draws, None)]}, [label]))
    source = {parameter: source[parameter] for parameter in results.summary[key].get("sampled", source)}
    for _, suffix, by_run in parameter_groups([{label: source}]):
        caption = f"The draws of {name}."
        if len(by_run[label]) > 1:  # contours need two parameters or more
            caption += " Contours hold 68% and 95% of the smoothed posterior."
        yield Plot("corner", (key, row + 1, name, *suffix), caption, (by_run, [label]))
