"""Injections drawn from the prior: P–P tests, and widths beside the exact method's.

    python -m validation.calibration [--injections 100] [--output output/calibration]

Finished runs are remembered, so the command resumes.
"""

import argparse
import itertools
import json
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from hpcgaps._inference.summary import unwrap
from hpcgaps._lisa.source import EXTRINSIC, extrinsic_parameters
from hpcgaps._storage.results import datasets_of
from validation.running import run_quietly

BAND = (4.9995e-4, 5.0005e-4)
SCALE = 2e-21  # an SNR of about 30
GAPS = {"1%": {"gap_duration": 864}, "20%": {"gap_duration": 10_800, "gap_interval": 48_400}}
METHODS = ("augment", "exact", "window")
PARAMETERS = ("frequency", "latitude", "longitude", *EXTRINSIC)

Row = dict[str, Any]


def configuration(number: int, gaps: str, method: str) -> dict[str, Any]:
    """A year at 200 s with the PSD unknown. Each injection has its own source, noise and gaps."""
    random = np.random.default_rng([2019, number])
    intrinsic = random.uniform(*BAND), np.arcsin(random.uniform(-1, 1)), random.uniform(0, 2 * np.pi)
    extrinsic = extrinsic_parameters(SCALE * random.standard_normal(4).view(complex))
    source = dict(zip(PARAMETERS, map(float, (*intrinsic, *extrinsic)), strict=True))
    return {
        "seed": number,
        "simulation": {"dt": 200, "gaps": "daily", "source": [source]} | GAPS[gaps],
        "band": [{"name": "gb", "frequency": BAND, "amplitude_scale": SCALE}],
        "sampler": {"method": method, "ensembles": 1, "temperatures": 6, "effective_samples": 150, "rhat": 1.02},
        "output": {"report": False},
    }


def measure(keys: dict[str, Any]) -> Row:
    """For each parameter, the share of the posterior below the truth, and the posterior's width."""
    with tempfile.TemporaryDirectory() as folder:
        results = run_quietly(keys, Path(folder))
    row: Row = {"status": results.summary["status"], "rank": [], "width": []}
    for name in PARAMETERS:
        dataset = datasets_of(results)[f"bands/gb/1/source_1/{name}"]
        line = unwrap(np.append(dataset.values, dataset.attributes["truth"]), dataset.attributes.get("period"))
        row["rank"].append(float(np.mean(line[:-1] < line[-1])))
        row["width"].append(float(line[:-1].std()))
    return row


def p_values(rows: list[Row]) -> list[float]:
    return [stats.kstest(ranks, "uniform").pvalue for ranks in np.transpose([row["rank"] for row in rows])]


def width_ratios(rows: list[Row], exact: list[Row]) -> list[float]:
    """For each parameter, the mean over injections of the width over the exact method's."""
    return np.mean(np.divide(*([row["width"] for row in each] for each in (rows, exact))), axis=0).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--injections", type=int, default=100)
    parser.add_argument("--output", type=Path, default=Path("output/calibration"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    rows: dict[tuple[str, str], list[Row]] = {}
    for number, gaps, method in itertools.product(range(arguments.injections), GAPS, METHODS):
        path = arguments.output / f"{number}_{gaps[:-1]}_{method}.json"
        if not path.exists():
            path.with_suffix(".tmp").write_text(json.dumps(measure(configuration(number, gaps, method))))
            path.with_suffix(".tmp").replace(path)
        rows.setdefault((gaps, method), []).append(json.loads(path.read_text()))

    print("| Missing | Method | Converged | Measure |", " | ".join(PARAMETERS), "|")
    print("|---" * (4 + len(PARAMETERS)) + "|")
    for (gaps, method), own in rows.items():
        lines = {"KS p": p_values(own)}
        if method != "exact":
            lines["width / exact"] = width_ratios(own, rows[gaps, "exact"])
        converged = sum(row["status"] == "converged" for row in own)
        for label, values in lines.items():
            print(f"| {gaps} | {method} | {converged} of {len(own)} | {label} |", *(f"{v:.3f} |" for v in values))


if __name__ == "__main__":
    main()
