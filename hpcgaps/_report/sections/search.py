"""What a search found."""

from collections.abc import Iterator

import numpy as np

from hpcgaps._catalogue.results import CONFIDENT, Results
from hpcgaps._report import wording
from hpcgaps._report.markup import html, table
from hpcgaps._report.plots import Block, Plot
from hpcgaps._report.sources import Runs, arrays

_LISTED = 20
_DRAWN = ("frequency", "amplitude", "best_longitude", "best_latitude", "snr", "probability")


def blocks(runs: Runs) -> Iterator[Block]:
    searches = {label: results for label, results in runs.items() if "search" in results.summary}
    if not searches:
        return
    rows = ([label * (len(runs) > 1), *_totals(results)] for label, results in searches.items())
    yield table(
        ["Run", "Range (mHz)", "Entries", f"With a probability over {CONFIDENT}", "Sources in a draw"], rows, words=2
    )
    found = {label: own for label, results in searches.items() if "snr" in (own := arrays(results, "search/catalogue"))}
    if found:
        drawn = {label: {name: own[name] for name in _DRAWN} for label, own in found.items()}
        caption = (
            "The entries, in ecliptic coordinates and by amplitude. "
            f"Hollow ones have a probability of {CONFIDENT} or less."
        )
        yield Plot("catalogue", (), caption, (drawn,))
    if len(runs) == 1:
        yield from _details(*searches.values())


def _totals(results: Results) -> list[str]:
    search = results.summary["search"]
    low, high = search["frequency"]
    count = f"{search['count']['mean']:,.1f} ± {search['count']['std']:.1f}" if search["count"] else ""
    return [f"{low * 1e3:g} to {high * 1e3:g}", f"{search['entries']:,}", f"{search['confident']:,}", count]


def _details(results: Results) -> Iterator[Block]:
    summary, views = results.summary, arrays(results, "search")
    spectra = {name: own for name in summary["data"]["channels"] if (own := arrays(results, f"search/spectrum/{name}"))}
    if spectra:
        caption = "The periodogram with the gaps imputed, before and after the sources of the last draw are taken out."
        yield Plot("subtraction", (), caption, (spectra,))
    if len(views["count"]):
        caption = "The number of sources: after each greedy round, with those in the guards, and then in each draw."
        yield Plot("count", (), caption, (views["greedy_count"], views["count"], summary["search"]["draws"]))
    if entries := summary["search"]["entries"]:
        columns = arrays(results, "search/catalogue")
        rows = (
            [
                columns["name"][index].decode(),
                wording.measured(columns["frequency"][index], columns["frequency_error"][index], "Hz"),
                wording.measured(columns["amplitude"][index], columns["amplitude_error"][index], ""),
                f"{columns['snr'][index]:.1f}",
                f"{columns['probability'][index]:.2f}",
            ]
            for index in np.argsort(-columns["snr"])[:_LISTED]
        )
        yield table(["Entry", "Frequency", "Amplitude", "SNR", "Probability"], rows)
        if entries > _LISTED:
            yield html.note(f"Those are the loudest {_LISTED} of {entries:,}; catalogue.csv has all.")
