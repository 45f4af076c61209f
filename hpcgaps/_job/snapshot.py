"""A run's record in the form that a checkpoint holds."""

from dataclasses import asdict
from typing import Any

import numpy as np

from hpcgaps._blocks.galaxy.state import Search
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._data.series import Observation
from hpcgaps._inference.ladder import Ladder, pack, unpack
from hpcgaps._inference.summary import Description
from hpcgaps._inference.trace import Trace
from hpcgaps._inference.verdict import Targets, Verdict
from hpcgaps._job.migration import migrate
from hpcgaps._residual.changes import Changes
from hpcgaps._residual.plot_data import PlotData
from hpcgaps._residual.signals import Signal
from hpcgaps._residual.treatments import Taper
from hpcgaps._results.record import DataSummary, Provenance, RunRecord, Timing
from hpcgaps._sampler.state import BandState, FrozenError, Model, Plan, State
from hpcgaps._storage.checkpoint import Snapshot
from hpcgaps._types import Floats

_SEARCH_ARRAYS = ("sources", "floors", "peaks", "observed_snr_ratios")


def to_snapshot(run: RunRecord) -> Snapshot:
    state, provenance = run.state, run.provenance
    arrays: dict[str, Floats] = {"noise": state.noise}
    arrays |= {f"views/{path}": values for path, values in state.views.arrays.items()}
    arrays |= {f"imputed/{index}": values for index, values in enumerate(state.views.imputed)}
    arrays |= {f"lines/{index}": values for index, values in enumerate(state.line_values)}
    arrays |= {f"tapers/{name}": taper.psd for name, taper in state.tapers.items()}

    def trace(name: str, trace: Trace) -> list[int]:
        arrays[f"{name}/values"], arrays[f"{name}/iterations"] = trace.values, trace.iterations
        return [trace.count, trace.seen, trace.stride, trace.last]

    def signal(name: str, signal: Signal) -> float:
        arrays[name] = signal.values
        return signal.snr

    def model(name: str, model: Model) -> dict[str, Any]:
        ladders = [unpack(ladder) for ladder in model.ladders]
        arrays[f"{name}/walkers"] = np.array([ladder.walkers for ladder in ladders])
        arrays[f"{name}/betas"] = np.array([ladder.betas for ladder in ladders])
        arrays[f"{name}/tags"] = np.array([ladder.tagged() for ladder in ladders], float)
        if model.observed_records is not None:
            arrays[f"{name}/observed_records"] = model.observed_records
        return {
            "sources": model.sources,
            "frame": model.frame,
            "axis": model.axis,
            "seams": model.seams,
            "descents": model.descents,
            "hard": model.hard,
            "adapted": ladders[0].adapted,
            "draws": trace(f"{name}/draws", model.draws),
            "records": trace(f"{name}/records", model.records),
            "verdict": vars(model.verdict),
        }

    bands = [
        {
            "description": vars(band.description),
            "models": [model(f"bands/{index}/{each.sources}", each) for each in band.models],
            "signal": signal(f"bands/{index}/signal", band.signal),
            "frozen_error": vars(band.frozen_error),
            "observed_snr_ratio": band.observed_snr_ratio,
        }
        | ({} if state.plan.switch is None else {"anchor": signal(f"bands/{index}/anchor", band.anchor)})
        for index, band in enumerate(state.bands)
    ]
    meta: dict[str, Any] = {
        "iteration": state.iteration,
        "evidence_iteration": state.evidence_iteration,
        "plan": asdict(state.plan),
        "bands": bands,
        "noise_draws": trace("noise_draws", state.noise_draws),
        "misfits": state.views.misfits,
        "failed_checks": state.views.failed_checks,
        "tapers": {name: [taper.smoothing, taper.snr_ratio] for name, taper in state.tapers.items()},
        "provenance": vars(provenance) | {"targets": asdict(provenance.targets), "data": asdict(provenance.data)},
        "timing": asdict(run.timing),
        "warnings": run.warnings,
    }
    if state.observation:
        meta["observation"] = asdict(state.observation) | {"positions": None}
        meta["observation"]["circle"] = meta["observation"].pop("padded_grid")
        arrays["positions"] = state.observation.positions
    if state.search:
        meta["search"] = _store_search(state.search, arrays)
    return Snapshot(meta, arrays)


