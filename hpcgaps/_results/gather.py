"""From a run's state to its results, whether the run is over or not."""

import math
from typing import Any

import numpy as np

from hpcgaps._draws.diagnostics import variance_of_mean
from hpcgaps._parallel.team import Team
from hpcgaps._results.estimates import Task, estimate
from hpcgaps._results.warnings import DETECTION, doubts
from hpcgaps._sampler.chain_tasks import RECORD
from hpcgaps._sampler.state import BandState, Model, State
from hpcgaps._storage.results import FORMAT_VERSION, Dataset, Results
from hpcgaps._types import Floats, Ints

_WORTH_SENDING = 8
_VIEW_UNITS = {"frequency": "Hz", "periodogram_frequency": "Hz", "gaps": "s", "time": "s"}
_NOISE_ALONE: dict[str, Any] = {
    "converged": True,
    **dict.fromkeys(("ess", "rhat", "memory", "descents")),
    "snr": 0.0,
    **dict.fromkeys(("log_evidence", "log_evidence_error", "log_evidence_ladder_error"), 0.0),
    **dict.fromkeys(
        ("log_evidence_frozen_error", "log_evidence_stepping_stone", "log_evidence_stepping_stone_error"), 0.0
    ),
    "log_evidence_approximate": False,
    "face_on": False,
    "sources": [],
    "modes": [],
}


def gather(state: State, status: str, team: Team | None = None) -> Results:
    facts = state.facts
    datasets = {path: Dataset(values, {"units": _view_units(path)}) for path, values in state.views.items()}
    tasks = [
        Task(
            description=band.description,
            model=model,
            targets=facts["targets"],
            equatorial=facts["equatorial"],
            evidence=_evidence_records(state, model),
            frozen_error=band.frozen_error,
            approximate=approximate or _on_completed_data(state, model),
        )
        for band, approximate in zip(state.bands, facts["approximate_evidence"], strict=True)
        for model in band.models
    ]
    estimates = iter(team.map(estimate, tasks) if team and len(tasks) > _WORTH_SENDING else map(estimate, tasks))
    bands: dict[str, Any] = {}
    warnings = list(facts["warnings"])
    for band in state.bands:
        description = band.description
        models: dict[str, Any] = {"0": dict(_NOISE_ALONE)} if description.noise_alone else {}
        for model in band.models:
            models[str(model.sources)], arrays = next(estimates)
            datasets |= arrays
        limit = models.get("1", {}).pop("amplitude_upper_limit", None)
        undetected = all(model["log_evidence"] < DETECTION for model in models.values())
        bands[description.name] = own = {
            "models": models,
            "best": _best(models),
            "log_bayes_factors": _bayes_factors(state, band, models),
            "amplitude_upper_limit": limit if undetected else None,
            "fixed": description.fixed,
            "amplitude_prior": description.amplitude_prior,
            "amplitude_range": description.amplitude_range,
            "amplitude_scale": description.amplitude_scale,
        }
        chance, kept = facts.get("misfit", {}).get(description.name, 1.0), state.iteration - state.plan.recording
        warnings += [f"band {description.name}: {text}" for text in doubts(description, own, chance, kept)]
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


def _best(models: dict[str, Any]) -> int:
    """The fewest sources that no other model clearly beats.

    The physical prior allows sources too faint to see, so one more of them costs little evidence.
    """
    highest = max(model["log_evidence"] for model in models.values())
    return min(int(count) for count, model in models.items() if not highest - model["log_evidence"] >= DETECTION)


def _has_observed_records(state: State, model: Model) -> bool:
    return model.observed_records is not None and state.evidence_iteration == state.iteration


def _on_completed_data(state: State, model: Model) -> bool:
    """Whether the model's evidence is still that of the completed data, as in a run that is not over."""
    return state.iteration <= (state.plan.switch or math.inf) and not _has_observed_records(state, model)


def _evidence_records(state: State, model: Model) -> tuple[Floats, Ints]:
    if model.observed_records is not None and _has_observed_records(state, model):
        return model.observed_records, np.arange(model.observed_records.shape[1])
    records, iterations = model.records.settled()
    return records[..., : len(RECORD)], iterations


def _bayes_factors(state: State, band: BandState, models: dict[str, Any]) -> dict[str, Any]:
    """Each model against the one with fewest sources."""
    records = {model.sources: _evidence_records(state, model) for model in band.models}
    fewest = min(map(int, models))
    base = records.pop(fewest)[0] if fewest else np.zeros(len(RECORD))
    factors = {}
    for sources, (own, rows) in records.items():
        # Both models see the same data and the same PSD, whose scatter cancels in the difference.
        fine, coarse = np.moveaxis((own - base)[..., :2], -1, 0)
        gain = np.square(own[..., RECORD.index("snr")]).mean() - np.square(base[..., RECORD.index("snr")]).mean()
        errors = math.sqrt(variance_of_mean(fine, rows)), (fine - coarse).mean(), band.frozen_error.of_evidence(gain)
        factors[f"{sources}/{fewest}"] = {
            "value": float(fine.mean()),
            "error": math.hypot(*errors),
            "approximate": models[str(sources)]["log_evidence_approximate"],
        }
    return factors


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
