"""The best places for a band's binaries, at which its walkers start."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcgaps._blocks.binaries.amplitude_priors import GaussianAmplitudes
from hpcgaps._blocks.binaries.band import BinaryLikelihood
from hpcgaps._blocks.binaries.fstatistic import best_pairs, resolution, scan
from hpcgaps._blocks.binaries.gauss_newton import GaussNewton
from hpcgaps._gaps.likelihood import QuadraticLikelihood
from hpcgaps._inference.prior import Prior
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._instrument.source import INTRINSIC
from hpcgaps._types import Floats

_CLIMBERS = 32
_PAIRED_TEMPLATES = 192
_CARRIED_TRIALS = 2048
_SAME_PLACE = 0.05  # of a peak's width
_MOST_SWEEPS = 4
_WORTH_A_SWEEP = 1.0  # a gain in ln L


def find_binaries(likelihood: BinaryLikelihood, prior: Prior, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Local maxima (point, dimension) with the best first, and the width of a peak along each dimension."""
    cell = resolution(likelihood, replace(prior, sources=1))[0]
    carries = bool(set(prior.sampled) - set(INTRINSIC))
    if prior.sources == 1 and not carries:
        peaks = scan(likelihood, likelihood.reduction, prior, _CLIMBERS, random)
        return GaussNewton(likelihood, prior, cell).climb(peaks)[0], cell
    fit = _FreeFit(likelihood, prior, cell, random)
    points = fit.find()
    if carries:
        points = _with_carried(likelihood, prior, cell, fit, points, random)
    return points, np.tile(cell, prior.sources)


class _FreeFit:
    """A fit with four free amplitudes a source, whatever is known of them.

    It adds sources one at a time. Then it searches again for each, and for each two that overlap, with the others
    subtracted. The first source of a close pair is found between the two, and the second fits what that leaves. From
    there neither can reach its place unless the other moves too. Where a third overlaps them, it must give way as well.
    """

    def __init__(self, likelihood: BinaryLikelihood, prior: Prior, cell: Floats, random: np.random.Generator) -> None:
        band = likelihood.band
        free = GaussianAmplitudes(scale=band.scale, limits=(0, np.inf))
        self._likelihood = BinaryLikelihood(replace(band, amplitudes=free), likelihood.reduction)
        self._prior, self._single, self._cell, self._random = prior, replace(prior, sources=1), cell, random

    def find(self) -> Floats:
        points, heights = self._with_more(np.empty((0, self._prior.width)), 1, self._likelihood.reduction)
        for count in range(1, self._prior.sources):
            others = points[0].reshape(count, -1)
            points, heights = self._with_more(others, 1, self.residual(others))
        if self._prior.sources > 1:
            points, heights = self._swept(points, heights, self.residual)
        if len(self._close_pairs(points[0])) > 1:
            points, heights = self._swept(points, heights, self._marginalised)
        return points

    def residual(self, sources: Floats) -> QuadraticLikelihood:
        """The data less the best fit of these sources (source, side)."""
        reduction = self._likelihood.reduction
        return reduction.without(self._climber(len(sources)).signal(sources.ravel())) if len(sources) else reduction

    def _marginalised(self, sources: Floats) -> QuadraticLikelihood:
        return self._climber(len(sources)).marginalised(sources.ravel())

    def _climber(self, sources: int) -> GaussNewton:
        return GaussNewton(self._likelihood, replace(self._prior, sources=sources), self._cell)

    def _swept(
        self, points: Floats, heights: Floats, without: Callable[[Floats], QuadraticLikelihood]
    ) -> tuple[Floats, Floats]:
        """Search again for each close pair and each source, in the data `without` the others, while that pays."""
        for _ in range(_MOST_SWEEPS):
            before = heights[0]
            for group in [*self._close_pairs(points[0]), *([place] for place in range(self._prior.sources))]:
                others = np.delete(self._in_order(points[0]), group, axis=0)
                found, found_heights = self._with_more(others, len(group), without(others))
                points, heights = self._highest(np.vstack([points, found]), np.r_[heights, found_heights])
            if heights[0] < before + _WORTH_A_SWEEP:
                break
        return points, heights

    def _with_more(self, others: Floats, count: int, residual: QuadraticLikelihood) -> tuple[Floats, Floats]:
        """Maxima and their heights, for these sources (source, side) and one or two more from the `residual`."""
        likelihood = self._likelihood
        peaks = scan(likelihood, residual, self._single, _CLIMBERS if count == 1 else _PAIRED_TEMPLATES, self._random)
        if count == 2:
            peaks = best_pairs(likelihood, residual, self._single, peaks, _CLIMBERS)
        return self._climber(len(others) + count).climb(np.hstack([np.tile(others.ravel(), (len(peaks), 1)), peaks]))

    def _highest(self, points: Floats, heights: Floats) -> tuple[Floats, Floats]:
        """Each maximum once, so that those of nearly the same height all get walkers."""
        in_cells = np.array([self._in_order(point) for point in points]) / self._cell
        kept: list[int] = []
        for index in np.argsort(-heights):
            if (np.abs(in_cells[kept] - in_cells[index]).max(axis=(1, 2)) > _SAME_PLACE).all():
                kept.append(index)
        return points[kept[:_CLIMBERS]], heights[kept[:_CLIMBERS]]

    def _close_pairs(self, point: Floats) -> list[list[int]]:
        """Each two sources that overlap, by their places in order of frequency."""
        frequencies, basis = np.sort(self._frequencies(point)), self._likelihood.band.basis
        reach = modulation_width(basis.carrier) + 1 / basis.duration
        pairs = itertools.combinations(range(len(frequencies)), 2)
        return [[low, high] for low, high in pairs if frequencies[high] - frequencies[low] < reach]

    def _in_order(self, point: Floats) -> Floats:
        return self._prior.by_source(point)[np.argsort(self._frequencies(point))]

    def _frequencies(self, point: Floats) -> Floats:
        """In the middle of the data."""
        band, parameters = self._likelihood.band, self._prior.physical(point[None])[0]
        return parameters[:, 0] + parameters[:, 1] * (band.basis.origin + band.basis.duration / 2 - band.epoch)


def _with_carried(
    likelihood: BinaryLikelihood, prior: Prior, cell: Floats, fit: _FreeFit, points: Floats, random: np.random.Generator
) -> Floats:
    """From the maxima of a free `fit` to those of walkers that carry more: source by source, and then together.

    What is known of a lone source may favour another of its maxima than the highest.
    """
    single, sources, each = replace(prior, sources=1), prior.by_source(points[0]), []
    for place, source in enumerate(sources):
        alone = BinaryLikelihood(likelihood.band, fit.residual(np.delete(sources, place, axis=0)))
        places = source if prior.sources > 1 else np.resize(points, (_CARRIED_TRIALS, prior.width))
        trials = np.where(np.isin(single.sampled, INTRINSIC), places, single.draw((_CARRIED_TRIALS,), random))
        starts = trials[np.argsort(-alone(single, trials))[:_CLIMBERS]]
        each.append(GaussNewton(alone, single, cell).climb(starts)[0])
    return GaussNewton(likelihood, prior, cell).climb(np.hstack(each))[0]
