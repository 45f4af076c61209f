"""Likelihoods of the observed samples at a fixed PSD: those of "exact" and "window", and of the evidence."""

import functools
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._gaps import exact, window
from hpcgaps._gaps.autoregression import tabulated
from hpcgaps._gaps.coupling import Coupling
from hpcgaps._gaps.reduction import Reduction
from hpcgaps._inference.binaries import BinaryBand
from hpcgaps._inference.model import Signal
from hpcgaps._inference.noise import Periodogram
from hpcgaps._lisa.basis import Basis
from hpcgaps._parallel.team import Team
from hpcgaps._run import frozen, neighbours
from hpcgaps._run.channel import Channel
from hpcgaps._run.completion import Completion
from hpcgaps._run.leaks import warn_of_leaks
from hpcgaps._run.problem import Problem
from hpcgaps._run.state import State
from hpcgaps._types import Bools, Floats

_log = logging.getLogger(__name__)

_NODES_AT_A_TIME = 1024
_MOST_RESCALING = 1.05

Pairs = list[tuple[int, int]]
Reduced = tuple[list[Floats], list[Floats]]
"""b for each basis, and G for each pair of them."""
Reducer = Callable[[list[Basis], Pairs], Reduced]
"""It travels to the chain ranks."""
Treatment = Callable[[Channel, Floats, Floats], Reducer]
"""From a channel, its residual and its spline's values."""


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
    return _reduce(problem, completion, team, functools.partial(_exact, problem), anchors, noise, alone)[0]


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
        treatment: Treatment = functools.partial(_exact, problem)
        if problem.config.sampler.method == "window":
            treatment = functools.partial(_window, problem, state)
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


def _exact(problem: Problem, channel: Channel, series: Floats, values: Floats) -> Reducer:
    taps = channel.taps(values, neighbours.for_marginalisation(problem, channel, values))
    psd = functools.partial(channel.model.psd, values)
    carriers = np.array([band.basis.carrier for band in problem.binaries])
    transfer = np.exp(2j * np.pi * problem.series.dt * np.outer(carriers, np.arange(len(taps)))) @ taps
    excess = 2 * problem.series.dt / (np.abs(transfer) ** 2 * psd(carriers))
    factors = dict(zip(carriers.tolist(), excess.clip(1 / _MOST_RESCALING, _MOST_RESCALING).tolist(), strict=True))
    return functools.partial(_marginalise, series, channel.missing, problem.series.dt, taps, factors)


def _marginalise(
    series: Floats,
    missing: Bools,
    dt: float,
    taps: Floats,
    factors: dict[float, float],
    bases: list[Basis],
    pairs: Pairs,
) -> Reduced:
    """The filter's spectrum is too high by a factor at each carrier, which would take as much from its ln Z."""
    vectors, matrices = exact.marginalise(series.astype(float), missing, dt, taps, bases, pairs)
    own = [factors[basis.carrier] for basis in bases]
    return (
        [factor * vector for factor, vector in zip(own, vectors, strict=True)],
        [own[i] * matrix for (i, _), matrix in zip(pairs, matrices, strict=True)],
    )


def _window(problem: Problem, state: State, channel: Channel, series: Floats, values: Floats) -> Reducer:
    """This also puts the windowed data's PSD among the state's views, and the taper among its facts."""
    circle, dt, series = problem.circle, problem.series.dt, series.astype(float)
    carriers = np.array([band.basis.carrier for band in problem.binaries])
    leakage = window.Leakage(functools.partial(channel.model.psd, values), circle)
    smoothing = problem.config.sampler.smoothing
    if smoothing is None:
        smoothing = leakage.best_smoothing(channel.missing, carriers)
    taper = window.taper(channel.missing, dt, smoothing)
    warn_of_leaks(problem.binaries, state.plan.loud_sources, Coupling([1 - taper], circle))
    ratios = leakage.snr_ratio(taper, carriers)
    _log.info("Channel %s: a taper of %.0f s keeps %.2f of the SNR or more.", channel.name, smoothing, ratios.min())
    names = (band.name for band in problem.bands)
    facts = {"smoothing": smoothing, "snr_ratio": dict(zip(names, ratios.tolist(), strict=True))}
    state.facts.setdefault("window", {})[channel.name] = facts

    # How much leaks depends on the few slowest modes of this very noise, so its expectation is only a guide.
    leaked = tabulated(circle.frequencies(np.arange(1, circle.bins)), leakage.leaked_psd(taper)[1:])
    model = replace(channel.model, reference=leaked, bend=0.2)
    spectrum = np.fft.rfft(np.where(channel.missing, 0, series) * taper, circle.length)
    power = np.abs(spectrum) ** 2 * (2 * dt / circle.size) / leaked(circle.frequencies(np.arange(circle.bins)))
    binned: Periodogram = channel.periodogram(power)
    fitted = model.fit(binned) if len(values) else values

    def mean_psd(centres: Floats, half_widths: Floats) -> Floats:
        around = centres[:, None] + half_widths[:, None] * np.linspace(-1, 1, 101)
        return model.psd(fitted, around.ravel()).reshape(around.shape).mean(axis=1)

    shown = state.views[f"noise/{channel.name}/frequency"]
    state.views[f"noise/{channel.name}/windowed_psd"] = mean_psd(shown, 0.02 * shown) / np.mean(taper**2)

    places = [(band.basis.carrier, band.basis.half_width) for band in problem.binaries]
    levels = dict(zip(places, mean_psd(*np.array(places).T).tolist(), strict=True))
    return functools.partial(_weigh, series, taper, dt, levels)


def _weigh(
    series: Floats, taper: Floats, dt: float, levels: dict[tuple[float, float], float], bases: list[Basis], pairs: Pairs
) -> Reduced:
    own = np.array([levels[basis.carrier, basis.half_width] for basis in bases])
    return window.weigh(series, taper, dt, own, bases, pairs)
