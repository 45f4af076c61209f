"""Whole runs through the real command line, start-up included."""

import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from hpcgaps._cli.main import DONE, NOT_CONVERGED, STOPPED
from hpcgaps._config.load import EXAMPLE
from hpcgaps._types import Floats

NO_REPORT = "output.report=false"
ROOT = Path(__file__).parents[1]


@dataclass(frozen=True)
class Run:
    seconds: float
    summary: dict[str, Any]
    draws: dict[str, Floats]
    """Like the `temperatures` and the `model`, those of a band named "gb"."""
    temperatures: int
    reported: bool

    @property
    def model(self) -> dict[str, Any]:
        (model,) = self.summary["bands"]["gb"]["models"].values()
        return model

    @property
    def lowest_ess(self) -> float:
        return min(model["ess"] or 0 for band in self.summary["bands"].values() for model in band["models"].values())

    @property
    def median_ess(self) -> float:
        """Over the parameters, since the lowest of so many estimates is mostly chance."""
        return statistics.median(own["ess"] for source in self.model["sources"] for own in source.values())

    def same_draws(self, other: "Run") -> bool:
        return all(values.tobytes() == other.draws[name].tobytes() for name, values in self.draws.items())


def timed(config: Path, folder: Path, *overrides: str, ranks: int = 1, package: Path | None = None) -> float:
    """The seconds that a run into this `folder` takes, on two cores at most.

    `package` is a folder that holds another version of hpcgaps to run. A run may be stopped by its wall time.
    """
    launcher = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    cores = sorted(os.sched_getaffinity(0))[:2]
    command = [launcher, "-n", str(ranks)] * (ranks > 1) + [sys.executable, "-m", "hpcgaps", str(config)]
    command += ["--output", str(folder), *(word for override in overrides for word in ("--set", override))]
    start = time.perf_counter()
    done = subprocess.run(
        command,
        cwd=package,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        preexec_fn=lambda: os.sched_setaffinity(0, cores),
    )
    if done.returncode not in (DONE, NOT_CONVERGED, STOPPED):
        raise SystemExit(f"{' '.join(command)} failed:\n{(done.stdout + done.stderr).decode()}")
    return time.perf_counter() - start


def run(*overrides: str, ranks: int = 1, config: Path = EXAMPLE, package: Path | None = None) -> Run:
    """The same in a fresh folder."""
    with tempfile.TemporaryDirectory() as name:
        folder, draws, temperatures = Path(name, "run"), {}, 0
        seconds = timed(config, folder, *overrides, ranks=ranks, package=package)
        with h5py.File(folder / "posterior.h5") as file:
            for count in file.get("bands/gb", ()):
                draws = {key: values[()] for key, values in file[f"bands/gb/{count}/source_1"].items()}
                temperatures = file[f"chains/gb/{count}/beta"].shape[1]
        summary = json.loads((folder / "summary.json").read_text())
        return Run(seconds, summary, draws, temperatures, (folder / "report.html").exists())


def warm_up(package: Path | None = None) -> None:
    """Compile the kernels and fill the file cache, which only the first run after installing pays for."""
    run("simulation.duration=1e6", "sampler.iterations=1", NO_REPORT, package=package)


def compare(rounds: int, *variants: tuple[tuple[str, ...], int]) -> list[Run]:
    """Run the (overrides, ranks) in turn, `rounds` times, and keep the run of median length of each."""
    warm_up()
    runs = [[run(*overrides, ranks=ranks) for overrides, ranks in variants] for _ in range(rounds)]
    return [sorted(own, key=lambda each: each.seconds)[rounds // 2] for own in zip(*runs, strict=True)]
