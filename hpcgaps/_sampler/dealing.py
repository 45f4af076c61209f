"""How the ensembles are dealt over the pool. No sample depends on it."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hpcgaps._gaps.bins import BandNoise, Projection
from hpcgaps._parallel.residents import held, hold
from hpcgaps._parallel.team import Team
from hpcgaps._sampler.chain_tasks import ModelTask, Target
from hpcgaps._sampler.ladder import LogLikelihood
from hpcgaps._sources.band import BandData, Likelihood
from hpcgaps._types import Floats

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
            for number, ladder in task.ladders.items():
                alone = ModelTask(task.target, task.data, task.key, {number: ladder}, task.block, task.leader)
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
