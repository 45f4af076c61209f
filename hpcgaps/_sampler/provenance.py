"""What a checkpoint records about its job, so that results can be made from the checkpoint alone."""

import platform
from typing import Any

import numpy as np

from hpcgaps import __version__
from hpcgaps._config.load import to_toml
from hpcgaps._draws.description import Description
from hpcgaps._draws.verdict import FEWEST_DESCENTS, FEWEST_ITERATIONS, MOST_MEMORY
from hpcgaps._intervals import find_runs
from hpcgaps._problem.problem import Problem
from hpcgaps._sampler.state import Plan
from hpcgaps._sources.binaries import BinaryBand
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


def describe_band(problem: Problem, index: int) -> Description:
    band, entry = problem.bands[index], problem.entries[index]
    marginals = band.prior.marginals
    ranges = {name: [own.low, own.high] for name, own in marginals.items() if own.shape == "flat"}
    if not isinstance(band, BinaryBand):
        periodic = {name: ranges.pop(name) for name in dict.fromkeys(entry.periodic)}
        return Description(
            name=band.name, columns=list(band.columns), fixed=band.fixed(), ranges=ranges, periodic=periodic
        )
    frequency = marginals["frequency"]
    slack = 0.5 / problem.series.duration * (frequency.shape == "fixed")
    truths = [t for t in problem.series.truths if frequency.low - slack <= t["frequency"] <= frequency.high + slack]
    prior = entry.amplitude_prior if entry.amplitude is None else "given"
    return Description(
        name=band.name,
        columns=list(band.columns),
        fixed=band.fixed(),
        ranges={name: own for name, own in ranges.items() if name in ("frequency", "fdot")},
        binary=True,
        fold=entry.polarization is None and entry.phase is None,
        truths=sorted(truths, key=lambda truth: truth["frequency"]),
        amplitude_prior=prior,
        amplitude_scale=band.scale if prior == "gaussian" else None,
        amplitude_range=band.amplitude_range,
        linear=prior == "gaussian" and len(marginals) == 4,
        noise_alone=0 in entry.sources,
    )
