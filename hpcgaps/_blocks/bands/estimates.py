"""One draw that stands for a band's model, and the SNR of each of its sources.

The true source that each fitted one stands for, in simulated data.

Evidences and Bayes factors, with their errors, from the records of the ladders.

The estimates and the evidence of one model, as a task that any rank can take.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgaps._blocks.bands.models import RECORD, BandState, FrozenError, Model
from hpcgaps._catalogue.results import Dataset
from hpcgaps._catalogue.rows import DETECTION, is_undetected
from hpcgaps._data.series import Observation
from hpcgaps._fit.state import FitState, ResultsDraft
from hpcgaps._inference import verdict
from hpcgaps._inference.diagnostics import variance_of_mean
from hpcgaps._inference.ladder import unpack
from hpcgaps._inference.summary import (
    Description,
    SourceDraws,
    folded,
    shortest,
    split_sources,
    statistics,
    unwrap,
    wrap_angles,
)
from hpcgaps._instrument import sky, tdi
from hpcgaps._instrument.source import EXTRINSIC, INTRINSIC, UNITS, Source, complex_amplitudes
from hpcgaps._types import Floats, Ints

_TIMES = 2048


def best_draw(description: Description, sources: list[SourceDraws]) -> list[dict[str, float]]:
    """The most central of the heaviest mode. Medians, taken one by one, need not make a waveform that fits."""
    modes = sum(source.modes.ravel() for source in sources)
    chosen = np.flatnonzero(modes == np.min(modes))
    tables = [{name: values.ravel()[chosen] for name, values in source.parameters.items()} for source in sources]
    features = [own - own.mean() for table in tables for own in _features(description, table) if np.ptp(own)]
    central = 0
    if features:
        scaled = np.transpose([own / np.abs(own).max() for own in features])
        central = int(np.square(np.linalg.qr(scaled)[0]).sum(axis=1).argmin())  # the least Mahalanobis distance
    return [description.fixed | {name: float(values[central]) for name, values in table.items()} for table in tables]


def _features(description: Description, table: dict[str, Floats]) -> list[Floats]:
    """Those in which the posterior is nearest to a Gaussian."""
    names = [name for name in table if name in INTRINSIC or not description.binary]
    features = [unwrap(table[name], description.period(name)) for name in names]
    if description.binary and table.keys() & set(EXTRINSIC):
        known = description.fixed | table
        features += list(complex_amplitudes(*(known[name] for name in EXTRINSIC)).view(float).T)
    return features


def snr_shares(best: list[dict[str, float]], observation: Observation) -> list[float]:
    """Each binary's SNR over that of their sum."""
    times, orbits = observation.duration * np.linspace(-0.5, 0.5, _TIMES), observation.orbits
    channels = [name for name in observation.channels if name != "T"] or ["T"]
    signals = []
    for values in best:
        source = Source(**{name: values[name] for name in INTRINSIC + EXTRINSIC})
        envelopes = [tdi.envelope(source, orbits, times, name, observation.tdi, -observation.lead) for name in channels]
        signals.append(envelopes * np.exp(2j * np.pi * source.frequency * (times + observation.lead)))
    return [float(np.linalg.norm(signal) / np.linalg.norm(sum(signals))) for signal in signals]


def matched_truths(description: Description, sources: list[SourceDraws]) -> list[dict[str, float]]:
    """Each fitted source's true parameters, if the band is known to hold as many sources."""
    if len(description.truths) != len(sources):
        return [{} for _ in sources]
    truths = [_in_both_frames(truth) for truth in description.truths]
    distances = [[_distances(description, source, truth) for truth in truths] for source in sources]
    costs = np.array([[np.log1p(np.median(own)) for own in row] for row in distances])
    matches = min(itertools.permutations(range(len(truths))), key=lambda order: costs[:, order].trace())
    aligned = []
    for source, row, match in zip(sources, distances, matches, strict=True):
        values = {name: np.array(value) for name, value in truths[match].items()}
        if description.fold and {"polarization", "phase"} <= set(values):
            nearest = source.modes == source.modes.flat[row[match].argmin()]
            values = folded(values, {name: draws[nearest] for name, draws in source.parameters.items()})
        aligned.append({name: float(value) for name, value in wrap_angles(values).items()})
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


@dataclass(frozen=True)
class EvidenceRecords:
    """What one model's evidence is taken from."""

    records: Floats
    """(chain, row, RECORD)."""
    rows: Ints
    """The iteration or the batch of each."""
    frozen_error: FrozenError
    approximate: bool


