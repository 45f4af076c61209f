"""What a chain rank does. A task carries all that it needs, so any rank can take any task."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcgaps._inference import evidence, ladder
from hpcgaps._inference.ladder import Block, Ladder
from hpcgaps._inference.model import Band, BandData, Likelihood, Signal
from hpcgaps._inference.prior import Prior
from hpcgaps._parallel.team import Team
from hpcgaps._random import stream
from hpcgaps._types import Floats

RECORD = ("thermodynamic", "coarse", "stepping_stone", "snr")
"""The first columns of an iteration's record. Mean ln L per rung and swap rates follow."""


@dataclass(frozen=True)
class Task:
    band: Band
    data: BandData
    prior: Prior
    key: tuple[int, ...]
    """Names the random stream."""


@dataclass(frozen=True)
class Advance(Task):
    ladder: Ladder
    block: Block


@dataclass(frozen=True)
class Found:
    prior: Prior
    """Charted around the highest peak."""
    peaks: Floats
    heights: Floats
    reach: Floats
    signal: Signal


@dataclass(frozen=True)
class Advanced:
    ladder: Ladder
    draws: Floats
    """(draw, source × column)."""
    record: Floats
    signal: Signal


def search(task: Task) -> Found:
    random, likelihood = stream(*task.key), task.band.likelihood(task.data)
    peaks, reach = likelihood.search(task.prior, random)
    prior, peaks = task.prior.centred(peaks)
    return Found(prior, peaks, likelihood(prior, peaks), reach, likelihood.draw(prior, peaks[:1], random)[1])


def advance(task: Advance, spread: Callable[[Likelihood, Floats], Floats] | None = None) -> Advanced:
    """P2 for one ensemble: a block of steps, then amplitudes for the cold walkers."""
    random, likelihood = stream(*task.key), task.band.likelihood(task.data)
    evaluate = functools.partial(spread, likelihood) if spread else functools.partial(likelihood, task.prior)
    moved, progress = ladder.advance(task.ladder, evaluate, task.prior, task.block, random)
    table, signal = likelihood.draw(task.prior, progress.cold, random)
    logs = progress.log_likelihoods
    record = np.r_[evidence.estimates(moved.betas, logs), signal.snr, logs.mean(axis=1), progress.swap_rates]
    return Advanced(moved, table.reshape(len(table), -1), record, signal)


def advance_by_walkers(task: Advance, team: Team) -> Advanced:
    """The same on the coordinator, with each batch of likelihood calls dealt over the pool."""
    team.on_chain_ranks(_hold, Task(task.band, task.data, task.prior, ()))

    def spread(likelihood: Likelihood, points: Floats) -> Floats:
        batches = -(-len(points) // likelihood.batch)
        share = likelihood.batch * max(1, -(-batches // team.layout.parallel_chains))
        parts = [points[start : start + share] for start in range(0, len(points), share)]
        return np.concatenate([[], *team.map(_evaluate, parts)])

    return advance(task, spread)


_held: list[ladder.LogLikelihood] = []


def _hold(task: Task) -> None:
    _held[:] = [functools.partial(task.band.likelihood(task.data), task.prior)]


def _evaluate(points: Floats) -> Floats:
    return _held[0](points)
