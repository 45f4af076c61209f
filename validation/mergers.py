"""Mergers in two months of A and E, with the mission's gaps, Pathfinder's glitches and the foreground.

    python -m validation.mergers injections [--count 100] [--first 0] [--processes 2] [--output DIR]
    python -m validation.mergers noise [--count 120]
    python -m validation.mergers binaries

Each injection has its own data, a total mass from 1e5 to 1e8 M☉, and an observed SNR from 15 to 1000, both flat in the
logarithm. That SNR counts neither the gaps nor the glitches' masks. Its mass ratio is from 0.1 to 1, and the rest
follows the prior. Every third has a gap of an hour or more in its last day. `noise` has no merger, and 120 of its runs
make 20 years. All settings are the defaults, on one process. `binaries` fits six binaries beside two loud mergers, and
again in the same noise without those. The command resumes.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps._blocks.mergers.prior import LIMITS
from hpcgaps._blocks.mergers.stretch import Setting, Stretch
from hpcgaps._config.simulation import Simulation
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.constants import DAY, YEAR
from hpcgaps._instrument.merger_response import Detector
from hpcgaps._instrument.merger_signal import Sampling
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._instrument.orbits import keplerian
from hpcgaps._intervals import find_runs
from hpcgaps._noise import autoregression
from hpcgaps._problem.transients import masked_series
from hpcgaps._residual.transients import find_transients
from hpcgaps._simulation.galaxy import foreground_psd, seasons
from hpcgaps._simulation.simulate import simulate
from validation.running import Row, remembered, run_quietly
from validation.scoring import share

DT, DURATION = 10.0, YEAR / 6
DATA = {"duration": DURATION, "dt": DT, "channels": ["A", "E"], "tdi": 2, "orbits": "keplerian", "gaps": "mission"}
DATA |= {"glitches_per_day": 4, "foreground": True}
COVERED = ("chirp_mass", "mass_ratio", "chi_1", "chi_2", "chi_eff", "time", "luminosity_distance")
WIDTHS = ("chirp_mass", "mass_ratio", "chi_1", "time", "luminosity_distance")
HIGH_SNR = 300
_SEGMENTS = 12  # of five days, over which the foreground's level is taken as constant
BINARIES = [
    {"frequency": frequency, "snr": 60, "latitude": 0.35 * number - 0.9, "longitude": number, "inclination": 1.2}
    for number, frequency in enumerate((6e-4, 1e-3, 1.7e-3, 2.6e-3, 4e-3, 6e-3))
]
BESIDE_THEM = [
    {"time": 0.45 * DURATION, "snr": 1000, "mass": 2e6, "mass_ratio": 0.4, "chi_1": 0.6, "inclination": 0.8},
    {"time": 0.85 * DURATION, "snr": 300, "mass": 7e5, "mass_ratio": 0.8, "latitude": -0.6, "inclination": 2.0},
]
_ITERATIONS_FOR_WIDTHS = 1000  # which give about 3,000 effective samples, and so a ratio of widths to about 2%


def empty_stretch(seed: int) -> Stretch:
    """Return a stretch with the true noise of this seed's data, their gaps, and the masks that their glitches get."""
    series = simulate(Simulation.model_validate(DATA), seed)
    nothing = np.zeros(series.size, bool)
    missing = masked_series(series, find_transients(series, nothing, nothing)).missing
    detector = Detector(orbits=keplerian, channels=("A", "E"), tdi=2)
    setting = Setting(detector=detector, sampling=Sampling(t0=0.0, dt=DT, size=series.size), waveform="IMRPhenomTHM")
    grid, times = PaddedGrid.around(series.size, DT), (np.arange(_SEGMENTS) + 0.5) * DURATION / _SEGMENTS
    instrument = autoregression.autocovariance(lambda f: instrument_psd(f, "A", 2, NULL_FLOOR), grid, 1024)
    foreground = autoregression.autocovariance(lambda f: foreground_psd(f, "A", 2, DURATION), grid, 1024)
    taps = [
        [autoregression.whitening_filter(instrument + level * foreground) for level in seasons(times, name, keplerian)]
        for name in detector.channels
    ]
    segments = np.arange(series.size) * _SEGMENTS // series.size
    return Stretch.of(setting, 0, np.zeros((2, series.size)), np.array(missing), np.array(taps), segments)


