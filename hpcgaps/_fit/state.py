"""The state of a fit, which is what a checkpoint stores: the noise, the plan of the run, and each block's state."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any, ClassVar, Self

import numpy as np

from hpcgaps._catalogue.entries import Entry, entry_table
from hpcgaps._catalogue.results import Dataset
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._data.series import Observation
from hpcgaps._errors import InputError
from hpcgaps._inference.trace import Trace
from hpcgaps._inference.verdict import Targets, Verdict
from hpcgaps._parallel.team import Team
from hpcgaps._residual.changes import Changes
from hpcgaps._residual.noise_fit import NoiseFit
from hpcgaps._residual.notches import Notches
from hpcgaps._residual.plot_data import PlotData
from hpcgaps._storage.checkpoint import Snapshot


@dataclass(frozen=True)
class Plan:
    """The phases of a run, in iterations. They are fixed at its start, and do not change on a restart."""

    burn_in: int = 0
    """The number of iterations in which proposals adapt."""
    switch: int | None = None
    """The iteration from which the gaps are integrated out and the PSD is held fixed, or None if they never are."""
    recording: int = 0
    """The first iteration whose draws are kept."""

    def imputes(self, iteration: int) -> bool:
        """Return whether this iteration imputes the gaps."""
        return self.switch is None or iteration < self.switch


@dataclass(frozen=True, kw_only=True)
class Standing:
    """How far a block has come towards the run's targets."""

    finished: bool
    """Whether it needs no more iterations, because it has converged or has given up."""
    converged: bool
    iterations_left: float = 0.0
    """An estimate, which only the progress report uses."""
    verdicts: list[Verdict] = field(default_factory=list)
    """The ESS and R-hat of each of its models, if it measures those."""
    words: str = ""
    """A few words for the line of progress."""
    figures: dict[str, Any] = field(default_factory=dict)
    """Numbers for progress.json, where they stand under the block's name."""


class BlockState(ABC):
    """What one block has learnt. It can be stored, judged and turned into results without the data.

    A subclass names its `kind`, by which a checkpoint finds the class again.
    """

    kind: ClassVar[str]
    classes: ClassVar[dict[str, type["BlockState"]]] = {}
    """Every subclass that has been defined, by its kind."""

    def __init_subclass__(cls) -> None:
        BlockState.classes[cls.kind] = cls

    @abstractmethod
    def save(self) -> Snapshot:
        """Return the whole state as values that JSON can hold, and named arrays of float64."""

    @classmethod
    @abstractmethod
    def load(cls, snapshot: Snapshot) -> Self:
        """Return the state that `save` stored."""

    @abstractmethod
    def standing(self, fit: "FitState", targets: Targets) -> Standing:
        """Return how far the block has come. This is called in every iteration, and must be cheap."""

    @abstractmethod
    def add_results(self, draft: "ResultsDraft") -> None:
        """Add the block's estimates and draws to the results, which already hold those of the blocks before it."""

    def warnings(self, draft: "ResultsDraft") -> list[str]:
        """Return the block's warnings, once all blocks have added their results."""
        return []

    def commit(self, fit: "FitState") -> None:  # noqa: B027
        """Write the last step's draws into any buffers that this state shares with the one before it.

        The sweep calls this once all blocks have moved, so that a sweep which is cut short leaves no trace.
        """

    def needs_closing(self, fit: "FitState") -> bool:
        """Return whether `Block.close` has work to do before the results of a finished run are complete."""
        return False

    @property
    def is_quick_to_summarise(self) -> bool:
        """Whether `add_results` takes one rank a few seconds at most, so that a job that must stop can call it."""
        return True


