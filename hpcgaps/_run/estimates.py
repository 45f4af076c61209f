"""The estimates and the evidence of one model, as a task that any rank can take."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgaps._inference.diagnostics import variance_of_mean
from hpcgaps._inference.summary import Description, name_draws, statistics, tidy_angles
from hpcgaps._lisa import sky
from hpcgaps._lisa.source import UNITS
from hpcgaps._run.chain_tasks import RECORD
from hpcgaps._run.state import Model
from hpcgaps._storage.results import Dataset
from hpcgaps._types import Floats


@dataclass(frozen=True)
class Task:
    description: Description
    model: Model
    targets: dict[str, Any]
    equatorial: bool
    approximate: bool
    """Whether the evidence is only approximate."""


def estimate(task: Task) -> tuple[dict[str, Any], dict[str, Dataset]]:
    """One model's part of the summary, and its arrays."""
    description, model, targets = task.description, task.model, task.targets
    place, datasets = f"{description.name}/{model.sources}", {}
    table, iterations = model.draws.settled()
    sources, face_on = [], False
    truths = description.truths if len(description.truths) == model.sources else [{}] * model.sources
    named = name_draws(description, table, task.equatorial)
    for number, (draws, truth) in enumerate(zip(named, truths, strict=True), 1):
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
    settled = model.verdict.iterations >= targets["iterations_kept"]
    summary = {
        "converged": bool(settled and all(ess >= targets["effective_samples"]) and all(rhat < targets["rhat"])),
        "ess": float(ess.min(initial=math.inf)),
        "rhat": float(rhat.max(initial=0)),
        "snr": value["snr"],
        "log_evidence": value["thermodynamic"],
        "log_evidence_error": math.hypot(error["thermodynamic"], ladder_error),
        "log_evidence_ladder_error": ladder_error,
        "log_evidence_stepping_stone": value["stepping_stone"],
        "log_evidence_stepping_stone_error": error["stepping_stone"],
        "log_evidence_approximate": task.approximate,
        "face_on": face_on,
        "sources": sources,
    }
    return summary, datasets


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
