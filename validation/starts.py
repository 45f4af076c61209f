"""How often the walkers of a band with overlapping sources start at the right place: python -m validation.starts.

Each band is in a complete year of X with a known PSD. Its sources have SNRs of 20 to 100, and lie 0.1 to 3 bins apart.
A start is right if its likelihood is at least that of the truth, less `SLACK`.
"""

import argparse
import time
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps._blocks.binaries.band import BinaryBand
from hpcgaps._blocks.binaries.survey import SearchTask, search
from hpcgaps._config.schema import Config
from hpcgaps._gaps.whittle import Projection
from hpcgaps._instrument.constants import YEAR
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem, define
from hpcgaps._residual.narrow_bands import CompletedBands
from hpcgaps._residual.noise_fit import pilot
from validation.running import Row, remembered

FREQUENCIES = (2e-4, 1e-3, 3e-3)
SLACK = 3.0  # in ln L


def simulated_band(
    sources: list[dict[str, float]], seed: int, **band_keys: Any
) -> tuple[Problem, BinaryBand, Projection]:
    """Simulate the `sources`, and return the problem, a band around them, and the data as that band sees them."""
    frequencies = [source["frequency"] for source in sources]
    band_keys = {"frequency": [min(frequencies) - 2 / YEAR, max(frequencies) + 2 / YEAR], "fdot": 0} | band_keys
    keys = {
        "seed": seed,
        "simulation": {"dt": min(400, 0.3 / max(frequencies)), "gaps": "none", "source": sources},
        "band": [{"sources": [len(sources)], "amplitude_prior": "gaussian"} | band_keys],
        "noise": {"model": "instrument"},
    }
    problem = define(Config.model_validate(keys))
    data = problem.new_residual(Team(plan(1, 1, None)))
    bands = CompletedBands(data)
    bands.refresh(pilot(data, None, seed))
    (band,), (seen,) = problem.bands, bands.of([0])
    return problem, band, seen


def shortfall(sources: list[dict[str, float]], seed: int, **band_keys: Any) -> float:
    """Return ln L at the true `sources`, less ln L at the walkers' start."""
    _, band, seen = simulated_band(sources, seed, **band_keys)
    found = search(SearchTask(band, seen, len(sources), (seed,)))
    truth = [[source.get(name, 0.0) for name in band.prior.marginals] for source in sources]
    return float(band.likelihood(seen).at(np.array([truth]))[0] - found.log_likelihoods[0])


def overlapping_sources(count: int, frequency: float, seed: int) -> list[dict[str, float]]:
    random = np.random.default_rng([count, seed])
    return [
        {
            "frequency": frequency + float(offset) / YEAR,
            "latitude": float(np.arcsin(random.uniform(-1, 1))),
            "longitude": random.uniform(0, 2 * np.pi),
            "inclination": float(np.arccos(random.uniform(-1, 1))),
            "polarization": random.uniform(0, np.pi),
            "phase": random.uniform(0, 2 * np.pi),
            "snr": 20 * 5 ** random.random(),
        }
        for offset in np.cumsum(0.1 * 30 ** random.random(count))
    ]


def measure(count: int, frequency: float, seed: int) -> Row:
    start = time.process_time()
    found = shortfall(overlapping_sources(count, frequency, seed), seed)
    return {"shortfall": found, "seconds": time.process_time() - start}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--bands", type=int, default=10, help="in each cell of the table; default: %(default)s")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--sources", type=int, nargs="+", default=[2, 3, 5])
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--output", type=Path, default=Path("output/starts"))
    arguments = parser.parse_args()
    print("| Sources |", *(f"{1e3 * frequency:g} mHz |" for frequency in FREQUENCIES), "Largest shortfall in ln L |")
    print("|---" * (2 + len(FREQUENCIES)) + "|")
    seeds = range(arguments.first, arguments.first + arguments.bands)
    for count in arguments.sources:
        cases = [(count, frequency, seed) for frequency in FREQUENCIES for seed in seeds]
        rows = remembered(measure, cases, arguments.output, arguments.processes)
        shortfalls = np.reshape([row["shortfall"] for row in rows], (len(FREQUENCIES), -1))
        right = (f"{np.sum(cell <= SLACK)} of {len(cell)} |" for cell in shortfalls)
        print(f"| {count} |", *right, f"{max(shortfalls.max(), 0):.0f} |", flush=True)


if __name__ == "__main__":
    main()
