"""catalogue.csv: a row for each source of each band's best model, and for each entry of a search."""

import csv
import io
import math
from pathlib import Path
from typing import Any

from hpcgaps._storage.files import write_atomically

CATALOGUE = "catalogue.csv"

Row = dict[str, Any]

DETECTION = 3.0
"""The ln Z, odds of 20, from which a signal, or one more source, counts as detected."""


_BAND_COLUMNS = ("band_snr", "band_log_evidence", "band_converged", "modes", "mode_weight")


def estimate_columns(estimates: dict[str, dict[str, float]]) -> Row:
    """From each parameter's statistics."""
    row: Row = {}
    for key, own in estimates.items():
        row |= {key: own["median"], f"{key}_error": own["std"], f"{key}_q05": own["q05"], f"{key}_q95": own["q95"]}
    return row


def band_rows(summary: dict[str, Any]) -> list[Row]:
    """Return a row for each source of each band's best model."""
    rows = []
    for name, band in summary["bands"].items():
        count, model = band["best"], band["models"][str(band["best"])]
        fixed = {key: {"median": value, "std": 0.0, "q05": value, "q95": value} for key, value in band["fixed"].items()}
        snrs = model["snrs"]
        for index, source in enumerate(model["sources"]):
            row = {"name": name if count == 1 else f"{name}_{index + 1}", "band": name} | estimate_columns(
                source | fixed
            )
            modes = [{"weight": 1.0}] if model["modes"][index] == [] else model["modes"][index]
            mode_count, mode_weight = (len(modes), modes[0]["weight"]) if modes else (None, None)
            quality = model["snr"], model["log_evidence"], model["converged"], mode_count, mode_weight
            row |= dict(zip(_BAND_COLUMNS, quality, strict=True))
            row |= {"snr": snrs[index], "probability": _probability(band, snrs, index), "ess": model["ess"]}
            row["amplitude_upper_limit"] = band["amplitude_upper_limit"]
            if band["amplitude_prior"] not in (None, "given") and is_undetected(band["models"]):
                # Such an amplitude only reflects the lower end of its prior.
                row |= dict.fromkeys(("amplitude", "amplitude_error", "amplitude_q05", "amplitude_q95"))
            rows.append(row | {f"best_{key}": value for key, value in (model["best"][index] or {}).items()})
    return rows


def is_undetected(models: dict[str, Any]) -> bool:
    """Whether a band's `models`, as the summary has them, all have an evidence, and none is that of a detection."""
    return all(model["log_evidence"] is not None and model["log_evidence"] < DETECTION for model in models.values())


def _probability(band: dict[str, Any], snrs: list[float | None], index: int) -> float | None:
    """At even prior odds: that of a model with enough sources to hold this one, among those tried and noise alone."""
    evidences = {0: 0.0} | {int(count): model["log_evidence"] for count, model in band["models"].items()}
    if None in evidences.values():
        return None
    rank = 1 + sum((snr or 0) > (snrs[index] or 0) for snr in snrs)
    odds = {count: math.exp(value - max(evidences.values())) for count, value in evidences.items()}
    return sum(value for count, value in odds.items() if count >= rank) / sum(odds.values())


def write_catalogue(folder: Path, rows: list[Row]) -> None:
    """The columns of the first release come first, in its order."""
    names = dict.fromkeys(key for row in rows for key in row)
    estimates = [key for name in names if f"{name}_q05" in names for key in (name, f"{name}_error")]
    columns = list(dict.fromkeys(["name", "band", *estimates, *(_BAND_COLUMNS if rows else ()), *names]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_cell, columns))
    writer.writerows([_as_cell(row.get(column)) for column in columns] for row in rows)
    write_atomically(folder / CATALOGUE, text.getvalue().encode())


def _as_cell(value: Any) -> Any:
    """A spreadsheet runs a text that starts like a formula, unless an apostrophe comes first."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
