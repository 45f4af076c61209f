"""This module turns the draws of bands into results: estimates, evidences, Bayes factors and the stored arrays.

A band has one model for each number of sources that it tries. Each model is summarised by a task that any rank can
take, and `add_band_results` gathers them.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgaps._blocks.bands.models import EVIDENCE_COLUMNS, BandState, FrozenError, Model
from hpcgaps._catalogue.binary_remarks import binary_remarks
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
    describe_modes,
    folded,
    shortest,
    split_sources,
    unwrap,
    wrap_angles,
)
from hpcgaps._instrument import sky, tdi
from hpcgaps._instrument.source import EXTRINSIC, INTRINSIC, UNITS, Source, complex_amplitudes
from hpcgaps._types import Floats, Ints

_UPPER_LIMIT_LEVEL = 0.95  # the credibility of an upper limit on the amplitude
_SNR_TIME_SAMPLES = (
    2048  # at which signals are compared to share out an SNR; more would resolve faster beats between them
)
_WORTH_SENDING = 2  # models; so few are summarised sooner than their draws are sent to the pool
# The summary of the model without any source, relative to which all evidences are given.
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


def best_draw(description: Description, sources: list[SourceDraws]) -> list[dict[str, float]]:
    """Return each source's parameters in the most central draw of the heaviest mode.

    One draw is given because the medians of the parameters, taken one by one, need not make a waveform that fits.
    """
    modes = sum(source.modes.ravel() for source in sources)
    chosen = np.flatnonzero(modes == np.min(modes))
    tables = [{name: values.ravel()[chosen] for name, values in source.parameters.items()} for source in sources]
    features = [row - row.mean() for table in tables for row in _features(description, table) if np.ptp(row)]
    central = 0
    if features:
        scaled = np.transpose([row / np.abs(row).max() for row in features])
        central = int(np.square(np.linalg.qr(scaled)[0]).sum(axis=1).argmin())  # the least Mahalanobis distance
    return [description.fixed | {name: float(values[central]) for name, values in table.items()} for table in tables]


def _features(description: Description, table: dict[str, Floats]) -> list[Floats]:
    """Return one source's draws in the coordinates in which its posterior is nearest to a Gaussian."""
    names = [name for name in table if name in INTRINSIC or not description.binary]
    features = [unwrap(table[name], description.period(name)) for name in names]
    if description.binary and table.keys() & set(EXTRINSIC):
        known = description.fixed | table
        features += list(complex_amplitudes(*(known[name] for name in EXTRINSIC)).view(float).T)
    return features


def snr_shares(best: list[dict[str, float]], observation: Observation) -> list[float]:
    """Return each binary's SNR over that of their sum, for noise that is white and alike in all channels."""
    times, orbits = observation.duration * np.linspace(-0.5, 0.5, _SNR_TIME_SAMPLES), observation.orbits
    channels = [name for name in observation.channels if name != "T"] or ["T"]
    signals = []
    for values in best:
        source = Source(**{name: values[name] for name in INTRINSIC + EXTRINSIC})
        envelopes = [tdi.envelope(source, orbits, times, name, observation.tdi, -observation.lead) for name in channels]
        signals.append(envelopes * np.exp(2j * np.pi * source.frequency * (times + observation.lead)))
    return [float(np.linalg.norm(signal) / np.linalg.norm(sum(signals))) for signal in signals]


def matched_truths(description: Description, sources: list[SourceDraws]) -> list[dict[str, float]]:
    """Return the injected parameters that go with each fitted source, or none unless their numbers agree.

    The pairing minimises the sum of ln(1 + median squared distance). Of the two sets of angles that give the same
    signal, a truth gets the one that lies among the nearest mode's draws.
    """
    if len(description.truths) != len(sources):
        return [{} for _ in sources]
    truths = [_in_both_frames(truth) for truth in description.truths]
    distances = [[_distances(description, source, truth) for truth in truths] for source in sources]
    costs = np.array([[np.log1p(np.median(by_draw)) for by_draw in row] for row in distances])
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
    """Return each draw's squared distance from a truth in frequency and position, in standard deviations."""
    total = np.zeros(source.modes.shape)
    for name in ("frequency", "latitude", "longitude"):
        if name in truth and name in source.parameters:
            offsets = shortest(source.parameters[name] - truth[name], description.period(name))
            total += np.square(offsets / (offsets.std() or 1.0))
    return total


