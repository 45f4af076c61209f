"""Turning a checkpoint of any earlier format into today's, when it is read. No other code knows of those formats.

Each step turns one format into the next. The identity that a step leaves says what the run's model really was, so that
a job can tell where today's differs.
"""

import copy
from typing import Any

import numpy as np

from hpcgaps._storage.checkpoint import Snapshot
from hpcgaps._types import Floats

Meta = dict[str, Any]
Arrays = dict[str, Floats]

_BUILT_IN_ORBITS = ("equal-arm", "keplerian")
_IDEAL_SIMULATION = {"level_scatter": 0.0, "foreground": False, "glitches_per_day": 0.0, "merger": [], "galaxy": None}


def migrate(snapshot: Snapshot) -> Snapshot:
    """Return a snapshot of any format in today's."""
    version = _format_of(snapshot.meta)
    if version == 4:
        return snapshot
    meta, arrays = copy.deepcopy(snapshot.meta), dict(snapshot.arrays)
    if version == 1:
        _from_format_1(meta, arrays)
    if version <= 2:
        _from_format_2(meta, arrays)
    return _from_format_3(meta, arrays)


def stored_choices(meta: Meta) -> Meta:
    """Return the fields of the `Choices` that a checkpoint of any format keeps, from its `meta` alone."""
    if _format_of(meta) == 4:
        return meta["provenance"]["choices"]
    orbits = meta["facts" if _format_of(meta) == 1 else "provenance"]["identity"]["orbits"]
    return {"orbits": orbits if orbits in _BUILT_IN_ORBITS else None}


def _format_of(meta: Meta) -> int:
    if "facts" in meta:
        return 1
    return 4 if "blocks" in meta else 3 if "located_drifts" in meta["provenance"] else 2


def _from_format_1(meta: Meta, arrays: Arrays) -> None:
    """Format 1 did not follow walkers through the ladder, so their mixing is judged from here on.

    Its evidence under "augment" is that of the completed data. That stands, marked as approximate, until the run
    goes on.
    """
    meta["plan"] |= {"orders": meta["plan"].pop("neighbours"), "drifting": [], "loud_sources": []}
    meta["plan"] |= {"changes": None, "notches": []}
    facts = meta.pop("facts")
    meta |= {"failed_checks": [], "evidence_iteration": meta["iteration"], "misfits": facts.pop("misfit", {})}
    meta |= {"timing": facts.pop("timing"), "warnings": facts.pop("warnings"), "provenance": facts | {"defaults": 1}}
    meta["tapers"] = {name: [own["smoothing"], own["snr_ratio"]] for name, own in facts.get("window", {}).items()}
    for name in meta["tapers"]:
        arrays[f"tapers/{name}"] = arrays.pop(f"views/noise/{name}/windowed_psd")
    identity = facts["identity"]
    identity |= {"transients.mask": None, "transients.add": [], "transients.protect": [], "the range of [search]": None}
    if "simulation.dt" in identity:
        identity |= {f"simulation.{key}": value for key, value in _IDEAL_SIMULATION.items()}
    for index, band in enumerate(meta["bands"]):
        description = band["description"]
        prefix, prior = f"band.{description['name']}", "gaussian" if description["binary"] else None
        identity |= {f"{prefix}.amplitude_prior": prior, f"{prefix}.amplitude_range": None, f"{prefix}.periodic": []}
        description["amplitude_prior"] = prior if identity.get(f"{prefix}.amplitude") is None else "given"
        band["frozen_error"] = {}
        for name in (f"bands/{index}/{kind}" for kind in ("signal", "anchor") if kind in band):
            bins, envelope = arrays.pop(f"{name}/bins"), arrays.pop(f"{name}/envelope")
            arrays[name] = envelope if description["binary"] else bins
        for model in band["models"]:
            model |= {"seams": None, "descents": None}
            name = f"bands/{index}/{model['sources']}"
            arrays[f"{name}/draws/values"] = np.pad(
                arrays[f"{name}/draws/values"], ((0, 0), (0, 0), (0, 1)), constant_values=-1
            )
            ensembles, rungs, walkers = arrays[f"{name}/walkers"].shape[:3]
            arrays[f"{name}/tags"] = np.tile(
                2.0 * np.arange(rungs * walkers).reshape(rungs, walkers), (ensembles, 1, 1)
            )


def _from_format_2(meta: Meta, arrays: Arrays) -> None:
    """Format 2 did not measure what the gaps take from an SNR. A band's is measured when its run goes on."""
    meta["provenance"]["located_drifts"] = {}
    for band in meta["bands"]:
        band["observed_snr_ratio"] = None
        for model in band["models"]:
            model.setdefault("hard", True)  # runs without the key moved the whole ladder at every step
    if meta.get("search"):
        arrays["search/observed_snr_ratios"] = np.ones_like(arrays["search/floors"])


