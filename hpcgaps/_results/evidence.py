"""Evidences and Bayes factors, with their errors, from the records of the ladders."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgaps._draws.diagnostics import variance_of_mean
from hpcgaps._sampler.chain_tasks import RECORD
from hpcgaps._sampler.state import BandState, FrozenError, Model, State
from hpcgaps._storage.catalogue import DETECTION
from hpcgaps._types import Floats, Ints


@dataclass(frozen=True)
class EvidenceRecords:
    """What one model's evidence is taken from."""

    records: Floats
    """(chain, row, RECORD)."""
    rows: Ints
    """The iteration or the batch of each."""
    frozen_error: FrozenError
    approximate: bool


def records_of(state: State, band: BandState, model: Model, approximate: bool) -> EvidenceRecords:
    """Those of the observed samples, if there are any yet. Those of completed data are always `approximate`."""
    rows: Ints
    if model.observed_records is not None and state.evidence_iteration == state.iteration:
        records, rows = model.observed_records, np.arange(model.observed_records.shape[1])
    else:
        records, rows = model.records.settled()
        approximate |= state.on_completed_data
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
