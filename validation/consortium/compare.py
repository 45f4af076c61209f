"""Print how far a run on the Consortium's year lies from the truth, as a Markdown table.

    python -m hpcgaps validation/consortium/consortium.toml --output output/consortium/run
    python validation/consortium/compare.py output/consortium/run

A pull is the posterior mean less the truth, over the posterior's standard deviation. A source's χ² uses the
covariance of the same parameters, so it has one degree of freedom for each.
"""

import argparse
import csv
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import stats

CATALOGUE = Path(__file__).parents[2] / "output" / "consortium" / "sources.csv"
PARAMETERS = ("frequency", "fdot", "latitude", "longitude", "amplitude")


def fitted_sources(summary: dict[str, Any]) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each source's name, its group in posterior.h5 and its statistics. A merged band lists its names by frequency."""
    for band, results in summary["bands"].items():
        names = band.split("+")
        sources = results["models"][str(len(names))]["sources"]
        for number, (name, statistics) in enumerate(zip(names, sources, strict=True), 1):
            yield name, f"bands/{band}/{len(names)}/source_{number}", statistics


def pulls_and_chi_squared(draws: h5py.Group, truth: dict[str, str]) -> tuple[dict[str, float], float]:
    errors = {name: draws[name][()].ravel() - float(truth[name]) for name in PARAMETERS if name in draws}
    errors["longitude"] = (errors["longitude"] + np.pi) % (2 * np.pi) - np.pi
    pulls = {name: float(values.mean() / values.std()) for name, values in errors.items()}
    vector = np.array(list(pulls.values()))
    return pulls, float(vector @ np.linalg.solve(np.corrcoef(list(errors.values())), vector))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="the run's folder")
    folder = parser.parse_args().folder
    summary = json.loads((folder / "summary.json").read_text())
    with open(CATALOGUE, newline="") as stream:
        truths = {row["name"]: row for row in csv.DictReader(stream)}

    print(f"| Source | f (mHz) | SNR | ESS | {' | '.join(PARAMETERS)} | χ² |")
    print("|---" * (len(PARAMETERS) + 5) + "|")
    total, freedom = 0.0, 0
    with h5py.File(folder / "posterior.h5") as file:
        for name, group, statistics in fitted_sources(summary):
            truth = truths[name]
            pulls, chi_squared = pulls_and_chi_squared(file[group], truth)
            total, freedom = total + chi_squared, freedom + len(pulls)
            ess = min(own["ess"] or 0 for own in statistics.values())
            cells = [name, f"{1e3 * float(truth['frequency']):.4f}", truth["snr"], f"{ess:.0f}"]
            cells += [f"{pulls[key]:+.2f}" if key in pulls else "fixed" for key in PARAMETERS]
            print(f"| {' | '.join(cells)} | {chi_squared:.1f} |")
    print(f"\nχ² = {total:.1f} for {freedom} degrees of freedom (p = {stats.chi2.sf(total, freedom):.2g}).")
    print(f"Method {summary['method']}: {summary['status']} after {summary['iterations']} iterations.")
    for warning in summary["warnings"]:
        print(f"Warning: {warning}")


if __name__ == "__main__":
    main()
