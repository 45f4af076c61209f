"""Why bands and tiles each have a scan, a greedy fit and derivatives of their own: each is given the other's job.

python -m benchmarks.climbers [--cases 6]

The bands are those of validation/starts.py, and a fit is right if its ln L is at most 3 below the truth's. Times are
CPU milliseconds for one case, without the simulation and without cutting the band or the tile from the data.
"""

import argparse
import functools
import time
from collections.abc import Callable
from dataclasses import replace
from unittest import mock

import numpy as np
from threadpoolctl import threadpool_limits

from hpcgaps._blocks.binaries import fstatistic
from hpcgaps._blocks.binaries.drifts import cut_strip
from hpcgaps._blocks.binaries.gauss_newton import GaussNewton
from hpcgaps._blocks.binaries.peaks import find_binaries
from hpcgaps._blocks.galaxy.greedy import Greedy
from hpcgaps._blocks.galaxy.scan import scan
from hpcgaps._blocks.galaxy.sources import COLUMNS, TileGrid, strengths
from hpcgaps._blocks.galaxy.tiles import Tile
from hpcgaps._inference.climb import climb
from hpcgaps._instrument.constants import YEAR
from hpcgaps._instrument.source import INTRINSIC, physical_range
from hpcgaps._parallel.process import tune_memory
from validation.starts import FREQUENCIES, SLACK, overlapping_sources, simulated_band


class Binaries:
    """The same simulated binaries as a band and as a tile. Each method of fitting returns the best ln L it finds."""

    def __init__(self, sources: list[dict[str, float]], seed: int, **band_keys: object) -> None:
        problem, band, seen = simulated_band(sources, seed, **band_keys)
        self.likelihood, self.prior = band.likelihood(seen), replace(band.prior, sources=len(sources))
        self.truth = self.likelihood.at(np.array([[[row.get(name, 0) for name in INTRINSIC] for row in sources]]))[0]
        frequency = band.prior.marginals["frequency"]
        self.drift = sources[0].get("fdot", 0) * problem.observation.lead  # in Hz, from the epoch to the middle
        self.limits = low, high = frequency.low + self.drift, frequency.high + self.drift
        strip = Tile((0, 0), low, low, high).strip(problem.padded_grid)
        self.grid, self.data = (
            TileGrid(problem.observation, strip),
            cut_strip(problem.series, problem.observation, strip),
        )
        self.random = np.random.default_rng(seed)

    def band_fit(self) -> float:
        return self.likelihood(self.prior, find_binaries(self.likelihood, self.prior, self.random)[0][:1])[0]

    def band_fit_by_differences_of_ln_l(self) -> float:
        def numerical_climb(fitter: GaussNewton, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            log_likelihood = functools.partial(fitter._likelihood, fitter._prior)
            return climb(log_likelihood, points, np.resize(fitter._widths, points.shape[1]))

        with mock.patch.object(GaussNewton, "climb", numerical_climb):
            return self.band_fit()

    def tile_fit(self) -> float:
        """Fit the tile greedily, and climb in the band from its loudest sources."""
        greedy = Greedy(self.grid, self.data, np.empty((0, COLUMNS)), self.limits, 7, self.random)
        for _ in range(2):
            greedy.refit()
            greedy.grow(*self.limits)
            greedy.untangle(*self.limits)
        loudest = np.argsort(-strengths(greedy.sources))[: self.prior.sources]
        return self._climb_from(greedy.sources[loudest], self.prior.sources)

    def band_fit_from_tile_scan(self) -> float:
        points, _ = scan(self.grid, self.data, *self.limits, self.random)
        return self._climb_from(np.vstack([points, points * [1, 1, -1, 1]]), max(1, 2 * len(points)))

    def _climb_from(self, points: np.ndarray, count: int) -> float:
        """Bring a tile's points into the band's prior, add draws from the prior up to `count`, and climb."""
        cube, points = self.random.random((count, self.prior.width)), points[:, :4] - [self.drift, 0, 0, 0]
        points[:, 3] %= 2 * np.pi
        for side, name in enumerate(self.prior.sampled):
            cube[: len(points), side] = self.prior.marginals[name].fraction(points[:, INTRINSIC.index(name)])
        fitter = GaussNewton(self.likelihood, self.prior, fstatistic.peak_widths(self.likelihood, self.prior))
        return fitter.climb(cube.reshape(-1, self.prior.dimensions))[1][0]

    def band_scan(self) -> None:
        fstatistic.scan(self.likelihood, self.likelihood.reduction, replace(self.prior, sources=1), 32, self.random)

    def tile_scan(self) -> None:
        scan(self.grid, self.data, *self.limits, self.random)


def compare(job: str, cases: list[Binaries], *methods: Callable[..., float | None]) -> None:
    for method in methods:
        start = time.process_time()
        found = [method(case) for case in cases]
        milliseconds = 1e3 * (time.process_time() - start) / len(cases)
        right = ""
        if None not in found:
            right = (
                f"{sum(value >= case.truth - SLACK for value, case in zip(found, cases, strict=True))} of {len(cases)}"
            )
        print(f"| {job} | {method.__name__.replace('_', ' ')} | {right} | {milliseconds:.1f} |", flush=True)


def crowd(seed: int, **band_keys: object) -> Binaries:
    """Return five sources that are spread over a tile of 96 bins at 3 mHz."""
    sources = zip(overlapping_sources(5, 3e-3, seed), np.random.default_rng(seed).uniform(0, 96, 5), strict=True)
    spread = [source | {"frequency": 3e-3 + bins / YEAR} for source, bins in sources]
    return Binaries(spread, seed, frequency=[3e-3, 3e-3 + 96 / YEAR], **band_keys)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=int, default=6, help="at each of three frequencies; default: %(default)s")
    seeds = range(200, 200 + parser.parse_args().cases)
    tune_memory()
    fits = Binaries.band_fit, Binaries.tile_fit
    for fit in fits:  # loads the kernels
        fit(Binaries(overlapping_sources(2, 1e-3, 0), 0))

    def bands(count: int, known: tuple[str, ...] = (), **values: float) -> list[Binaries]:
        sets = [(overlapping_sources(count, frequency, seed), seed) for frequency in FREQUENCIES for seed in seeds]
        fixed = {name: values[name] for name in known}
        return [Binaries([source | values for source in sources], seed, **fixed) for sources, seed in sets]

    print("| Job | Method | Right | ms |\n|---|---|---|---|")
    lone = (*fits, Binaries.band_fit_from_tile_scan)
    compare("1 source", bands(1), *lone)
    compare("1 source of SNR 1000", bands(1, snr=1000), *lone)
    compare("1 of SNR 6, sky known", bands(1, ("latitude", "longitude"), snr=6, latitude=0.3, longitude=2.0), *lone)
    compare("1 with a known fdot of 1e-14 Hz/s", bands(1, ("fdot",), fdot=1e-14), *lone)
    for count in (2, 3):
        compare(f"{count} close sources", bands(count), *fits, Binaries.band_fit_by_differences_of_ln_l)
    compare("5 sources in 96 bins", [crowd(seed) for seed in seeds[:4]], *fits)
    drifting = [crowd(seed, fdot=list(physical_range(3e-3))) for seed in seeds[:2]]
    compare("96 bins, any fdot", drifting, Binaries.band_scan, Binaries.tile_scan)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
