"""The record of a run, which a checkpoint holds whole, and the results that are made from it alone."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any, Self

from hpcgaps._blocks import import_state_class
from hpcgaps._catalogue.results import FORMAT_VERSION, Dataset, Results
from hpcgaps._fit.state import FitState, ResultsDraft
from hpcgaps._inference.verdict import Targets
from hpcgaps._job.migration import migrate
from hpcgaps._parallel.team import Team
from hpcgaps._storage.checkpoint import Snapshot

_PLOT_UNITS = {"frequency": "Hz", "periodogram_frequency": "Hz", "gaps": "s", "segment_start": "s", "time": "s"}


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """What the last job was asked, and with which versions it ran."""

    configuration: str
    """The resolved configuration, as TOML."""
    method: str
    targets: Targets
    equatorial: bool
    data: dict[str, Any]
    """The description of the data, as summary.json gives it."""
    versions: dict[str, str]
    choices: dict[str, Any]
    """The fields of the problem's `Choices`."""
    identity: dict[str, Any]
    """What a job must agree with to resume the run; see `_problem/identity.py`."""
    earlier_release: bool = False
    """Whether an earlier release stored it, whose model may differ from today's for the same configuration."""


@dataclass(frozen=True, kw_only=True)
class Timing:
    seconds: float = 0.0
    """The wall time, summed over the run's jobs."""
    ranks: str = ""
    busy: dict[str, float] = field(default_factory=dict)
    """For each group of ranks, the share of the last job's time in which it worked."""


@dataclass(frozen=True, kw_only=True)
class RunRecord:
    state: FitState
    provenance: Provenance
    timing: Timing = field(default_factory=Timing)
    warnings: list[str] = field(default_factory=list)
    """The warnings that the run's jobs have logged."""

    def save(self) -> Snapshot:
        saved = self.state.save()
        job = {"provenance": asdict(self.provenance), "timing": asdict(self.timing), "warnings": self.warnings}
        return Snapshot(saved.meta | job, saved.arrays)

    @classmethod
    def load(cls, snapshot: Snapshot) -> Self:
        """Return the record in a checkpoint of any format."""
        snapshot = migrate(snapshot)
        meta = snapshot.meta
        for block in meta["blocks"]:
            import_state_class(block["kind"])
        return cls(
            state=FitState.load(snapshot),
            provenance=Provenance(**meta["provenance"] | {"targets": Targets(**meta["provenance"]["targets"])}),
            timing=Timing(**meta["timing"]),
            warnings=meta["warnings"],
        )

    def results(self, status: str, team: Team | None = None) -> Results:
        """Return the results of the run, which has this `status` and need not be over. A `team` shares the work."""
        state, provenance = self.state, self.provenance
        draft = ResultsDraft(fit=state, targets=provenance.targets, equatorial=provenance.equatorial, team=team)
        for path, values in state.plot_data.arrays.items():
            draft.datasets[path] = Dataset(values, {"units": _plot_units(path)})
        for block in state.blocks.values():
            block.add_results(draft)
        warnings = self.warnings + state.plot_data.failed_checks + draft.warnings
        warnings += [text for block in state.blocks.values() for text in block.warnings(draft)]
        if status == "converged" and not draft.converged:  # a block may judge more finely once it gathers its results
            status = "capped"
        elif status == "capped" and state.iteration >= provenance.targets.max_iterations:
            warnings.append(
                f"the run reached sampler.max_iterations = {state.iteration} before it converged; raise that and "
                "run the same command again."
            )
        elif status == "completed" and not draft.converged:
            warnings.append("the iterations asked for were too few to converge; raise sampler.iterations.")
        summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "status": status,
            "converged": draft.converged and state.iteration > 0,
            "iterations": state.iteration,
            "burn_in": state.plan.recording,
            "ensembles": state.ensembles,
            "neighbours": dict(zip(provenance.data["channels"], state.orders, strict=True)),
            "method": provenance.method,
            "targets": asdict(provenance.targets),
            "data": provenance.data,
            "timing": asdict(self.timing),
            "versions": provenance.versions,
            "warnings": warnings,
        }
        return Results(_finite(summary | draft.summary), provenance.configuration, draft.datasets)


def _plot_units(path: str) -> str:
    is_spectrum = path.startswith("noise/") or "/spectrum/" in path
    return _PLOT_UNITS.get(path.rpartition("/")[2], "1/Hz" if is_spectrum else "")


def _finite(value: Any) -> Any:
    """Return a copy in which NaN and infinity, which JSON cannot hold, are None."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
