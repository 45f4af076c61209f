"""Evidences and Bayes factors."""

from collections.abc import Iterator
from typing import Any

from markupsafe import Markup

from hpcgaps._report.markup import html, table
from hpcgaps._report.selection import band_names
from hpcgaps._report.sources import Runs
from hpcgaps._report.wording import number, with_error

_COLUMNS = ("Band", "Run", "Sources", "SNR", "ln Z", "Stepping-stone ln Z", "ln Bayes factor", "Kind")


def blocks(runs: Runs) -> Iterator[Markup]:
    found = [
        (name, label * (len(runs) > 1), sources, band)
        for name in band_names(runs)
        for label, results in runs.items()
        if (band := results.summary["bands"].get(name))
        for sources in band["models"]
    ]
    models = [band["models"][sources] for *_, sources, band in found]
    known = [model for model in models if model["log_evidence"] is not None]
    if known:
        yield table(_COLUMNS, ([*place, *_cells(place[-1], band)] for *place, band in found), words=2)
        yield html.note(
            "ln Z is the log of the evidence over that of noise alone, by thermodynamic integration; the "
            "stepping-stone estimate should agree. Errors are those of the sampling and the ladder, and of the PSD "
            "and the other bands, which are held at their means."
        )
    if any(model["log_evidence_approximate"] for model in known):
        yield html.note(
            "Approximate values depend on windowed data, on a neighbouring band's signal, or, until a run is over, "
            "on imputed data, by more than their errors may show."
        )
    if len(known) < len(models):
        yield html.note("A run with one temperature gives no evidence. Leave out sampler.temperatures to get it.")


def _cells(sources: str, band: dict[str, Any]) -> list[str]:
    model = band["models"][sources]
    factors = (
        f"{with_error(own['value'], own['error'])} ({pair.replace('/', ' against ')})"
        for pair, own in band["log_bayes_factors"].items()
        if pair.startswith(f"{sources}/")
    )
    kind = "approximate" if model["log_evidence_approximate"] else "exact"
    return [
        number(model["snr"], ".1f"),
        with_error(model["log_evidence"], model["log_evidence_error"]),
        with_error(model["log_evidence_stepping_stone"], model["log_evidence_stepping_stone_error"]),
        next(factors, ""),
        "" if model["log_evidence"] is None else kind,
    ]
