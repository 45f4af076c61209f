"""The work that a chain rank does on a model's ensembles, and how it is dealt over the pool.

A task carries all that it needs, so any rank can take any task, and no sample depends on the dealing.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np

from hpcgaps._blocks.bands.band import Band, Likelihood
from hpcgaps._gaps.whittle import BandNoise, Projection
from hpcgaps._inference import ladder
from hpcgaps._inference.ladder import Ladder, LogLikelihood, PackedLadder, StepRecord, Steps, pack, unpack
from hpcgaps._inference.prior import Prior
from hpcgaps._parallel.dealing import cost_of_a_message, map_in_messages
from hpcgaps._parallel.residents import Prepickled, held, hold
from hpcgaps._parallel.team import Team
from hpcgaps._random import stream
from hpcgaps._residual.signals import BandSignal
from hpcgaps._types import Floats

Result = TypeVar("Result")

_LIKELIHOOD = "likelihood"  # the name under which chain ranks hold one while its calls are dealt to them


@dataclass(frozen=True)
class Peaks:
    """The local maxima of a model's likelihood, around which its walkers start."""

    prior: Prior
    """The model's prior, with the edges of its unit cube moved away from the highest peak."""
    points: Floats
    """(peak, dimension), in that cube."""
    log_likelihoods: Floats
    widths: Floats
    """The width of a peak along each dimension, at an SNR of one."""
    signal: BandSignal
    """The signal at the highest peak."""

    @classmethod
    def of(
        cls,
        prior: Prior,
        points: Floats,
        widths: Floats,
        searched: Likelihood,
        likelihood: Likelihood,
        known: Floats | None,
        random: np.random.Generator,
    ) -> "Peaks":
        """Rank the maxima of the `searched` likelihood, the best first, with any `known` (draw, source, marginal)."""
        if known is not None:
            points = np.vstack([points, prior.to_cube(known)])
            points = points[np.argsort(-searched(prior, points), kind="stable")]
        prior, points = prior.centred(points)
        return cls(prior, points, searched(prior, points), widths, likelihood.draw(prior, points[:1], random)[1])


class StartTask(NamedTuple):
    peaks: Peaks
    shape: tuple[int, int]
    """The number of rungs, and of walkers on each."""
    key: tuple[int, ...]
    """With an ensemble's number, it names the random stream."""
    ensembles: int


def start_ladders(task: StartTask) -> list[PackedLadder]:
    """Return each ensemble's ladder, with its walkers scattered around the peaks."""
    peaks = task.peaks
    start = functools.partial(ladder.start, peaks.points, peaks.log_likelihoods, peaks.widths, peaks.prior, task.shape)
    return [pack(start(stream(*task.key, number))) for number in range(task.ensembles)]


@dataclass(frozen=True)
class Target:
    """The part of a model's tasks that never changes."""

    band: Band
    prior: Prior
    cost: int
    """The cost of one ensemble's step: its walkers, times its sources, times the band's nodes."""


class ModelTask(NamedTuple):  # a tuple is quicker than a dataclass to make and to pickle
    """One iteration's steps for some ensembles of one model."""

    target: Prepickled[Target]
    data: Any
    """What the band sees of the residual."""
    key: tuple[int, ...]
    """With an ensemble's number, it names the random stream."""
    ladders: dict[int, PackedLadder]
    """By the ensemble's number."""
    steps: Steps
    leader: int | None = None
    """The number of the ensemble whose signal is to be subtracted from the data."""


class Advanced(NamedTuple):
    """What one ensemble's steps give."""

    ladder: PackedLadder
    draws: Floats
    """(draw, source × column + 1), where the last column is the walker's number."""
    record: Floats
    """(1, column); see `models.EVIDENCE_COLUMNS`."""
    signal: BandSignal | None
    """The signal of its first cold walker, if it is the leader."""
    descents: int | None
    """The number of walkers that came down the ladder, or None without tempering."""


Work = Callable[[ModelTask, int, Likelihood, LogLikelihood], Result]
"""What to do with the ensemble of some number, given the band's likelihood and a way to evaluate that."""


def advance(task: ModelTask, number: int, likelihood: Likelihood, evaluate: LogLikelihood) -> Advanced:
    """Take one ensemble's steps, and then draw for its cold walkers the parameters that were integrated out."""
    random = stream(*task.key, number)
    moved, steps = _take_steps(task, number, likelihood, evaluate, random)
    table, signal = likelihood.draw(task.target.value.prior, steps.cold, random)
    logs = steps.log_likelihoods
    record = np.r_[ladder.estimates(moved.betas, logs), signal.snr, logs.mean(axis=1), steps.swap_rates]
    return Advanced(
        ladder=pack(moved),
        draws=np.column_stack([table.reshape(len(table), -1), steps.cold_walkers]),
        record=record[None],
        signal=signal if number == task.leader else None,
        descents=steps.descents if len(moved.betas) > 1 else None,
    )


