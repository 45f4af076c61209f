"""Reading checkpoints of earlier formats, by turning them into the present one."""

import copy
from typing import Any

import numpy as np

from hpcgaps._storage.checkpoint import Snapshot

FIRST_DEFAULTS = 1
"""Runs of format 1 go on with its defaults: the Gaussian amplitude prior, and fdot = 0."""
PRESENT_DEFAULTS = 2


def defaults_of(meta: dict[str, Any]) -> int:
    return int(meta["plan"].get("defaults", FIRST_DEFAULTS))


def migrate(snapshot: Snapshot) -> Snapshot:
    return snapshot if "defaults" in snapshot.meta["plan"] else _from_format_1(snapshot)


def _from_format_1(snapshot: Snapshot) -> Snapshot:
    """Format 1 did not follow walkers through the ladder, so their mixing is judged from here on.

    Its evidence of "augment" is that of the completed data. That stands, marked as approximate, until the run goes on.
    """
    meta, arrays = copy.deepcopy(snapshot.meta), dict(snapshot.arrays)
    meta["plan"] |= {"defaults": FIRST_DEFAULTS, "drifting": [], "loud_sources": []}
    meta["evidence_iteration"] = meta["iteration"]
    facts = meta["facts"]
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
        for model in band["models"]:
            model |= {"seams": None, "descents": None}
            name = f"bands/{index}/{model['sources']}/draws/values"
            arrays[name] = np.pad(arrays[name], ((0, 0), (0, 0), (0, 1)), constant_values=-1)
    return Snapshot(meta, arrays)
