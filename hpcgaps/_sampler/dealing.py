"""How the ensembles are dealt over the pool: whole, or by batches of likelihood calls."""

import functools
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from hpcgaps._parallel.team import Team
from hpcgaps._sampler.chain_tasks import EnsembleTask
from hpcgaps._sampler.ladder import LogLikelihood
from hpcgaps._sources.band import Band, BandData, Likelihood
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats

Result = TypeVar("Result")

_held: list[LogLikelihood] = []


def run_ensembles(work: Callable[..., Result], tasks: list[EnsembleTask], team: Team, by_walkers: bool) -> list[Result]:
    """`advance` or `weigh` each ensemble. A user's model always goes `by_walkers`, as its calls are dear."""
    spread = [by_walkers or task.band.basis is None for task in tasks]
    whole = iter(team.map(work, [task for task, own in zip(tasks, spread, strict=True) if not own]))
    return [_by_walkers(work, task, team) if own else next(whole) for task, own in zip(tasks, spread, strict=True)]


def _by_walkers(work: Callable[..., Result], task: EnsembleTask, team: Team) -> Result:
    """Run the ladder on the coordinator, with each batch of likelihood calls dealt over the pool."""
    team.on_chain_ranks(_hold, (task.band, task.data, task.prior))

    def spread(likelihood: Likelihood, points: Floats) -> Floats:
        batches = -(-len(points) // likelihood.batch)
        share = likelihood.batch * max(1, -(-batches // team.layout.parallel_chains))
        parts = [points[start : start + share] for start in range(0, len(points), share)]
        return np.concatenate([[], *team.map(_evaluate, parts)])

    return work(task, spread)


def _hold(given: tuple[Band, BandData, Prior]) -> None:
    band, data, prior = given
    _held[:] = [functools.partial(band.likelihood(data), prior)]


def _evaluate(points: Floats) -> Floats:
    return _held[0](points)