def _in_both_frames(truth: dict[str, float]) -> dict[str, float]:
    """Return the parameters with their sky position in both ecliptic and equatorial coordinates."""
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
    """The estimates of one model's ln Z that its ensembles have recorded."""

    records: Floats
    """The shape is (ensemble, row, EVIDENCE_COLUMNS)."""
    rows: Ints
    """The iteration or the batch of steps that gave each row."""
    frozen_error: FrozenError
    approximate: bool


def evidence_records(fit: FitState, band: BandState, model: Model, closed: bool) -> EvidenceRecords:
    """Return the records of the observed samples if the block is `closed`, and otherwise those of its sampling.

    A band that samples only a share of its prior of fdot has the logarithm of that share added to each ln Z.
    """
    rows: Ints
    approximate = band.approximate_evidence
    if model.observed_records is not None and closed:
        records, rows = model.observed_records, np.arange(model.observed_records.shape[1])
    else:
        records, rows = model.records.settled()
        approximate |= fit.plan.imputes(fit.iteration - 1)  # completed data hold the fitted signal in their gaps
    log_share = np.log(band.description.drift_shares[: model.sources]).sum()
    records = records[..., : len(EVIDENCE_COLUMNS)] + log_share * (np.array(EVIDENCE_COLUMNS) != "snr")
    return EvidenceRecords(records, rows, band.frozen_error, approximate)


def log_evidence(evidence: EvidenceRecords) -> dict[str, Any]:
    """Return a model's ln Z and its errors, under their keys in the summary.

    The error of thermodynamic integration joins in quadrature its Monte Carlo error, the change on using every other
    rung of the ladder, and the error from the PSD and the other signals that were held fixed.
    """
    records, rows = evidence.records, evidence.rows
    value = {name: float(records[..., i].mean()) for i, name in enumerate(EVIDENCE_COLUMNS)}
    error = {name: math.sqrt(variance_of_mean(records[..., i], rows)) for i, name in enumerate(EVIDENCE_COLUMNS)}
    ladder_error = abs(value["thermodynamic"] - value["coarse"])
    frozen_error = evidence.frozen_error.of_evidence(value["snr"] ** 2)
    return {
        "log_evidence": value["thermodynamic"],
        "log_evidence_error": math.hypot(error["thermodynamic"], ladder_error, frozen_error),
        "log_evidence_ladder_error": ladder_error,
        "log_evidence_frozen_error": frozen_error,
        "log_evidence_stepping_stone": value["stepping_stone"],
        "log_evidence_stepping_stone_error": math.hypot(error["stepping_stone"], frozen_error),
        "log_evidence_approximate": evidence.approximate,
    }


def bayes_factors(models: dict[int, EvidenceRecords], noise_alone: bool) -> dict[str, Any]:
    """Return the log Bayes factor of each of the `models`, keyed by number of sources, against the one with fewest."""
    fewest = 0 if noise_alone else min(models)
    base = np.zeros(len(EVIDENCE_COLUMNS)) if noise_alone else models[fewest].records
    snr, factors = EVIDENCE_COLUMNS.index("snr"), {}
    for sources, model in models.items():
        if sources == fewest:
            continue
        # Both models see the same data and the same PSD, whose scatter cancels in the difference.
        fine, coarse = np.moveaxis((model.records - base)[..., :2], -1, 0)
        gain = np.square(model.records[..., snr]).mean() - np.square(base[..., snr]).mean()
        sampling_error = math.sqrt(variance_of_mean(fine, model.rows))
        factors[f"{sources}/{fewest}"] = {
            "value": float(fine.mean()),
            "error": math.hypot(sampling_error, (fine - coarse).mean(), model.frozen_error.of_evidence(gain)),
            "approximate": model.approximate,
        }
    return factors


