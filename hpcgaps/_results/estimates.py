"""The estimates and the evidence of one model, as a task that any rank can take."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from hpcgaps._draws import verdict
from hpcgaps._draws.description import Description
from hpcgaps._draws.diagnostics import variance_of_mean
from hpcgaps._draws.summary import SourceDraws, folded, name_draws, shortest, statistics, tidy_angles
from hpcgaps._lisa import sky
from hpcgaps._lisa.source import UNITS
from hpcgaps._sampler.chain_tasks import RECORD
from hpcgaps._sampler.state import FrozenError, Model
from hpcgaps._storage.results import Dataset
from hpcgaps._types import Floats, Ints

UPPER_LIMIT_LEVEL = 0.95


@dataclass(frozen=True)
class Task:
    description: Description
    model: Model
    targets: dict[str, Any]
    equatorial: bool
    evidence: tuple[Floats, Ints]
    """Records (chain, row, RECORD) to take the evidence from, and each row's iteration or batch."""
    frozen_error: FrozenError
    approximate: bool
    """Whether the evidence is only approximate."""


def estimate(task: Task) -> tuple[dict[str, Any], dict[str, Dataset]]:
    """One model's part of the summary, and its arrays."""
    description, model, targets = task.description, task.model, task.targets
    draws = model.settled()
    sources = name_draws(description, draws.table, task.equatorial)
    mixing = [
        {name: verdict.of_parameter(description, name, values, draws) for name, values in source.parameters.items()}
        for source in sources
    ]
    worst = verdict.worst([own for each in mixing for own in each.values()], sources, draws)
    modes = [_modes(description, source) for source in sources]
    enough = model.verdict.iterations >= targets["iterations_kept"] and worst.ess >= targets["effective_samples"]
    mixed = verdict.has_mixed(worst.memory, model.descents)
    summary = {
        "converged": bool(enough and worst.rhat < targets["rhat"] and mixed),
        "ess": worst.ess,
        "rhat": worst.rhat if any(mixing) else 0.0,
        "memory": worst.memory,
        "descents": model.descents,
        "snr": float(model.records.settled()[0][..., RECORD.index("snr")].mean()),
        **_evidence(task),
        "face_on": description.linear and any(_may_be_face_on(own.parameters["inclination"]) for own in sources),
        "sources": [
            {
                name: own | {"ess": each[name].ess, "rhat": each[name].rhat}
                for name, own in found[0]["parameters"].items()
            }
            for found, each in zip(modes, mixing, strict=True)
        ],
        "modes": [found if len(found) > 1 else [] for found in modes],
    }
    if model.sources == 1 and description.amplitude_prior in ("physical", "gaussian"):
        summary["amplitude_upper_limit"] = _upper_limit(description, sources[0].parameters["amplitude"])
    return summary, _source_arrays(description, sources) | _chain_arrays(description, model, draws.iterations)


def _modes(description: Description, source: SourceDraws) -> list[dict[str, Any]]:
    """Each mode's weight and the statistics within it, the heaviest first."""
    return [
        {
            "weight": float(weight),
            "parameters": {
                name: statistics(values[source.modes == mode], description.period(name), description.origin(name))
                for name, values in source.parameters.items()
            },
        }
        for mode, weight in enumerate(source.weights)
    ]


def _evidence(task: Task) -> dict[str, Any]:
    records, rows = task.evidence
    value = {name: float(records[..., i].mean()) for i, name in enumerate(RECORD)}
    error = {name: math.sqrt(variance_of_mean(records[..., i], rows)) for i, name in enumerate(RECORD)}
    ladder_error = abs(value["thermodynamic"] - value["coarse"])
    frozen_error = task.frozen_error.of_evidence(value["snr"] ** 2)
    return {
        "log_evidence": value["thermodynamic"],
        "log_evidence_error": math.hypot(error["thermodynamic"], ladder_error, frozen_error),
        "log_evidence_ladder_error": ladder_error,
        "log_evidence_frozen_error": frozen_error,
        "log_evidence_stepping_stone": value["stepping_stone"],
        "log_evidence_stepping_stone_error": math.hypot(error["stepping_stone"], frozen_error),
        "log_evidence_approximate": task.approximate,
    }


