"""What a chain rank does. A task carries all that it needs, so any rank can take any task."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from hpcgaps._parallel.team import Team
from hpcgaps._random import stream
from hpcgaps._sampler import integration, ladder
from hpcgaps._sampler.ladder import Block, Ladder
from hpcgaps._sources.band import Band, BandData, Likelihood, Signal
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats

RECORD = ("thermodynamic", "coarse", "stepping_stone", "snr")
"""The first columns of an iteration's record. Mean ln L per rung and swap rates follow."""
EVIDENCE_BATCHES = 12

Result = TypeVar("Result")
Spread = Callable[[Likelihood, Floats], Floats]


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
    """(draw, source × column + 1): last comes the walker's number."""
    record: Floats
    signal: Signal
    descents: int


def search(task: Task) -> Found:
    random, likelihood = stream(*task.key), task.band.likelihood(task.data)
    peaks, reach = likelihood.search(task.prior, random)
    prior, peaks = task.prior.centred(peaks)
    return Found(prior, peaks, likelihood(prior, peaks), reach, likelihood.draw(prior, peaks[:1], random)[1])


def advance(task: Advance, spread: Spread | None = None) -> Advanced:
    """P2 for one ensemble: a block of steps, then amplitudes for the cold walkers."""
    random, likelihood = stream(*task.key), task.band.likelihood(task.data)
    moved, progress = ladder.advance(task.ladder, _bound(task, likelihood, spread), task.prior, task.block, random)
    table, signal = likelihood.draw(task.prior, progress.cold, random)
    logs = progress.log_likelihoods
    record = np.r_[integration.estimates(moved.betas, logs), signal.snr, logs.mean(axis=1), progress.swap_rates]
    draws = np.column_stack([table.reshape(len(table), -1), progress.cold_walkers])
    return Advanced(moved, draws, record, signal, progress.descents)


def weigh(task: Advance, spread: Spread | None = None) -> Floats:
    """One long block of steps, for the evidence alone: a record (batch, RECORD) for each of its parts."""
    random, likelihood = stream(*task.key), task.band.likelihood(task.data)
    moved, progress = ladder.advance(task.ladder, _bound(task, likelihood, spread), task.prior, task.block, random)
    snr = likelihood.draw(task.prior, progress.cold[:1], random)[1].snr
    batches = np.split(progress.log_likelihoods, EVIDENCE_BATCHES, axis=1)
    return np.array([np.r_[integration.estimates(moved.betas, logs), snr] for logs in batches])


def _bound(task: Task, likelihood: Likelihood, spread: Spread | None) -> ladder.LogLikelihood:
    return functools.partial(spread, likelihood) if spread else functools.partial(likelihood, task.prior)


def by_walkers(work: Callable[[Advance, Spread], Result], task: Advance, team: Team) -> Result:
    """`advance` or `weigh` on the coordinator, with each batch of likelihood calls dealt over the pool."""
    team.on_chain_ranks(_hold, Task(task.band, task.data, task.prior, ()))

    def spread(likelihood: Likelihood, points: Floats) -> Floats:
        batches = -(-len(points) // likelihood.batch)
        share = likelihood.batch * max(1, -(-batches // team.layout.parallel_chains))
        parts = [points[start : start + share] for start in range(0, len(points), share)]
        return np.concatenate([[], *team.map(_evaluate, parts)])

    return work(task, spread)


_held: list[ladder.LogLikelihood] = []


def _hold(task: Task) -> None:
    _held[:] = [functools.partial(task.band.likelihood(task.data), task.prior)]


def _evaluate(points: Floats) -> Floats:
    return _held[0](points)
