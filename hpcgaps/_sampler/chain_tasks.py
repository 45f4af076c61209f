"""What a chain rank does. A task carries all that it needs, so any rank can take any task."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgaps._gaps.signal import Signal
from hpcgaps._parallel.sealed import Sealed
from hpcgaps._random import stream
from hpcgaps._sampler import integration, ladder
from hpcgaps._sampler.ladder import Block, BlockRecord, Ladder, LogLikelihood
from hpcgaps._sampler.packing import PackedLadder, pack, unpack
from hpcgaps._search.peaks import Found
from hpcgaps._sources.band import Band, BandData, Likelihood
from hpcgaps._sources.focus import focused
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats

RECORD = ("thermodynamic", "coarse", "stepping_stone", "snr")
"""The first columns of an iteration's record. Mean ln L per rung and swap rates follow."""
EVIDENCE_BATCHES = 12


@dataclass(frozen=True)
class StartTask:
    found: Found
    shape: tuple[int, int]
    """(temperature, walker)."""
    key: tuple[int, ...]
    ensembles: int


@dataclass(frozen=True)
class Target:
    """What is the same in all tasks of one model."""

    band: Band
    prior: Prior
    cost: int
    """Of one ensemble's step, in walkers times sources times nodes; 0 for a user's model."""


class ModelTask(NamedTuple):  # a tuple is quicker than a dataclass to make and to pickle
    """One block of steps for some ensembles of one model."""

    target: Sealed[Target]
    data: BandData
    key: tuple[int, ...]
    """With an ensemble's number, it names the random stream."""
    ladders: dict[int, PackedLadder]
    """By the ensemble's number."""
    block: Block
    leader: int | None = None
    """The ensemble whose signal is wanted."""


class Advanced(NamedTuple):
    ladder: PackedLadder
    draws: Floats
    """(draw, source × column + 1): last comes the walker's number."""
    record: Floats
    """(1, column)."""
    signal: Signal | None
    descents: int | None
    """None without tempering."""


def start_ladders(task: StartTask) -> list[PackedLadder]:
    """Each ensemble's ladder, around what the search has found."""
    found = task.found
    start = functools.partial(ladder.start, found.peaks, found.heights, found.reach, found.prior, task.shape)
    return [pack(start(stream(*task.key, number))) for number in range(task.ensembles)]


def advance(task: ModelTask, number: int, likelihood: Likelihood, evaluate: LogLikelihood) -> Advanced:
    """P2 for one ensemble: a block of steps, then amplitudes for the cold walkers."""
    random, prior = stream(*task.key, number), task.target.value.prior
    moved, steps = _take_steps(task, number, likelihood, evaluate, random)
    table, signal = likelihood.draw(prior, steps.cold, random)
    logs = steps.log_likelihoods
    record = np.r_[integration.estimates(moved.betas, logs), signal.snr, logs.mean(axis=1), steps.swap_rates]
    return Advanced(
        ladder=pack(moved),
        draws=np.column_stack([table.reshape(len(table), -1), steps.cold_walkers]),
        record=record[None],
        signal=signal if number == task.leader else None,
        descents=steps.descents if len(moved.betas) > 1 else None,
    )


def _take_steps(
    task: ModelTask, number: int, likelihood: Likelihood, evaluate: LogLikelihood, random: np.random.Generator
) -> tuple[Ladder, BlockRecord]:
    own, prior = unpack(task.ladders[number]), task.target.value.prior
    return ladder.advance(own, focused(likelihood, prior, own.walkers[0, 0], evaluate), prior, task.block, random)


def mean_signal(task: tuple[Band, Floats]) -> Signal:
    band, draws = task
    return band.mean_signal(draws)


def weigh(task: ModelTask, number: int, likelihood: Likelihood, evaluate: LogLikelihood) -> Floats:
    """One long block of steps, for the evidence alone: a record (batch, RECORD) for each of its parts."""
    random, prior = stream(*task.key, number), task.target.value.prior
    moved, steps = _take_steps(task, number, likelihood, evaluate, random)
    snr = likelihood.draw(prior, steps.cold[:1], random)[1].snr
    batches = np.split(steps.log_likelihoods, EVIDENCE_BATCHES, axis=1)
    return np.array([np.r_[integration.estimates(moved.betas, logs), snr] for logs in batches])
