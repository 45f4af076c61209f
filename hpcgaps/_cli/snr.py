"""`snr`: what windowing would keep of each band's SNR, against the smoothing time. Nothing is sampled."""

import functools
from argparse import Namespace

import numpy as np

from hpcgaps._cli.configuration import configure
from hpcgaps._errors import InputError
from hpcgaps._gaps.tapers import Leakage, taper
from hpcgaps._job.log import journal
from hpcgaps._parallel.world import World
from hpcgaps._problem.problem import define
from hpcgaps._residual.noise_fit import pilot

_SMOOTHINGS = (0, 500, 1000, 2000, 4000, 8000, 12_000, 20_000, 40_000, 80_000, 160_000)


def execute(arguments: Namespace, world: World) -> None:
    with journal():
        problem = define(configure(arguments))
        if not problem.bands.binaries:
            raise InputError("the effective SNR needs a band of galactic binaries.")
        config = problem.config
        noise = pilot(problem.completed_data(world.team(None)), config.sampler.neighbours, config.seed)
    carriers = np.array([band.basis.carrier for band in problem.bands.binaries])
    series = problem.series
    for name, missing, noise_model, values in zip(
        series.channels, series.missing, problem.noise_models, noise, strict=True
    ):
        leakage = Leakage(functools.partial(noise_model.psd, values), problem.padded_grid)
        best = leakage.best_smoothing(missing, carriers)
        print(f"\nChannel {name}: effective SNR over that of complete data")
        print(f"{'t_w (s)':>10}", *(f"{band.name:>10}" for band in problem.bands.binaries))
        for smoothing in sorted({*_SMOOTHINGS, best}):
            ratios = leakage.snr_ratio(taper(missing, problem.series.dt, smoothing), carriers)
            print(f"{smoothing:>10.0f}", *(f"{ratio:>10.3f}" for ratio in ratios), *["best"] * (smoothing == best))