def injection(seed: int) -> tuple[np.ndarray, float, Stretch]:
    """Return a merger, its observed SNR, and the stretch."""
    random, stretch = np.random.default_rng(seed), empty_stretch(seed)
    mass, snr, ratio = 10 ** random.uniform(5, 8), 15 * (1000 / 15) ** random.random(), random.uniform(0.1, 1)
    peak = random.uniform(0.3, 0.98) * DURATION
    if seed % 3 == 0:
        gaps = find_runs(stretch.missing[0])[1:] + stretch.first
        gaps = gaps[(np.diff(gaps)[:, 0] * DT >= 3600) & (gaps[:, 0] * DT > 0.2 * DURATION)]
        peak = min(DT * random.choice(gaps[:, 0]) + random.uniform(0, DAY), 0.999 * DURATION)
    angles = (
        np.arccos(random.uniform(-1, 1)),
        np.arcsin(random.uniform(-1, 1)),
        *random.uniform(*LIMITS[:, modes.LONGITUDE :]),
    )
    merger = np.array([modes.chirp_mass_of(mass, ratio), ratio, *random.uniform(-0.99, 0.99, 2), peak, 1e4, *angles])
    merger[modes.DISTANCE] *= np.linalg.norm(stretch.white(stretch.signal(merger))) / snr
    return merger, snr, stretch


def fisher_widths(merger: np.ndarray, stretch: Stretch) -> dict[str, float]:
    """Return the widths by the Fisher matrix of the observed samples, from differences of whole signals."""
    steps = np.array(
        [1e-6 * merger[0], 1e-4, 1e-4, 1e-4, 0.01 * modes.time_unit(merger), 1e-3 * merger[5], *[1e-3] * 5]
    )
    pairs = [(merger + step, merger - step) for step in np.diag(steps)]
    white = np.array(
        [stretch.white(stretch.signal(above) - stretch.signal(below)).ravel() / 2 for above, below in pairs]
    )
    ranges = np.where(np.isfinite(LIMITS[0]), LIMITS[1] - LIMITS[0], DURATION) / steps
    widths = steps * np.sqrt(np.linalg.inv(white @ white.T + np.diag(12 / ranges**2)).diagonal())
    return dict(zip(modes.PARAMETERS, widths.tolist(), strict=True))


def run(seed: int, folder: Path, tables: list[dict[str, Any]]) -> Row:
    keys = {"seed": seed, "simulation": DATA | {"merger": tables}, "mergers": {}, "output": {"report": False}}
    start = time.process_time()
    results = run_quietly(keys | {"sampler": {"max_iterations": 150}}, folder / str(seed))
    row = {key: results.summary[key] for key in ("converged", "iterations", "warnings")}
    return row | {"seconds": time.process_time() - start, "entries": results.catalogue("mergers")}


def measure_injection(folder: Path, seed: int) -> Row:
    merger, snr, stretch = injection(seed)
    truth = dict(zip(modes.PARAMETERS, merger.tolist(), strict=True))
    table = {key: value for key, value in truth.items() if key != "chirp_mass"} | {
        "mass": float(modes.total_mass(merger))
    }
    row = run(seed, folder, [table]) | {"snr": snr, "mass": table["mass"], "seed": seed}
    row["truth"] = truth | {"chi_eff": float(modes.effective_spin(merger))}
    row["fisher"] = fisher_widths(merger, stretch) if snr > HIGH_SNR else None
    return row


def measure_noise(folder: Path, seed: int) -> Row:
    return run(seed, folder, [])


