"""A run's state in the form that a checkpoint holds."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hpcgaps._draws.description import Description
from hpcgaps._sampler.ladder import Ladder
from hpcgaps._sampler.migration import migrate
from hpcgaps._sampler.state import BandState, FrozenError, Model, Plan, State, Verdict
from hpcgaps._sampler.trace import Trace
from hpcgaps._sources.band import Signal
from hpcgaps._storage.checkpoint import Snapshot
from hpcgaps._types import Floats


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
        arrays[f"{name}/tags"] = np.array([ladder.tagged() for ladder in model.ladders])
        if model.observed_records is not None:
            arrays[f"{name}/observed_records"] = model.observed_records
        return {
            "sources": model.sources,
            "frame": model.frame,
            "axis": model.axis,
            "seams": model.seams,
            "descents": model.descents,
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
            "frozen_error": asdict(band.frozen_error),
        }
        | ({} if state.plan.switch is None else {"anchor": signal(f"bands/{index}/anchor", band.anchor)})
        for index, band in enumerate(state.bands)
    ]
    meta = {"iteration": state.iteration, "plan": asdict(state.plan), "bands": bands, "facts": state.facts}
    meta["evidence_iteration"] = state.evidence_iteration
    return Snapshot(meta | {"noise_draws": trace("noise_draws", state.noise_draws)}, arrays)


def from_snapshot(snapshot: Snapshot) -> State:
    snapshot = migrate(snapshot)
    meta, arrays = snapshot.meta, snapshot.arrays

    def under(prefix: str) -> dict[str, Floats]:
        return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}

    def trace(name: str, counters: list[int]) -> Trace:
        return Trace(arrays[f"{name}/values"], arrays[f"{name}/iterations"], *counters)

    def signal(name: str, snr: float) -> Signal:
        return Signal(arrays[f"{name}/bins"].view(complex), arrays[f"{name}/envelope"], snr)

    def model(name: str, keys: dict[str, Any]) -> Model:
        walkers = arrays[f"{name}/walkers"]
        each = zip(walkers, arrays[f"{name}/betas"], arrays.get(f"{name}/tags", [None] * len(walkers)), strict=True)
        return Model(
            sources=keys["sources"],
            frame=keys["frame"],
            axis=keys["axis"],
            seams=keys["seams"],
            ladders=[Ladder(own, betas, keys["adapted"], tags) for own, betas, tags in each],
            draws=trace(f"{name}/draws", keys["draws"]),
            records=trace(f"{name}/records", keys["records"]),
            verdict=Verdict(**keys["verdict"]),
            descents=keys["descents"],
            observed_records=arrays.get(f"{name}/observed_records"),
        )

    def band(name: str, keys: dict[str, Any]) -> BandState:
        anchor = "anchor" if "anchor" in keys else "signal"
        return BandState(
            description=Description(**keys["description"]),
            models=[model(f"{name}/{each['sources']}", each) for each in keys["models"]],
            signal=signal(f"{name}/signal", keys["signal"]),
            anchor=signal(f"{name}/{anchor}", keys[anchor]),
            frozen_error=FrozenError(**keys["frozen_error"]),
        )

    return State(
        plan=Plan(**meta["plan"]),
        bands=[band(f"bands/{index}", keys) for index, keys in enumerate(meta["bands"])],
        noise=arrays["noise"],
        noise_draws=trace("noise_draws", meta["noise_draws"]),
        iteration=meta["iteration"],
        evidence_iteration=meta["evidence_iteration"],
        views=under("views/"),
        imputed=list(under("imputed/").values()),
        facts=meta["facts"],
    )
