"""Whole runs through the real command line, start-up included."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py

from hpcgaps._config.load import EXAMPLE
from hpcgaps._types import Floats

NO_REPORT = "output.report=false"


@dataclass(frozen=True)
class Run:
    seconds: float
    summary: dict[str, Any]
    draws: dict[str, Floats]
    temperatures: int
    reported: bool

    @property
    def model(self) -> dict[str, Any]:
        (model,) = self.summary["bands"]["gb"]["models"].values()
        return model

    def same_draws(self, other: "Run") -> bool:
        return all(values.tobytes() == other.draws[name].tobytes() for name, values in self.draws.items())


def run(*overrides: str, ranks: int = 1, config: Path = EXAMPLE, package: Path | None = None) -> Run:
    """Run a configuration with one band, "gb", in a fresh folder, on two cores at most.

    `package` is a folder that holds another version of hpcgaps to run.
    """
    launcher = shutil.which("mpirun", path=Path(sys.executable).parent) or "mpirun"
    cores = sorted(os.sched_getaffinity(0))[:2]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name, "run")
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
        seconds = time.perf_counter() - start
        if done.returncode:
            raise SystemExit(f"{' '.join(command)} failed:\n{(done.stdout + done.stderr).decode()}")
        with h5py.File(folder / "posterior.h5") as file:
            (count,) = file["bands/gb"]
            draws = {key: values[()] for key, values in file[f"bands/gb/{count}/source_1"].items()}
            temperatures = file[f"chains/gb/{count}/beta"].shape[1]
        summary = json.loads((folder / "summary.json").read_text())
        return Run(seconds, summary, draws, temperatures, (folder / "report.html").exists())


def warm_up() -> None:
    """Compile the kernels and fill the file cache, which only the first run after installing pays for."""
    run("simulation.duration=1e6", "sampler.iterations=1", NO_REPORT)


def compare(rounds: int, *variants: tuple[tuple[str, ...], int]) -> list[Run]:
    """Run the (overrides, ranks) in turn, `rounds` times, and keep the run of median length of each."""
    warm_up()
    runs = [[run(*overrides, ranks=ranks) for overrides, ranks in variants] for _ in range(rounds)]
    return [sorted(own, key=lambda each: each.seconds)[rounds // 2] for own in zip(*runs, strict=True)]
