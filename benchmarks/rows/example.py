"""The whole example on four ranks, in units of one FFT of its data."""

from collections.abc import Iterator

import numpy as np
from command import NO_REPORT, run, warm_up
from scipy import fft
from table import Line, cost
from timing import seconds_per_call

POINTS = 3_200_000
EFFECTIVE_SAMPLES = 2000


def measure(quick: bool) -> Iterator[Line]:
    series = np.random.default_rng(0).standard_normal(POINTS)
    fft.rfft(series)
    warm_up()
    for report in (True, False):
        keys = (f"sampler.effective_samples={EFFECTIVE_SAMPLES}", *[NO_REPORT] * (not report))
        runs, transforms = [], []
        for _ in range(1 if quick else 3):
            transforms.append(seconds_per_call(lambda: fft.rfft(series), 0.5))
            runs.append(run(*keys, ranks=4))
        seconds, unit = float(np.median([each.seconds for each in runs])), float(np.median(transforms))
        model = runs[0].model
        yield Line(
            f"The example on 4 ranks, {'with' if report else 'without'} its report",
            f"a SciPy real FFT of {POINTS:,} points",
            cost(150),
            seconds / unit,
            seconds,
            unit,
            f"ESS {model['ess']:.0f}, R-hat {model['rhat']:.3f}",
            model["converged"] and runs[0].reported == report,
        )
