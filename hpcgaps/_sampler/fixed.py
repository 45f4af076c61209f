"""Likelihoods of the observed samples at a fixed PSD: those of "exact" and "window", and of the evidence."""

import functools
from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._gaps.reduction import Reduction
from hpcgaps._lisa.basis import Basis
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem
from hpcgaps._sampler import frozen
from hpcgaps._sampler.completion import Completion
from hpcgaps._sampler.reducers import Pairs, Reduced, Reducer, Treatment, exact_reducer, window_reducer
from hpcgaps._sampler.state import State
from hpcgaps._sources.band import Signal
from hpcgaps._sources.binaries import BinaryBand
from hpcgaps._types import Floats

_NODES_AT_A_TIME = 1024


@dataclass(frozen=True)
class _Task:
    reducer: Reducer
    bases: list[Basis]
    pairs: Pairs


def _run(task: _Task) -> Reduced:
    return task.reducer(task.bases, task.pairs)


def observed_reductions(
    problem: Problem, completion: Completion, team: Team, anchors: list[Signal], noise: Floats
) -> dict[int, Reduction]:
    """The exact reduction of each band of binaries, with all other bands held at their anchors."""
    alone: list[list[int]] = [[] for _ in problem.bands]
    return _reduce(problem, completion, team, functools.partial(exact_reducer, problem), anchors, noise, alone)[0]


def _reduce(
    problem: Problem,
    completion: Completion,
    team: Team,
    treatment: Treatment,
    anchors: list[Signal],
    noise: Floats,
    near: list[list[int]],
) -> tuple[dict[int, Reduction], dict[tuple[int, int], Floats]]:
    """Each band's reduction with the others' anchors subtracted, and its cross terms with the bands `near` it."""
    bases = {index: band.basis for index, band in enumerate(problem.bands) if isinstance(band, BinaryBand)}
    if not bases:
        return {}, {}
    tasks, contents = [], []
    for channel, residual, values in zip(completion.channels, completion.subtract(anchors), noise, strict=True):
        reducer = treatment(channel, residual[: problem.series.size], values)
        for own in _batches(bases):
            pairs = [(i, j) for i in own for j in (i, *near[i])]
            members = sorted({j for _, j in pairs})
            local = [(members.index(i), members.index(j)) for i, j in pairs]
            tasks.append(_Task(reducer, [bases[j] for j in members], local))
            contents.append((own, members, pairs))
    results = team.map(_run, tasks) if len(tasks) > 1 else [_run(tasks[0])]

    projections: dict[int, list[Floats]] = {}
    grams: dict[tuple[int, int], list[Floats]] = {}
    for (own, members, pairs), (vectors, matrices) in zip(contents, results, strict=True):
        for i in own:
            projections.setdefault(i, []).append(vectors[members.index(i)])
        for pair, matrix in zip(pairs, matrices, strict=True):
            grams.setdefault(pair, []).append(matrix)
    reductions = {}
    for i, each in projections.items():
        gram = np.array(grams.pop((i, i)))
        reductions[i] = Reduction(np.array(each), (gram + gram.mT) / 2).without(-anchors[i].envelope)
    return reductions, {pair: np.array(each) for pair, each in grams.items()}


class FixedData:
    """Each band's reduction, with the other bands' signals subtracted.

    Distant bands are held at their anchors; their own uncertainty reaches a band only in second order.
    Neighbours follow their draws, through the cross terms of G.
    """

    def __init__(self, problem: Problem, completion: Completion, team: Team, state: State) -> None:
        self._neighbours = problem.neighbours
        self._anchors = [band.anchor.envelope for band in state.bands]
        self._envelopes = [band.signal.envelope for band in state.bands]
        treatment: Treatment = functools.partial(exact_reducer, problem)
        if problem.config.sampler.method == "window":
            treatment = functools.partial(window_reducer, problem, state)
        anchors, noise = [band.anchor for band in state.bands], frozen.mean_noise(state)
        self._reductions, self._grams = _reduce(problem, completion, team, treatment, anchors, noise, self._neighbours)
        for band, error in zip(state.bands, frozen.frozen_errors(problem, state), strict=True):
            band.frozen_error = error

    def of(self, band: int) -> Reduction:
        reduction = self._reductions[band]
        moved = [
            self._grams[band, j] @ (self._envelopes[j] - self._anchors[j])[..., None] for j in self._neighbours[band]
        ]
        return replace(reduction, projection=reduction.projection - sum(each[..., 0] for each in moved))

    def update(self, band: int, signal: Signal) -> None:
        self._envelopes[band] = signal.envelope


def _batches(bases: dict[int, Basis]) -> list[list[int]]:
    indices = np.array(list(bases))
    labels = np.cumsum([basis.size for basis in bases.values()]) // _NODES_AT_A_TIME
    return [indices[labels == label].tolist() for label in np.unique(labels)]
