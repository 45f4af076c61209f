"""What a run is about, and whether a job agrees with that and so may resume it."""

import hashlib
import platform
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps import __version__
from hpcgaps._config.load import to_toml
from hpcgaps._errors import InputError
from hpcgaps._fit.state import FitState
from hpcgaps._intervals import find_runs
from hpcgaps._job.record import Provenance, RunRecord
from hpcgaps._problem.problem import Problem
from hpcgaps._types import Floats
from hpcgaps._versions import package_versions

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
_CHANGES_SHOWN, _LONGEST_VALUE = 3, 80  # so that a message stays a few lines long


def provenance_of(problem: Problem, state: FitState, identity: dict[str, Any]) -> Provenance:
    config, series, targets = problem.config, problem.series, problem.targets(state)
    limits = {"effective_samples": targets.effective_samples, "max_iterations": targets.max_iterations}
    sampler = config.sampler.model_copy(update={"ensembles": state.ensembles} | limits)
    lines = state.noise.notches.runs if state.noise.modelled_bins is None else []  # flattening takes out no lines
    data = {
        "name": series.name,
        "t0": series.t0,
        "dt": series.dt,
        "size": series.size,
        "tdi": series.tdi,
        "orbits": ", ".join(series.orbits) if isinstance(series.orbits, tuple) else str(series.orbits),
        "epoch": series.epoch,
        "channels": {
            name: {"gaps": len(find_runs(missing)), "missing": np.count_nonzero(missing) / series.size}
            for name, missing in zip(series.channels, series.missing, strict=True)
        },
        "notes": list(series.notes),
        "transients": [asdict(transient) for transient in series.transients],
        "notches": {
            name: (problem.padded_grid.resolution * np.array(runs)).tolist()
            for name, runs in zip(series.channels, lines, strict=False)
        },
    }
    return Provenance(
        configuration=to_toml(config.model_copy(update={"sampler": sampler})),
        method=problem.treatment(state).name,
        targets=targets,
        equatorial=config.output.frame == "equatorial",
        data=data,
        versions={"hpcgaps": __version__, "python": platform.python_version()} | package_versions(),
        choices=asdict(problem.choices),
        identity=identity,
    )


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


def changes_of_model(run: RunRecord, problem: Problem, identity: dict[str, Any], folder: Path) -> str:
    """Return, in words, how today's model differs from the one with which an earlier release began this run.

    That is empty if the job can go on from the run's draws. Raises InputError if it asks for a different run.
    """
    provenance, config = run.provenance, problem.config
    stored = provenance.identity | {"sampler.ensembles": run.state.ensembles, "the method": provenance.method}
    present = identity | {"sampler.ensembles": config.sampler.ensembles or run.state.ensembles}
    present["the method"] = problem.treatment(run.state).name
    changed = [key for key, value in stored.items() if present.get(key) != value]
    asked_for = changed
    if provenance.earlier_release:
        given = {*_flatten(config.model_dump(mode="json", exclude_unset=True)), "the list of bands", "the added blocks"}
        given.add("the search for mergers")
        for number, band in enumerate(config.band, 1):
            given |= {f"band.{band.name or f'band{number}'}.{key}" for key in band.model_fields_set}
        if not config.search or config.search.frequency or not stored["the range of [search]"]:
            given.add("the range of [search]")
        if problem.series.name != provenance.data["name"]:
            given.add(_FINGERPRINT)
        asked_for = [key for key in changed if key in given]
    shown = [f"{key} was {_show(stored[key])} and is now {_show(present.get(key))}" for key in asked_for or changed]
    more = [f"and {len(shown) - _CHANGES_SHOWN} more"] if len(shown) > _CHANGES_SHOWN else []
    words = "; ".join(shown[:_CHANGES_SHOWN] + more)
    if asked_for:
        raise InputError(
            f"{folder} holds a different run: {words}. Undo the change, choose another folder with --output, or "
            "replace that run with --overwrite."
        )
    return words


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


def _show(value: Any) -> str:
    text = "not set" if value is None else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 3]}..."


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _table_digest(values: Floats) -> str:
    """Return a digest of numbers in single precision, whose last bits may differ between machines."""
    return f"a file with digest {_digest(values.astype(np.float32).tobytes())}"
