"""What a chain rank does. A task carries all that it needs, so any rank can take any task."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._gaps.signal import Signal
from hpcgaps._random import stream
from hpcgaps._sampler import integration, ladder
from hpcgaps._sampler.ladder import Block, Ladder, LogLikelihood
from hpcgaps._search.peaks import Found
from hpcgaps._sources.band import Band, BandData, Likelihood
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
class ModelTask:
    """One block of steps for some ensembles of one model."""

    band: Band
    data: BandData
    prior: Prior
    key: tuple[int, ...]
    """With an ensemble's number, it names the random stream."""
    ladders: dict[int, Ladder]
    """By the ensemble's number."""
    block: Block
    leader: int | None = None
    """The ensemble whose signal is wanted."""


@dataclass(frozen=True)
class Advanced:
    ladder: Ladder
    draws: Floats
    """(draw, source × column + 1): last comes the walker's number."""
    record: Floats
    signal: Signal | None
    descents: int


def start_ladders(task: StartTask) -> list[Ladder]:
    """Each ensemble's ladder, around what the search has found."""
    found = task.found
    return [
        ladder.start(found.peaks, found.heights, found.reach, found.prior, task.shape, stream(*task.key, number))
        for number in range(task.ensembles)
    ]


def advance(task: ModelTask, number: int, likelihood: Likelihood, evaluate: LogLikelihood) -> Advanced:
    """P2 for one ensemble: a block of steps, then amplitudes for the cold walkers."""
    random = stream(*task.key, number)
    moved, steps = ladder.advance(task.ladders[number], evaluate, task.prior, task.block, random)
    table, signal = likelihood.draw(task.prior, steps.cold, random)
    logs = steps.log_likelihoods
    record = np.r_[integration.estimates(moved.betas, logs), signal.snr, logs.mean(axis=1), steps.swap_rates]
    draws = np.column_stack([table.reshape(len(table), -1), steps.cold_walkers])
    return Advanced(moved, draws, record, signal if number == task.leader else None, steps.descents)


def weigh(task: ModelTask, number: int, likelihood: Likelihood, evaluate: LogLikelihood) -> Floats:
    """One long block of steps, for the evidence alone: a record (batch, RECORD) for each of its parts."""
    random = stream(*task.key, number)
    moved, steps = ladder.advance(task.ladders[number], evaluate, task.prior, task.block, random)
    snr = likelihood.draw(task.prior, steps.cold[:1], random)[1].snr
    batches = np.split(steps.log_likelihoods, EVIDENCE_BATCHES, axis=1)
    return np.array([np.r_[integration.estimates(moved.betas, logs), snr] for logs in batches])
