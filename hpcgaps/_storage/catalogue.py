"""catalogue.csv: a row for each source of each band's best model."""

import csv
import io
from pathlib import Path
from typing import Any

from hpcgaps._storage.files import write_atomically

CATALOGUE = "catalogue.csv"


def write_catalogue(folder: Path, summary: dict[str, Any]) -> None:
    rows = []
    for name, band in summary["bands"].items():
        model = band["models"][str(band["best"])]
        for number, source in enumerate(model["sources"], 1):
            row = {
                "name": _as_text(name if band["best"] == 1 else f"{name}_{number}"),
                "band": _as_text(name),
            }
            estimates = {key: (own["median"], own["std"]) for key, own in source.items()}
            estimates |= {key: (value, 0.0) for key, value in band["fixed"].items()}
            for key, (value, error) in estimates.items():
                row |= {_as_text(key): value, _as_text(f"{key}_error"): error}
            quality = {f"band_{key}": model[key] for key in ("snr", "log_evidence", "converged")}
            modes = model["modes"][number - 1] or [{"weight": 1.0}]
            rows.append((row, quality | {"modes": len(modes), "mode_weight": modes[0]["weight"]}))
    columns = list(dict.fromkeys(["name", "band", *(key for part in (0, 1) for row in rows for key in row[part])]))
    text = io.StringIO()
    writer = csv.DictWriter(text, columns)
    writer.writeheader()
    writer.writerows(row | quality for row, quality in rows)
    write_atomically(folder / CATALOGUE, text.getvalue().encode())


def _as_text(cell: str) -> str:
    """A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
