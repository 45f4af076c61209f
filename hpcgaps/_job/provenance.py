"""What a run is about, and whether a job agrees with that and so may resume it."""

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
from hpcgaps._problem.identity import keys_given_by_the_user
from hpcgaps._problem.problem import Problem
from hpcgaps._versions import package_versions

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
        given = keys_given_by_the_user(problem, stored, provenance.data["name"])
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


def _show(value: Any) -> str:
    text = "not set" if value is None else str(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[: _LONGEST_VALUE - 3]}..."
