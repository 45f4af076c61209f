"""Tables of entries: the form in which any block reports the things that it has found.

A table has a key, which `summary["entry_tables"]` lists. `summary[key]` describes the table, and its arrays are
`{key}/catalogue/name`, `{key}/catalogue/{column}` and `{key}/draws/{parameter}`. The catalogue, the closing table and
the report are made from those alone.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcgaps._catalogue.results import CONFIDENT, Dataset
from hpcgaps._catalogue.rows import estimate_columns, parameter_of
from hpcgaps._types import Floats


class Entry(NamedTuple):
    name: str
    row: dict[str, float]
    """The entry's row of the catalogue, without its name."""
    draws: dict[str, Floats]
    """Each parameter in every draw, with the shape (draw,). It is NaN in a draw that lacks the entry."""
    modes: Sequence[dict[str, Any]] = ()
    """If the draws have separate modes, each one's weight and statistics, the heaviest first."""


def entry_of(name: str, draws: dict[str, Floats], **columns: float) -> Entry:
    """Return an entry whose row has the `columns`, and x, x_error, x_q05 and x_q95 for each parameter x.

    Those are the median, standard deviation and 90% interval of its draws. No parameter is treated as periodic.
    """
    draws = {parameter: np.asarray(values, float) for parameter, values in draws.items()}
    estimates = {}
    for parameter, values in draws.items():
        present = values[~np.isnan(values)]
        figures = [*np.quantile(present, [0.05, 0.5, 0.95]), present.std()] if len(present) else [np.nan] * 4
        estimates[parameter] = dict(zip(("q05", "median", "q95", "std"), map(float, figures), strict=True))
    return Entry(name, estimate_columns(estimates) | columns, draws)


def entry_table(
    key: str,
    entries: list[Entry],
    *,
    title: str,
    converged: bool,
    verdict: str,
    advice: str | None = None,
    units: Mapping[str, str] = {},
) -> tuple[dict[str, Any], dict[str, Dataset]]:
    """Return `summary[key]`, and the table's arrays by their paths in posterior.h5.

    `verdict` is a sentence that says why the block has or has not converged. `advice` is a sentence that says what to
    change, if more iterations will not do. `units` are by parameter. A column or parameter that an entry lacks is NaN.

    The entries' `draws` dicts are emptied, one parameter at a time, so that memory never holds all draws twice.
    """
    columns = list(dict.fromkeys(column for entry in entries for column in entry.row))
    parameters = list(dict.fromkeys(parameter for entry in entries for parameter in entry.draws))
    draw_count = next((len(values) for entry in entries for values in entry.draws.values()), 0)
    absent = np.full(draw_count, np.nan, np.float32)

    arrays = {"catalogue/name": np.array([entry.name.encode() for entry in entries], "S")}
    for column in columns:
        arrays[f"catalogue/{column}"] = np.array([entry.row.get(column, np.nan) for entry in entries])
    for parameter in parameters:
        arrays[f"draws/{parameter}"] = np.array([entry.draws.pop(parameter, absent) for entry in entries])
    summary = {
        "title": title,
        "converged": bool(converged),
        "verdict": verdict,
        "advice": advice,
        "draws": draw_count,
        "entries": len(entries),
        "confident": sum(bool(entry.row.get("probability", 1) > CONFIDENT) for entry in entries),
        "columns": columns,
        "modes": {entry.name: list(entry.modes) for entry in entries if entry.modes},
    }
    datasets = {}
    for path, values in arrays.items():
        name = path.partition("/")[2]
        datasets[f"{key}/{path}"] = Dataset(values, {"units": units.get(name, units.get(parameter_of(name), ""))})
    return summary, datasets
