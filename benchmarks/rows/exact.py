"""The exact likelihood of the paper's year: set-up against one gaplike solve, and calls against complete data."""

import time
from collections.abc import Iterator

import numpy as np
from cases import COMPLETE, KNOWN_PSD, completed_likelihood, example, one_rank, started
from peer import peer
from sources import draw_sources
from table import Line, cost, speed_up
from timing import interleave, seconds_per_call

from hpcgaps._blocks.binaries.band import BinaryLikelihood
from hpcgaps._problem.problem import Problem
from hpcgaps._residual.observed import HeldFixed, ObservedBands
from hpcgaps._types import Floats

EXACT = (KNOWN_PSD, "sampler.method=exact")
LOG_LIKELIHOOD_ERROR = 0.05
_REFERENCE_NEIGHBOURS = 4096
_LONGEST_CAP = 90


def measure(quick: bool) -> Iterator[Line]:
    problem = example(*EXACT)
    seconds, likelihood = _set_up(problem, rounds=1 if quick else 3)
    points = _around_the_truth(problem)
    _, reference = _set_up(example(*EXACT, f"sampler.neighbours={_REFERENCE_NEIGHBOURS}"), rounds=1)
    error = float(np.ptp(likelihood.at(points) - reference.at(points)))  # the same points share their random numbers
    accurate = error <= LOG_LIKELIHOOD_ERROR
    accuracy = f"differences in ln L within {error:.1g} of those with {_REFERENCE_NEIGHBOURS} neighbours"

    other, finished = _gaplike(problem, cap=5 if quick else min(_LONGEST_CAP, 30 * seconds))
    yield Line(
        "Exact likelihood, set-up",
        "one gaplike solve to 1e-4",
        speed_up(20),
        other / seconds,
        seconds,
        other,
        accuracy,
        accurate,
        capped=not finished,
    )

    complete = completed_likelihood(example(COMPLETE, KNOWN_PSD))
    parameters = draw_sources(problem.series.truths[0]["frequency"], 1000)[:, None, :4].copy()
    clocks = [lambda each=each: seconds_per_call(lambda: each.at(parameters), 0.1) for each in (likelihood, complete)]
    own, other = (each / len(parameters) for each in interleave(7, *clocks))
    yield Line("Exact likelihood, a call", "complete data", cost(2), own / other, own, other, accuracy, accurate)


def _set_up(problem: Problem, rounds: int) -> tuple[float, BinaryLikelihood]:
    """The median time from the series and its PSD to a likelihood that can be called."""
    team, treatment = one_rank(), problem.treatment(None)
    _, sweep = started(problem, team)
    sweep.iterate()
    (state,) = sweep.state.blocks.values()
    frozen = HeldFixed(noise=sweep.state.noise.values, reference_signals=state.signals, loud_sources=[])
    times = []
    for _ in range(rounds):
        begin = time.perf_counter()
        (reduction,) = ObservedBands(problem.new_residual(team), treatment, frozen, [[]], team).of([0])
        likelihood = problem.bands[0].likelihood(reduction)
        times.append(time.perf_counter() - begin)
    return float(np.median(times)), likelihood


def _around_the_truth(problem: Problem) -> Floats:
    """Points about three standard deviations from the source."""
    truth = [problem.series.truths[0][name] for name in ("frequency", "fdot", "latitude", "longitude")]
    return truth + np.random.default_rng(0).uniform(-1, 1, (64, 1, 4)) * [1.5e-9, 0, 0.1, 0.1]


def _gaplike(problem: Problem, cap: float) -> tuple[float, bool]:
    """Its circulant covariance lies on our circle, whose length is fast and whose bridge it takes for a gap."""
    padded_grid, observed = problem.padded_grid, ~problem.series.missing[0]
    bins = np.arange(padded_grid.length)
    psd = problem.noise.models[0].reference(padded_grid.frequencies(np.minimum(bins, padded_grid.length - bins)))
    with peer("gaplike_cg") as call:
        return call("solve", psd / (2 * padded_grid.dt), observed, problem.series.channels["X"][observed], cap)
