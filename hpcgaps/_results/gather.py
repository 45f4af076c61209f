"""From a run's state to its results, whether the run is over or not."""

import math
from dataclasses import asdict
from typing import Any

from hpcgaps._blocks.bands.estimates import EstimateTask, bayes_factors, best_model, estimate, records_of
from hpcgaps._blocks.bands.warnings import band_warnings
from hpcgaps._catalogue.results import FORMAT_VERSION, Dataset, Results
from hpcgaps._catalogue.rows import is_undetected
from hpcgaps._parallel.team import Team
from hpcgaps._results.record import RunRecord
from hpcgaps._sampler.state import State

_WORTH_SENDING = 2
_VIEW_UNITS = {"frequency": "Hz", "periodogram_frequency": "Hz", "gaps": "s", "segment_start": "s", "time": "s"}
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
    "snrs": [],
    "best": [],
    "modes": [],
}


def gather(run: RunRecord, status: str, team: Team | None = None) -> Results:
    """The results of a run with this `status`. A `team` shares the work."""
    state, provenance = run.state, run.provenance
    bands, datasets = _bands(run, team)
    warnings = run.warnings + state.views.failed_checks
    searched: dict[str, Any] = {}
    if state.search and state.observation:
        from hpcgaps._results.searched import gather_search  # most runs do without its code

        searched, arrays, doubts = gather_search(run, bands, team)
        datasets, warnings = datasets | arrays, warnings + doubts
    for description in (band.description for band in state.bands):
        chance, kept = state.views.misfits.get(description.name, 1.0), state.iteration - state.plan.recording
        found = band_warnings(description, bands[description.name], chance, kept)
        warnings += [f"band {description.name}: {text}" for text in found]
    converged = all(model["converged"] for band in bands.values() for model in band["models"].values())
    converged &= not state.search or state.search.is_converged(provenance.targets.draws)
    if status == "capped" and state.iteration >= provenance.targets.max_iterations:
        warnings.append(
            f"the run reached sampler.max_iterations = {state.iteration} before it converged; raise that and "
            "run the same command again."
        )
    elif status == "completed" and not converged:
        warnings.append("the iterations asked for were too few to converge; raise sampler.iterations.")
    tapers = {name: {"smoothing": own.smoothing, "snr_ratio": own.snr_ratio} for name, own in state.tapers.items()}
    summary: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "status": status,
        "converged": converged,
        "iterations": state.iteration,
        "burn_in": state.plan.recording,
        "ensembles": state.plan.ensembles,
        "neighbours": dict(zip(provenance.data.channels, state.plan.orders, strict=True)),
        "method": provenance.method,
        "targets": asdict(provenance.targets),
        "data": asdict(provenance.data),
        **({"window": tapers} if tapers else {}),
        "timing": asdict(run.timing),
        "versions": provenance.versions,
        "warnings": warnings,
        "entry_tables": list(searched),
        **searched,
        "bands": bands,
    }
    return Results(_finite(summary), provenance.configuration, _views(state) | datasets)


def _bands(run: RunRecord, team: Team | None) -> tuple[dict[str, Any], dict[str, Dataset]]:
    """Each band's part of the summary, and the arrays of all."""
    state, provenance = run.state, run.provenance
    evidences = [
        {model.sources: records_of(state, band, model, approximate) for model in band.models}
        for band, approximate in zip(state.bands, provenance.approximate_evidence, strict=False)
    ]
    tasks = [
        EstimateTask(
            band.description,
            model,
            provenance.targets,
            provenance.equatorial,
            own[model.sources],
            state.observation,
            band.observed_snr_ratio if state.on_completed_data and band.observed_snr_ratio is not None else 1.0,
        )
        for band, own in zip(state.bands, evidences, strict=True)
        for model in band.models
    ]
    estimates = iter(team.map(estimate, tasks) if team and len(tasks) > _WORTH_SENDING else map(estimate, tasks))
    bands, datasets = {}, {}
    for band, own in zip(state.bands, evidences, strict=True):
        description = band.description
        models: dict[str, Any] = {"0": dict(_NOISE_ALONE)} if description.noise_alone else {}
        for model in band.models:
            models[str(model.sources)], arrays = next(estimates)
            datasets.update(arrays)
        limit = models.get("1", {}).pop("amplitude_upper_limit", None)
        bands[description.name] = {
            "models": models,
            "best": best_model(models),
            "log_bayes_factors": bayes_factors(own, description.noise_alone),
            "amplitude_upper_limit": limit if is_undetected(models) else None,
            "fixed": description.fixed,
            "amplitude_prior": description.amplitude_prior,
            "amplitude_range": description.amplitude_range,
            "amplitude_scale": description.amplitude_scale,
        }
    return bands, datasets


def _views(state: State) -> dict[str, Dataset]:
    arrays = state.views.arrays | {f"noise/{name}/windowed_psd": own.psd for name, own in state.tapers.items()}
    return {path: Dataset(values, {"units": _view_units(path)}) for path, values in arrays.items()}


def _view_units(path: str) -> str:
    name = path.rpartition("/")[2]
    return _VIEW_UNITS.get(name, "1/Hz" if path.startswith(("noise", "search")) else "")


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
