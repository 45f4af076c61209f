"""What gaps add to the cost of an effective sample of the example, in a long run on one process.

Each side has a process of its own, and they take turns every few iterations, so that all see the same machine. The
burn-in is left out, and no draw is thinned away, which would cap the ESS. The error is the scatter over seeds.
"""

import multiprocessing
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack

import numpy as np
from cases import COMPLETE, example, started
from table import Line, share

from hpcgaps._fit.sweep import Sweep
from hpcgaps._inference.summary import split_sources
from hpcgaps._inference.verdict import parameter_mixing
from hpcgaps._parallel.process import tune_memory
from hpcgaps._residual.narrow_bands import NARROW_BANDS

SEEDS = (1, 2, 3, 4)
TURNS, ITERATIONS_PER_TURN = 40, 4
SIDES = {
    "the example": (),
    "complete data": (COMPLETE,),
    "complete data under `exact`, which imputes nothing": (COMPLETE, "sampler.method=exact"),
}

_running: list[Sweep] = []


def measure(quick: bool) -> Iterator[Line]:
    with ExitStack() as stack:
        context = multiprocessing.get_context("spawn")
        pools = [stack.enter_context(ProcessPoolExecutor(1, context, tune_memory)) for _ in SIDES]
        seeds, turns = (SEEDS[:2], 8) if quick else (SEEDS, TURNS)
        seconds, samples = np.moveaxis([_in_turns(pools, seed, turns) for seed in seeds], 1, 0)
    costs, iterations = seconds / samples, turns * ITERATIONS_PER_TURN
    for side, name in list(enumerate(SIDES))[1:]:
        shares = 1 - costs[:, side] / costs[:, 0]
        yield Line(
            "Gaps' share of an effective sample",
            name,
            share(0.1),
            shares.mean(),
            costs[:, 0].mean(),
            costs[:, side].mean(),
            f"± {shares.std(ddof=1) / np.sqrt(len(seeds)):.0%}; {1 - seconds[:, side].sum() / seconds[:, 0].sum():.0%} "
            f"of an iteration, which gives {samples[:, 0].mean() / iterations:.0f} and "
            f"{samples[:, side].mean() / iterations:.0f} samples",
            True,
        )


def _in_turns(pools: list[ProcessPoolExecutor], seed: int, turns: int) -> tuple[list[float], list[float]]:
    """Each side's seconds and its ESS."""
    for pool, keys in zip(pools, SIDES.values(), strict=True):
        pool.submit(_start, seed, keys).result()
    seconds = np.sum([[pool.submit(_take_a_turn).result() for pool in pools] for _ in range(turns)], axis=0)
    return seconds.tolist(), [pool.submit(_effective_samples, turns * ITERATIONS_PER_TURN).result() for pool in pools]


def _start(seed: int, keys: tuple[str, ...]) -> None:
    problem = example(*keys, "simulation.seed=1", f"seed={seed}", "sampler.effective_samples=1000000")
    sweep = started(problem)[1]
    _running[:] = [sweep]
    while sweep.state.iteration < sweep.state.plan.recording:
        sweep.iterate()


def _take_a_turn() -> float:
    start = time.perf_counter()
    for _ in range(ITERATIONS_PER_TURN):
        _running[0].iterate()
    return time.perf_counter() - start


def _effective_samples(iterations: int) -> float:
    """Those of so many iterations: the median over the parameters, since the lowest of them is mostly chance."""
    (band,) = _running[0].state.blocks[NARROW_BANDS].bands
    draws = band.models[0].settled()
    (source,) = split_sources(band.description, draws.table, False)
    each = [parameter_mixing(band.description, name, values, draws).ess for name, values in source.parameters.items()]
    return statistics.median(each) * iterations / len(np.unique(draws.iterations))
