"""What a checkpoint records about its job."""

import platform
from dataclasses import asdict
from typing import Any

import numpy as np

from hpcgaps import __version__
from hpcgaps._config.load import to_toml
from hpcgaps._intervals import find_runs
from hpcgaps._problem.problem import Problem
from hpcgaps._results.record import DataSummary, Provenance
from hpcgaps._sampler.state import State
from hpcgaps._versions import package_versions


def provenance_of(problem: Problem, state: State, identity: dict[str, Any]) -> Provenance:
    config, series, setup, plan = problem.config, problem.series, problem.sampler_setup(bool(state.search)), state.plan
    limits = {"effective_samples": setup.targets.effective_samples, "max_iterations": setup.targets.max_iterations}
    sampler = config.sampler.model_copy(update={"ensembles": plan.ensembles} | limits)
    bands = problem.as_surveyed(plan.drifting, plan.changes).bands
    channels = {
        name: {"gaps": len(find_runs(missing)), "missing": np.count_nonzero(missing) / series.size}
        for name, missing in zip(series.channels, series.missing, strict=True)
    }
    return Provenance(
        configuration=to_toml(config.model_copy(update={"sampler": sampler})),
        method=setup.treatment.name,
        targets=setup.targets,
        equatorial=setup.equatorial,
        approximate_evidence=[setup.treatment.tapered or bool(coupled or state.search) for coupled in bands.coupled],
        data=DataSummary(
            name=series.name,
            t0=series.t0,
            dt=series.dt,
            size=series.size,
            tdi=series.tdi,
            orbits=", ".join(series.orbits) if isinstance(series.orbits, tuple) else str(series.orbits),
            epoch=series.epoch,
            channels=channels,
            notes=list(series.notes),
            transients=[asdict(each) for each in series.transients],
            notches={
                name: (problem.padded_grid.resolution * np.array(runs)).tolist()
                for name, runs in zip(series.channels, [] if state.search else plan.notches, strict=False)
            },
        ),
        versions={"hpcgaps": __version__, "python": platform.python_version()} | package_versions(),
        defaults=problem.defaults.number,
        located_drifts=problem.located_drifts,
        identity=identity,
    )
