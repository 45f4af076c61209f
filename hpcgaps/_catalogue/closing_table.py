"""Format the table of estimates that a run prints when it ends."""

import math
import textwrap
from typing import Any

from hpcgaps._catalogue.results import CONFIDENT

_MOST_BANDS, _MOST_MODES = 10, 3  # to keep the table short; the files have all
_WIDTH = 110  # characters, at which sentences are wrapped


def closing_table(summary: dict[str, Any]) -> str:
    lines = []
    for name, band in list(summary["bands"].items())[:_MOST_BANDS]:
        for count, model in band["models"].items():
            if count != "0":
                lines += ["", *_model_lines(name, count, model)]
        for pair, factor in band["log_bayes_factors"].items():
            lines.append(
                f"{name}: ln B({pair}) = {_number(factor['value'], '.2f')} ± {_number(factor['error'], '.2f')}"
            )
        if band["best"] == 0:
            lines.append(f"{name}: noise alone is the best model.")
        lines += [textwrap.fill(f"{name}: {finding}", _WIDTH) for finding in band["remarks"]["findings"]]
    if len(summary["bands"]) > _MOST_BANDS:
        lines += ["", f"… and {len(summary['bands']) - _MOST_BANDS} more bands: see catalogue.csv."]
    for key in summary["entry_tables"]:
        lines += ["", _entry_totals(summary[key])]
    verdict = "Converged" if summary["converged"] else "NOT converged"
    lines += ["", f"{verdict} after {summary['iterations']} iterations and {summary['timing']['seconds']:.0f} s."]
    return "\n".join(lines)


def _entry_totals(table: dict[str, Any]) -> str:
    title, entries = table["title"], table["entries"]
    file = table.get("file", "catalogue.csv")
    if not entries:
        return f"{title}: none found."
    if "probability" not in table["columns"]:
        return f"{title}: {entries:,} {'entry' if entries == 1 else 'entries'} in {file}."
    found = f"{table['confident']:,} of the {entries:,} entries in {file}"
    return f"{title}: {found} have a probability over {CONFIDENT}."


def _model_lines(name: str, count: str, model: dict[str, Any]) -> list[str]:
    title = f"{name}, {count} source{'s' * (count != '1')}: SNR {model['snr']:.1f}"
    if model["log_evidence"] is not None:
        title += f", ln Z = {model['log_evidence']:.2f} ± {_number(model['log_evidence_error'], '.2f')}"
        title += " (approximate)" * model["log_evidence_approximate"]
    lines = [title, f"  {'parameter':<19}{'median':>18}{'std':>11}{'ESS':>8}{'R-hat':>8}"]
    for number, (source, modes) in enumerate(zip(model["sources"], model["modes"], strict=True), 1):
        suffix = "" if count == "1" else f" {number}"
        if modes:
            lines.append(f"  Mode 1 of {len(modes)}, weight {modes[0]['weight']:.1%}:")
        for key, statistics in source.items():
            ess, rhat = _number(statistics["ess"], ".0f"), _number(statistics["rhat"], ".3f")
            lines.append(f"{_estimate_line(key + suffix, statistics)}{ess:>8}{rhat:>8}")
        for rank, mode in enumerate((modes or [])[1:_MOST_MODES], 2):
            lines.append(f"  Mode {rank} of {len(modes)}, weight {mode['weight']:.1%}:")
            lines += [_estimate_line(key + suffix, statistics) for key, statistics in mode["parameters"].items()]
    return lines


def _estimate_line(label: str, statistics: dict[str, float]) -> str:
    """Format a parameter's median, to about the third digit of its standard deviation, and that deviation."""
    median, std = statistics["median"], statistics["std"]
    digits = 3 + max(0, math.ceil(math.log10(abs(median) / std))) if median and std else 6
    return f"  {label:<19}{median:>18.{digits}g}{std:>11.2g}"


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
