"""Local maxima of a likelihood, climbed from many points side by side so that the likelihood is called in batches.

Every climb is by `levenberg_marquardt`, to which a model gives its slopes. `climb` finds those numerically, for a model
of which only ln L can be asked. The parameters in which a signal is linear need no climb: `fit_amplitudes` and
`reduced_curvature` take them out (variable projection).
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcgaps._parallel import stop
from hpcgaps._types import Bools, Floats

_EDGE = 1e-9  # how far points keep from the faces of the unit cube, where a prior's quantile can be infinite
_NUDGE = 1e-3  # a finite difference of ln L, in reaches: short beside a peak, yet above a model's single precision
_MOST_STEPS = 60  # bounds the cost of a climb that creeps along a ridge
_SETTLED = 0.02  # a gain in ln L that ends a climb: a fifth of a standard deviation from the top
# The damping is the share of the curvature's diagonal that is added to it.
_FIRST_DAMPING = 1e-2  # nearly a Gauss–Newton step, since climbs start near a peak
_AFTER_A_GAIN, _AFTER_A_LOSS = 0.2, 8.0  # factors on the damping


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


def climb(log_likelihood: Callable[[Floats], Floats], points: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """Return the maximum nearest to each of the `points` (climb, dimension) in the unit cube, and its ln L, best first.

    The slopes are finite differences of ln L, over a small share of `reach` (dimension,). The Hessian with the moduli
    of its eigenvalues stands for the Fisher matrix, so that steps lead uphill where ln L is not concave.
    """
    size, nudge = len(reach), _NUDGE * reach
    axes, (rows, columns) = np.diag(nudge), np.triu_indices(size)
    offsets = np.vstack([np.zeros(size), axes, axes[rows] + axes[columns]])

    def slopes(points: Floats) -> tuple[Floats, Floats]:
        signs = np.where(points < 0.5, 1, -1)  # inwards, so that the model is never asked beyond its prior
        values = log_likelihood((points[:, None] + signs[:, None] * offsets).reshape(-1, size)).reshape(len(points), -1)
        single, double = np.split(values[:, 1:] - values[:, :1], [size], axis=1)
        second = np.zeros((len(points), size, size))
        second[:, rows, columns] = second[:, columns, rows] = double - single[:, rows] - single[:, columns]
        eigenvalues, vectors = np.linalg.eigh(second * signs[:, None] * signs[..., None] / _NUDGE**2)
        gradient = signs * (single - second.diagonal(0, 1, 2) / 2) / _NUDGE
        return (vectors * np.abs(eigenvalues)[:, None]) @ vectors.mT, gradient

    def evaluate(asked: Floats) -> Trial:
        points, limits_met = into_the_cube(asked)
        return Trial(points, log_likelihood(points), limits_met, lambda chosen: slopes(points[chosen]))

    maxima, log_likelihoods = levenberg_marquardt(evaluate, points, reach)
    order = np.argsort(-log_likelihoods)
    return maxima[order], log_likelihoods[order]


def into_the_cube(points: Floats) -> tuple[Floats, Floats]:
    """Clip points to the unit cube, and return them with their `Trial.limits_met`."""
    points = points.clip(_EDGE, 1 - _EDGE)
    return points, (points == 1 - _EDGE) - (points == _EDGE).astype(float)
