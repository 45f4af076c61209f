"""The maxima of a band's likelihood for a given number of binaries, at which its walkers start.

Sources are added one at a time: the F-statistic of the residual is scanned, and all sources climb together from each of
its peaks. The first source of a close pair is then found between the two, and the second fits what that leaves. Neither
can reach its place unless the other moves too, so each overlapping pair, and each source, is sought again.

The Galaxy's tiles have a greedy fit of their own, which is far quicker for many sources. It chooses their number itself
and cannot keep to a band's prior, and it resolves close sources less often. benchmarks/climbers.py compares the two.
"""

import functools
import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcgaps._blocks.binaries.amplitude_priors import GaussianAmplitudes
from hpcgaps._blocks.binaries.band import BinaryLikelihood
from hpcgaps._blocks.binaries.fstatistic import best_pairs, peak_widths, scan
from hpcgaps._blocks.binaries.gauss_newton import GaussNewton
from hpcgaps._gaps.likelihood import QuadraticLikelihood
from hpcgaps._inference.climb import climb
from hpcgaps._inference.prior import Prior
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._instrument.source import INTRINSIC
from hpcgaps._types import Floats

_CLIMBS = 32  # side by side: as many as the compiled response computes at once
_PAIRED_TEMPLATES = 192  # more would miss fewer pairs, at a cost that grows as their square
_EXTRINSIC_TRIALS = 2048  # draws from the prior of the extrinsic parameters, of which the best are climbed
_SAME_MAXIMUM = 0.05  # in peak widths: climbs that end closer than this count as one
_MOST_SWEEPS = 4  # bounds the cost of seeking all sources again
_WORTH_A_SWEEP = 1.0  # a gain in ln L; less is within the scatter of the posterior

Maxima = tuple[Floats, Floats]
"""Points (point, dimension) in the prior's cube and their ln L, the highest first."""


