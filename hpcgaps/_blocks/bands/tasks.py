"""What a chain rank does. A task carries all that it needs, so any rank can take any task.

How the ensembles are dealt over the pool. No sample depends on it.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

import numpy as np

from hpcgaps._blocks.bands.band import Band, BandData, Likelihood
from hpcgaps._blocks.bands.peaks import Found
from hpcgaps._blocks.binaries.band import focused
from hpcgaps._gaps.whittle import BandNoise, Projection
from hpcgaps._inference import ladder
from hpcgaps._inference.ladder import Block, BlockRecord, Ladder, LogLikelihood, PackedLadder, pack, unpack
from hpcgaps._inference.prior import Prior
from hpcgaps._parallel.residents import Prepickled, held, hold
from hpcgaps._parallel.team import Team
from hpcgaps._random import stream
from hpcgaps._residual.signals import Signal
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

    target: Prepickled[Target]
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
    record = np.r_[ladder.estimates(moved.betas, logs), signal.snr, logs.mean(axis=1), steps.swap_rates]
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
    return np.array([np.r_[ladder.estimates(moved.betas, logs), snr] for logs in batches])


Result = TypeVar("Result")
Work = Callable[[ModelTask, int, Likelihood, LogLikelihood], Result]
"""What to do with one ensemble of a task, given the band's likelihood and a way to evaluate it."""

_MESSAGES_PER_RANK = 4  # fewer would leave ranks idle at the end of a turn, and more would busy the coordinator
_LIKELIHOOD = "likelihood"


def run_models(work: Work[Result], tasks: list[ModelTask], team: Team, by_walkers: bool) -> list[list[Result]]:
    """For each task, the results of its ensembles. A user's model always goes `by_walkers`, as its calls are dear."""
    results: list[list[Result]] = [[] for _ in tasks]
    whole = {}
    for place, task in enumerate(tasks):
        if by_walkers or task.target.value.band.basis is None:
            results[place] = _by_walkers(work, task, team)
        else:
            whole[place] = task
    messages = _pack(whole, team.layout.parallel_chains)
    answers = team.map(functools.partial(_run, work), [[task for _, task in message] for message in messages])
    for message, answer in zip(messages, answers, strict=True):
        for (place, _), own in zip(message, answer, strict=True):
            results[place] += own
    return results


def _pack(tasks: dict[int, ModelTask], ranks: int) -> list[list[tuple[int, ModelTask]]]:
    """Messages of about equal cost, each a list of tasks after their places.

    A band that has to build its G stays in one message, and builds it once, unless the other ranks would wait for it.
    """
    costs = {place: len(task.ladders) * task.block.steps * task.target.value.cost for place, task in tasks.items()}
    per_rank = sum(costs.values()) / ranks
    per_message = per_rank / _MESSAGES_PER_RANK
    messages: list[list[tuple[int, ModelTask]]] = []
    load, last = per_message, None
    for place, task in tasks.items():
        builds = isinstance(task.data, Projection) and isinstance(task.data.gram, BandNoise)
        if ranks > 1 and costs[place] > (per_rank if builds else per_message):
            for number, packed in task.ladders.items():
                alone = ModelTask(task.target, task.data, task.key, {number: packed}, task.block, task.leader)
                messages.append([(place, alone)])
            load, last = per_message, None
            continue
        if load >= per_message and not (task.data is last and (builds or ranks == 1)):
            messages.append([])
            load = 0.0
        messages[-1].append((place, task))
        load, last = load + costs[place], task.data
    return messages


def _run(work: Work[Result], tasks: list[ModelTask]) -> list[list[Result]]:
    """The models of one band follow each other, and share its likelihood."""
    results, data = [], None
    for task in tasks:
        target = task.target.value
        if task.data is not data:
            data, likelihood = task.data, target.band.likelihood(task.data)
        evaluate = functools.partial(likelihood, target.prior)
        results.append([work(task, number, likelihood, evaluate) for number in task.ladders])
    return results


def _by_walkers(work: Work[Result], task: ModelTask, team: Team) -> list[Result]:
    """Run the ladders on the coordinator, with each batch of likelihood calls dealt over the pool."""
    team.on_chain_ranks(_hold, (task.target.value, task.data))
    likelihood = task.target.value.band.likelihood(task.data)

    def evaluate(points: Floats) -> Floats:
        batches = -(-len(points) // likelihood.batch)
        share = likelihood.batch * max(1, -(-batches // team.layout.parallel_chains))
        parts = [points[start : start + share] for start in range(0, len(points), share)]
        return np.concatenate([[], *team.map(_evaluate, parts)])

    return [work(task, number, likelihood, evaluate) for number in task.ladders]


def _hold(given: tuple[Target, BandData]) -> None:
    target, data = given
    hold(_LIKELIHOOD, functools.partial(target.band.likelihood(data), target.prior))


def _evaluate(points: Floats) -> Floats:
    return held(_LIKELIHOOD)(points)
