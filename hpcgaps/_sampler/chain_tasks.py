"""What a chain rank does. A task carries all that it needs, so any rank can take any task."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcgaps._gaps.signal import Signal
from hpcgaps._random import stream
from hpcgaps._sampler import integration, ladder
from hpcgaps._sampler.ladder import Block, Ladder
from hpcgaps._sources.band import Band, BandData, Likelihood
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats

RECORD = ("thermodynamic", "coarse", "stepping_stone", "snr")
"""The first columns of an iteration's record. Mean ln L per rung and swap rates follow."""
EVIDENCE_BATCHES = 12

Spread = Callable[[Likelihood, Floats], Floats]
"""Evaluates a likelihood at some points, on other ranks."""


@dataclass(frozen=True)
class EnsembleTask:
    """One ensemble, for one block of steps."""

    band: Band
    data: BandData
    prior: Prior
    key: tuple[int, ...]
    """Names the random stream."""
    ladder: Ladder
    block: Block


@dataclass(frozen=True)
class Advanced:
    ladder: Ladder
    draws: Floats
    """(draw, source × column + 1): last comes the walker's number."""
    record: Floats
    signal: Signal
    descents: int


def advance(task: EnsembleTask, spread: Spread | None = None) -> Advanced:
    """P2 for one ensemble: a block of steps, then amplitudes for the cold walkers."""
    random, likelihood = stream(*task.key), task.band.likelihood(task.data)
    moved, steps = ladder.advance(task.ladder, _bound(task, likelihood, spread), task.prior, task.block, random)
    table, signal = likelihood.draw(task.prior, steps.cold, random)
    logs = steps.log_likelihoods
    record = np.r_[integration.estimates(moved.betas, logs), signal.snr, logs.mean(axis=1), steps.swap_rates]
    draws = np.column_stack([table.reshape(len(table), -1), steps.cold_walkers])
    return Advanced(moved, draws, record, signal, steps.descents)


def weigh(task: EnsembleTask, spread: Spread | None = None) -> Floats:
    """One long block of steps, for the evidence alone: a record (batch, RECORD) for each of its parts."""
    random, likelihood = stream(*task.key), task.band.likelihood(task.data)
    moved, steps = ladder.advance(task.ladder, _bound(task, likelihood, spread), task.prior, task.block, random)
    snr = likelihood.draw(task.prior, steps.cold[:1], random)[1].snr
    batches = np.split(steps.log_likelihoods, EVIDENCE_BATCHES, axis=1)
    return np.array([np.r_[integration.estimates(moved.betas, logs), snr] for logs in batches])


def _bound(task: EnsembleTask, likelihood: Likelihood, spread: Spread | None) -> ladder.LogLikelihood:
    return functools.partial(spread, likelihood) if spread else functools.partial(likelihood, task.prior)