def _upper_limit(description: Description, amplitudes: Floats) -> float:
    """Under a prior flat in ln A, a quantile follows the lower limit. So draws are weighted to one flat in A."""
    weights = amplitudes.ravel() if description.amplitude_prior == "physical" else None
    return float(np.quantile(amplitudes.ravel(), UPPER_LIMIT_LEVEL, weights=weights, method="inverted_cdf"))


def _may_be_face_on(inclination: Floats) -> bool:
    """Whether the weaker circular polarization is within its errors of zero, where the prior decides."""
    weaker = np.tan(np.minimum(inclination, np.pi - inclination) / 2) ** 4
    return bool(weaker.mean() < 3 * weaker.std())


def _source_arrays(description: Description, sources: list[SourceDraws]) -> dict[str, Dataset]:
    place, datasets = f"{description.name}/{len(sources)}", {}
    for number, (source, truth) in enumerate(zip(sources, _truths(description, sources), strict=True), 1):
        for name, values in source.parameters.items():
            attributes = {"period": description.period(name), "truth": truth.get(name)}
            attributes = {key: value for key, value in attributes.items() if value is not None}
            units = {"units": UNITS[name] if description.binary else ""}
            datasets[f"bands/{place}/source_{number}/{name}"] = Dataset(values, units | attributes)
        if len(source.weights) > 1:
            datasets[f"chains/{place}/mode_of_source_{number}"] = Dataset(source.modes + 1, {"units": ""})
    return datasets


def _chain_arrays(description: Description, model: Model, iterations: Ints) -> dict[str, Dataset]:
    betas = np.array([ladder.betas for ladder in model.ladders])
    rungs = model.records.settled()[0][..., len(RECORD) :].mean(axis=1)
    means, swaps = np.split(rungs, [betas.shape[1]], axis=1)
    arrays = {"iteration": iterations, "beta": betas, "mean_log_likelihood": means, "swap_rate": swaps}
    place = f"chains/{description.name}/{model.sources}"
    return {f"{place}/{name}": Dataset(values, {"units": ""}) for name, values in arrays.items()}


def _truths(description: Description, sources: list[SourceDraws]) -> list[dict[str, float]]:
    """The true source that each fitted one stands for, if the band is known to hold as many."""
    if len(description.truths) != len(sources):
        return [{} for _ in sources]
    truths = [_in_both_frames(truth) for truth in description.truths]
    distances = [[_distances(description, source, truth) for truth in truths] for source in sources]
    _, matches = optimize.linear_sum_assignment([[np.log1p(np.median(own)) for own in row] for row in distances])
    aligned = []
    for source, row, match in zip(sources, distances, matches, strict=True):
        values = {name: np.array(value) for name, value in truths[match].items()}
        if description.fold and {"polarization", "phase"} <= set(values):
            nearest = source.modes == source.modes.flat[row[match].argmin()]
            values = folded(values, {name: draws[nearest] for name, draws in source.parameters.items()})
        aligned.append({name: float(value) for name, value in tidy_angles(values).items()})
    return aligned


def _distances(description: Description, source: SourceDraws, truth: dict[str, float]) -> Floats:
    """Each draw's squared distance from a truth in frequency and position, in standard deviations."""
    total = np.zeros(source.modes.shape)
    for name in ("frequency", "latitude", "longitude"):
        if name in truth and name in source.parameters:
            offsets = shortest(source.parameters[name] - truth[name], description.period(name))
            total += np.square(offsets / (offsets.std() or 1.0))
    return total


def _in_both_frames(truth: dict[str, float]) -> dict[str, float]:
    both = dict(truth)
    if {"latitude", "longitude"} <= set(truth):
        position = sky.to_equatorial(np.array(truth["latitude"]), np.array(truth["longitude"]))
        both["declination"], both["right_ascension"] = map(float, position)
    elif {"declination", "right_ascension"} <= set(truth):
        position = sky.to_ecliptic(np.array(truth["declination"]), np.array(truth["right_ascension"]))
        both["latitude"], both["longitude"] = map(float, position)
    return both