def _from_format_3(meta: Meta, arrays: Arrays) -> Snapshot:
    """Format 3 had one list of bands and an optional search, where format 4 has blocks."""
    plan, search, observation = meta["plan"], meta.get("search"), meta.get("observation")
    if observation:
        observation["padded_grid"] = observation.pop("circle")
    noise = {key: plan[key] for key in ("lines", "loud_sources", "notches", "changes")}
    today = {key: meta[key] for key in ("iteration", "noise_draws", "misfits", "failed_checks", "timing", "warnings")}
    today |= {
        "start_stages": len(search["greedy_counts"]) if search else 0,
        "orders": plan["orders"],
        "ensembles": plan["ensembles"],
        "plan": {key: plan[key] for key in ("burn_in", "switch", "recording")},
        "noise": noise | {"modelled_bins": _searched_bins(search, observation) if search and observation else None},
        "observation": observation,
        "provenance": _provenance(meta),
        "blocks": [],
    }
    moved: Arrays = {name: arrays[name] for name in ("noise", "positions") if name in arrays}
    for old, new in (("views", "plots"), ("lines", "notches"), ("imputed", "imputed"), ("noise_draws", "noise_draws")):
        moved |= _moved(arrays, old, new)

    def add_block(name: str, kind: str, block: Meta) -> str:
        today["blocks"].append({"name": name, "kind": kind, "meta": block})
        return f"blocks/{len(today['blocks']) - 1}"

    for band, approximate in zip(meta["bands"], meta["provenance"]["approximate_evidence"], strict=False):
        band["approximate_evidence"] = approximate
    binaries = {index: band for index, band in enumerate(meta["bands"]) if band["description"]["binary"]}
    common = {"evidence_iteration": meta["evidence_iteration"]}
    if binaries:
        drifting = [list(binaries).index(index) for index in plan["drifting"]]
        block = common | {"bands": list(binaries.values()), "drifting": drifting, "tapers": meta["tapers"]}
        group = add_block("narrow bands", "binaries", block)
        moved |= _moved(arrays, "tapers", f"{group}/tapers")
        for place, index in enumerate(binaries):
            moved |= _moved(arrays, f"bands/{index}", f"{group}/{place}")
            if f"{group}/{place}/anchor" in moved:
                moved[f"{group}/{place}/reference"] = moved.pop(f"{group}/{place}/anchor")
    for index, band in enumerate(meta["bands"]):
        if index not in binaries:
            group = add_block(f"model {band['description']['name']}", "bands", common | {"bands": [band]})
            moved |= _moved(arrays, f"bands/{index}", f"{group}/0")
    if search:  # one in its greedy stage was stored without the observation
        data = meta["provenance"]["data"]
        lead = data["t0"] + data["size"] // 2 * data["dt"] - data["epoch"]
        chains = [0] * sum(path.startswith("search/draws/") for path in arrays)
        group = add_block("search", "galaxy", search | {"lead": lead, "fdots": None, "chains": chains})
        moved |= _moved(arrays, "search", group) | _what_a_search_lacked(group, len(arrays["search/spectrum"]))
    return Snapshot(today, moved)


def _provenance(meta: Meta) -> Meta:
    """Return today's provenance, whose identity spells out what the run's release took for granted."""
    old = meta["provenance"]
    identity, data = dict(old["identity"]), {"transients": [], "notches": {}} | old["data"]
    identity["the added blocks"] = {}
    identity["the masked times"] = [[transient["start"], transient["length"]] for transient in data["transients"]]
    identity["the located drifts"] = old["located_drifts"]
    identity["search.fdot"], identity["the search for mergers"] = None, False
    if "the number of simulation.merger tables" in identity:
        identity["the simulated mergers"] = "Newtonian chirps"
    if meta.get("search") and not meta["search"]["greedy"]:  # the greedy stage makes no use of the prior
        identity["the prior of unnamed binaries"] = "isotropic, with no tail in fdot, and none under an SNR of 6"
    names = identity["the list of bands"]
    identity |= {f"band.{name}.time": None for name in names}
    binaries = [name for name in names if not identity[f"band.{name}.model"]]
    if 0 < len(binaries) < len(names):
        identity["the limit on a run with a user's model"] = "no neighbours, notches or changes of the noise"
    if old["defaults"] == 1:  # the run began in format 1
        del identity["sampler.method"]  # whose default differed; the method that it led to is compared
        identity |= {f"band.{name}.fdot": identity[f"band.{name}.fdot"] or 0.0 for name in binaries}
        if "T" in identity["channels"] and identity["orbits"] != "equal-arm":
            identity["the neglect of T's leak from A and E"] = "assumed"
    kept = {key: old[key] for key in ("configuration", "method", "targets", "equatorial", "versions")}
    return kept | {"data": data, "choices": stored_choices(meta), "identity": identity, "earlier_release": True}


def _what_a_search_lacked(group: str, channels: int) -> Arrays:
    from hpcgaps._blocks.galaxy.lines import no_lines
    from hpcgaps._blocks.galaxy.population import ISOTROPIC
    from hpcgaps._blocks.galaxy.sources import COLUMNS

    added = {"sky_shares": ISOTROPIC, "lines": no_lines(channels), "other_sources": np.empty((0, COLUMNS))}
    return {f"{group}/{name}": values for name, values in added.items()}


def _searched_bins(search: Meta, observation: Meta) -> list[list[int]]:
    from hpcgaps._blocks.galaxy.tiles import inner_bins
    from hpcgaps._data.padded_grid import PaddedGrid

    return inner_bins(search["windows"], PaddedGrid(**observation["padded_grid"])).tolist()


def _moved(arrays: Arrays, old: str, new: str) -> Arrays:
    """Return the arrays of one group, under the name of another."""
    return {new + path.removeprefix(old): values for path, values in arrays.items() if path.startswith(f"{old}/")}
