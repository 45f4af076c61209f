"""Check that this checkout gives the same results as a commit, bit for bit: python -m validation.same_samples COMMIT.

Each gap treatment, a user's own model and a search run on 1 and on 4 ranks. Use it after moving or renaming code.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import tomli_w

ROOT = Path(__file__).parents[1]
FOLDER = ROOT / "output" / "same_samples"
MPIRUN = Path(sys.executable).with_name("mpirun")
RANKS = (1, 4)
SOURCES = [
    {"frequency": frequency, "latitude": latitude, "longitude": longitude, "snr": 40, "inclination": 1.0}
    for frequency, latitude, longitude in ((2e-4, 0.5, 4.2), (2.003e-4, -0.8, 1.0), (6e-4, 0.1, 2.0))
]
BINARIES = {
    "seed": 3,
    "simulation": {"dt": 400, "gaps": "daily", "gap_duration": 2600, "channels": ["A", "E"], "source": SOURCES},
    "band": [
        {"frequency": [1.999e-4, 2.001e-4], "sources": [0, 1, 2]},
        {"frequency": [2.002e-4, 2.004e-4], "inclination": [0.8, 1.2], "amplitude_prior": "gaussian"},
        {"frequency": [5.999e-4, 6.001e-4], "phase": [0, 3]},
    ],
    "sampler": {"ensembles": 2, "temperatures": 4, "walkers": 20, "steps": 4, "burn_in": 2, "iterations": 21},
    "output": {"report": False},
}
OWN_MODEL = {
    "seed": 3,
    "simulation": {"dt": 400, "duration": 2e6, "gaps": "daily", "gap_duration": 2600},
    "band": [
        {
            "model": f"{ROOT / 'input' / 'chirp_model.py'}:chirp",
            "parameters": {"amplitude": [0, 1e-21], "centre": [1e5, 2e5], "frequency": 5e-4, "rate": 0},
        }
    ],
    "sampler": {"ensembles": 2, "temperatures": 4, "walkers": 8, "steps": 2, "burn_in": 2, "iterations": 9},
    "output": {"report": False},
}
SEARCH = {
    "seed": 3,
    "simulation": {"dt": 100, "duration": 4e6, "gaps": "daily", "channels": ["A", "E"], "source": [SOURCES[2]]},
    "search": {"frequency": [5.8e-4, 6.2e-4], "draws": 16},
    "sampler": {"ensembles": 2},
    "output": {"report": False},
}
CASES: dict[str, dict[str, Any]] = {
    method: BINARIES | {"sampler": BINARIES["sampler"] | {"method": method}}
    for method in ("augment", "exact", "window")
} | {"own-model": OWN_MODEL, "search": SEARCH}


def run(package: Path, case: str, ranks: int, output: Path) -> None:
    """Run one case with the hpcgaps that lies in the folder `package`."""
    config = FOLDER / f"{case}.toml"
    config.write_text(tomli_w.dumps(CASES[case]))
    launcher = [str(MPIRUN), "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", "hpcgaps", str(config), "--output", str(output), "--overwrite"]
    environment = os.environ | {"PYTHONPATH": str(package)}
    done = subprocess.run(command, cwd=package, env=environment, capture_output=True, text=True, timeout=600)
    if done.returncode:
        sys.exit(f"{case} failed on {ranks} rank(s):\n{done.stderr}")


def contents(output: Path) -> dict[str, Any]:
    """Every array of a run, and its summary without the timings."""
    summary = json.loads((output / "summary.json").read_text())
    found = {f"summary: {key}": json.dumps(value, sort_keys=True) for key, value in summary.items() if key != "timing"}

    def collect(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            found[name] = np.asarray(node[()]).tobytes()

    with h5py.File(output / "posterior.h5") as file:
        file.visititems(collect)
    return found


def unpack(commit: str) -> Path:
    """The folder that holds the commit's package, and keeps its results."""
    name = subprocess.run(["git", "rev-parse", commit], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    folder = FOLDER / name[:12]
    if not (folder / "hpcgaps").exists():
        folder.mkdir(parents=True, exist_ok=True)
        archive = subprocess.run(["git", "archive", commit, "hpcgaps"], cwd=ROOT, capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--cases", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--ranks", nargs="+", type=int, default=RANKS)
    arguments = parser.parse_args()
    before, failures = unpack(arguments.commit), 0
    for case in arguments.cases:
        if not (before / case / "summary.json").exists():
            run(before, case, 1, before / case)
        expected = contents(before / case)
        for ranks in arguments.ranks:
            shutil.rmtree(FOLDER / "now", ignore_errors=True)
            run(ROOT, case, ranks, FOLDER / "now")
            found = contents(FOLDER / "now")
            differing = sorted(name for name in expected.keys() | found.keys() if expected.get(name) != found.get(name))
            verdict = f"{len(differing)} differ: {', '.join(differing[:5])}" if differing else "all the same"
            print(f"{case} on {ranks} rank(s): of {len(expected)} items, {verdict}", flush=True)
            failures += bool(differing)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
