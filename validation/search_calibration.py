"""Whether the search's probabilities and errors are true, in two, six and twelve months of a simulated Galaxy.

    python -m validation.search_calibration [--months 2 6 12] [--seed 2080] [--processes 2] [--output DIR]

Each span has its own Galaxy, with the mission's gaps, and is searched with default settings. About half of the entries
lie in one range near 3 mHz, which is searched with a second seed too. The command resumes.
"""

import argparse
from pathlib import Path

import numpy as np

import hpcgaps
from hpcgaps._instrument.constants import YEAR
from validation.running import Row, remembered
from validation.scoring import CONFIDENT, LISTED, repeated, share
from validation.search import GAPS, folder_of, galaxy_simulation, joined, make_year, measure

RANGES = {
    2: [(2.8, 3.35), (4.4, 4.58), (6.0, 6.3), (9.0, 9.6), (1.0, 1.3), (1.9, 2.15)],
    6: [(3.0, 3.18), (4.5, 4.58), (6.0, 6.15), (9.0, 9.3), (1.0, 1.15), (1.9, 1.96)],
    12: [(3.0, 3.11), (4.5, 4.55), (6.0, 6.1), (9.0, 9.2), (1.0, 1.08), (1.9, 1.94)],
}
"""In mHz, by the span in months. The first is the one near 3 mHz."""
BINS = ((0.1, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 0.9), (0.9, 0.99), (0.99, 1.0))
SURE = 0.95  # the probability from which a second seed should give the same entry


def figures(rows: list[Row], first: hpcgaps.Results, second: hpcgaps.Results) -> dict[str, str]:
    """Return one span's column of the table."""
    total = joined(rows)
    entries, probabilities = len(total.real), np.array(total.probabilities)
    cells = {"Entries": f"{entries:,}", "Of those, near 3 mHz": f"{len(rows[0]['probabilities']):,}"}
    cells["Found, of the binaries over an SNR of 10"] = share(*total.found(10))
    for low, high in BINS:
        mean = probabilities[(probabilities > low) & (probabilities <= high)].mean()
        cells[f"Real, with a probability of {low} to {high}"] = f"{share(*total.real_among(low, high))}, for {mean:.0%}"
    cells[f"Real entries over {CONFIDENT}"] = f"{len(total.covered):,}"
    for name in total.covered[0]:
        cells[f"Their 90% intervals that hold the {name}"] = f"{np.mean([own[name] for own in total.covered]):.2f}"
    held = [own["fdot"] for own, measured in zip(total.covered, total.drift_is_measured, strict=True) if measured]
    cells["The same for fdot, where it is marked as measured"] = share(sum(held), len(held))
    cells["Those with a parameter over 5σ off"] = str(sum(pull > 5 for pull in total.pulls))
    cells[f"Over {SURE}, and over {LISTED} with a second seed"] = share(*repeated(first, second, SURE))
    cells["Not settled"] = str(sum(row["unsettled"] for row in rows))
    cells["In clumps"] = str(sum(row["in_clumps"] for row in rows))
    cells["Runs that converge"] = f"{sum(row['converged'] for row in rows)} of {len(rows)}"
    return cells | {"Core-seconds an entry": f"{sum(row['seconds'] for row in rows) / entries:.2f}"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--months", type=int, nargs="+", choices=RANGES, default=list(RANGES))
    parser.add_argument("--seed", type=int, default=2080)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("output/search-calibration"))
    arguments, columns = parser.parse_args(), {}
    for months in arguments.months:
        folder = arguments.output / f"{months}-months-{arguments.seed}"
        simulation = galaxy_simulation(GAPS["mission"]) | {"duration": months * YEAR / 12, "dt": 40}
        make_year({"seed": arguments.seed + months, "simulation": simulation}, folder)
        cases = [(folder, round(low / 1e3, 9), round(high / 1e3, 9), 1) for low, high in RANGES[months]]
        again = (*cases[0][:3], 2)
        _, *rows = remembered(measure, [again, *cases], folder, arguments.processes)
        columns[months] = figures(rows, *(hpcgaps.load(folder_of(*case)) for case in (cases[0], again)))
    print("| Measure |", *(f"{months} months |" for months in columns))
    print("|---" * (1 + len(columns)) + "|")
    for measure_name in next(iter(columns.values())):
        print(f"| {measure_name} |", *(f"{column[measure_name]} |" for column in columns.values()))


if __name__ == "__main__":
    main()
