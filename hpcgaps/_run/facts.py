"""What a checkpoint records about its job, so that results can be made from the checkpoint alone."""

import platform
from typing import Any

import numpy as np

from hpcgaps import __version__
from hpcgaps._config.load import to_toml
from hpcgaps._inference.verdict import FEWEST_DESCENTS, FEWEST_ITERATIONS, MOST_MEMORY
from hpcgaps._intervals import find_runs
from hpcgaps._run.problem import Problem
from hpcgaps._run.state import Plan
from hpcgaps._versions import package_versions


def describe_job(problem: Problem, plan: Plan) -> dict[str, Any]:
    config, series = problem.config, problem.series
    sampler = config.sampler.model_copy(update={"ensembles": plan.ensembles})
    channels = {
        name: {"gaps": len(find_runs(missing)), "missing": np.count_nonzero(missing) / series.size}
        for name, missing in zip(problem.channels, problem.missing, strict=True)
    }
    targets = sampler.model_dump(include={"effective_samples", "rhat", "iterations", "max_iterations"})
    return {
        "configuration": to_toml(config.model_copy(update={"sampler": sampler})),
        "method": sampler.method,
        "targets": targets | {"iterations_kept": FEWEST_ITERATIONS, "memory": MOST_MEMORY, "descents": FEWEST_DESCENTS},
        "equatorial": config.output.frame == "equatorial",
        "approximate_evidence": [sampler.method == "window" or bool(near) for near in problem.neighbours],
        "data": {
            "name": series.name,
            "t0": series.t0,
            "dt": series.dt,
            "size": series.size,
            "tdi": series.tdi,
            "orbits": str(series.orbits),
            "epoch": config.origin.epoch,
            "channels": channels,
            "notes": list(series.notes),
        },
        "versions": {"hpcgaps": __version__, "python": platform.python_version()} | package_versions(),
    }
