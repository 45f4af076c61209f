"""Sources in a year of A and E with the mission's gaps, glitches, mergers, level steps and the seasonal foreground.

    python -m validation.hazards widths [--processes 2] [--output output/hazards]
    python -m validation.hazards ranks [--years 40] [--first 0]
    python -m validation.hazards clean [--years 300]

`widths` compares six posteriors with those of an ideal analysis, hazard by hazard. `ranks` is a P–P test with all
hazards together. `clean` counts what is found in ideal noise, where there is nothing. The command resumes.
"""

import argparse
import tempfile
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps import Results
from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument.source import Source
from validation.calibration import PARAMETERS, draw_source, p_value, ranks, ranks_and_widths
from validation.ideal import Ideal
from validation.running import Row, remembered, run_quietly

YEAR = {"channels": ["A", "E"], "gaps": "mission"}
MERGERS = [{"time": 1.2e7, "snr": 2000}, {"time": 2.5e7, "snr": 400, "mass": 6e5, "longitude": 2.0}]
HAZARDS: dict[str, dict[str, Any]] = {
    "nothing": {},
    "Pathfinder's glitches, four a day": {"glitches_per_day": 4},
    "two mergers, SNR 2000 and 400": {"merger": MERGERS},
    "a new level after each long gap, scattered by e^0.5": {"level_scatter": 0.5},
    "the seasonal foreground": {"foreground": True},
}
ALL = HAZARDS["all of these"] = {key: value for own in HAZARDS.values() for key, value in own.items()}
HAZARDS["those levels alone, in TDI 2 at 10 s"] = {"level_scatter": 0.5, "tdi": 2, "dt": 10}
SAMPLER = {"ensembles": 1, "temperatures": 4, "effective_samples": 100, "rhat": 1.02}
SIX = [
    Source(frequency, latitude, 0.5 + number, 1.0, 0.3 + 0.4 * number, 0.4 * number, 1.0 * number)
    for number, (frequency, latitude) in enumerate(
        [(3e-4, 0.6), (6e-4, -0.8), (1e-3, 0.9), (2e-3, -0.5), (3.5e-3, 0.7), (6e-3, -0.6)]
    )
]
AMPLITUDES = {3e-4: 4e-21, 6e-4: 7e-22, 1e-3: 4e-22, 2e-3: 1.3e-22, 3.5e-3: 3e-23}  # to ten times more: SNR 10 to 100


def _run(simulation: dict[str, Any], bands: list[dict[str, Any]], seed: int, **tables: Any) -> Results:
    named = [band | {"name": f"s{number}"} for number, band in enumerate(bands)]
    keys = {"seed": seed, "simulation": simulation, "band": named, "sampler": SAMPLER, "output": {"report": False}}
    with tempfile.TemporaryDirectory() as folder:
        return run_quietly(keys | tables, Path(folder))


def _facts(results: Results) -> Row:
    summary = results.summary
    masked = sum(own["length"] for own in summary["data"]["transients"]) / summary["data"]["dt"]
    facts = {"masked": masked / summary["data"]["size"], "segments": len(results.psd_by_segment()[0])}
    return facts | {key: summary[key] for key in ("converged", "warnings")}


def measure_widths(hazard: str) -> Row:
    """Each source has an SNR of 40 in the ideal analysis."""
    simulation, seed = YEAR | {"dt": 40} | HAZARDS[hazard], 13
    ideal = Ideal(Simulation.model_validate(simulation), seed)
    sources = [replace(source, amplitude=40 / ideal.snr(source)) for source in SIX]
    bands = [{"frequency": [source.frequency - 1e-7, source.frequency + 1e-7], "fdot": 0} for source in sources]
    results = _run(simulation | {"source": [asdict(source) for source in sources]}, bands, seed)
    row = _facts(results) | {"ratios": [], "pulls": []}
    for source, band in zip(sources, results.summary["bands"].values(), strict=True):
        (found,), widths = band["models"]["1"]["sources"], ideal.widths(source)
        row["ratios"].append(np.mean([found[name]["std"] / width for name, width in widths.items()]))
        row["pulls"] += [(found[name]["mean"] - getattr(source, name)) / found[name]["std"] for name in widths]
    return row


