"""Climbs of a band's likelihood by Levenberg and Marquardt's method, many side by side.

Sources that overlap make long, bent ridges, which random steps follow only slowly. So do an amplitude and an
inclination that walkers carry.
"""

import numpy as np

from hpcgaps._blocks.binaries.band import BinaryLikelihood
from hpcgaps._gaps.likelihood import QuadraticLikelihood
from hpcgaps._inference.prior import Prior
from hpcgaps._parallel import stop
from hpcgaps._types import Floats

_MOST_STEPS = 60
_SETTLED = 0.02  # a step's gain in ln L
_FIRST_DAMPING, _MOST_DAMPING = 1e-2, 1e3
_NUDGE = 1e-6  # of a peak's width
_EDGE = 1e-9


class GaussNewton:
    """The `likelihood` must be smooth. `cell` is the width of a peak along each side of one source's cube."""

    def __init__(self, likelihood: BinaryLikelihood, prior: Prior, cell: Floats) -> None:
        self._likelihood, self._prior, self._cell = likelihood, prior, cell
        self._projection = likelihood.reduction.projection.ravel()

    def climb(self, points: Floats) -> tuple[Floats, Floats]:
        """The nearest maximum of each point, and their heights, the highest first."""
        points, heights = points.copy(), self._likelihood(self._prior, points)
        damping, moving = np.full(len(points), _FIRST_DAMPING), np.arange(len(points))
        for _ in range(_MOST_STEPS):
            stop.check()
            trials = self._step(points[moving], damping[moving])
            gains = self._likelihood(self._prior, trials) - heights[moving]
            better = gains > 0
            points[moving[better]] = trials[better]
            heights[moving[better]] += gains[better]
            damping[moving] *= np.where(better, 0.2, 8)
            moving = moving[np.where(better, gains > _SETTLED, damping[moving] < _MOST_DAMPING)]
            if not len(moving):
                break
        order = np.argsort(-heights)
        return points[order], heights[order]

    def signal(self, point: Floats) -> Floats:
        """The node values (channel, 2K) of the best fit at this point."""
        terms = self._terms(point[None])
        weights = self._best_weights(terms, self._times_gram(_free(terms)))
        return _by_source(terms, weights).sum(axis=1).reshape(self._likelihood.reduction.projection.shape)

    def marginalised(self, point: Floats) -> QuadraticLikelihood:
        """The data less that fit, whose parameters are integrated out to first order, in each channel apart."""
        reduction, terms = self._likelihood.reduction, self._terms(point[None])
        weights = self._best_weights(terms, self._times_gram(_free(terms)))
        signals = _by_source(terms, weights)
        slopes = [self._slopes(point[None], side, weights, signals) for side in range(len(self._cell))]
        columns = np.hstack([_free(terms), *slopes])[0].reshape(-1, *reduction.projection.shape).swapaxes(0, 1)
        weighted = columns @ reduction.gram
        room = weighted.mT @ np.linalg.inv(weighted @ columns.mT + np.eye(columns.shape[1]))
        left = reduction.without(signals[0].sum(axis=0).reshape(reduction.projection.shape)).projection
        return QuadraticLikelihood(left - (room @ columns @ left[..., None])[..., 0], reduction.gram - room @ weighted)

    def _terms(self, points: Floats) -> Floats:
        """(point, source, term, channel × 2K): each source's given signal, and then those of its free amplitudes."""
        band, parameters = self._likelihood.band, self._prior.physical(points)
        columns = self._likelihood.signals_by_amplitude(parameters).reshape(*parameters.shape[:2], 4, -1)
        return band.amplitudes.linear_terms(parameters[..., 4:], band.scale) @ columns

    def _best_weights(self, terms: Floats, weighted: Floats) -> Floats:
        """(point, source, term), given G times the free terms."""
        given, free = terms[:, :, 0].sum(axis=1), _free(terms)
        vector = free @ self._projection[:, None] - weighted @ given[..., None]
        best = np.linalg.solve(free @ weighted.mT + np.eye(free.shape[1]), vector)
        count, sources, each, _ = terms.shape
        return np.concatenate([np.ones((count, sources, 1)), best.reshape(count, sources, each - 1)], axis=2)

    def _step(self, points: Floats, damping: Floats) -> Floats:
        count, terms = len(points), self._terms(points)
        free = _free(terms)
        weighted_free, linear = self._times_gram(free), free.shape[1]
        weights = self._best_weights(terms, weighted_free)
        signals = _by_source(terms, weights)
        slopes = np.hstack([self._slopes(points, side, weights, signals) for side in range(len(self._cell))])

        columns, weighted = np.hstack([free, slopes]), np.hstack([weighted_free, self._times_gram(slopes)])
        curvature = columns @ weighted.mT
        gradient = columns @ self._projection[:, None] - weighted @ signals.sum(axis=1)[..., None]
        gradient[:, :linear] = 0  # the amplitudes are at their best
        diagonal = np.arange(columns.shape[1])
        curvature[:, diagonal[linear:], diagonal[linear:]] *= 1 + damping[:, None]
        curvature[:, diagonal, diagonal] += 1  # the amplitudes' prior, and no step far beyond a cell
        steps = np.linalg.solve(curvature, gradient)[:, linear:].reshape(count, len(self._cell), -1)

        cube = self._prior.by_source(points) + steps.mT * self._cell
        if self._prior.free_sky:
            cube[..., self._prior.sampled.index("longitude")] %= 1
        return cube.clip(_EDGE, 1 - _EDGE).reshape(count, -1)

    def _slopes(self, points: Floats, side: int, weights: Floats, signals: Floats) -> Floats:
        """The change of each source's signal over one cell along this side of its cube."""
        nudged = self._prior.by_source(points.copy())
        inwards = np.where(nudged[..., side] < 0.5, _NUDGE, -_NUDGE)
        nudged[..., side] += inwards * self._cell[side]
        return (_by_source(self._terms(nudged.reshape(len(points), -1)), weights) - signals) / inwards[..., None]

    def _times_gram(self, rows: Floats) -> Floats:
        """G times each row (…, channel × 2K)."""
        grams = self._likelihood.reduction.gram
        by_channel = rows.reshape(-1, *grams.shape[:2]).swapaxes(0, 1)
        return (np.ascontiguousarray(by_channel) @ grams).swapaxes(0, 1).reshape(rows.shape)


def _free(terms: Floats) -> Floats:
    """(point, source × free term, channel × 2K)."""
    count, sources, each, size = terms.shape
    return terms[:, :, 1:].reshape(count, sources * (each - 1), size)


def _by_source(terms: Floats, weights: Floats) -> Floats:
    return (weights[:, :, None] @ terms)[:, :, 0]