def _store_search(search: Search, arrays: dict[str, Floats]) -> dict[str, Any]:
    keys = dict(vars(search))
    arrays |= {f"search/{name}": keys.pop(name) for name in _SEARCH_ARRAYS}
    arrays["search/spectrum"] = keys.pop("spectrum").view(float)
    arrays |= {f"search/draws/{index}": rows for index, rows in enumerate(keys.pop("draws"))}
    return keys


def from_snapshot(snapshot: Snapshot) -> RunRecord:
    snapshot = migrate(snapshot)
    meta, arrays = snapshot.meta, snapshot.arrays

    def under(prefix: str) -> dict[str, Floats]:
        return {name.removeprefix(prefix): values for name, values in arrays.items() if name.startswith(prefix)}

    def trace(name: str, counters: list[int]) -> Trace:
        return Trace(arrays[f"{name}/values"], arrays[f"{name}/iterations"], *counters)

    def signal(name: str, snr: float) -> Signal:
        return Signal(arrays[name], snr)

    def model(name: str, keys: dict[str, Any]) -> Model:
        walkers, tags = arrays[f"{name}/walkers"], arrays.get(f"{name}/tags")
        each = zip(
            walkers, arrays[f"{name}/betas"], [None] * len(walkers) if tags is None else tags.astype(int), strict=True
        )
        return Model(
            sources=keys["sources"],
            frame=keys["frame"],
            axis=keys["axis"],
            seams=keys["seams"],
            ladders=[pack(Ladder(own, betas, keys["adapted"], tags)) for own, betas, tags in each],
            draws=trace(f"{name}/draws", keys["draws"]),
            records=trace(f"{name}/records", keys["records"]),
            verdict=Verdict(**keys["verdict"]),
            descents=keys["descents"],
            hard=keys["hard"],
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
            observed_snr_ratio=keys["observed_snr_ratio"],
        )

    changes = meta["plan"]["changes"]
    state = State(
        plan=Plan(**meta["plan"] | {"changes": changes and Changes(**changes)}),
        bands=[band(f"bands/{index}", keys) for index, keys in enumerate(meta["bands"])],
        noise=arrays["noise"],
        line_values=[arrays[f"lines/{index}"] for index in range(len(meta["plan"]["notches"]))],
        noise_draws=trace("noise_draws", meta["noise_draws"]),
        iteration=meta["iteration"],
        evidence_iteration=meta["evidence_iteration"],
        views=PlotData(under("views/"), list(under("imputed/").values()), meta["misfits"], meta["failed_checks"]),
        tapers={name: Taper(own[0], own[1], arrays[f"tapers/{name}"]) for name, own in meta["tapers"].items()},
    )
    if keys := meta.get("observation"):
        given: dict[str, Any] = {
            "padded_grid": PaddedGrid(**keys["circle"]),
            "channels": tuple(keys["channels"]),
            "positions": arrays["positions"],
        }
        state.observation = Observation(tdi=keys["tdi"], lead=keys["lead"], **given)
    if keys := meta.get("search"):
        tables: dict[str, Any] = {name: arrays[f"search/{name}"] for name in _SEARCH_ARRAYS}
        draws = [arrays[f"search/draws/{index}"] for index in range(len(under("search/draws/")))]
        state.search = Search(**keys, **tables, spectrum=arrays["search/spectrum"].view(complex), draws=draws)
    job = meta["provenance"]
    provenance = Provenance(**job | {"targets": Targets(**job["targets"]), "data": DataSummary(**job["data"])})
    return RunRecord(state=state, provenance=provenance, timing=Timing(**meta["timing"]), warnings=meta["warnings"])
