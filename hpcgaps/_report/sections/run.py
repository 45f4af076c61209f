"""Whether a run converged, and what to change if not.

What a run cost, and what it takes to repeat it.
"""

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from markupsafe import Markup

from hpcgaps._report.markup import count, html, table
from hpcgaps._report.sources import Runs

_LIMITS = {"completed": "sampler.iterations", "capped": "sampler.max_iterations"}
_UNFINISHED = {
    "running": "The run is still going, and this is its last checkpoint. Make the report again later.",
    "stopped": "The run stopped early. Run the same command again to go on from its checkpoint.",
}
_DISAGREEMENT = 1.1  # an R-hat that more iterations alone seldom cure


def verdict(runs: Runs) -> Iterator[Markup]:
    for label, results in runs.items():
        summary = results.summary
        limit = _LIMITS.get(summary["status"])
        warnings = [text for text in summary["warnings"] if not (limit and limit in text)]  # the advice says that
        title = "Converged" if summary["converged"] else "Not converged"
        title += f", with {count(len(warnings), 'warning')}" * bool(warnings)
        style = ("warned" if warnings else "good") if summary["converged"] else "failed"
        yield html.verdict(
            style=style,
            title=title if len(runs) == 1 else f"{label}: {title}",
            account=_account(summary),
            shortfalls=list(_shortfalls(summary)),
            advice=list(_advice(summary)),
            warnings=[f"Warning: {text}" for text in warnings],
        )


def _models(summary: dict[str, Any]) -> list[dict[str, Any]]:
    return [model for band in summary["bands"].values() for model in band["models"].values()]


def _entry_tables(summary: dict[str, Any]) -> list[dict[str, Any]]:
    return [summary[key] for key in summary["entry_tables"]]


def _kept(summary: dict[str, Any]) -> int:
    return summary["iterations"] - summary["burn_in"]


def _account(summary: dict[str, Any]) -> str:
    models, targets = _models(summary), summary["targets"]
    text = f"{count(summary['iterations'], 'iteration')} of the method “{summary['method']}”. "
    goal = (
        f"an effective sample size (ESS) of {targets['effective_samples']:,} or more and R-hat below {targets['rhat']}"
    )
    tables = _entry_tables(summary)
    text += "".join(f"{table['verdict']} " for table in tables if table["converged"])
    only_tables_fall_short = tables and not summary["converged"] and all(model["converged"] for model in models)
    if only_tables_fall_short or not models:
        return text
    if summary["converged"]:
        return f"{text}Every parameter has {goal}{', and the walkers mix' * (targets['memory'] is not None)}."
    if len(models) > 1:
        text += f"{sum(not model['converged'] for model in models)} of {len(models)} models fall short. "
    if _kept(summary) <= 0:
        return f"{text}The burn-in of {count(summary['burn_in'], 'iteration')} is not over: do not use these estimates."
    return f"{text}Until every parameter has {goal}, its estimates are provisional."


def _shortfalls(summary: dict[str, Any]) -> Iterator[str]:
    targets = summary["targets"]
    yield from (table["verdict"] for table in _entry_tables(summary) if not table["converged"])
    for name, band in summary["bands"].items() if _kept(summary) > 0 else ():
        for sources, model in band["models"].items():
            if model["converged"]:
                continue
            ess, rhat, reasons = model["ess"], model["rhat"], []
            if ess is None or rhat is None:
                reasons.append("too few iterations to measure ESS and R-hat")
            if ess is not None and ess < targets["effective_samples"]:
                reasons.append(f"ESS {math.floor(ess):,}")
            if rhat is not None and rhat >= targets["rhat"]:
                reasons.append(f"R-hat {rhat:.3f}")
            if model["memory"] is not None and model["memory"] >= targets["memory"]:
                reasons.append(f"walkers remember where they were (correlation {model['memory']:.2f})")
            if model["descents"] is not None and model["descents"] < targets["descents"]:
                reasons.append(f"only {model['descents']} walkers came down the ladder")
            few = f"ESS and R-hat count only once {targets['iterations_kept']} iterations are kept"
            yield f"{name}, {count(sources, 'source')}: {', '.join(reasons) or few}."


def _advice(summary: dict[str, Any]) -> Iterator[str]:
    status, targets = summary["status"], summary["targets"]
    if status in _UNFINISHED:
        yield _UNFINISHED[status]
    tables = _entry_tables(summary)
    yield from (table["advice"] for table in tables if table["advice"])
    short = [model for model in _models(summary) if not model["converged"]]
    if not short:
        if status in _LIMITS and any(not table["converged"] and not table["advice"] for table in tables):
            yield f"Raise {_LIMITS[status]}, and run the same command again; it goes on from here."
        return
    if status in _LIMITS:
        ess = min(model["ess"] or math.inf for model in short)
        needed = max(targets["iterations_kept"], _kept(summary) * max(1.25, targets["effective_samples"] / ess))
        total = 10 * math.ceil((summary["burn_in"] + 1.2 * needed) / 10)
        yield f"Raise {_LIMITS[status]}, to {total} or so, and run the same command again; it goes on from here."
    if _kept(summary) >= targets["iterations_kept"] and any((model["rhat"] or 0) > _DISAGREEMENT for model in short):
        yield (
            "The ensembles disagree or still drift. If their traces stay apart, start afresh with a higher "
            "sampler.burn_in or sampler.temperatures, or with narrower ranges."
        )


def time(runs: Runs) -> Iterator[Markup]:
    rows = []
    for label, results in runs.items():
        timing = results.summary["timing"]
        seconds = timing["seconds"]
        elapsed = f"{seconds:.1f} s" if seconds < 120 else str(timedelta(seconds=round(seconds)))
        first = [label * (len(runs) > 1), elapsed, timing["ranks"]]
        for group, share in timing["busy"].items():
            rows.append([*first, group, html.meter(share)])
            first = [""] * len(first)
    yield table(["Run", "Wall time", "Ranks", "Group", "Busy"], rows, words=4)
    yield html.note(
        "The wall time adds up all jobs of a run. The ranks and their busy shares are those of the last job."
    )


def setup(runs: Runs) -> Iterator[Markup]:
    for label, results in runs.items():
        versions = html.paragraph(
            ", ".join(f"{name} {version}" for name, version in results.summary["versions"].items())
        )
        configuration = html.listing(results.configuration)
        if len(runs) == 1:
            yield versions
            yield html.folded("The resolved configuration", [configuration])
        else:
            yield html.folded(label, [versions, configuration])
