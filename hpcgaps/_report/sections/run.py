"""The report's sections on a run as a whole: whether it converged, what it cost, and what it takes to repeat it."""

import math
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from markupsafe import Markup

from hpcgaps._report.markup import count, html, table
from hpcgaps._report.sources import Runs, run_label

_LIMITS = {"completed": "sampler.iterations", "capped": "sampler.max_iterations"}  # the setting behind each status
_UNFINISHED = {
    "running": "The run is still going, and this is its last checkpoint. Make the report again later.",
    "stopped": "The run stopped early. Run the same command again to go on from its checkpoint.",
}
_DISAGREEMENT = 1.1  # an R-hat that more iterations alone seldom cure
# The advice scales the iterations kept by the ESS that is lacking. These two factors trade wasted iterations against
# having to extend the run once more.
_LEAST_GROWTH, _SAFETY = 1.25, 1.2


def verdict(runs: Runs) -> Iterator[Markup]:
    """Yield a box for each run that says whether it has converged, and if not, why and what to change."""
    for label, results in runs.items():
        summary = results.summary
        models = [model for band in summary["bands"].values() for model in band["models"].values()]
        tables = [summary[key] for key in summary["entry_tables"]]
        limit = _LIMITS.get(summary["status"])
        warnings = [text for text in summary["warnings"] if not (limit and limit in text)]  # the advice says that
        title = "Converged" if summary["converged"] else "Not converged"
        title += f", with {count(len(warnings), 'warning')}" if warnings else ""
        yield html.verdict(
            style=("warned" if warnings else "good") if summary["converged"] else "failed",
            title=run_label(runs, label, ": ") + title,
            account=_account(summary, models, tables),
            shortfalls=[*(entries["verdict"] for entries in tables if not entries["converged"]), *_shortfalls(summary)],
            advice=list(_advice(summary, models, tables)),
            warnings=[f"Warning: {text}" for text in warnings],
        )


def _iterations_kept(summary: dict[str, Any]) -> int:
    return summary["iterations"] - summary["burn_in"]


def _account(summary: dict[str, Any], models: list[dict[str, Any]], tables: list[dict[str, Any]]) -> str:
    """Say how long the run was, and what convergence means for its bands' models and its tables of entries."""
    targets, unconverged = summary["targets"], sum(not model["converged"] for model in models)
    text = f"{count(summary['iterations'], 'iteration')} of the method “{summary['method']}”. "
    text += "".join(f"{entries['verdict']} " for entries in tables if entries["converged"])
    goal = (
        f"an effective sample size (ESS) of {targets['effective_samples']:,} or more and R-hat below {targets['rhat']}"
    )
    only_tables_fall_short = tables and not summary["converged"] and not unconverged
    if only_tables_fall_short or not models:
        return text
    if summary["converged"]:
        return f"{text}Every parameter has {goal}{'' if targets['memory'] is None else ', and the walkers mix'}."
    if len(models) > 1:
        text += f"{unconverged} of {len(models)} models fall short. "
    if _iterations_kept(summary) <= 0:
        return f"{text}The burn-in of {count(summary['burn_in'], 'iteration')} is not over: do not use these estimates."
    return f"{text}Until every parameter has {goal}, its estimates are provisional."


def _shortfalls(summary: dict[str, Any]) -> Iterator[str]:
    """Yield a line for each band's model that has not converged, once the burn-in is over."""
    if _iterations_kept(summary) <= 0:
        return
    too_short = f"ESS and R-hat count only once {summary['targets']['iterations_kept']} iterations are kept"
    for name, band in summary["bands"].items():
        for sources, model in band["models"].items():
            if not model["converged"]:
                reasons = ", ".join(_missed_targets(model, summary["targets"]))
                yield f"{name}, {count(sources, 'source')}: {reasons or too_short}."


def _missed_targets(model: dict[str, Any], targets: dict[str, Any]) -> Iterator[str]:
    ess, rhat, memory, descents = (model[key] for key in ("ess", "rhat", "memory", "descents"))
    if ess is None or rhat is None:
        yield "too few iterations to measure ESS and R-hat"
    if ess is not None and ess < targets["effective_samples"]:
        yield f"ESS {math.floor(ess):,}"
    if rhat is not None and rhat >= targets["rhat"]:
        yield f"R-hat {rhat:.3f}"
    if memory is not None and memory >= targets["memory"]:
        yield f"walkers remember where they were (correlation {memory:.2f})"
    if descents is not None and descents < targets["descents"]:
        yield f"only {descents} walkers came down the ladder"


def _advice(summary: dict[str, Any], models: list[dict[str, Any]], tables: list[dict[str, Any]]) -> Iterator[str]:
    status, targets, kept = summary["status"], summary["targets"], _iterations_kept(summary)
    unconverged = [model for model in models if not model["converged"]]
    if status in _UNFINISHED:
        yield _UNFINISHED[status]
    yield from (entries["advice"] for entries in tables if entries["advice"])
    if status in _LIMITS and unconverged:
        ess = min(model["ess"] or math.inf for model in unconverged)
        needed = max(targets["iterations_kept"], kept * max(_LEAST_GROWTH, targets["effective_samples"] / ess))
        total = 10 * math.ceil((summary["burn_in"] + _SAFETY * needed) / 10)
        yield f"Raise {_LIMITS[status]}, to {total} or so, and run the same command again; it goes on from here."
    elif status in _LIMITS and any(not entries["converged"] and not entries["advice"] for entries in tables):
        yield f"Raise {_LIMITS[status]}, and run the same command again; it goes on from here."
    if kept >= targets["iterations_kept"] and any((model["rhat"] or 0) > _DISAGREEMENT for model in unconverged):
        yield (
            "The ensembles disagree or still drift. If their traces stay apart, start afresh with a higher "
            "sampler.burn_in or sampler.temperatures, or with narrower ranges."
        )


def timing(runs: Runs) -> Iterator[Markup]:
    """Yield a table of each run's wall time, and of how busy each group of its ranks was."""
    rows = []
    for label, results in runs.items():
        seconds, ranks, busy = (results.summary["timing"][key] for key in ("seconds", "ranks", "busy"))
        elapsed = f"{seconds:.1f} s" if seconds < 120 else str(timedelta(seconds=round(seconds)))
        first_cells = [run_label(runs, label), elapsed, ranks]
        for group, share in busy.items():
            rows.append([*first_cells, group, html.meter(share)])
            first_cells = ["", "", ""]
    yield table(["Run", "Wall time", "Ranks", "Group", "Busy"], rows, text_columns=4)
    yield html.note(
        "The wall time adds up all jobs of a run. The ranks and their busy shares are those of the last job."
    )


def versions_and_configuration(runs: Runs) -> Iterator[Markup]:
    for label, results in runs.items():
        versions = html.paragraph(", ".join(f"{name} {number}" for name, number in results.summary["versions"].items()))
        configuration = html.listing(results.configuration)
        if len(runs) == 1:
            yield versions
            yield html.folded("The resolved configuration", [configuration])
        else:
            yield html.folded(label, [versions, configuration])
