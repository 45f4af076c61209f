"""From a run's state to its results, whether the run is over or not."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcgaps._inference.diagnostics import variance_of_mean
from hpcgaps._inference.summary import Description, name_draws, statistics, tidy_angles
from hpcgaps._lisa import sky
from hpcgaps._lisa.source import UNITS
from hpcgaps._run.chain_tasks import RECORD
from hpcgaps._run.state import BandState, Model, State
from hpcgaps._storage.results import FORMAT_VERSION, Dataset, Results
from hpcgaps._types import Floats

_MISFIT_CHANCE = 1e-6
_VIEW_UNITS = {"frequency": "Hz", "periodogram_frequency": "Hz", "gaps": "s", "time": "s"}


def gather(state: State, status: str) -> Results:
    facts = state.facts
    datasets = {path: Dataset(values, {"units": _view_units(path)}) for path, values in state.views.items()}
    bands: dict[str, Any] = {}
    warnings = list(facts["warnings"])
    for index, band in enumerate(state.bands):
        name = band.description.name
        approximate = facts["approximate_evidence"][index]
        models = {str(model.sources): _model(state, band, model, datasets, approximate) for model in band.models}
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


def _model(
    state: State, band: BandState, model: Model, datasets: dict[str, Dataset], approximate: bool
) -> dict[str, Any]:
    """One model's part of the summary. Its arrays go into `datasets`."""
    description, place = band.description, f"{band.description.name}/{model.sources}"
    table, iterations = model.draws.settled()
    sources, face_on = [], False
    truths = description.truths if len(description.truths) == model.sources else [{}] * model.sources
    for number, (draws, truth) in enumerate(
        zip(name_draws(description, table, state.facts["equatorial"]), truths, strict=True), 1
    ):
        face_on |= description.linear and _may_be_face_on(draws["inclination"])
        truth = _align(truth, draws, description.fold)
        sources.append({name: statistics(own, iterations, description.period(name)) for name, own in draws.items()})
        for name, own in draws.items():
            attributes = {"period": description.period(name), "truth": truth.get(name)}
            attributes = {key: value for key, value in attributes.items() if value is not None}
            units = {"units": UNITS[name] if description.binary else ""}
            datasets[f"bands/{place}/source_{number}/{name}"] = Dataset(own, units | attributes)

    records, recorded = model.records.settled()
    betas = np.array([ladder.betas for ladder in model.ladders])
    means, swaps = np.split(records[..., len(RECORD) :].mean(axis=1), [betas.shape[1]], axis=1)
    arrays = {"iteration": iterations, "beta": betas, "mean_log_likelihood": means, "swap_rate": swaps}
    datasets |= {f"chains/{place}/{name}": Dataset(values, {"units": ""}) for name, values in arrays.items()}

    value = {name: float(records[..., i].mean()) for i, name in enumerate(RECORD)}
    error = {name: math.sqrt(variance_of_mean(records[..., i], recorded)) for i, name in enumerate(RECORD)}
    ladder_error = abs(value["thermodynamic"] - value["coarse"])
    ess, rhat = (np.array([own[key] for source in sources for own in source.values()]) for key in ("ess", "rhat"))
    targets = state.facts["targets"]
    settled = state.iteration > state.plan.recording and model.verdict.iterations >= targets["iterations_kept"]
    return {
        "converged": bool(settled and all(ess >= targets["effective_samples"]) and all(rhat < targets["rhat"])),
        "ess": float(ess.min(initial=math.inf)),
        "rhat": float(rhat.max(initial=0)),
        "snr": value["snr"],
        "log_evidence": value["thermodynamic"],
        "log_evidence_error": math.hypot(error["thermodynamic"], ladder_error),
        "log_evidence_ladder_error": ladder_error,
        "log_evidence_stepping_stone": value["stepping_stone"],
        "log_evidence_stepping_stone_error": error["stepping_stone"],
        "log_evidence_approximate": approximate,
        "face_on": face_on,
        "sources": sources,
    }


def _may_be_face_on(inclination: Floats) -> bool:
    """Whether the weaker circular polarization is within its errors of zero, where the prior decides."""
    weaker = np.tan(np.minimum(inclination, np.pi - inclination) / 2) ** 4
    return bool(weaker.mean() < 3 * weaker.std())


def _align(truth: dict[str, float], draws: dict[str, Floats], fold: bool) -> dict[str, float]:
    """A true source in the terms of the draws: in both frames, and in the same one of two equal modes."""
    values = {name: np.array(value) for name, value in truth.items()}
    if {"declination", "right_ascension"} <= set(truth) and "latitude" not in truth:
        values["latitude"], values["longitude"] = sky.to_ecliptic(values["declination"], values["right_ascension"])
    fold = fold and {"polarization", "phase"} <= set(truth)
    values = tidy_angles(values, fold, draws.get("polarization"), {"latitude", "longitude"} <= set(values))
    return {name: float(value) for name, value in values.items()}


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
