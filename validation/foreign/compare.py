"""Print how far a run on the foreign instrument's month lies from the truth, as a Markdown table.

python validation/foreign/compare.py output/foreign/run
"""

import argparse
from pathlib import Path

import numpy as np

import hpcgaps
from hpcgaps._data.catalogue import read_catalogue
from hpcgaps._instrument import sky
from hpcgaps._instrument.source import PERIODS, SAME_SIGNAL_SHIFT

CATALOGUE = Path(__file__).parents[2] / "output" / "foreign" / "sources.h5"
PARAMETERS = ("frequency", "latitude", "longitude", "amplitude", "inclination", "polarization", "phase")


def pulls(draws: dict[str, np.ndarray], truth: dict[str, float]) -> np.ndarray:
    """The posterior mean less the truth, in standard deviations. Each draw is compared with the nearer twin."""

    def offsets(twin: bool) -> np.ndarray:
        rows = [draws[name].ravel() - truth[name] - twin * SAME_SIGNAL_SHIFT.get(name, 0) for name in PARAMETERS]
        periods = [PERIODS.get(name) for name in PARAMETERS]
        return np.array([(row + p / 2) % p - p / 2 if p else row for row, p in zip(rows, periods, strict=True)])

    first, second = offsets(False), offsets(True)
    at = PARAMETERS.index("polarization")
    nearer = np.where(np.abs(first[at]) < np.abs(second[at]), first, second)
    return nearer.mean(axis=1) / nearer.std(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the run's folder")
    results = hpcgaps.load(parser.parse_args().folder)
    print(f"| f (mHz) | SNR | {' | '.join(PARAMETERS)} |\n" + "|---" * (len(PARAMETERS) + 2) + "|")
    for row in read_catalogue(CATALOGUE):
        truth = dict(row.values)
        truth["latitude"], truth["longitude"] = sky.to_ecliptic(
            np.array(truth["declination"]), np.array(truth["right_ascension"])
        )
        cells = [f"{1e3 * truth['frequency']:g}", f"{results.summary['bands'][row.name]['models']['1']['snr']:.0f}"]
        cells += [f"{pull:+.2f}" for pull in pulls(results.samples(row.name)[0], truth)]
        print(f"| {' | '.join(cells)} |")
    print(f"\n{results.summary['status']} after {results.summary['iterations']} iterations.")
    for warning in results.summary["warnings"]:
        print(f"Warning: {warning}")


if __name__ == "__main__":
    main()
