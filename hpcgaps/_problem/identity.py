"""Say what a run's samples depend on, so that a job can tell whether it may resume that run."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps._problem.problem import Problem
from hpcgaps._types import Floats

_NOT_COMPARED: dict[str, Any] = {
    # Files and catalogues count by what was read from them, so that folders can move.
    "data": True,
    "catalogue": True,
    "band": True,
    "search": True,
    "simulation": {"orbits": True, "galaxy": True, "merger": {"__all__": {"file"}}},
    "noise": {"file"},
    # These say how long and where a run goes on, and change no sample.
    "sampler": {"ensembles", "effective_samples", "rhat", "max_iterations", "iterations"},
    "parallel": True,
    "checkpoint": True,
    "output": True,
}
_FINGERPRINT = "the data's fingerprint (data.file, or how it is read)"


def identify(problem: Problem) -> dict[str, Any]:
    """Return all that the samples depend on, under names that a user knows, each with a value that JSON keeps."""
    config, series, choices = problem.config, problem.series, problem.choices
    keys = _flatten(config.model_dump(mode="json", exclude=_NOT_COMPARED))
    keys["the list of bands"] = [band.name for band in problem.band_settings]
    keys["the range of [search]"] = problem.searched
    keys["search.fdot"] = list(config.search.fdot) if config.search and config.search.fdot else None
    keys["the prior of unnamed binaries"] = "learnt on the sky, with a tail in fdot, down to an SNR of 3"
    keys["the search for mergers"] = bool(config.mergers)
    keys["the added blocks"] = {block.name: block.settings() for block in problem.added_blocks}
    for band in problem.band_settings:
        settings = band.model_dump(mode="json")
        where, _, function = (band.model or "").rpartition(":")
        if where.endswith(".py"):
            settings["model"] = f"{function}, digest {_digest(Path(where).read_bytes())}"
        settings["parameters"] = [list(item) for item in settings["parameters"].items()]
        keys |= {f"band.{band.name}.{key}": value for key, value in settings.items()}
    keys |= {"channels": list(series.channels), "tdi": series.tdi, "epoch": series.epoch}
    keys["orbits"] = choices.orbits or _table_digest(problem.orbits(series.t0 + series.duration * np.linspace(0, 1, 9)))
    keys["the masked times"] = [[transient.start, transient.length] for transient in series.transients]
    keys["the located drifts"] = choices.located_drifts
    if config.noise.file:
        frequencies = np.geomspace(problem.padded_grid.resolution, 0.5 / series.dt, 100_000)
        keys["noise.file"] = _table_digest(np.log([model.reference(frequencies) for model in problem.noise.models]))
    if config.data:  # a simulation is known by its settings, since its last bits vary between processors
        keys[_FINGERPRINT] = series.fingerprint()[:16]
    else:
        keys["simulation.galaxy"] = _simulated_galaxy(problem)
        tables = config.simulation.merger if config.simulation else ()
        keys["the simulated mergers"] = [_digest(own.file.read_bytes()) if own.file else "as given" for own in tables]
    return keys


def keys_given_by_the_user(problem: Problem, stored: dict[str, Any], stored_data_name: str) -> set[str]:
    """Return the keys of `identify` that cannot differ from the `stored` ones just because a default has changed."""
    config = problem.config
    given = set(_flatten(config.model_dump(mode="json", exclude_unset=True)))
    given |= {"the list of bands", "the added blocks", "the search for mergers"}
    for number, band in enumerate(config.band, 1):
        given |= {f"band.{band.name or f'band{number}'}.{key}" for key in band.model_fields_set}
    if not config.search or config.search.frequency or not stored["the range of [search]"]:
        given.add("the range of [search]")
    if problem.series.name != stored_data_name:
        given.add(_FINGERPRINT)
    return given


def _simulated_galaxy(problem: Problem) -> str | None:
    """Return the settings of a simulation's Galaxy in words, with a file known by its content."""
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
    """Return the values of nested tables under dotted keys."""
    keys = {}
    for key, value in table.items():
        if isinstance(value, list) and value and isinstance(value[0], dict):
            keys[f"the number of {prefix}{key} tables"] = len(value)
            value = {str(number): item for number, item in enumerate(value, 1)}
        keys |= _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {f"{prefix}{key}": value}
    return keys


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _table_digest(values: Floats) -> str:
    """Return a digest of numbers in single precision, whose last bits may differ between machines."""
    return f"a file with digest {_digest(values.astype(np.float32).tobytes())}"
