"""The best fit of a band's binaries near given points, and the derivatives with which Levenberg–Marquardt climbs to it.

A point lies in the prior's unit cube, so a parameter that the prior fixes or bounds stays so. The linear amplitudes
that a point does not hold are fitted under their Gaussian prior of unit width. A signal is a row of its envelope's
values at the band's K nodes, of length channel × 2K, and ln L = bᵀz − ½ zᵀGz for a signal z.

For several sources, these derivatives are cheaper than the differences of ln L that `climb` takes for any model;
benchmarks/climbers.py compares the two.
"""

from typing import NamedTuple

import numpy as np

from hpcgaps._blocks.binaries.band import BinaryLikelihood
from hpcgaps._gaps.likelihood import QuadraticLikelihood
from hpcgaps._inference.climb import Trial, fit_amplitudes, into_the_cube, levenberg_marquardt, reduced_curvature
from hpcgaps._inference.prior import Prior
from hpcgaps._types import Floats

_NUDGE = 1e-6  # the step of a finite difference, in peak widths: far above rounding, and far below any curvature


class _LinearFit(NamedTuple):
    """The best amplitudes at some points."""

    templates: Floats
    """The signals (point, amplitude, row) of the free amplitudes of all sources."""
    gram: Floats
    """Their Gram matrix, plus the prior's identity."""
    weights: Floats
    """The factor (point, source, 1, term) on each of a source's terms: 1, and then its free amplitudes."""
    signals: Floats
    """The fitted signals (point, source, row)."""


class GaussNewton:
    """Fits the `prior`'s sources to a `likelihood`, which must be smooth.

    `widths` holds the width of a peak along each side of one source's cube.
    """

    def __init__(self, likelihood: BinaryLikelihood, prior: Prior, widths: Floats) -> None:
        self._likelihood, self._prior, self._widths = likelihood, prior, widths
        self._data = likelihood.reduction

    def climb(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the maximum nearest to each of the `points` (point, dimension) and its ln L, the highest first."""
        maxima, log_likelihoods = levenberg_marquardt(self._evaluate, self._prior.by_source(points), self._widths)
        order = np.argsort(-log_likelihoods)
        return maxima.reshape(points.shape)[order], log_likelihoods[order]

    def signal(self, point: Floats) -> Floats:
        """Return the node values (channel, 2K) of the best fit at this point."""
        return self._fit(point[None]).signals[0].sum(axis=0).reshape(self._data.projection.shape)

    def marginalised(self, point: Floats) -> QuadraticLikelihood:
        """Subtract the best fit at this point, and integrate its parameters out to first order, channel by channel.

        With the fit's templates and derivatives as the rows of D, and P = GDᵀ(DGDᵀ + 1)⁻¹D, the residual's b becomes
        b − Pb, and G becomes G − PG.
        """
        data, fit = self._data, self._fit(point[None])
        rows = np.hstack([fit.templates, self._derivatives(point[None], fit)])[0]
        rows = rows.reshape(-1, *data.projection.shape).swapaxes(0, 1)
        weighted = rows @ data.gram
        gain = weighted.mT @ np.linalg.inv(weighted @ rows.mT + np.eye(rows.shape[1]))
        residual = data.without(self.signal(point)).projection
        return QuadraticLikelihood(residual - (gain @ rows @ residual[..., None])[..., 0], data.gram - gain @ weighted)

    def _evaluate(self, cube: Floats) -> Trial:
        if self._prior.free_sky:
            cube = np.where(np.equal(self._prior.sampled, "longitude"), cube % 1, cube)
        cube, limits_met = into_the_cube(cube)
        points = cube.reshape(len(cube), -1)
        return Trial(
            cube, self._likelihood(self._prior, points), limits_met, lambda chosen: self._slopes(points[chosen])
        )

    def _slopes(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the Fisher matrix and the gradient of ln L in peak widths, with the amplitudes at their best."""
        fit = self._fit(points)
        derivatives = self._derivatives(points, fit)
        weighted = self._times_gram(derivatives)
        gradient = derivatives @ self._data.projection.ravel() - np.vecdot(weighted, fit.signals.sum(axis=1)[:, None])
        return reduced_curvature(derivatives @ weighted.mT, fit.gram, fit.templates @ weighted.mT), gradient

    def _fit(self, points: Floats) -> _LinearFit:
        terms = self._terms(points)
        count, sources, _, size = terms.shape
        given, templates = terms[:, :, 0].sum(axis=1), terms[:, :, 1:].reshape(count, -1, size)
        weighted = self._times_gram(templates)
        gram = templates @ weighted.mT + np.eye(templates.shape[1])
        projections = templates @ self._data.projection.reshape(-1, 1) - weighted @ given[..., None]
        weights = np.insert(fit_amplitudes(gram, projections)[0].reshape(count, sources, 1, -1), 0, 1, axis=-1)
        return _LinearFit(templates, gram, weights, (weights @ terms)[:, :, 0])

    def _terms(self, points: Floats) -> Floats:
        """Return (point, source, term, row): the signal of the amplitudes that a point holds, then of each free one."""
        band, parameters = self._likelihood.band, self._prior.physical(points)
        rows = self._likelihood.signals_by_amplitude(parameters).reshape(*parameters.shape[:2], 4, -1)
        return band.amplitudes.linear_terms(parameters[..., 4:], band.scale) @ rows

    def _derivatives(self, points: Floats, fit: _LinearFit) -> Floats:
        """Return the change (point, dimension, row) of the signal over a peak's width, at fixed amplitudes."""
        cube = self._prior.by_source(points)
        inwards = np.where(cube < 0.5, _NUDGE, -_NUDGE)
        nudged = cube + inwards * np.diag(self._widths)[:, None, None]  # (side, point, source, side)
        terms = self._terms(nudged.reshape(-1, points.shape[1]))
        signals = (fit.weights @ terms.reshape(*nudged.shape[:2], *terms.shape[1:]))[..., 0, :]
        return (np.moveaxis(signals - fit.signals, 0, 2) / inwards[..., None]).reshape(*points.shape, -1)

    def _times_gram(self, rows: Floats) -> Floats:
        by_channel = rows.reshape(-1, *self._data.projection.shape).swapaxes(0, 1)
        return (np.ascontiguousarray(by_channel) @ self._data.gram).swapaxes(0, 1).reshape(rows.shape)
