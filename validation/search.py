"""The blind search of a simulated year of A and E, scored against the true binaries.

    python -m validation.search slices [--seed 2035] [--gaps daily] [--each 3] [--processes 2] [--output DIR]
    python -m validation.search range 5e-3 6e-3 [--catalogue FILE --columns NAME,...]
    python -m validation.search noise 3e-3 4e-3
    python -m validation.search named

The data are a file with the whole Galaxy above 0.7 mHz, and a foreground below. `daily` gaps take 7% of the year, and
the `mission`'s a sixth. A catalogue takes the model's place over the frequencies that it covers. `noise` has no Galaxy.
`named` fits six of the binaries from a [catalogue] of their frequencies and positions, which are `known`. For
its cost, it then searches each one's window blindly.
Each run has default settings, on one process. The command resumes.
"""

import argparse
import os
import subprocess
import sys
import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

import hpcgaps
from hpcgaps._cli.main import DONE, NOT_CONVERGED
from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument.source import BINARY, Source
from hpcgaps._simulation.population import galaxy_binaries
from validation.ideal import Ideal
from validation.running import Row, remembered
from validation.scoring import Score, Waveforms, overlap, score, share

YEAR = {"dt": 30, "channels": ["A", "E"]}
GAPS: dict[str, dict[str, Any]] = {"daily": {"gaps": "daily", "gap_duration": 6300}, "mission": {"gaps": "mission"}}
SLICES = {
    ("below 3 mHz", 12): [(2.6e-3, 2.63e-3), (1.0e-3, 1.08e-3), (1.8e-3, 1.85e-3)],
    ("3 to 5 mHz", 15): [(3.8e-3, 3.83e-3), (3.2e-3, 3.23e-3), (4.6e-3, 4.65e-3)],
    ("above 5 mHz", 10): [(6.5e-3, 6.6e-3), (9e-3, 9.3e-3), (14e-3, 14.5e-3)],
}
"""For each range and the SNR that it is judged from."""
_HALF_A_WINDOW = 96  # bins


def galaxy_simulation(gaps: dict[str, Any]) -> dict[str, Any]:
    return YEAR | gaps | {"foreground": True, "galaxy": {}}


def make_year(keys: dict[str, Any], folder: Path) -> None:
    if (folder / "year.h5").exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "year.toml").write_text(tomli_w.dumps(keys))
    settings = Simulation.model_validate(keys["simulation"])
    if settings.galaxy:
        np.save(folder / "binaries.npy", galaxy_binaries(settings, keys["seed"]))
    _command(["simulate", str(folder / "year.toml"), "--output", str(folder / "year.h5")], folder / "year.log")


def _command(arguments: list[str], log: Path) -> Row:
    with log.open("w") as stream:
        child = subprocess.Popen([sys.executable, "-m", "hpcgaps", *arguments], stdout=stream, stderr=stream)
        _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode not in (DONE, NOT_CONVERGED):  # the tables say which runs converged
        raise RuntimeError(f"hpcgaps ended with {child.returncode}; see {log}")
    return {"seconds": usage.ru_utime + usage.ru_stime, "megabytes": usage.ru_maxrss / 1024}


def folder_of(year: Path, low: float, high: float, seed: int) -> Path:
    return year / f"{low:g}-{high:g}-seed-{seed}"


def measure(year: Path, low: float, high: float, seed: int = 0) -> Row:
    output, truth = folder_of(year, low, high, seed), year / "binaries.npy"
    keys = ["--set", 'data.channels=["A", "E"]', "--set", f"search.frequency=[{low}, {high}]"]
    keys += ["--set", f"seed={seed}"]
    row = _command([str(year / "year.h5"), *keys, "--output", str(output), "--overwrite"], year / f"{output.name}.log")
    results = hpcgaps.load(output)
    row |= {key: results.summary[key] for key in ("converged", "warnings")}
    row["probabilities"] = [entry["probability"] for entry in results.catalogue()]
    row["unsettled"] = sum(not entry["settled"] for entry in results.catalogue())
    row["in_clumps"] = sum(bool(entry["clump"]) for entry in results.catalogue())
    return row | ({"score": asdict(score(results, np.load(truth)))} if truth.exists() else {})


def measure_named(year: Path, _: str) -> Row:
    """Each is the first from some frequency on with an SNR over 15, against the instrument and the foreground."""
    keys, binaries = tomllib.loads((year / "year.toml").read_text()), np.load(year / "binaries.npy")
    ideal = Ideal(Simulation.model_validate(keys["simulation"] | {"galaxy": None}), keys["seed"])
    sources = []
    for frequency in np.geomspace(2e-3, 5.4e-3, 6):
        above = (
            Source(**dict(zip(BINARY.names, row, strict=True)))
            for row in binaries[binaries["frequency"] > frequency].tolist()
        )
        sources.append(next(own for own in above if own.amplitude > 1e-23 and ideal.snr(own) > 15))
    lines = [f"s{i},{own.frequency!r},{own.latitude!r},{own.longitude!r}\n" for i, own in enumerate(sources)]
    (year / "named.csv").write_text("".join(["name,frequency,latitude,longitude\n", *lines]))
    keys = {"data": {"file": "year.h5", "channels": ["A", "E"]}, "catalogue": {"file": "named.csv"}}
    keys["catalogue"]["known"] = ["sky"]
    (year / "named.toml").write_text(tomli_w.dumps(keys))
    row = _command([str(year / "named.toml"), "--output", str(year / "named"), "--overwrite"], year / "named.log")
    results = hpcgaps.load(year / "named")
    waveforms, found = Waveforms(results, 1e-2), {own["name"]: own for own in results.catalogue()}
    row |= {key: results.summary[key] for key in ("converged", "warnings")} | {"sources": []}
    for name, source in ((f"s{i}", own) for i, own in enumerate(sources)):
        best = Source(**{key: found[name][f"best_{key}"] for key in BINARY.names})
        doubted = any(text.startswith(f"band {name}: ") for text in row["warnings"])
        snrs = ideal.snr(source), found[name]["snr"]
        pull = (found[name]["amplitude"] - source.amplitude) / found[name]["amplitude_error"]
        alike = overlap(waveforms(best), waveforms(source))
        row["sources"].append([source.frequency, *snrs, alike, pull, found[name]["ess"], doubted])
    # With its guards, a search of so many bins has the narrowest window, as a named binary has.
    reach = _HALF_A_WINDOW / waveforms.duration
    blind = [measure(year, round(own.frequency - reach, 9), round(own.frequency + reach, 9)) for own in sources]
    return row | {"blind_seconds": sum(search["seconds"] for search in blind)}


