"""The quoted ESS and error of ln Z, against the scatter of runs that differ only in the sampler's seed.

    python -m validation.scatter [--seeds 40] [--processes 2] [--output output/scatter]

For an honest ESS, the variance of the runs' means is the posterior's variance over the ESS. Finished runs are
remembered, so the command resumes.
"""

import argparse
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps._inference.summary import unwrap
from hpcgaps._types import Floats
from validation.calibration import PERIODS
from validation.running import Row, remembered, run_quietly

FIRST = {"frequency": 2e-4, "latitude": 0.47, "longitude": 4.19, "snr": 46, "inclination": 1.0, "polarization": 0.8}
SECOND = {"frequency": 2.0001e-4, "latitude": -1.0, "longitude": 5.5, "snr": 30, "inclination": 0.3, "phase": 2.9}
CASES: dict[str, dict[str, Any]] = {
    "one source": {"sources": [FIRST]},
    "one source, exact": {"sources": [FIRST], "sampler": {"method": "exact"}},
    "a pair 0.3 bins apart": {
        "sources": [FIRST, SECOND],
        "sampler": {"walkers": 48, "temperatures": 6, "effective_samples": 500},
    },
    "20% missing": {
        "sources": [FIRST],
        "gaps": {"gap_duration": 10_800, "gap_interval": 48_400},
        "sampler": {"temperatures": 6, "effective_samples": 100},
    },
}


def measure(case: str, seed: int) -> Row:
    own = CASES[case]
    keys = {
        "seed": seed,
        "simulation": {"seed": 7, "dt": 400, "gaps": "daily", "source": own["sources"]} | own.get("gaps", {}),
        "band": [{"name": "gb", "frequency": [1.999e-4, 2.001e-4], "sources": [len(own["sources"])]}],
        "sampler": own.get("sampler", {}),
        "output": {"report": False},
    }
    with tempfile.TemporaryDirectory() as folder:
        results = run_quietly(keys, Path(folder))
    (model,) = results.summary["bands"]["gb"]["models"].values()
    row: Row = {key: model[key] for key in ("converged", "log_evidence", "log_evidence_error")} | {"parameters": {}}
    for number, (source, statistics) in enumerate(zip(results.samples(), model["sources"], strict=True), 1):
        for name, draws in source.items():
            # An angle is read from a fixed origin, since its own circular mean is undefined where it is flat.
            values = np.cos(2 * np.pi * draws / PERIODS[name]) if name in ("polarization", "phase") else draws
            values = unwrap(values, 2 * np.pi if name == "longitude" else None)
            row["parameters"][f"{name} {number}"] = [values.mean(), values.var(), statistics[name]["ess"]]
    return row


def ess_ratios(rows: list[Row]) -> Floats:
    """For each parameter, the quoted ESS over that which the scatter of the means shows."""
    means, variances, ess = np.moveaxis([list(row["parameters"].values()) for row in rows], -1, 0)
    return np.var(means, axis=0, ddof=1) / np.mean(variances / ess, axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=40)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("output/scatter"))
    arguments = parser.parse_args()
    print("| Case | Converged | ESS, quoted / true | Its range over the parameters | Scatter of ln Z | Quoted error |")
    print("|---" * 6 + "|")
    for case in arguments.cases:
        rows = remembered(
            measure, [(case, seed) for seed in range(arguments.seeds)], arguments.output, arguments.processes
        )
        ratios = ess_ratios(rows)
        evidences, errors = (np.array([row[key] for row in rows]) for key in ("log_evidence", "log_evidence_error"))
        cells = [case, f"{sum(row['converged'] for row in rows)} of {len(rows)}", f"{ratios.mean():.2f}"]
        cells += [f"{ratios.min():.2f} to {ratios.max():.2f}"]
        cells += [f"{evidences.std(ddof=1):.2f}", f"{np.sqrt(np.mean(errors**2)):.2f}"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
