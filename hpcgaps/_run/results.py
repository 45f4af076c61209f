"""From a run's state to its results, whether the run is over or not."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcgaps._inference.diagnostics import variance_of_mean
from hpcgaps._inference.summary import Description
from hpcgaps._parallel.team import Team
from hpcgaps._run.estimates import Task, estimate
from hpcgaps._run.state import BandState, State
from hpcgaps._storage.results import FORMAT_VERSION, Dataset, Results

_MISFIT_CHANCE = 1e-6
_WORTH_SENDING = 8
_VIEW_UNITS = {"frequency": "Hz", "periodogram_frequency": "Hz", "gaps": "s", "time": "s"}


def gather(state: State, status: str, team: Team | None = None) -> Results:
    facts = state.facts
    datasets = {path: Dataset(values, {"units": _view_units(path)}) for path, values in state.views.items()}
    tasks = [
        Task(band.description, model, facts["targets"], facts["equatorial"], approximate)
        for band, approximate in zip(state.bands, facts["approximate_evidence"], strict=True)
        for model in band.models
    ]
    estimates = iter(team.map(estimate, tasks) if team and len(tasks) > _WORTH_SENDING else map(estimate, tasks))
    bands: dict[str, Any] = {}
    warnings = list(facts["warnings"])
    for band in state.bands:
        name, models = band.description.name, {}
        for model in band.models:
            models[str(model.sources)], arrays = next(estimates)
            datasets |= arrays
        bands[name] = {"models": models} | _comparison(band, models)
        bands[name] |= {"fixed": band.description.fixed, "amplitude_scale": band.description.amplitude_scale}
        chance = facts.get("misfit", {}).get(name, 1.0)
        warnings += [f"band {name}: {text}" for text in _doubts(band.description, bands[name], chance)]
    converged = all(model["converged"] for band in bands.values() for model in band["models"].values())
    if status == "capped":
        warnings.append(
            f"the run reached sampler.max_iterations = {state.iteration} before it converged; raise that and "
            "run the same command again."
        )
    elif status == "completed" and not converged:
        warnings.append("the iterations asked for were too few to converge; raise sampler.iterations.")
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "status": status,
        "converged": converged,
        "iterations": state.iteration,
        "burn_in": state.plan.recording,
        "ensembles": state.plan.ensembles,
        "neighbours": dict(zip(facts["data"]["channels"], state.plan.neighbours, strict=True)),
        **{key: facts[key] for key in ("method", "targets", "data", "window", "timing", "versions") if key in facts},
        "warnings": warnings,
        "bands": bands,
    }
    return Results(_finite(summary), facts["configuration"], datasets)


def _comparison(band: BandState, models: dict[str, Any]) -> dict[str, Any]:
    """The number of sources with the highest evidence, and each model against the one with fewest."""
    first, *others = band.models
    base, recorded = first.records.settled()
    factors = {}
    for model in others:
        # Both models see the same imputations, whose scatter cancels in the difference.
        fine, coarse = np.moveaxis(model.records.settled()[0][..., :2] - base[..., :2], -1, 0)
        factors[f"{model.sources}/{first.sources}"] = {
            "value": float(fine.mean()),
            "error": math.sqrt(variance_of_mean(fine, recorded) + (fine - coarse).mean() ** 2),
            "approximate": models[str(model.sources)]["log_evidence_approximate"],
        }
    return {"best": int(max(models, key=lambda count: models[count]["log_evidence"])), "log_bayes_factors": factors}


def _doubts(description: Description, band: dict[str, Any], chance: float) -> Iterator[str]:
    """Signs that a posterior, however well converged, answers the wrong question."""
    model = band["models"][str(band["best"])]
    if chance < _MISFIT_CHANCE:
        yield (
            f"more power is left than noise explains (p = {chance:.0e}). Try more sources or a range of fdot, "
            "and check the orbits and the noise model."
        )
    if model["log_evidence"] < 0:
        yield f"the evidence favours noise alone (ln Z = {model['log_evidence']:.1f}), so this is no detection."
        return
    if abs(model["log_evidence"] - model["log_evidence_stepping_stone"]) > max(1, model["log_evidence_error"]):
        yield "the two estimates of the evidence disagree; raise sampler.temperatures."
    for source in model["sources"]:
        for name, (low, high) in description.ranges.items():
            own = source[name]
            if own["std"] < 0.05 * (high - low) and min(own["median"] - low, high - own["median"]) < 2 * own["std"]:
                yield f"{name} presses against the edge of its range; widen the range."
        if (
            description.amplitude_scale
            and source.get("amplitude", {}).get("median", 0) > 30 * description.amplitude_scale
        ):
            yield "the amplitude lies far out in its prior; raise amplitude_scale."


def _view_units(path: str) -> str:
    name = path.rpartition("/")[2]
    return _VIEW_UNITS.get(name, "1/Hz" if path.startswith("noise") else "")


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
