"""One I-step with a new PSD, against one dense Cholesky per gap after a full-length autocovariance FFT.

Our time covers the spline, the autocovariance, the filter, the factors, the neighbourhoods, the draws and the bridge.
SciPy is handed the PSD already evaluated. It fills in place, where we fill a copy. Neither subtracts a signal.
"""

from collections.abc import Iterator

import numpy as np
from cases import COMPLETE, example, started
from peers import dense_gaps
from scipy import fft
from table import Line, speed_up
from timing import interleave, seconds_per_call

from hpcgaps._intervals import find_runs
from hpcgaps._residual.narrow_bands import subtract_bands
from hpcgaps._types import Floats

EDGES = np.geomspace(1e-4, 2e-2, 7)
POWER_ERROR = 0.02


def measure(quick: bool) -> Iterator[Line]:
    complete = example(COMPLETE).series.channels["X"]
    for pattern in ("daily", "five-day"):
        yield _pattern(pattern, complete, rounds=2 if quick else 9)


def _pattern(pattern: str, complete: Floats, rounds: int) -> Line:
    problem = example(f"simulation.gaps={pattern}")
    data, sweep = started(problem)
    subtract_bands(data, [])
    noise = sweep.state.noise.values
    series, gaps, random = problem.series, find_runs(problem.series.missing[0]), np.random.default_rng(0)
    length = fft.next_fast_len(series.size, real=True)
    psd = problem.noise.models[0].psd(noise[0], np.arange(length // 2 + 1).clip(1) / (length * series.dt))
    filled = series.channels["X"].copy()

    def ours() -> Floats:
        data.impute(noise + random.normal(0, 1e-3, noise.shape), (0,))
        return data.channels.call(lambda channel: channel.residual)[0]

    def theirs() -> None:
        dense_gaps.impute(filled, gaps, psd, series.dt, random)

    ours()
    theirs()
    own, other = interleave(rounds, lambda: seconds_per_call(ours, 0.1), lambda: seconds_per_call(theirs))
    true = _band_powers(complete, series.dt)
    errors = [np.abs(_band_powers(each[: series.size], series.dt) / true - 1).max() for each in (ours(), filled)]
    return Line(
        f"I-step, {len(gaps)} {pattern} gaps, {data.orders[0]} neighbours a side",
        f"SciPy, {dense_gaps.NEIGHBOURS} a side",
        speed_up(25),
        other / own,
        own,
        other,
        f"power in six bands within {errors[0]:.1%} of the complete data's; SciPy's {errors[1]:.1%}",
        max(errors) <= POWER_ERROR,
    )


def _band_powers(values: Floats, dt: float) -> Floats:
    length = fft.next_fast_len(len(values), real=True)
    power = np.abs(fft.rfft(values * np.hanning(len(values)), length)) ** 2
    return np.add.reduceat(power, (EDGES * length * dt).astype(int))[:-1]
