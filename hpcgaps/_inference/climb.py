"""Local maxima of a likelihood, climbed from many points side by side so that the likelihood is called in batches.

`levenberg_marquardt` climbs wherever the derivatives of the signal are at hand. The parameters in which a signal is
linear need no climb: `fit_amplitudes` and `reduced_curvature` take them out (variable projection).

`climb` takes random steps instead, and serves models of which only ln L can be asked. It cannot replace the first,
since it follows the long, bent ridges of overlapping sources too slowly; benchmarks/climbers.py compares the two.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcgaps._parallel import stop
from hpcgaps._types import Bools, Floats

EDGE = 1e-9
"""How far points keep from the faces of the unit cube, where a prior's quantile can be infinite."""

_MOST_STEPS = 60  # bounds the cost of a climb that creeps along a ridge
_SETTLED = 0.02  # a gain in ln L that ends a climb: a fifth of a standard deviation from the top
# The damping is the share of the curvature's diagonal that is added to it.
_FIRST_DAMPING = 1e-2  # nearly a Gauss–Newton step, since climbs start near a peak
_AFTER_A_GAIN, _AFTER_A_LOSS = 0.2, 8.0  # factors on the damping

_FIRST_SCALE = 0.3  # of a random step, as a share of the reach
_GROWTH, _SHRINKAGE = 1.3, 0.9  # factors on that scale after a gain and a loss, which balance if 29% of steps gain


class Trial(NamedTuple):
    """A likelihood evaluated at one point for each climb."""

    points: Floats
    """The points (climb, ...) that were asked for, brought within their limits."""
    log_likelihoods: Floats
    limits_met: Floats
    """−1 for each parameter of those points that lies on its lower limit, 1 on its upper limit, and otherwise 0."""
    slopes: Callable[[Bools], tuple[Floats, Floats]]
    """Returns the Fisher matrix (climb, n, n) and the gradient of ln L (climb, n) at the points that a mask selects."""


def levenberg_marquardt(evaluate: Callable[[Floats], Trial], points: Floats, units: Floats) -> tuple[Floats, Floats]:
    """Return the maximum nearest to each of the `points` (climb, ..., parameter), and ln L there.

    A step solves (C + λ diag C + 1) step = g, for the Fisher matrix C, the gradient g and the climb's damping λ. All
    are in `units` (parameter,), which should be about a peak's width: the 1 then keeps steps along a flat direction
    from leaving the peak.
    """
    moving, damping = np.arange(len(points)), np.full(len(points), _FIRST_DAMPING)
    start = evaluate(points)
    points, log_likelihoods = start.points.copy(), start.log_likelihoods.copy()
    curvature, gradient = _free_slopes(start, np.ones(len(points), bool))
    identity = np.eye(gradient.shape[1])
    for _ in range(_MOST_STEPS):
        stop.check()
        damped = curvature[moving] * (1 + damping[moving, None, None] * identity) + identity
        steps = np.linalg.solve(damped, gradient[moving, :, None])[..., 0]
        promising = np.vecdot(steps, gradient[moving]) > _SETTLED
        trial = evaluate(points[moving] + steps.reshape(-1, *points.shape[1:]) * units)
        gains = trial.log_likelihoods - log_likelihoods[moving]
        better, rising = gains > 0, gains > _SETTLED
        points[moving[better]], log_likelihoods[moving[better]] = trial.points[better], trial.log_likelihoods[better]
        if rising.any():
            curvature[moving[rising]], gradient[moving[rising]] = _free_slopes(trial, rising)
        damping[moving] *= np.where(better, _AFTER_A_GAIN, _AFTER_A_LOSS)
        moving = moving[np.where(better, rising, promising)]
        if not len(moving):
            break
    return points, log_likelihoods


def _free_slopes(trial: Trial, chosen: Bools) -> tuple[Floats, Floats]:
    """Return a trial's slopes, with zeros for each parameter that its gradient presses against a limit."""
    curvature, gradient = trial.slopes(chosen)
    free = trial.limits_met[chosen].reshape(gradient.shape) * gradient <= 0
    return curvature * free[:, None] * free[..., None], gradient * free


def fit_amplitudes(gram: NDArray[Any], projections: NDArray[Any]) -> tuple[NDArray[Any], Floats]:
    """Maximise ln L = Re(aᴴb) − ½ aᴴGa over real or complex amplitudes a.

    G is the `gram` matrix (..., n, n) of n templates, and each column of `projections` (..., n, k) is a b: their inner
    products with some data. Returns a = G⁻¹b (..., n, k), and the F-statistic 2F = 2 ln L = bᴴG⁻¹b (..., k).
    """
    amplitudes = np.linalg.inv(gram) @ projections
    return amplitudes, (projections.conj() * amplitudes).real.sum(axis=-2)


def reduced_curvature(curvature: Floats, gram: NDArray[Any], mixed: NDArray[Any]) -> Floats:
    """Return C − Re(MᴴG⁻¹M), the Fisher matrix of m parameters when the amplitudes follow them to their best values.

    C (..., m, m) is the Fisher matrix at fixed amplitudes, G (..., n, n) is the templates' Gram matrix, and M
    (..., n, m) holds the inner products of the templates with the signal's derivatives.
    """
    return curvature - (mixed.conj().mT @ np.linalg.solve(gram, mixed)).real


def climb(
    log_likelihood: Callable[[Floats], Floats], points: Floats, reach: Floats, rounds: int, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Move each of the `points` (climb, dimension) uphill in the unit cube by random steps, one in each round.

    The steps are Gaussian, with widths that adapt and are at most `reach` (dimension,). Returns the points and their
    ln L, the highest first.
    """
    points, values = points.copy(), log_likelihood(points)
    scales = np.full((len(points), 1), _FIRST_SCALE)
    momentum = np.zeros(points.shape)
    for _ in range(rounds):
        stop.check()
        steps = scales * reach * random.standard_normal(points.shape) + momentum
        trials = np.clip(points + steps, EDGE, 1 - EDGE)
        trial_values = log_likelihood(trials)
        better = trial_values > values
        points[better], values[better] = trials[better], trial_values[better]
        momentum = np.where(better[:, None], steps, 0.0)  # a step that gained is tried again
        scales = np.minimum(scales * np.where(better[:, None], _GROWTH, _SHRINKAGE), 1)
    order = np.argsort(-values)
    return points[order], values[order]
