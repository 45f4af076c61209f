"""Time and peak memory at ten times the samples, the gaps, the sources and the range searched.

python benchmarks/growth.py [--only named|search]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

# Reports the peak resident size, in kB, of one process running the real command line.
_PROGRAM = (
    "import resource, sys; from hpcgaps.__main__ import main; code = main(); "
    "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss); sys.exit(code)"
)
_BASE = {"dt": 10.0, "gap_interval": 86_400.0, "bands": 1}
_CASES = {
    "The example, 30 iterations": {},
    "10 × the samples (1 s apart)": {"dt": 1.0},
    "10 × the gaps": {"gap_interval": 8640.0},
    "10 × the sources": {"bands": 10},
    "`exact`": {"method": "exact"},
    "`exact`, 20% missing in gaps of 3 hours": {"method": "exact", "gap_interval": 48_400.0, "gap_duration": 10_800.0},
}


def configuration(dt: float, bands: int, method: str = "augment", **gaps: float) -> dict[str, Any]:
    frequencies = np.linspace(2e-4, 3e-4, bands).tolist()
    sources = [
        {"frequency": f, "latitude": 0.47, "longitude": 4.19, "inclination": 1.0, "snr": 46} for f in frequencies
    ]
    return {
        "simulation": {"dt": dt, "gaps": "daily", "source": sources} | gaps,
        "band": [{"frequency": [f - 1e-7, f + 1e-7]} for f in frequencies],
        "sampler": {"method": method, "iterations": 30},
        "output": {"report": False},
    }


def measure(keys: dict[str, Any]) -> tuple[float, float]:
    """Seconds and megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "run.toml").write_text(tomli_w.dumps(keys))
        start = time.perf_counter()
        done = subprocess.run([sys.executable, "-c", _PROGRAM, "run.toml"], cwd=folder, capture_output=True, check=True)
        return time.perf_counter() - start, int(done.stdout.split()[-1]) / 1024


def searches() -> dict[str, dict[str, Any]]:
    """In the validation's Galaxy."""
    sys.path.append(str(Path(__file__).parents[1]))
    from rows.galaxy import whole_search

    ranges = {"A search of 15 µHz at 5 mHz": [5e-3, 5.015e-3], "10 × its range": [5e-3, 5.15e-3]}
    keys = whole_search() | {"output": {"report": False}}
    return {label: keys | {"search": {"frequency": own}} for label, own in ranges.items()}


def print_rows(cases: dict[str, dict[str, Any]]) -> None:
    """With ratios to the first."""
    first = None
    for label, keys in cases.items():
        seconds, memory = measure(keys)
        first = first or (seconds, memory)
        ratios = seconds / first[0], memory / first[1]
        print(f"| {label} | {seconds:.0f} s | {ratios[0]:.1f} | {memory:.0f} MB | {ratios[1]:.1f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("named", "search"))
    only = parser.parse_args().only
    print("| Case | Time | Ratio | Peak memory | Ratio |\n|---|---|---|---|---|")
    if only != "search":
        print_rows({label: configuration(**_BASE | changes) for label, changes in _CASES.items()})
    if only != "named":
        print_rows(searches())


if __name__ == "__main__":
    main()
