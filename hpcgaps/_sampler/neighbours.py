"""How many samples to either side a gap depends on, judged from the PSD."""

import functools
import logging

import numpy as np

from hpcgaps._noise import autoregression
from hpcgaps._problem.problem import Problem
from hpcgaps._sampler.channel import Channel
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_MOST = 2048
_GRID = 2**16
_T_SENSITIVE = 4e-3  # below this T holds no signal to speak of, and its noise falls too steeply to follow


def for_imputation(problem: Problem, channel: Channel, values: Floats) -> int:
    """An error in the filter's spectrum matters in proportion to the share of samples that it fills."""
    tolerance = float(np.clip(0.002 / max(problem.missing_share, 1e-9), 0.02, 0.05))
    carriers = [band.basis.carrier for band in problem.binaries]
    if not carriers or len(carriers) < len(problem.bands):  # then all of LISA's band matters
        carriers += [max(2e-4, 100 * problem.circle.resolution), 0.02]
    lowest = max(min(carriers), _T_SENSITIVE * (channel.name == "T"))
    psd = channel.model.psd(values, np.linspace(0, 0.5 / problem.circle.dt, _GRID + 1).clip(1e-9))
    highest = 1.1 * max(lowest, *carriers)
    error_of = functools.partial(
        autoregression.misfit, psd=psd, circle=problem.circle, lowest=lowest / 1.5, highest=highest
    )
    return _choose(problem, channel, values, error_of, tolerance, 2 * tolerance, problem.config.sampler.neighbours)


def for_marginalisation(problem: Problem, channel: Channel, values: Floats) -> int:
    """Here the filter is the noise model, so it must match the PSD in the bands.

    An estimated PSD asks less, and so does the evidence of "augment", for which `sampler.neighbours` counts
    only if it is more than would be tried.
    """
    carriers = np.array([band.basis.carrier for band in problem.binaries])
    carriers = carriers.clip(_T_SENSITIVE * (channel.name == "T"), 0.5 / problem.circle.dt)
    nearby = np.outer(carriers[:: 1 + len(carriers) // 50], [0.9, 0.95, 1, 1.02]).ravel()
    level = channel.model.psd(values, nearby) / (2 * problem.circle.dt)
    phasors = np.exp(2j * np.pi * problem.circle.dt * np.outer(nearby, np.arange(autoregression.ORDERS[-1] + 1)))

    def error_of(taps: Floats) -> float:
        return float(np.abs(np.abs(phasors[:, : len(taps)] @ taps) ** 2 * level - 1).max())

    sampler = problem.config.sampler
    if sampler.method == "exact":
        return _choose(problem, channel, values, error_of, 3e-3 if len(values) else 3e-5, 0.02, sampler.neighbours)
    given = sampler.neighbours if (sampler.neighbours or 0) > _MOST else None
    return _choose(problem, channel, values, error_of, 3e-3, 0.02, given)


def _choose(
    problem: Problem,
    channel: Channel,
    values: Floats,
    error_of: autoregression.Error,
    aim: float,
    bearable: float,
    given: int | None,
) -> int:
    covariance = channel.covariance(values, given or min(_MOST, problem.circle.size // 2))
    if given:
        order, error = given, error_of(autoregression.whitening_filter(covariance))
    else:
        order, error = autoregression.choose_order(covariance, error_of, aim)
    _log.info("Channel %s: %d neighbours a side follow the PSD to %.2g%%.", channel.name, order, 100 * error)
    if error > bearable:
        _log.warning(
            "%d neighbours follow the PSD of %s only to %.0f%% near the bands; raise sampler.neighbours.",
            *(order, channel.name, 100 * error),
        )
    return order