def measure_binaries(folder: Path, mergers: int) -> Row:
    """The binaries' positions are known, since two months would leave them several modes."""
    bands = [
        {"frequency": [own["frequency"] - 1e-6, own["frequency"] + 1e-6], "fdot": 0}
        | {name: own[name] for name in ("latitude", "longitude")}
        for own in BINARIES
    ]
    keys = {"seed": 1, "simulation": DATA | {"source": BINARIES, "merger": BESIDE_THEM[:mergers]}, "band": bands}
    keys |= {"sampler": {"method": "augment", "iterations": _ITERATIONS_FOR_WIDTHS}, "output": {"report": False}}
    results = run_quietly(keys | ({"mergers": {}} if mergers else {}), folder / f"beside-{mergers}")
    return {"binaries": results.catalogue(), "mergers": results.catalogue("mergers") if mergers else []}


def print_binaries(alone: Row, beside: Row) -> None:
    pairs = list(zip(alone["binaries"], beside["binaries"], strict=True))
    print("| mHz |", *(f"{1e3 * own['frequency']:g} |" for own in BINARIES), "\n" + "|---" * (1 + len(pairs)) + "|")
    for name in ("frequency", "amplitude", "inclination", "polarization", "phase"):
        print(f"| `{name}` |", *(f"{new[f'{name}_error'] / old[f'{name}_error']:.3f} |" for old, new in pairs))
    print("| Lowest ESS |", *(f"{min(old['ess'], new['ess']):,.0f} |" for old, new in pairs))
    print("The mergers have SNRs of", " and ".join(f"{entry['snr']:.0f}" for entry in beside["mergers"]))


def entry_of(row: Row) -> Row | None:
    """Return the confident entry that is the injection: near it in time, and in chirp mass."""
    truth = row["truth"]
    for entry in row["entries"]:
        near = abs(entry["time"] - truth["time"]) < DAY and 0.5 < entry["chirp_mass"] / truth["chirp_mass"] < 2
        if near and entry["probability"] > 0.9:
            return entry
    return None


def print_injections(rows: list[Row]) -> None:
    found = [(row, entry) for row in rows if (entry := entry_of(row))]
    confident = sum(entry["probability"] > 0.9 for row in rows for entry in row["entries"])
    print("| Measure | Result |\n|---|---|")
    print(f"| Found | {share(len(found), len(rows))} |\n| Other entries over 0.9 | {confident - len(found)} |")
    print(f"| Converged | {share(sum(row['converged'] for row, _ in found), len(found))} |")
    for name in COVERED:
        held = sum(entry[f"{name}_q05"] <= row["truth"][name] <= entry[f"{name}_q95"] for row, entry in found)
        print(f"| 90% intervals that hold `{name}` | {share(held, len(found))} |")
    for name in WIDTHS:
        if ratios := [entry[f"{name}_error"] / row["fisher"][name] for row, entry in found if row["fisher"]]:
            low, median, high = np.quantile(ratios, [0, 0.5, 1])
            print(
                f"| Width of `{name}` over Fisher's, for {len(ratios)} | {median:.2f}, from {low:.2f} to {high:.2f} |"
            )
    low, median, high = np.quantile([row["seconds"] / 60 for row in rows], [0, 0.5, 1])
    print(f"| Core-minutes | {median:.1f}, from {low:.1f} to {high:.1f} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("table", choices=("injections", "noise", "binaries"))
    parser.add_argument("--count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("output/mergers"))
    arguments = parser.parse_args()
    folder, injects = arguments.output / arguments.table, arguments.table == "injections"
    if arguments.table == "binaries":
        print_binaries(*remembered(measure_binaries, [(folder, 0), (folder, 2)], folder, arguments.processes))
        return
    cases = [(folder, arguments.first + number) for number in range(arguments.count or (100 if injects else 120))]
    rows = remembered(measure_injection if injects else measure_noise, cases, folder, arguments.processes)
    if injects:
        print_injections(rows)
    else:
        probabilities = sorted(entry["probability"] for row in rows for entry in row["entries"])
        print(
            f"{len(rows) * DURATION / YEAR:.1f} years give {len(probabilities)} entries",
            *(f"{own:.2f}" for own in probabilities),
        )


if __name__ == "__main__":
    main()