def print_named(row: Row) -> None:
    print("| mHz | Ideal SNR | Share kept | Overlap with the truth | Amplitude's error | ESS | Warned |")
    print("|---" * 7 + "|")
    for frequency, ideal, snr, alike, pull, ess, doubted in row["sources"]:
        cells = f"{frequency * 1e3:.2f} | {ideal:.0f} | {snr / ideal:.2f} | {alike:.3f} | {pull:+.1f}σ | {ess:.0f}"
        print(f"| {cells} | {'yes' * doubted} |")
    print(f"{row['seconds']:.0f} core-seconds, and {row['blind_seconds']:.0f} for blind searches of the windows")
    print(f"Converged: {row['converged']}", *row["warnings"], sep="\n")


def joined(rows: list[Row]) -> Score:
    return Score(**{key: [own for row in rows for own in row["score"][key]] for key in rows[0]["score"]})


def print_table(groups: dict[tuple[str, int], list[Row]]) -> None:
    print("| Range | SNR over | Found | Real | Core-seconds a source | Memory | Converged |")
    print("|---" * 7 + "|")
    for (name, snr), rows in groups.items():
        total = joined(rows)
        cells = [name, snr, share(*total.found(snr)), share(*total.real_among())]
        cells.append(f"{sum(row['seconds'] for row in rows) / max(1, total.found(0)[0]):.1f}")
        cells.append(f"{max(row['megabytes'] for row in rows):.0f} MB")
        print("|", *(f"{cell} |" for cell in (*cells, f"{sum(row['converged'] for row in rows)} of {len(rows)}")))
    rows = [row for own in groups.values() for row in own]
    total = joined(rows)
    print("\n| Probability | Mean | Real |\n|---|---|---|")
    for low, high in ((0.0, 0.4), (0.4, 0.6), (0.6, 0.8), (0.8, 0.9), (0.9, 0.99), (0.99, 1.0)):
        mean = np.mean([own for own in total.probabilities if low < own <= high] or np.nan)
        print(f"| {low} to {high} | {mean:.2f} | {share(*total.real_among(low, high))} |")
    print("\nTrue values within the 90% interval, for the real entries over 0.9:")
    print(*(f"{name} {np.mean([own[name] for own in total.covered]):.2f}" for name in total.covered[0]), sep=", ")
    print("Those with a parameter over 5σ off:", share(sum(pull > 5 for pull in total.pulls), len(total.pulls)))
    print(*sorted({f"Warning: {text}" for row in rows for text in row["warnings"]}), sep="\n")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=("slices", "range", "noise", "named"))
    parser.add_argument("frequency", type=float, nargs="*")
    parser.add_argument("--seed", type=int, default=2035)
    parser.add_argument("--gaps", choices=GAPS, default="daily")
    parser.add_argument("--each", type=int, default=3, help="slices in each range")
    parser.add_argument("--catalogue", type=Path)
    parser.add_argument("--columns")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("output/search"))
    arguments = parser.parse_args()
    if len(arguments.frequency) != (2 if arguments.table in ("range", "noise") else 0):
        parser.error("`range` and `noise` take two frequencies, and the others none")

    simulation, kind = YEAR | GAPS[arguments.gaps], "noise"
    if arguments.table != "noise":
        simulation, kind = galaxy_simulation(GAPS[arguments.gaps]), "galaxy"
    if arguments.catalogue:
        columns = {"columns": arguments.columns.split(",")} if arguments.columns else {}
        simulation["galaxy"], kind = {"file": str(arguments.catalogue.resolve())} | columns, arguments.catalogue.stem
    year = arguments.output / f"{kind}-{arguments.gaps}-{arguments.seed}"
    make_year({"seed": arguments.seed, "simulation": simulation}, year)

    if arguments.table == "named":
        print_named(*remembered(measure_named, [(year, "named")], year, 1))
        return
    groups = {key: slices[: arguments.each] for key, slices in SLICES.items()}
    if arguments.frequency:
        low, high = arguments.frequency
        snr = 12 if high <= 3e-3 else 15 if low < 5e-3 else 10
        groups = {(f"{low * 1e3:g} to {high * 1e3:g} mHz", snr): [(low, high)]}
    cases = [(year, *own) for slices in groups.values() for own in slices]
    rows = iter(remembered(measure, cases, year, arguments.processes))
    if arguments.table == "noise":
        row = next(rows)
        print(f"{len(row['probabilities'])} entries, of probabilities", *(f"{own:.2f}" for own in row["probabilities"]))
        print(f"{row['seconds']:.0f} core-seconds", *row["warnings"], sep="\n")
    else:
        print_table({key: [next(rows) for _ in slices] for key, slices in groups.items()})


if __name__ == "__main__":
    main()
