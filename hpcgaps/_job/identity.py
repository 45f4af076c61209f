"""What a run is about. A checkpoint is resumed only by a job that agrees with it on all of this."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps._errors import InputError
from hpcgaps._problem.problem import Problem
from hpcgaps._types import Floats

_MAY_CHANGE: dict[str, Any] = {
    # Files and catalogues count by what was read from them, so that folders can move.
    "data": True,
    "catalogue": True,
    "band": True,
    "search": True,
    "simulation": {"orbits", "galaxy"},
    "noise": {"file"},
    "sampler": {"ensembles", "effective_samples", "rhat", "max_iterations", "iterations"},
    "parallel": True,
    "checkpoint": True,
    "output": True,
}


def identify(problem: Problem) -> dict[str, Any]:
    """Names that a user knows, each with a value that JSON keeps."""
    config, series = problem.config, problem.series
    keys = _flatten(config.model_dump(mode="json", exclude=_MAY_CHANGE))
    keys["the list of bands"] = [entry.name for entry in problem.entries]
    keys["the range of [search]"] = problem.searched
    for entry in problem.entries:
        own = entry.model_dump(mode="json")
        where, _, function = (entry.model or "").rpartition(":")
        if where.endswith(".py"):
            own["model"] = f"{function}, digest {_digest(Path(where).read_bytes())}"
        own["parameters"] = [list(item) for item in own["parameters"].items()]
        keys |= {f"band.{entry.name}.{key}": value for key, value in own.items()}
    keys |= {"channels": list(series.channels), "tdi": series.tdi, "epoch": series.epoch}
    if isinstance(series.orbits, str) and series.orbits in ("equal-arm", "keplerian"):
        keys["orbits"] = series.orbits
    else:
        keys["orbits"] = _rounded_digest(problem.orbits(series.t0 + series.duration * np.linspace(0, 1, 9)))
    if config.noise.file:
        frequencies = np.geomspace(problem.padded_grid.resolution, 0.5 / series.dt, 100_000)
        keys["noise.file"] = _rounded_digest(np.log([model.reference(frequencies) for model in problem.noise_models]))
    if config.data:  # a simulation is known by its settings; its last bits vary between processors
        keys["the data's fingerprint (data.file, or how it is read)"] = series.fingerprint()[:16]
    else:
        keys["simulation.galaxy"] = _galaxy(problem)
    return keys


def check_same(stored: dict[str, Any], present: dict[str, Any], folder: Path) -> None:
    """Keys that a later version has added are not in `stored`, and pass."""
    changes = [
        f"{key} was {_show(value)} and is now {_show(present.get(key))}"
        for key, value in stored.items()
        if present.get(key) != value
    ]
    if changes:
        more = f"; and {len(changes) - 3} more" if len(changes) > 3 else ""
        raise InputError(
            f"{folder} holds a different run: {'; '.join(changes[:3])}{more}. Undo the change, choose another "
            "folder with --output, or replace that run with --overwrite."
        )


def _galaxy(problem: Problem) -> str | None:
    """Its settings, with a file known by its content."""
    galaxy = problem.config.simulation and problem.config.simulation.galaxy
    if not galaxy:
        return None
    if not galaxy.file:
        return f"the model, frequency {galaxy.frequency}, seed {galaxy.seed}"
    with open(galaxy.file, "rb") as stream:
        digest = hashlib.file_digest(stream, "sha256").hexdigest()[:16]
    foreground = "".join(f". {note}" for note in problem.series.notes if "foreground" in note)
    return f"a file with digest {digest}, frequency {galaxy.frequency}, columns {galaxy.columns}{foreground}"


def _flatten(table: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    keys = {}
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            keys[f"the number of {prefix}{key} tables"] = len(value)
            value = {str(number): item for number, item in enumerate(value, 1)}
        keys |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return keys


def _show(value: Any) -> str:
    text = "not set" if value is None else str(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _rounded_digest(values: Floats) -> str:
    return f"a file with digest {_digest(values.astype(np.float32).tobytes())}"