def measure_evidence(
    batches: int, task: ModelTask, number: int, likelihood: Likelihood, evaluate: LogLikelihood
) -> Floats:
    """Take one ensemble's steps for the evidence alone, and return their records (batch, EVIDENCE_COLUMNS)."""
    random = stream(*task.key, number)
    moved, steps = _take_steps(task, number, likelihood, evaluate, random)
    snr = likelihood.draw(task.target.value.prior, steps.cold[:1], random)[1].snr
    by_batch = np.split(steps.log_likelihoods, batches, axis=1)
    return np.array([np.r_[ladder.estimates(moved.betas, logs), snr] for logs in by_batch])


def _take_steps(
    task: ModelTask, number: int, likelihood: Likelihood, evaluate: LogLikelihood, random: np.random.Generator
) -> tuple[Ladder, StepRecord]:
    before, prior = unpack(task.ladders[number]), task.target.value.prior
    return ladder.advance(before, likelihood.near(prior, before.walkers[0, 0], evaluate), prior, task.steps, random)


def mean_signal(task: tuple[Band, Floats]) -> BandSignal:
    band, draws = task
    return band.mean_signal(draws)


def run_models(work: Work[Result], tasks: list[ModelTask], team: Team, by_walkers: bool) -> list[list[Result]]:
    """Return, for each task, the results of its ensembles.

    Whole ensembles go to the pool, since a message costs far more than a likelihood call. But with `by_walkers`,
    the coordinator runs each ladder and deals its calls.
    """
    if by_walkers:
        return [_by_walkers(work, task, team) for task in tasks]
    parts, costs = _parts_to_deal(tasks, team)
    by_part = map_in_messages(team, functools.partial(_run, work), parts.__getitem__, costs)
    results = itertools.chain.from_iterable(by_part)
    return [list(itertools.islice(results, len(task.ladders))) for task in tasks]


def _parts_to_deal(tasks: list[ModelTask], team: Team) -> tuple[list[list[ModelTask]], list[float]]:
    """Return groups of tasks that one rank should take together, and their costs.

    A dear task is split into its ensembles. But a band that has to build its Gram matrix stays whole, and builds it
    once, unless the other ranks would wait for it.
    """
    costs = [len(task.ladders) * task.steps.steps * task.target.value.cost for task in tasks]
    per_rank, per_message = sum(costs) / team.layout.parallel_chains, cost_of_a_message(sum(costs), team)
    parts: list[list[ModelTask]] = []
    part_costs: list[float] = []
    whole_band = None
    for task, cost in zip(tasks, costs, strict=True):
        builds = isinstance(task.data, Projection) and isinstance(task.data.gram, BandNoise)
        if cost > (max(per_rank, per_message) if builds else per_message):
            parts += [[task._replace(ladders={number: packed})] for number, packed in task.ladders.items()]
            part_costs += [cost / len(task.ladders)] * len(task.ladders)
            whole_band = None
        elif builds and task.data is whole_band:
            parts[-1].append(task)
            part_costs[-1] += cost
        else:
            parts.append([task])
            part_costs.append(cost)
            whole_band = task.data
    return parts, part_costs


def _run(work: Work[Result], parts: list[list[ModelTask]]) -> list[list[Result]]:
    """Return the results of each part's ensembles. Consecutive tasks of one band share its likelihood."""
    results: list[list[Result]] = []
    data = None
    for part in parts:
        results.append([])
        for task in part:
            target = task.target.value
            if task.data is not data:
                data, likelihood = task.data, target.band.likelihood(task.data)
            evaluate = functools.partial(likelihood, target.prior)
            results[-1] += [work(task, number, likelihood, evaluate) for number in task.ladders]
    return results


def _by_walkers(work: Work[Result], task: ModelTask, team: Team) -> list[Result]:
    team.on_chain_ranks(_hold_likelihood, (task.target.value, task.data))
    likelihood = task.target.value.band.likelihood(task.data)

    def evaluate(points: Floats) -> Floats:
        batches = -(-len(points) // likelihood.batch)
        share = likelihood.batch * max(1, -(-batches // team.layout.parallel_chains))
        parts = [points[start : start + share] for start in range(0, len(points), share)]
        return np.concatenate([[], *team.map(_evaluate, parts)])

    return [work(task, number, likelihood, evaluate) for number in task.ladders]


def _hold_likelihood(given: tuple[Target, Any]) -> None:
    target, data = given
    hold(_LIKELIHOOD, functools.partial(target.band.likelihood(data), target.prior))


def _evaluate(points: Floats) -> Floats:
    return held(_LIKELIHOOD)(points)
