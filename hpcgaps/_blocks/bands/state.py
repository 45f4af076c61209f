"""The state of a block of bands: how it takes in a step's draws, is stored, and gives its results."""

from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from hpcgaps._blocks.bands import schedule
from hpcgaps._blocks.bands.estimates import add_band_results
from hpcgaps._blocks.bands.models import BandState, FrozenError, Model
from hpcgaps._blocks.bands.tasks import Advanced
from hpcgaps._blocks.bands.warnings import band_warnings
from hpcgaps._fit.state import BlockState, FitState, ResultsDraft, Standing, load_trace, save_trace
from hpcgaps._inference.ladder import Ladder, pack, unpack
from hpcgaps._inference.summary import Description
from hpcgaps._inference.verdict import Targets, Verdict
from hpcgaps._residual.signals import BandSignal
from hpcgaps._storage.checkpoint import Snapshot
from hpcgaps._types import Floats

_QUICK_SOURCES = 30  # which take one rank up to three seconds to summarise
_PLAIN_FIELDS = ("sources", "frame", "axis", "seams", "descents", "hard")  # of a `Model`, which JSON holds as they are


class MovedModel(NamedTuple):
    model: Model
    ensembles: list[Advanced]


@dataclass(kw_only=True)
class BandsState(BlockState):
    """A step makes a new one with its own `signals`. The `bands` are shared, and change only in `commit`."""

    kind: ClassVar[str] = "bands"

    bands: list[BandState]
    signals: list[BandSignal]
    """Each band's signal, as it is subtracted from the data."""
    evidence_iteration: int | None = None
    """The iteration at which the models' `observed_records` were last made."""
    moved: list[MovedModel] = field(default_factory=list)
    """The results of the last step, until they are committed."""

    @property
    def models(self) -> list[Model]:
        return [model for band in self.bands for model in band.models]

    def commit(self, fit: FitState) -> None:
        forget = schedule.forgets_draws(fit.plan, fit.iteration)
        for model, ensembles in self.moved:
            model.ladders = [ensemble.ladder for ensemble in ensembles]
            if forget:
                model.draws.clear()
                model.records.clear()
                model.descents = None
            if ensembles[0].descents is not None:
                model.descents = (model.descents or 0) + sum(ensemble.descents or 0 for ensemble in ensembles)
            model.draws.append([ensemble.draws for ensemble in ensembles], fit.iteration)
            model.records.append([ensemble.record for ensemble in ensembles], fit.iteration)
        self.moved = []

    def standing(self, fit: FitState, targets: Targets) -> Standing:
        verdicts = [model.verdict for model in self.models]
        left = [schedule.iterations_left(verdict, fit, targets) for verdict in verdicts if not targets.are_met(verdict)]
        return Standing(finished=not left, converged=not left, iterations_left=max(left, default=0), verdicts=verdicts)

    def needs_closing(self, fit: FitState) -> bool:
        """A run that imputed to its end still lacks the evidence of the observed samples."""
        due = fit.plan.switch is None and self.evidence_iteration != fit.iteration
        return due and any(len(unpack(model.ladders[0]).betas) > 1 for model in self.models)

    @property
    def is_quick_to_summarise(self) -> bool:
        return sum(model.sources for model in self.models) <= _QUICK_SOURCES

    def add_results(self, draft: ResultsDraft) -> None:
        if draft.fit.iteration:  # before that there are no draws
            add_band_results(draft, self.bands, self.evidence_iteration == draft.fit.iteration)

    def warnings(self, draft: ResultsDraft) -> list[str]:
        fit, warnings = draft.fit, []
        for description in (band.description for band in self.bands if fit.iteration):
            name, kept = description.name, fit.iteration - fit.plan.recording
            found = band_warnings(description, draft.summary["bands"][name], fit.plot_data.misfits.get(name, 1.0), kept)
            warnings += [f"band {name}: {text}" for text in found]
        return warnings

    def save(self) -> Snapshot:
        arrays: dict[str, Floats] = {}
        bands = []
        for index, (band, signal) in enumerate(zip(self.bands, self.signals, strict=True)):
            arrays[f"{index}/signal"] = signal.values
            bands.append(
                {
                    "description": vars(band.description),
                    "models": [_save_model(model, f"{index}/{model.sources}", arrays) for model in band.models],
                    "signal": signal.snr,
                    "frozen_error": vars(band.frozen_error),
                    "observed_snr_ratio": band.observed_snr_ratio,
                    "approximate_evidence": band.approximate_evidence,
                }
            )
        return Snapshot({"bands": bands, "evidence_iteration": self.evidence_iteration}, arrays)

    @classmethod
    def load(cls, snapshot: Snapshot) -> Self:
        arrays, bands, signals = snapshot.arrays, [], []
        for index, band in enumerate(snapshot.meta["bands"]):
            signals.append(BandSignal(arrays[f"{index}/signal"], band["signal"]))
            bands.append(
                BandState(
                    description=Description(**band["description"]),
                    models=[_load_model(model, f"{index}/{model['sources']}", arrays) for model in band["models"]],
                    frozen_error=FrozenError(**band["frozen_error"]),
                    observed_snr_ratio=band["observed_snr_ratio"],
                    approximate_evidence=band["approximate_evidence"],
                )
            )
        return cls(bands=bands, signals=signals, evidence_iteration=snapshot.meta["evidence_iteration"])


def _save_model(model: Model, path: str, arrays: dict[str, Floats]) -> dict[str, Any]:
    """Put a model's arrays into `arrays`, and return the rest."""
    ladders = [unpack(ladder) for ladder in model.ladders]
    arrays[f"{path}/walkers"] = np.array([ladder.walkers for ladder in ladders])
    arrays[f"{path}/betas"] = np.array([ladder.betas for ladder in ladders])
    arrays[f"{path}/tags"] = np.array([ladder.tagged() for ladder in ladders], float)
    if model.observed_records is not None:
        arrays[f"{path}/observed_records"] = model.observed_records
    return {name: getattr(model, name) for name in _PLAIN_FIELDS} | {
        "adapted": ladders[0].adapted,
        "draws": save_trace(model.draws, f"{path}/draws", arrays),
        "records": save_trace(model.records, f"{path}/records", arrays),
        "verdict": vars(model.verdict),
    }


def _load_model(meta: dict[str, Any], path: str, arrays: dict[str, Floats]) -> Model:
    ensembles = zip(*(arrays[f"{path}/{name}"] for name in ("walkers", "betas", "tags")), strict=True)
    return Model(
        **{name: meta[name] for name in _PLAIN_FIELDS},
        ladders=[pack(Ladder(walkers, betas, meta["adapted"], tags.astype(int))) for walkers, betas, tags in ensembles],
        draws=load_trace(meta["draws"], f"{path}/draws", arrays),
        records=load_trace(meta["records"], f"{path}/records", arrays),
        verdict=Verdict(**meta["verdict"]),
        observed_records=arrays.get(f"{path}/observed_records"),
    )