def best_model(models: dict[str, Any]) -> int:
    """Return the smallest number of sources whose model no other beats by DETECTION in ln Z.

    The highest evidence would not do: the physical prior allows sources too faint to see, so one more costs little.
    """
    highest = max(model["log_evidence"] for model in models.values())
    return min(int(count) for count, model in models.items() if not highest - model["log_evidence"] >= DETECTION)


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
    """Return one model's part of the summary, and its arrays by their paths in posterior.h5."""
    description, model, targets = task.description, task.model, task.targets
    draws = model.settled()
    sources = split_sources(description, draws.table, task.equatorial)
    mixing = [
        {name: verdict.parameter_mixing(description, name, values, draws) for name, values in source.parameters.items()}
        for source in sources
    ]
    worst = verdict.worst([measure for by_name in mixing for measure in by_name.values()], sources, draws)
    modes = [describe_modes(description, source) for source in sources]
    mixed = verdict.has_mixed(worst.memory, model.descents)
    latest = verdict.Verdict(ess=worst.ess, rhat=worst.rhat, iterations=model.verdict.iterations, mixed=mixed)
    best = best_draw(description, sources)
    snr = task.snr_ratio * float(model.records.settled()[0][..., EVIDENCE_COLUMNS.index("snr")].mean())
    snrs: list[float | None] = [snr] if len(best) == 1 else [None] * len(best)
    if len(best) > 1 and task.observation:
        snrs = [snr * share for share in snr_shares(best, task.observation)]
    summary: dict[str, Any] = {
        "converged": targets.are_met(latest),
        "ess": worst.ess,
        "rhat": worst.rhat if any(mixing) else 0.0,
        "memory": worst.memory,
        "descents": model.descents,
        "snr": snr,
        "snrs": snrs,
        "best": best,
        **log_evidence(task.evidence),
        "face_on": description.linear and any(map(_may_be_face_on, sources)),
        "sources": [
            {
                name: figures | {"ess": measures[name].ess, "rhat": measures[name].rhat}
                for name, figures in source_modes[0]["parameters"].items()
            }
            for source_modes, measures in zip(modes, mixing, strict=True)
        ],
        "modes": [source_modes if len(source_modes) > 1 else [] for source_modes in modes],
    }
    if model.sources == 1 and description.amplitude_prior not in (None, "given"):
        summary["amplitude_upper_limit"] = _upper_limit(description, sources[0].parameters["amplitude"])
    return summary, _source_arrays(description, sources) | _chain_arrays(description, model, draws.iterations)


def _upper_limit(description: Description, amplitudes: Floats) -> float:
    """Return the upper limit on the amplitude A, for a prior flat in A if the draws have one flat in ln A.

    Without that reweighting, the limit would follow the lower end of the prior.
    """
    weights = amplitudes.ravel() if description.amplitude_range else None
    return float(np.quantile(amplitudes.ravel(), _UPPER_LIMIT_LEVEL, weights=weights, method="inverted_cdf"))


def _may_be_face_on(source: SourceDraws) -> bool:
    """Return whether the weaker circular polarization is within 3σ of zero, where the prior decides ι."""
    inclination = source.parameters["inclination"]
    weaker = np.tan(np.minimum(inclination, np.pi - inclination) / 2) ** 4
    return bool(weaker.mean() < 3 * weaker.std())


def _source_arrays(description: Description, sources: list[SourceDraws]) -> dict[str, Dataset]:
    """Return the draws of each source's parameters and modes, by their paths in posterior.h5."""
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
    """Return the draws' iterations and the ladders' diagnostics, by their paths in posterior.h5."""
    betas = np.array([unpack(ladder).betas for ladder in model.ladders])
    rungs = model.records.settled()[0][..., len(EVIDENCE_COLUMNS) :].mean(axis=1)
    means, swaps = np.split(rungs, [betas.shape[1]], axis=1)
    arrays = {"iteration": iterations, "beta": betas, "mean_log_likelihood": means, "swap_rate": swaps}
    place = f"chains/{description.name}/{model.sources}"
    return {f"{place}/{name}": Dataset(values, {"units": ""}) for name, values in arrays.items()}


def add_band_results(draft: ResultsDraft, bands: list[BandState], closed: bool) -> None:
    """Add each band's estimates, evidences and draws. If their block is `closed`, it has measured their evidences."""
    fit, team = draft.fit, draft.team
    on_completed_data = fit.plan.imputes(fit.iteration - 1)
    evidences = [{model.sources: evidence_records(fit, band, model, closed) for model in band.models} for band in bands]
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
        summary = draft.summary["bands"][description.name] = {
            "models": models,
            "best": best_model(models),
            "log_bayes_factors": bayes_factors(by_sources, description.noise_alone),
            "amplitude_upper_limit": limit if is_undetected(models) else None,
            "fixed": description.fixed,
            "amplitude_prior": description.amplitude_prior,
            "amplitude_range": description.amplitude_range,
            "amplitude_scale": description.amplitude_scale,
        }
        summary["remarks"] = binary_remarks(summary)
