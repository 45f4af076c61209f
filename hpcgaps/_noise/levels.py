"""The segments' levels (segment, knot): their prior, and their conditional under the Whittle likelihood."""

import numpy as np
from scipy import linalg

from hpcgaps._types import Floats

# The prior's guess at how much ln PSD changes: alike at all frequencies, over about an octave, and from knot to knot.
_ALIKE, _BY_OCTAVE, _BY_KNOT = 0.5, 0.3, 0.05
_PROPOSALS = 3
_PROPOSAL_FREEDOM = 30
_MOST_STEPS = 100
_SETTLED = 1e-2  # the χ² of a step


def prior_scale(knots: Floats) -> Floats:
    """The mean of the inverse Wishart prior on the levels' covariance, which has as little freedom as that allows."""
    octaves = np.log2(knots[:, None] / knots)
    return _ALIKE**2 + _BY_OCTAVE**2 * np.exp(-(octaves**2) / 2) + _BY_KNOT**2 * np.eye(len(knots))


def likely_precision(knots: Floats, levels: Floats | None) -> Floats:
    """About the inverse of the covariance of these levels; without any, a loose one."""
    if levels is None:
        return np.linalg.inv(4 * prior_scale(knots))
    return (len(levels) + 1) * np.linalg.inv(prior_scale(knots) + levels.T @ levels)


def draw_precision(knots: Floats, levels: Floats, random: np.random.Generator) -> Floats:
    """From its Wishart conditional."""
    factor = linalg.cholesky(prior_scale(knots) + levels.T @ levels)
    root = linalg.solve_triangular(factor, random.standard_normal((len(knots), len(knots) + 2 + len(levels))))
    return root @ root.T


class Levels:
    """Minus the log-posterior of each segment's levels, which is convex."""

    def __init__(self, design: Floats, counts: Floats, sums: Floats) -> None:
        """`design` (bin, knot) takes levels to the bins of the segments' periodograms (segment, bin)."""
        self._design, self._counts, self._sums = design, counts, sums
        self._products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)

    def step(self, levels: Floats, precision: Floats, random: np.random.Generator) -> Floats:
        """Metropolis–Hastings for each segment, with Student proposals about the mode whatever the levels."""
        mode, hessian = self.mode(precision)
        factor, (segments, knots) = np.linalg.cholesky(hessian).mT, levels.shape

        def log_weight(points: Floats) -> Floats:
            distances = np.square(factor @ (points - mode)[..., None]).sum(axis=(1, 2))
            proposal = (_PROPOSAL_FREEDOM + knots) / 2 * np.log1p(distances / _PROPOSAL_FREEDOM)
            return proposal - self._cost(points, precision)

        current = log_weight(levels)
        for _ in range(_PROPOSALS):
            steps = random.standard_normal((segments, knots, 1))
            steps *= np.sqrt(_PROPOSAL_FREEDOM / random.chisquare(_PROPOSAL_FREEDOM, (segments, 1, 1)))
            proposed = mode + np.linalg.solve(factor, steps)[..., 0]
            weight = log_weight(proposed)
            accepted = weight - current > -random.standard_exponential(segments)
            levels, current = np.where(accepted[:, None], proposed, levels), np.where(accepted, weight, current)
        return levels

    def mode(self, precision: Floats) -> tuple[Floats, Floats]:
        """The modes, by Newton's method from a start that only the data set, and the Hessians."""
        flat = np.log((self._sums.sum(axis=1) + 1e-9) / (self._counts.sum(axis=1) + 1e-9))
        levels = np.outer(flat, np.ones(len(precision)))
        for _ in range(_MOST_STEPS):
            ratios = self._sums * np.exp(-levels @ self._design.T)
            gradient = (self._counts - ratios) @ self._design + levels @ precision
            hessian = (ratios @ self._products).reshape(-1, *precision.shape) + precision
            step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
            if (step * gradient).sum(axis=1).max() < _SETTLED:
                break
            levels = levels - step / np.abs(step).max(axis=1, keepdims=True).clip(1)  # a longer one can overshoot
        return levels, hessian

    def _cost(self, levels: Floats, precision: Floats) -> Floats:
        logs = levels @ self._design.T
        misfit = (self._counts * logs + self._sums * np.exp(np.minimum(-logs, 600))).sum(axis=1)
        return misfit + (levels @ precision * levels).sum(axis=1) / 2
