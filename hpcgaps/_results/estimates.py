"""The estimates and the evidence of one model, as a task that any rank can take."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgaps._data.observation import Observation
from hpcgaps._draws import verdict
from hpcgaps._draws.description import Description
from hpcgaps._draws.summary import SourceDraws, name_draws, statistics
from hpcgaps._lisa.source import UNITS
from hpcgaps._results.best import best_draw, snr_shares
from hpcgaps._results.evidence import EvidenceRecords, log_evidence
from hpcgaps._results.truths import matched_truths
from hpcgaps._sampler.chain_tasks import RECORD
from hpcgaps._sampler.packing import unpack
from hpcgaps._sampler.state import Model
from hpcgaps._storage.results import Dataset
from hpcgaps._types import Floats, Ints

UPPER_LIMIT_LEVEL = 0.95


@dataclass(frozen=True)
class EstimateTask:
    description: Description
    model: Model
    targets: verdict.Targets
    equatorial: bool
    evidence: EvidenceRecords
    observation: Observation | None
    snr_ratio: float
    """The SNR of the observed samples over the one that the model has recorded."""


def estimate(task: EstimateTask) -> tuple[dict[str, Any], dict[str, Dataset]]:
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
    mixed = verdict.has_mixed(worst.memory, model.descents)
    now = verdict.Verdict(ess=worst.ess, rhat=worst.rhat, iterations=model.verdict.iterations, mixed=mixed)
    best = best_draw(description, sources)
    snr = task.snr_ratio * float(model.records.settled()[0][..., RECORD.index("snr")].mean())
    snrs: list[float | None] = [snr] if len(best) == 1 else [None] * len(best)
    if len(best) > 1 and task.observation:
        snrs = [snr * share for share in snr_shares(best, task.observation)]
    summary: dict[str, Any] = {
        "converged": targets.are_met(now),
        "ess": worst.ess,
        "rhat": worst.rhat if any(mixing) else 0.0,
        "memory": worst.memory,
        "descents": model.descents,
        "snr": snr,
        "snrs": snrs,
        "best": best,
        **log_evidence(task.evidence),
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
    if model.sources == 1 and description.amplitude_prior not in (None, "given"):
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


def _upper_limit(description: Description, amplitudes: Floats) -> float:
    """Under a prior flat in ln A, a quantile follows the lower limit. So draws are weighted to one flat in A."""
    weights = amplitudes.ravel() if description.amplitude_range else None
    return float(np.quantile(amplitudes.ravel(), UPPER_LIMIT_LEVEL, weights=weights, method="inverted_cdf"))


def _may_be_face_on(inclination: Floats) -> bool:
    """Whether the weaker circular polarization is within its errors of zero, where the prior decides."""
    weaker = np.tan(np.minimum(inclination, np.pi - inclination) / 2) ** 4
    return bool(weaker.mean() < 3 * weaker.std())


def _source_arrays(description: Description, sources: list[SourceDraws]) -> dict[str, Dataset]:
    place, datasets = f"{description.name}/{len(sources)}", {}
    for number, (source, truth) in enumerate(zip(sources, matched_truths(description, sources), strict=True), 1):
        for name, values in source.parameters.items():
            attributes = {"period": description.period(name), "truth": truth.get(name)}
            attributes = {key: value for key, value in attributes.items() if value is not None}
            units = {"units": UNITS[name] if description.binary else ""}
            datasets[f"bands/{place}/source_{number}/{name}"] = Dataset(values, units | attributes)
        if len(source.weights) > 1:
            datasets[f"chains/{place}/mode_of_source_{number}"] = Dataset(source.modes + 1, {"units": ""})
    return datasets


def _chain_arrays(description: Description, model: Model, iterations: Ints) -> dict[str, Dataset]:
    betas = np.array([unpack(ladder).betas for ladder in model.ladders])
    rungs = model.records.settled()[0][..., len(RECORD) :].mean(axis=1)
    means, swaps = np.split(rungs, [betas.shape[1]], axis=1)
    arrays = {"iteration": iterations, "beta": betas, "mean_log_likelihood": means, "swap_rate": swaps}
    place = f"chains/{description.name}/{model.sources}"
    return {f"{place}/{name}": Dataset(values, {"units": ""}) for name, values in arrays.items()}
