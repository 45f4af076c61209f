"""Injections drawn from the physical prior, in noise of unknown spectrum: P–P tests, coverage and widths.

    python -m validation.calibration [--first 0] [--injections 200] [--processes 2] [--output output/calibration]

Widths are compared with an ideal analysis, which is "exact" given the true PSD. Finished runs are remembered, so
the command resumes.
"""

import argparse
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from hpcgaps._config.simulation import Simulation
from hpcgaps._inference.summary import unwrap
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.source import physical_range
from hpcgaps._simulation.simulate import coloured_noise, simulate
from hpcgaps._types import Floats
from validation.running import Row, remembered, run_quietly

DT = 200.0
BANDS = ((1.9995e-4, 2.0005e-4), (1.99995e-3, 2.00005e-3))
AMPLITUDES = ((1e-20, 1e-19), (6e-23, 6e-22))  # SNRs of about 10 to 100
GAPS = ({"gap_duration": 864}, {"gap_duration": 10_800, "gap_interval": 48_400})  # 1% and 20% missing
METHODS = ("augment", "exact", "ideal")
PARAMETERS = ("frequency", "fdot", "latitude", "longitude", "amplitude", "inclination", "polarization", "phase")
PERIODS = {"longitude": 2 * np.pi, "polarization": np.pi / 2, "phase": np.pi}  # over which each is identified


def draw_source(band: Sequence[float], amplitudes: Sequence[float], random: np.random.Generator) -> dict[str, float]:
    """From the physical prior within these ranges."""
    return {
        "frequency": random.uniform(*band),
        "fdot": random.uniform(*physical_range(band[1])),
        "latitude": float(np.arcsin(random.uniform(-1, 1))),
        "longitude": random.uniform(0, 2 * np.pi),
        "amplitude": float(np.exp(random.uniform(*np.log(amplitudes)))),
        "inclination": float(np.arccos(random.uniform(-1, 1))),
        "polarization": random.uniform(0, np.pi),
        "phase": random.uniform(0, 2 * np.pi),
    }


def draw_psd(frequency: float, random: np.random.Generator) -> Callable[[Floats], Floats]:
    """The instrument's, times a wave of up to a factor of 3 either way, times a bump near `frequency`."""
    swing, offset = np.log(3) * random.uniform(0.5, 1), random.uniform(0, 2 * np.pi)
    height, centre = random.uniform(0.5, 1.5), np.log(frequency) + random.uniform(-0.4, 0.4)

    def psd(f: Floats) -> Floats:
        bump = 1 + height * np.exp(-0.5 * ((np.log(f) - centre) / 0.3) ** 2)
        return instrument_psd(f, "X", 1.5) * np.exp(swing * np.sin(0.8 * np.log(f) + offset)) * bump

    return psd


def measure(number: int, method: str, dt: float = DT, **sampler: Any) -> Row:
    """Even numbers lie at 0.2 mHz, where gaps leak, and odd ones at 2 mHz, where binaries drift."""
    random = np.random.default_rng([2019, number])
    source = draw_source(BANDS[number % 2], AMPLITUDES[number % 2], random)
    psd = draw_psd(source["frequency"], random)
    settings = {"dt": dt, "gaps": "daily", "noise": False, "source": [source]} | GAPS[number // 2 % 2]
    signal = simulate(Simulation.model_validate(settings), number).channels["X"]
    sampler = {"ensembles": 1, "temperatures": 6, "effective_samples": 100, "rhat": 1.02} | sampler
    keys = {
        "seed": number,
        "data": {"file": "year.npy", "dt": dt, "channels": ["X"], "tdi": 1.5, "orbits": "equal-arm"},
        "band": [{"frequency": BANDS[number % 2], "amplitude_range": AMPLITUDES[number % 2]}],
        "noise": {"file": "psd.txt"} if method == "ideal" else {},
        "sampler": {"method": "exact" if method == "ideal" else method} | sampler,
        "output": {"report": False},
    }
    with tempfile.TemporaryDirectory() as folder:
        np.save(Path(folder, "year.npy"), signal + coloured_noise(psd, len(signal), dt, random))
        frequencies = np.geomspace(1e-8, 0.5 / dt, 3000)
        np.savetxt(Path(folder, "psd.txt"), np.column_stack([frequencies, psd(frequencies)]))
        results = run_quietly(keys, Path(folder))
    outcome = {"status": results.summary["status"], "warnings": results.summary["warnings"]}
    return outcome | ranks_and_widths(results.samples()[0], source)


def ranks_and_widths(samples: dict[str, Floats], source: dict[str, float]) -> Row:
    """For each parameter, the share of the posterior below the truth, and the posterior's width."""
    row: Row = {"rank": {}, "width": {}}
    for name, draws in samples.items():
        line = unwrap(np.append(draws, source[name]), PERIODS.get(name))
        row["rank"][name], row["width"][name] = float(np.mean(line[:-1] < line[-1])), float(line[:-1].std())
    return row


def ranks(rows: list[Row], name: str) -> Floats:
    return np.array([row["rank"][name] for row in rows if name in row["rank"]])


def p_value(rows: list[Row], name: str) -> float:
    return float(stats.kstest(ranks(rows, name), "uniform").pvalue)


def width_ratios(rows: list[Row], ideal: list[Row], name: str) -> Floats:
    pairs = zip(rows, ideal, strict=True)
    return np.array([own["width"][name] / other["width"][name] for own, other in pairs if name in own["width"]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--injections", type=int, default=200)
    parser.add_argument("--methods", nargs="*", choices=("augment", "exact", "window"), default=METHODS[:-1])
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("output/calibration"))
    arguments = parser.parse_args()
    methods = [*arguments.methods, "ideal"]
    numbers = range(arguments.first, arguments.first + arguments.injections)
    cases = [(number, method) for number in numbers for method in methods]
    found = remembered(measure, cases, arguments.output, arguments.processes)
    rows = {method: found[index :: len(methods)] for index, method in enumerate(methods)}

    print("| Method | Converged | Measure |", " | ".join(PARAMETERS), "|")
    print("|---" * (3 + len(PARAMETERS)) + "|")
    for method, own in rows.items():
        lines = {
            "KS p": [p_value(own, name) for name in PARAMETERS],
            "in the 90% interval": [np.mean(np.abs(ranks(own, name) - 0.5) < 0.45) for name in PARAMETERS],
        }
        if method != "ideal":
            lines["width / ideal"] = [np.median(width_ratios(own, rows["ideal"], name)) for name in PARAMETERS]
        converged = sum(row["status"] == "converged" for row in own)
        for label, values in lines.items():
            print(f"| {method} | {converged} of {len(own)} | {label} |", *(f"{v:.3f} |" for v in values))


if __name__ == "__main__":
    main()
