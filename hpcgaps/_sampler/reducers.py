"""How "exact" and "window" each turn one channel's observed samples into (b, G)."""

import functools
import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcgaps._gaps.coupling import Coupling
from hpcgaps._gaps.treatments import marginalisation, tapers
from hpcgaps._lisa.basis import Basis
from hpcgaps._noise.autoregression import tabulated
from hpcgaps._noise.spline import Periodogram
from hpcgaps._problem.problem import Problem
from hpcgaps._sampler import neighbours
from hpcgaps._sampler.channel import Channel
from hpcgaps._sampler.leaks import warn_of_leaks
from hpcgaps._sampler.state import State
from hpcgaps._types import Bools, Floats

_log = logging.getLogger(__name__)

_MOST_RESCALING = 1.05

Pairs = list[tuple[int, int]]
Reduced = tuple[list[Floats], list[Floats]]
"""b for each basis, and G for each pair of them."""
Reducer = Callable[[list[Basis], Pairs], Reduced]
"""It travels to the chain ranks."""
Treatment = Callable[[Channel, Floats, Floats], Reducer]
"""From a channel, its residual and its spline's values."""


def exact_reducer(problem: Problem, channel: Channel, series: Floats, values: Floats) -> Reducer:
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
    vectors, matrices = marginalisation.marginalise(series.astype(float), missing, dt, taps, bases, pairs)
    own = [factors[basis.carrier] for basis in bases]
    return (
        [factor * vector for factor, vector in zip(own, vectors, strict=True)],
        [own[i] * matrix for (i, _), matrix in zip(pairs, matrices, strict=True)],
    )


def window_reducer(problem: Problem, state: State, channel: Channel, series: Floats, values: Floats) -> Reducer:
    """This also puts the windowed data's PSD among the state's views, and the taper among its facts."""
    circle, dt, series = problem.circle, problem.series.dt, series.astype(float)
    carriers = np.array([band.basis.carrier for band in problem.binaries])
    leakage = tapers.Leakage(functools.partial(channel.model.psd, values), circle)
    smoothing = problem.config.sampler.smoothing
    if smoothing is None:
        smoothing = leakage.best_smoothing(channel.missing, carriers)
    taper = tapers.taper(channel.missing, dt, smoothing)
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
    return tapers.weigh(series, taper, dt, own, bases, pairs)
