"""A run's whole state, and its form in a checkpoint."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from hpcgaps._inference.ladder import Ladder
from hpcgaps._inference.model import Signal
from hpcgaps._inference.summary import Description
from hpcgaps._inference.trace import Trace
from hpcgaps._storage.checkpoint import Snapshot
from hpcgaps._types import Floats


@dataclass(frozen=True)
class Plan:
    """What was decided at the start, from the data and the ranks, and must not change on a restart."""

    ensembles: int
    neighbours: list[int]
    lines: list[list[list[int]]]
    """For each channel, the runs of bins that the noise model ignores."""
    burn_in: int
    switch: int | None
    """The iteration at which "exact" and "window" take over from augmentation."""
    recording: int
    """The first iteration whose draws count."""


@dataclass
class Verdict:
    """The worst ESS and R-hat of a model when they were last computed, over that many `iterations`."""

    ess: float = 0.0
    rhat: float | None = None
    iterations: int = 0
    due: int = 0
    """When to look again."""


@dataclass
class Model:
    """The ensembles of one number of sources in one band."""

    sources: int
    frame: list[list[float]] | None
    axis: int
    ladders: list[Ladder]
    draws: Trace
    records: Trace
    verdict: Verdict = field(default_factory=Verdict)


@dataclass
class BandState:
    description: Description
    models: list[Model]
    signal: Signal
    anchor: Signal
    """The signal at the switch, about which the fixed likelihoods are built."""


@dataclass
class State:
    plan: Plan
    bands: list[BandState]
    noise: Floats
    """(channel, knot)."""
    noise_draws: Trace
    iteration: int = 0
    views: dict[str, Floats] = field(default_factory=dict)
    """Pictures of the data and the noise, by their path in posterior.h5."""
    imputed: list[Floats] = field(default_factory=list)
    """Each channel's residual in its gaps."""
    facts: dict[str, Any] = field(default_factory=dict)
    """The configuration, the data's description, timings and warnings."""


def to_snapshot(state: State) -> Snapshot:
    arrays: dict[str, Floats] = {"noise": state.noise}
    arrays |= {f"views/{path}": values for path, values in state.views.items()}
    arrays |= {f"imputed/{index}": values for index, values in enumerate(state.imputed)}

    def trace(name: str, trace: Trace) -> list[int]:
        arrays[f"{name}/values"], arrays[f"{name}/iterations"] = trace.values, trace.iterations
        return [trace.count, trace.seen, trace.stride, trace.last]

    def signal(name: str, signal: Signal) -> float:
        arrays[f"{name}/bins"], arrays[f"{name}/envelope"] = signal.bins.copy().view(float), signal.envelope
        return signal.snr

    def model(name: str, model: Model) -> dict[str, Any]:
        arrays[f"{name}/walkers"] = np.array([ladder.walkers for ladder in model.ladders])
        arrays[f"{name}/betas"] = np.array([ladder.betas for ladder in model.ladders])
        return {
            "sources": model.sources,
            "frame": model.frame,
            "axis": model.axis,
            "adapted": model.ladders[0].adapted,
            "draws": trace(f"{name}/draws", model.draws),
            "records": trace(f"{name}/records", model.records),
            "verdict": asdict(model.verdict),
        }

    bands = [
        {
            "description": asdict(band.description),
            "models": [model(f"bands/{index}/{each.sources}", each) for each in band.models],
            "signal": signal(f"bands/{index}/signal", band.signal),
        }
        | ({} if state.plan.switch is None else {"anchor": signal(f"bands/{index}/anchor", band.anchor)})
        for index, band in enumerate(state.bands)
    ]
    meta = {"iteration": state.iteration, "plan": asdict(state.plan), "bands": bands, "facts": state.facts}
    return Snapshot(meta | {"noise_draws": trace("noise_draws", state.noise_draws)}, arrays)


def from_snapshot(snapshot: Snapshot) -> State:
    meta, arrays = snapshot.meta, snapshot.arrays

    def under(prefix: str) -> dict[str, Floats]:
        return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}

    def trace(name: str, counters: list[int]) -> Trace:
        return Trace(arrays[f"{name}/values"], arrays[f"{name}/iterations"], *counters)

    def signal(name: str, snr: float) -> Signal:
        return Signal(arrays[f"{name}/bins"].view(complex), arrays[f"{name}/envelope"], snr)

    def model(name: str, keys: dict[str, Any]) -> Model:
        pairs = zip(arrays[f"{name}/walkers"], arrays[f"{name}/betas"], strict=True)
        ladders = [Ladder(walkers, betas, keys["adapted"]) for walkers, betas in pairs]
        draws, records = (trace(f"{name}/{kind}", keys[kind]) for kind in ("draws", "records"))
        return Model(keys["sources"], keys["frame"], keys["axis"], ladders, draws, records, Verdict(**keys["verdict"]))

    bands = [
        BandState(
            Description(**band["description"]),
            [model(f"bands/{index}/{keys['sources']}", keys) for keys in band["models"]],
            *(
                signal(f"bands/{index}/{kind}", band[kind])
                for kind in ("signal", "anchor" if "anchor" in band else "signal")
            ),
        )
        for index, band in enumerate(meta["bands"])
    ]
    noise = arrays["noise"], trace("noise_draws", meta["noise_draws"])
    imputed = list(under("imputed/").values())
    return State(Plan(**meta["plan"]), bands, *noise, meta["iteration"], under("views/"), imputed, meta["facts"])
