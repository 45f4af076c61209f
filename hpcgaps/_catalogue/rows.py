"""Make the catalogue's rows for the sources of bands, and write all rows as catalogue.csv."""

import csv
import io
import math
import re
from pathlib import Path
from typing import Any

from hpcgaps._storage.files import write_atomically

CATALOGUE = "catalogue.csv"
DETECTION = 3.0
"""The ln Z from which a signal, or one more source, counts as detected. It stands for odds of 20 to 1."""
ENDINGS = {"": "median", "_error": "std", "_q05": "q05", "_q95": "q95"}
"""The endings of a parameter's columns, with the statistic that each holds."""
NO_REMARKS: dict[str, Any] = {"frequency": None, "findings": [], "assumptions": [], "cells": {}}
"""The "remarks" of a band's summary, in which its block can add to what is shown of any band.

The frequency, in Hz, places the band in the report's overview. The findings are sentences for the closing table and the
report, and the assumptions for the report alone. The cells are added to the band's rows of the catalogue.
"""

_BAND_COLUMNS = ("band_snr", "band_log_evidence", "band_converged", "modes", "mode_weight")

Row = dict[str, Any]


def estimate_columns(estimates: dict[str, dict[str, float]]) -> Row:
    """Return the columns x, x_error, x_q05 and x_q95 of each parameter x, from its statistics."""
    return {name + ending: estimates[name][key] for name in estimates for ending, key in ENDINGS.items()}


def parameter_of(column: str) -> str:
    """Return x for the columns best_x, x_error, x_q05 and x_q95, and any other column's name as it is."""
    return re.sub(r"^best_|_(error|q05|q95)$", "", column)


def band_rows(name: str, band: dict[str, Any]) -> list[Row]:
    """Return a row for each source of a band's best model, from the band's part of the summary."""
    model, rows = band["models"][str(band["best"])], []
    fixed = {key: {"median": value, "std": 0.0, "q05": value, "q95": value} for key, value in band["fixed"].items()}
    for index, source in enumerate(model["sources"]):
        row: Row = {"name": name if band["best"] == 1 else f"{name}_{index + 1}", "band": name}
        row |= estimate_columns(source | fixed)
        modes = [{"weight": 1.0}] if model["modes"][index] == [] else model["modes"][index]
        row |= {
            "band_snr": model["snr"],
            "band_log_evidence": model["log_evidence"],
            "band_converged": model["converged"],
            "modes": len(modes) if modes else None,
            "mode_weight": modes[0]["weight"] if modes else None,
            "snr": model["snrs"][index],
            "probability": _probability(band, model["snrs"], index),
            "ess": model["ess"],
        }
        row |= band["remarks"]["cells"]
        rows.append(row | {f"best_{key}": value for key, value in (model["best"][index] or {}).items()})
    return rows


def is_undetected(models: dict[str, Any]) -> bool:
    """Return whether all of a band's `models` in the summary have an evidence, and none reaches DETECTION."""
    return all(model["log_evidence"] is not None and model["log_evidence"] < DETECTION for model in models.values())


def _probability(band: dict[str, Any], snrs: list[float | None], index: int) -> float | None:
    """Return the probability that a band's source is real, or None without evidences.

    For the k-th loudest source it is the sum of Z_n over n ≥ k, divided by the sum over all n. Here Z_n is the evidence
    for n sources, and n covers the models tried and noise alone, at even prior odds.
    """
    evidences = {0: 0.0} | {int(count): model["log_evidence"] for count, model in band["models"].items()}
    if None in evidences.values():
        return None
    rank = 1 + sum((snr or 0) > (snrs[index] or 0) for snr in snrs)
    odds = {count: math.exp(value - max(evidences.values())) for count, value in evidences.items()}
    return sum(value for count, value in odds.items() if count >= rank) / sum(odds.values())


def write_catalogue(target: Path, rows: list[Row], for_bands: bool) -> None:
    """Write the rows, with the names, the estimates and their errors in the first columns.

    A table `for_bands` has their columns even if no row is a band's, so that its layout is always the same.
    """
    names = dict.fromkeys(key for row in rows for key in row)
    estimates = [key for name in names if f"{name}_q05" in names for key in (name, f"{name}_error")]
    leading = ["name", "band", *estimates, *(_BAND_COLUMNS if rows else ())]
    columns = list(dict.fromkeys([*(leading if for_bands else ["name", *estimates]), *names]))
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_as_cell, columns))
    writer.writerows([_as_cell(row.get(column)) for column in columns] for row in rows)
    write_atomically(target, text.getvalue().encode())


def _as_cell(value: Any) -> Any:
    """Put an apostrophe before a text that a spreadsheet would run as a formula."""
    if isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
        return f"'{value}"
    return value