@dataclass(kw_only=True)
class FitState:
    """The state of a whole fit. It changes only between iterations, so that a stop can drop the one in hand."""

    noise: NoiseFit
    noise_draws: Trace
    """The draws (channel, draw, value) of the noise models."""
    orders: list[int]
    """For each channel, the number of samples to either side of a gap on which its imputation depends."""
    ensembles: int
    """The number of independent replicas of each tempered ensemble."""
    observation: Observation | None
    """The sampling and the orbits, or None if the checkpoint that this was read from did not store them."""
    plan: Plan = field(default_factory=Plan)
    blocks: dict[str, BlockState] = field(default_factory=dict)
    """Each block's state, by the block's name."""
    start_stages: int = 0
    """How many times the start of the run has reached a point that a checkpoint can store."""
    iteration: int = 0
    plot_data: PlotData = field(default_factory=PlotData)

    @property
    def steps(self) -> int:
        """The number of stages and iterations done, which tells whether there is anything new to save."""
        return self.start_stages + self.iteration

    @property
    def needs_closing(self) -> bool:
        return any(block.needs_closing(self) for block in self.blocks.values())

    def standings(self, targets: Targets) -> dict[str, Standing]:
        return {name: block.standing(self, targets) for name, block in self.blocks.items()}

    def outcome(self, targets: Targets) -> str | None:
        """Return "converged", "completed" (the iterations asked for) or "capped", or None if the run is not over."""
        if targets.iterations:
            return "completed" if self.iteration >= targets.iterations else None
        standings = self.standings(targets).values()
        if self.iteration and all(standing.finished for standing in standings):
            return "converged" if all(standing.converged for standing in standings) else "capped"
        return "capped" if self.iteration >= targets.max_iterations else None

    def save(self) -> Snapshot:
        noise, plots = self.noise, self.plot_data
        arrays = {"noise": noise.values}
        arrays |= {f"notches/{channel}": values for channel, values in enumerate(noise.notches.values)}
        arrays |= {f"plots/{path}": values for path, values in plots.arrays.items()}
        arrays |= {f"imputed/{channel}": values for channel, values in enumerate(plots.imputed)}
        meta: dict[str, Any] = {
            "iteration": self.iteration,
            "start_stages": self.start_stages,
            "orders": self.orders,
            "ensembles": self.ensembles,
            "plan": asdict(self.plan),
            "noise": {
                "lines": noise.lines,
                "loud_sources": noise.loud_sources,
                "notches": noise.notches.runs,
                "changes": noise.changes and asdict(noise.changes),
                "modelled_bins": noise.modelled_bins,
            },
            "noise_draws": save_trace(self.noise_draws, "noise_draws", arrays),
            "misfits": plots.misfits,
            "failed_checks": plots.failed_checks,
            "observation": self.observation and asdict(self.observation) | {"positions": None},
            "blocks": [],
        }
        if self.observation:
            arrays["positions"] = self.observation.positions
        for number, (name, block) in enumerate(self.blocks.items()):
            saved = block.save()
            meta["blocks"].append({"name": name, "kind": block.kind, "meta": saved.meta})
            arrays |= {f"blocks/{number}/{path}": values for path, values in saved.arrays.items()}
        return Snapshot(meta, arrays)

    @classmethod
    def load(cls, snapshot: Snapshot) -> Self:
        meta, arrays, noise = snapshot.meta, snapshot.arrays, snapshot.meta["noise"]
        state = cls(
            noise=NoiseFit(
                values=arrays["noise"],
                lines=noise["lines"],
                loud_sources=noise["loud_sources"],
                notches=Notches(noise["notches"], list(arrays_under("notches", arrays).values())),
                changes=noise["changes"] and Changes(**noise["changes"]),
                modelled_bins=noise["modelled_bins"],
            ),
            noise_draws=load_trace(meta["noise_draws"], "noise_draws", arrays),
            orders=meta["orders"],
            ensembles=meta["ensembles"],
            observation=None,
            plan=Plan(**meta["plan"]),
            start_stages=meta["start_stages"],
            iteration=meta["iteration"],
            plot_data=PlotData(
                arrays_under("plots", arrays),
                list(arrays_under("imputed", arrays).values()),
                meta["misfits"],
                meta["failed_checks"],
            ),
        )
        if keys := meta["observation"]:
            grid, channels = PaddedGrid(**keys["padded_grid"]), tuple(keys["channels"])
            state.observation = Observation(grid, channels, keys["tdi"], keys["lead"], arrays["positions"])
        for number, block in enumerate(meta["blocks"]):
            if block["kind"] not in BlockState.classes:
                raise InputError(
                    f'the checkpoint holds a block of the kind "{block["kind"]}", which is not part of hpcgaps. '
                    "Open it from a program that defines that block."
                )
            stored = Snapshot(block["meta"], arrays_under(f"blocks/{number}", arrays))
            state.blocks[block["name"]] = BlockState.classes[block["kind"]].load(stored)
        return state


@dataclass(kw_only=True)
class ResultsDraft:
    """The results of a run while its blocks add to them."""

    fit: FitState
    targets: Targets
    equatorial: bool
    """Whether positions are wanted in right ascension and declination too."""
    team: Team | None
    """The ranks that can share the work, if there are any."""
    summary: dict[str, Any] = field(default_factory=lambda: {"bands": {}, "entry_tables": []})
    datasets: dict[str, Dataset] = field(default_factory=dict)
    """The arrays, by their paths in posterior.h5."""
    warnings: list[str] = field(default_factory=list)
    converged: bool = True

    def add_entries(
        self,
        name: str,
        entries: list[Entry],
        *,
        title: str,
        converged: bool,
        verdict: str,
        units: Mapping[str, str] = {},
    ) -> None:
        """Add a table of entries, which become rows of catalogue.csv and a section of the report."""
        self.add_table(
            name, *entry_table(name, entries, title=title, converged=converged, verdict=verdict, units=units)
        )

    def add_table(self, name: str, summary: dict[str, Any], datasets: dict[str, Dataset]) -> None:
        """Add a table in the form that `entry_table` returns."""
        self.summary["entry_tables"].append(name)
        self.summary[name] = summary
        self.datasets |= datasets
        self.converged &= summary["converged"]


def arrays_under(group: str, arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Return the arrays whose paths lie in this group, by their paths within it."""
    return {path.removeprefix(f"{group}/"): values for path, values in arrays.items() if path.startswith(f"{group}/")}


def save_trace(trace: Trace, path: str, arrays: dict[str, np.ndarray]) -> list[int]:
    """Put a trace's buffers into `arrays`, and return its counters."""
    arrays[f"{path}/values"], arrays[f"{path}/iterations"] = trace.values, trace.iterations
    return [trace.count, trace.seen, trace.stride, trace.last]


def load_trace(counters: list[int], path: str, arrays: dict[str, np.ndarray]) -> Trace:
    return Trace(arrays[f"{path}/values"], arrays[f"{path}/iterations"], *counters)
