"""The likelihoods of "exact" and "window", which are built once, after augmentation has found the PSD."""

import functools
import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcgaps._gaps import exact, window
from hpcgaps._gaps.autoregression import tabulated
from hpcgaps._gaps.reduction import Reduction
from hpcgaps._inference.model import Signal
from hpcgaps._inference.noise import Periodogram
from hpcgaps._lisa.basis import Basis
from hpcgaps._parallel import stop
from hpcgaps._run import neighbours
from hpcgaps._run.channel import Channel
from hpcgaps._run.completion import Completion
from hpcgaps._run.problem import Problem
from hpcgaps._run.state import State
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_NODES_AT_A_TIME = 1024

Reducer = Callable[[list[Basis], list[tuple[int, int]]], tuple[list[Floats], list[Floats]]]


class FixedData:
    """Each band's reduction, with the other bands' signals subtracted.

    Distant bands are held at their anchors; their own uncertainty reaches a band only in second order.
    Neighbours follow their draws, through the cross terms of G.
    """

    def __init__(self, problem: Problem, completion: Completion, state: State) -> None:
        self._neighbours = problem.neighbours
        self._anchors = [band.anchor.envelope for band in state.bands]
        self._envelopes = [band.signal.envelope for band in state.bands]
        projections: dict[int, list[Floats]] = {}
        grams: dict[tuple[int, int], list[Floats]] = {}
        noise = state.noise_draws.settled()[0].mean(axis=1)
        residuals = completion.subtract([band.anchor for band in state.bands])
        for channel, residual, values in zip(completion.channels, residuals, noise, strict=True):
            series = residual[: problem.series.size].astype(float)
            treat = _exact if problem.config.sampler.method == "exact" else _window
            reducer = treat(problem, channel, series, values, state)
            for own in _batches(problem):
                stop.check()
                pairs = [(i, j) for i in own for j in (i, *problem.neighbours[i])]
                members = sorted({j for _, j in pairs})
                local = [(members.index(i), members.index(j)) for i, j in pairs]
                vectors, matrices = reducer([problem.binaries[j].basis for j in members], local)
                for i in own:
                    projections.setdefault(i, []).append(vectors[members.index(i)])
                for pair, matrix in zip(pairs, matrices, strict=True):
                    grams.setdefault(pair, []).append(matrix)
        self._grams = {pair: np.array(each) for pair, each in grams.items()}
        self._reductions = {
            i: Reduction(np.array(each), (self._grams[i, i] + self._grams.pop((i, i)).mT) / 2).without(
                -self._anchors[i]
            )
            for i, each in projections.items()
        }

    def of(self, band: int) -> Reduction:
        reduction = self._reductions[band]
        moved = [
            self._grams[band, j] @ (self._envelopes[j] - self._anchors[j])[..., None] for j in self._neighbours[band]
        ]
        return replace(reduction, projection=reduction.projection - sum(each[..., 0] for each in moved))

    def update(self, band: int, signal: Signal) -> None:
        self._envelopes[band] = signal.envelope


def _batches(problem: Problem) -> list[list[int]]:
    labels = np.cumsum([band.basis.size for band in problem.binaries]) // _NODES_AT_A_TIME
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def _exact(problem: Problem, channel: Channel, series: Floats, values: Floats, state: State) -> Reducer:
    taps = channel.taps(values, neighbours.for_marginalisation(problem, channel, values))
    return functools.partial(exact.marginalise, series, channel.missing, problem.series.dt, taps)


def _window(problem: Problem, channel: Channel, series: Floats, values: Floats, state: State) -> Reducer:
    """This also puts the windowed data's PSD among the state's views, and the taper among its facts."""
    circle, dt = problem.circle, problem.series.dt
    carriers = np.array([band.basis.carrier for band in problem.binaries])
    leakage = window.Leakage(functools.partial(channel.model.psd, values), circle)
    smoothing = problem.config.sampler.smoothing
    if smoothing is None:
        smoothing = leakage.best_smoothing(channel.missing, carriers)
    taper = window.taper(channel.missing, dt, smoothing)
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

    def reducer(bases: list[Basis], pairs: list[tuple[int, int]]) -> tuple[list[Floats], list[Floats]]:
        levels = mean_psd(*np.array([(basis.carrier, basis.half_width) for basis in bases]).T)
        return window.weigh(series, taper, dt, levels, bases, pairs)

    return reducer