def find_binaries(likelihood: BinaryLikelihood, prior: Prior, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Return local maxima (point, dimension) in the prior's cube, the best first, and a peak's width (dimension,)."""
    widths = peak_widths(likelihood, prior)
    samples_extrinsic = bool(set(prior.sampled) - set(INTRINSIC))
    if prior.sources == 1 and not samples_extrinsic:
        peaks = scan(likelihood, likelihood.reduction, prior, _CLIMBS, random)
        # In so few dimensions, differences of ln L cost less than the signal's derivatives.
        return climb(functools.partial(likelihood, prior), peaks, widths)[0], widths
    fit = _FreeFit(likelihood, prior, widths, random)
    points = fit.find()
    if samples_extrinsic:
        points = fit.with_extrinsic(likelihood, points)
    return points, np.tile(widths, prior.sources)


class _FreeFit:
    """A fit in which each source has four free linear amplitudes, whatever the prior says of them."""

    def __init__(self, likelihood: BinaryLikelihood, prior: Prior, widths: Floats, random: np.random.Generator) -> None:
        band = likelihood.band
        free = GaussianAmplitudes(scale=band.scale, limits=(0, np.inf))
        self._likelihood = BinaryLikelihood(replace(band, amplitudes=free), likelihood.reduction)
        self._prior, self._single, self._widths, self._random = prior, replace(prior, sources=1), widths, random

    def find(self) -> Floats:
        """Return the maxima (point, dimension), the best first."""
        points, log_likelihoods = self._add(np.empty((0, self._prior.width)), 1, self._likelihood.reduction)
        for count in range(1, self._prior.sources):
            others = points[0].reshape(count, -1)
            points, log_likelihoods = self._add(others, 1, self._subtracted(others))
        if self._prior.sources > 1:
            points, log_likelihoods = self._sweep(points, log_likelihoods, self._subtracted)
        if len(self._close_pairs(points[0])) > 1:  # a third source that overlaps a pair must be free to give way
            points, log_likelihoods = self._sweep(points, log_likelihoods, self._marginalised)
        return points

    def with_extrinsic(self, likelihood: BinaryLikelihood, points: Floats) -> Floats:
        """Go from this fit's maxima to those of a `likelihood` whose walkers also hold extrinsic parameters.

        Each source climbs alone, and then all together. A lone source is tried at all of its maxima, since the prior
        of those parameters may favour another than the highest.
        """
        single, sources, climbed = self._single, self._prior.by_source(points[0]), []
        for index, source in enumerate(sources):
            alone = BinaryLikelihood(likelihood.band, self._subtracted(np.delete(sources, index, axis=0)))
            maxima = source if len(sources) > 1 else np.resize(points, (_EXTRINSIC_TRIALS, single.width))
            draws = single.draw((_EXTRINSIC_TRIALS,), self._random)
            trials = np.where(np.isin(single.sampled, INTRINSIC), maxima, draws)
            starts = trials[np.argsort(-alone(single, trials))[:_CLIMBS]]
            climbed.append(GaussNewton(alone, single, self._widths).climb(starts)[0])
        return GaussNewton(likelihood, self._prior, self._widths).climb(np.hstack(climbed))[0]

    def _subtracted(self, sources: Floats) -> QuadraticLikelihood:
        """Return the data less the best fit of these sources (source, side)."""
        data = self._likelihood.reduction
        return data.without(self._fitter(len(sources)).signal(sources.ravel())) if len(sources) else data

    def _marginalised(self, sources: Floats) -> QuadraticLikelihood:
        return self._fitter(len(sources)).marginalised(sources.ravel())

    def _fitter(self, sources: int) -> GaussNewton:
        return GaussNewton(self._likelihood, replace(self._prior, sources=sources), self._widths)

    def _sweep(
        self, points: Floats, log_likelihoods: Floats, without: Callable[[Floats], QuadraticLikelihood]
    ) -> Maxima:
        """Seek each close pair and each source again, in the data `without` the others, while ln L rises."""
        for _ in range(_MOST_SWEEPS):
            before = log_likelihoods[0]
            for group in [*self._close_pairs(points[0]), *([index] for index in range(self._prior.sources))]:
                others = np.delete(self._in_order(points[0]), group, axis=0)
                found, values = self._add(others, len(group), without(others))
                points, log_likelihoods = self._distinct(np.vstack([points, found]), np.r_[log_likelihoods, values])
            if log_likelihoods[0] < before + _WORTH_A_SWEEP:
                break
        return points, log_likelihoods

    def _add(self, others: Floats, count: int, residual: QuadraticLikelihood) -> Maxima:
        """Find one or two more sources in the `residual`, and climb with them and the `others` (source, side)."""
        likelihood = self._likelihood
        peaks = scan(likelihood, residual, self._single, _CLIMBS if count == 1 else _PAIRED_TEMPLATES, self._random)
        if count == 2:
            peaks = best_pairs(likelihood, residual, self._single, peaks, _CLIMBS)
        return self._fitter(len(others) + count).climb(np.hstack([np.tile(others.ravel(), (len(peaks), 1)), peaks]))

    def _distinct(self, points: Floats, log_likelihoods: Floats) -> Maxima:
        """Keep the best maxima once each, so that all of nearly the same ln L get walkers."""
        scaled = np.array([self._in_order(point) for point in points]) / self._widths
        kept: list[int] = []
        for index in np.argsort(-log_likelihoods):
            if (np.abs(scaled[kept] - scaled[index]).max(axis=(1, 2)) > _SAME_MAXIMUM).all():
                kept.append(index)
        return points[kept[:_CLIMBS]], log_likelihoods[kept[:_CLIMBS]]

    def _close_pairs(self, point: Floats) -> list[list[int]]:
        """Return each two sources whose signals overlap, as indices in order of frequency."""
        frequencies, basis = np.sort(self._frequencies(point)), self._likelihood.band.basis
        reach = modulation_width(basis.carrier) + 1 / basis.duration
        pairs = itertools.combinations(range(len(frequencies)), 2)
        return [[low, high] for low, high in pairs if frequencies[high] - frequencies[low] < reach]

    def _in_order(self, point: Floats) -> Floats:
        return self._prior.by_source(point)[np.argsort(self._frequencies(point))]

    def _frequencies(self, point: Floats) -> Floats:
        """Return each source's frequency, in Hz, at the middle of the data."""
        band, parameters = self._likelihood.band, self._prior.physical(point[None])[0]
        return parameters[:, 0] + parameters[:, 1] * (band.basis.origin + band.basis.duration / 2 - band.epoch)
