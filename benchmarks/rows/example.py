"""The whole example on four ranks, with its report, in units of one FFT of its data. The worst of five runs counts."""

from collections.abc import Iterator

import numpy as np
from command import run, warm_up
from scipy import fft
from table import Line, cost
from timing import seconds_per_call

POINTS = 3_200_000


def measure(quick: bool) -> Iterator[Line]:
    series = np.random.default_rng(0).standard_normal(POINTS)
    fft.rfft(series)
    warm_up()
    units, runs = [], []
    for _ in range(1 if quick else 5):
        units.append(seconds_per_call(lambda: fft.rfft(series), 1.0))
        runs.append(run(ranks=4))
    ratios = np.divide([each.seconds for each in runs], units)
    worst = int(ratios.argmax())
    yield Line(
        "The example, report included",
        f"a SciPy real FFT of {POINTS:,} points",
        cost(100),
        ratios[worst],
        runs[worst].seconds,
        units[worst],
        f"ESS {runs[worst].model['ess']:.0f}; the best run took {ratios.min():.0f}",
        runs[worst].summary["converged"] and runs[worst].reported,
    )