def records_of(fit: FitState, band: BandState, model: Model, closed: bool) -> EvidenceRecords:
    """Return the records of the observed samples if the block is `closed`, and otherwise those of its sampling."""
    rows: Ints
    approximate = band.approximate_evidence
    if model.observed_records is not None and closed:
        records, rows = model.observed_records, np.arange(model.observed_records.shape[1])
    else:
        records, rows = model.records.settled()
        approximate |= fit.plan.imputes(fit.iteration - 1)  # completed data hold the fitted signal in their gaps
    log_share = np.log(band.description.drift_shares[: model.sources]).sum()
    records = records[..., : len(RECORD)] + log_share * (np.array(RECORD) != "snr")
    return EvidenceRecords(records, rows, band.frozen_error, approximate)


def log_evidence(own: EvidenceRecords) -> dict[str, Any]:
    """One model's keys of the summary."""
    records, rows = own.records, own.rows
    value = {name: float(records[..., i].mean()) for i, name in enumerate(RECORD)}
    error = {name: math.sqrt(variance_of_mean(records[..., i], rows)) for i, name in enumerate(RECORD)}
    ladder_error = abs(value["thermodynamic"] - value["coarse"])
    frozen_error = own.frozen_error.of_evidence(value["snr"] ** 2)
    return {
        "log_evidence": value["thermodynamic"],
        "log_evidence_error": math.hypot(error["thermodynamic"], ladder_error, frozen_error),
        "log_evidence_ladder_error": ladder_error,
        "log_evidence_frozen_error": frozen_error,
        "log_evidence_stepping_stone": value["stepping_stone"],
        "log_evidence_stepping_stone_error": math.hypot(error["stepping_stone"], frozen_error),
        "log_evidence_approximate": own.approximate,
    }


def bayes_factors(models: dict[int, EvidenceRecords], noise_alone: bool) -> dict[str, Any]:
    """Each model of a band, by its number of sources, against the one with fewest."""
    fewest = 0 if noise_alone else min(models)
    base = np.zeros(len(RECORD)) if noise_alone else models[fewest].records
    snr, factors = RECORD.index("snr"), {}
    for sources, own in models.items():
        if sources == fewest:
            continue
        # Both models see the same data and the same PSD, whose scatter cancels in the difference.
        fine, coarse = np.moveaxis((own.records - base)[..., :2], -1, 0)
        gain = np.square(own.records[..., snr]).mean() - np.square(base[..., snr]).mean()
        errors = math.sqrt(variance_of_mean(fine, own.rows)), (fine - coarse).mean(), own.frozen_error.of_evidence(gain)
        factors[f"{sources}/{fewest}"] = {
            "value": float(fine.mean()),
            "error": math.hypot(*errors),
            "approximate": own.approximate,
        }
    return factors


def best_model(models: dict[str, Any]) -> int:
    """The fewest sources that no other model clearly beats.

    The physical prior allows sources too faint to see, so one more of them costs little evidence.
    """
    highest = max(model["log_evidence"] for model in models.values())
    return min(int(count) for count, model in models.items() if not highest - model["log_evidence"] >= DETECTION)


UPPER_LIMIT_LEVEL = 0.95
_WORTH_SENDING = 2  # models; fewer are summarised sooner than their draws are sent to the pool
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
    sources = split_sources(description, draws.table, task.equatorial)
    mixing = [
        {name: verdict.parameter_mixing(description, name, values, draws) for name, values in source.parameters.items()}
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


def add_band_results(draft: ResultsDraft, bands: list[BandState], closed: bool) -> None:
    """Add each band's estimates, evidences and draws. If their block is `closed`, it has measured their evidences."""
    fit, team = draft.fit, draft.team
    on_completed_data = fit.plan.imputes(fit.iteration - 1)
    evidences = [{model.sources: records_of(fit, band, model, closed) for model in band.models} for band in bands]
    tasks = [
        EstimateTask(
            band.description,
            model,
            draft.targets,
            draft.equatorial,
            by_sources[model.sources],
            fit.observation,
            band.observed_snr_ratio if on_completed_data and band.observed_snr_ratio is not None else 1.0,
        )
        for band, by_sources in zip(bands, evidences, strict=True)
        for model in band.models
    ]
    estimates = iter(team.map(estimate, tasks) if team and len(tasks) > _WORTH_SENDING else map(estimate, tasks))
    for band, by_sources in zip(bands, evidences, strict=True):
        description = band.description
        models: dict[str, Any] = {"0": dict(_NOISE_ALONE)} if description.noise_alone else {}
        for model in band.models:
            models[str(model.sources)], arrays = next(estimates)
            draft.datasets.update(arrays)
        limit = models.get("1", {}).pop("amplitude_upper_limit", None)
        draft.converged &= all(model["converged"] for model in models.values())
        draft.summary["bands"][description.name] = {
            "models": models,
            "best": best_model(models),
            "log_bayes_factors": bayes_factors(by_sources, description.noise_alone),
            "amplitude_upper_limit": limit if is_undetected(models) else None,
            "fixed": description.fixed,
            "amplitude_prior": description.amplitude_prior,
            "amplitude_range": description.amplitude_range,
            "amplitude_scale": description.amplitude_scale,
        }