def measure_ranks(_: str, number: int) -> Row:
    """Five sources from the prior, in a year of its own."""
    random, sources, bands = np.random.default_rng([13, number]), [], []
    for centre, faintest in AMPLITUDES.items():
        band = {"frequency": [centre - 5e-8, centre + 5e-8], "amplitude_range": [faintest, 10 * faintest]}
        sources.append(draw_source(band["frequency"], band["amplitude_range"], random))
        bands.append(band)
    results = _run(YEAR | ALL | {"dt": 100, "source": sources}, bands, number)
    each = [ranks_and_widths(results.samples(f"s{index}")[0], source) for index, source in enumerate(sources)]
    return _facts(results) | {"sources": each}


def measure_clean(_: str, number: int) -> Row:
    """The search for transients is asked for, since a simulation without hazards would do without."""
    source = asdict(SIX[0]) | {"amplitude": 1e-20}
    simulation = YEAR | {"dt": 400, "gaps": ("daily", "five-day", "mission")[number % 3], "source": [source]}
    brief = {"sampler": {"temperatures": 1, "ensembles": 1, "iterations": 1}, "transients": {"mask": True}}
    return _facts(_run(simulation, [{"frequency": [2.999e-4, 3.001e-4]}], number, **brief))


def _failed_checks(row: Row) -> int:
    return sum("the residual is not" in text for text in row["warnings"])


def print_widths(rows: list[Row]) -> None:
    print("| The data also hold | Width / ideal | Largest pull | Masked | Segments | Failed checks |")
    print("|---" * 6 + "|")
    for hazard, row in zip(HAZARDS, rows, strict=True):
        cells = [hazard + " (not converged)" * (not row["converged"])]
        cells += [f"{min(row['ratios']):.2f} to {max(row['ratios']):.2f}", f"{np.abs(row['pulls']).max():.1f}σ"]
        print("|", *(f"{cell} |" for cell in (*cells, f"{row['masked']:.2%}", row["segments"], _failed_checks(row))))


def print_ranks(years: list[Row]) -> None:
    rows = [source for year in years for source in year["sources"]]
    print(
        f"{len(rows)} sources in {len(years)} runs, of which {sum(year['converged'] for year in years)} converged",
        end="",
    )
    print(f" and {sum(_failed_checks(year) > 0 for year in years)} failed a check.\n")
    print("| Measure |", " | ".join(PARAMETERS), "|")
    print("|---" * (1 + len(PARAMETERS)) + "|")
    print("| Sources |", *(f"{len(ranks(rows, name))} |" for name in PARAMETERS))
    print("| KS p |", *(f"{p_value(rows, name):.3f} |" for name in PARAMETERS))
    for share in (0.5, 0.9):
        inside = (np.mean(np.abs(ranks(rows, name) - 0.5) < share / 2) for name in PARAMETERS)
        print(f"| In the {share:.0%} interval |", *(f"{own:.2f} |" for own in inside))


def print_clean(rows: list[Row]) -> None:
    print(f"Of {len(rows)} runs, {sum(row['masked'] > 0 for row in rows)} masked something", end="")
    print(f" ({max(row['masked'] for row in rows):.4%} at most), {sum(row['segments'] > 1 for row in rows)}", end="")
    print(f" found a change, and {sum(_failed_checks(row) > 0 for row in rows)} failed a check.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=("widths", "ranks", "clean"))
    parser.add_argument("--years", type=int)
    parser.add_argument("--first", type=int, default=0, help="the number of the first year of `ranks`")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("output/hazards"))
    arguments = parser.parse_args()
    where = arguments.output, arguments.processes
    if arguments.table == "widths":
        print_widths(remembered(measure_widths, [(hazard,) for hazard in HAZARDS], *where))
    elif arguments.table == "ranks":
        years = range(arguments.first, arguments.first + (arguments.years or 40))
        print_ranks(remembered(measure_ranks, [("ranks", year) for year in years], *where))
    else:
        print_clean(remembered(measure_clean, [("clean", year) for year in range(arguments.years or 300)], *where))


if __name__ == "__main__":
    main()
