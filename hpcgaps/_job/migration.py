"""Reading checkpoints of earlier formats, by turning them into the present one."""

import copy
from typing import Any

import numpy as np

from hpcgaps._config.schema import Config
from hpcgaps._data.series import Transient
from hpcgaps._instrument.orbits import BUILT_IN
from hpcgaps._problem.defaults import BY_NUMBER, FIRST, Defaults
from hpcgaps._problem.problem import StoredChoices
from hpcgaps._storage.checkpoint import Snapshot

_FIRST_METHOD = "augment"  # the default of format 1
_IDEAL_SIMULATION = {"level_scatter": 0.0, "foreground": False, "glitches_per_day": 0.0, "merger": [], "galaxy": None}


def defaults_of(meta: dict[str, Any]) -> Defaults:
    """Those with which a stored run began."""
    return FIRST if _is_format_1(meta) else BY_NUMBER[meta["provenance"]["defaults"]]


def choices_of(meta: dict[str, Any]) -> StoredChoices:
    provenance = _provenance(meta)
    return StoredChoices(
        transients=[Transient(**each) for each in provenance["data"].get("transients", [])],
        orbits=provenance["identity"]["orbits"],
        located_drifts=provenance.get("located_drifts", {}),
    )


def as_first_read(config: Config, meta: dict[str, Any]) -> Config:
    """The configuration that treats a stored run's data as that run did, where it leaves the choice to us."""
    identity = _provenance(meta)["identity"]
    if "method" not in config.sampler.model_fields_set and identity["sampler.method"] == _FIRST_METHOD:
        config = config.model_copy(update={"sampler": config.sampler.model_copy(update={"method": _FIRST_METHOD})})
    if config.data is None:
        return config
    then = {} if config.data.channels else {"channels": tuple(identity["channels"])}
    if defaults_of(meta) == FIRST:
        first = {"decimation": 1, "filled": "data", "tdi": identity["tdi"], "epoch": identity["epoch"]}
        if identity["orbits"] in BUILT_IN:
            first["orbits"] = identity["orbits"]
        then |= {key: value for key, value in first.items() if key not in config.data.model_fields_set}
    return config.model_copy(update={"data": config.data.model_copy(update=then)})


def _provenance(meta: dict[str, Any]) -> dict[str, Any]:
    return meta["facts" if _is_format_1(meta) else "provenance"]


def migrate(snapshot: Snapshot) -> Snapshot:
    """A snapshot of any format, as the present one."""
    if _is_format_1(snapshot.meta):
        snapshot = _from_format_1(snapshot)
    return snapshot if "located_drifts" in snapshot.meta["provenance"] else _from_format_2(snapshot)


def _from_format_2(snapshot: Snapshot) -> Snapshot:
    """Format 2 did not measure what the gaps take from an SNR. A band's is measured when its run goes on."""
    meta, arrays = copy.deepcopy(snapshot.meta), dict(snapshot.arrays)
    meta["provenance"]["located_drifts"] = {}
    for band in meta["bands"]:
        band["observed_snr_ratio"] = None
        for model in band["models"]:
            model.setdefault("hard", True)  # runs without the key moved the whole ladder at every step
    if meta.get("search"):
        arrays["search/observed_snr_ratios"] = np.ones_like(arrays["search/floors"])
    return Snapshot(meta, arrays)


def _is_format_1(meta: dict[str, Any]) -> bool:
    return "facts" in meta


def _from_format_1(snapshot: Snapshot) -> Snapshot:
    """Format 1 did not follow walkers through the ladder, so their mixing is judged from here on.

    Its evidence of "augment" is that of the completed data. That stands, marked as approximate, until the run goes on.
    """
    meta, arrays = copy.deepcopy(snapshot.meta), dict(snapshot.arrays)
    meta["plan"] |= {"orders": meta["plan"].pop("neighbours"), "drifting": [], "loud_sources": []}
    meta["plan"] |= {"changes": None, "notches": []}
    meta["failed_checks"] = []
    meta["evidence_iteration"] = meta["iteration"]
    facts = meta.pop("facts")
    facts["identity"] |= {"transients.mask": None, "transients.add": [], "transients.protect": []}
    facts["identity"]["the range of [search]"] = None
    if "simulation.dt" in facts["identity"]:
        facts["identity"] |= {f"simulation.{key}": value for key, value in _IDEAL_SIMULATION.items()}
    meta |= {"timing": facts.pop("timing"), "warnings": facts.pop("warnings"), "misfits": facts.pop("misfit", {})}
    meta["tapers"] = {name: [own["smoothing"], own["snr_ratio"]] for name, own in facts.pop("window", {}).items()}
    for name in meta["tapers"]:
        arrays[f"tapers/{name}"] = arrays.pop(f"views/noise/{name}/windowed_psd")
    for index, band in enumerate(meta["bands"]):
        description = band["description"]
        description["amplitude_prior"] = "gaussian" if description["binary"] else None
        if facts["identity"].get(f"band.{description['name']}.amplitude") is not None:
            description["amplitude_prior"] = "given"
        added: dict[str, Any] = {
            "amplitude_prior": "gaussian" if description["binary"] else None,
            "amplitude_range": None,
            "periodic": [],
        }
        facts["identity"] |= {f"band.{description['name']}.{key}": value for key, value in added.items()}
        band["frozen_error"] = {}
        for name in (f"bands/{index}/{kind}" for kind in ("signal", "anchor") if kind in band):
            bins, envelope = arrays.pop(f"{name}/bins"), arrays.pop(f"{name}/envelope")
            arrays[name] = envelope if description["binary"] else bins
        for model in band["models"]:
            model |= {"seams": None, "descents": None}
            name = f"bands/{index}/{model['sources']}/draws/values"
            arrays[name] = np.pad(arrays[name], ((0, 0), (0, 0), (0, 1)), constant_values=-1)
    return Snapshot(meta | {"provenance": facts | {"defaults": FIRST.number}}, arrays)
