"""Reading checkpoints of earlier formats, by turning them into the present one."""

import copy
from typing import Any

import numpy as np

from hpcgaps._config.schema import Config
from hpcgaps._data.series import Transient
from hpcgaps._lisa.orbits import BUILT_IN
from hpcgaps._problem.defaults import BY_NUMBER, FIRST, Defaults
from hpcgaps._storage.checkpoint import Snapshot

_FIRST_METHOD = "augment"  # the default of format 1
_IDEAL_SIMULATION = {"level_scatter": 0.0, "foreground": False, "glitches_per_day": 0.0, "merger": [], "galaxy": None}


def defaults_of(meta: dict[str, Any]) -> Defaults:
    """Those with which a stored run began."""
    return FIRST if _is_format_1(meta) else BY_NUMBER[meta["provenance"]["defaults"]]


def transients_of(meta: dict[str, Any]) -> list[Transient]:
    """Those that a stored run has masked. It keeps them, whatever a search would find today."""
    listed = meta["facts" if _is_format_1(meta) else "provenance"]["data"].get("transients", [])
    return [Transient(**each) for each in listed]


def as_first_read(config: Config, meta: dict[str, Any]) -> Config:
    """The configuration that treats a stored run's data as that run did, where it leaves the choice to us."""
    identity = meta["facts" if _is_format_1(meta) else "provenance"]["identity"]
    if "method" not in config.sampler.model_fields_set and identity["sampler.method"] == _FIRST_METHOD:
        config = config.model_copy(update={"sampler": config.sampler.model_copy(update={"method": _FIRST_METHOD})})
    if config.data is None or defaults_of(meta) != FIRST:
        return config
    then = {"decimation": 1, "filled": "data", "tdi": identity["tdi"], "epoch": identity["epoch"]}
    if identity["orbits"] in BUILT_IN:
        then["orbits"] = identity["orbits"]
    unset = {key: value for key, value in then.items() if key not in config.data.model_fields_set}
    return config.model_copy(update={"data": config.data.model_copy(update=unset)})


def migrate(snapshot: Snapshot) -> Snapshot:
    return _from_format_1(snapshot) if _is_format_1(snapshot.meta) else snapshot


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
