"""The segments' levels (segment, knot): their prior, and their conditional under the Whittle likelihood.

A PSD that changes from segment to segment, and P1 for it.

The PSD of segment k is a spline that all share, times a coarser spline of its own: its level against frequency. The
levels are Gaussian across the segments, with an unknown covariance between frequencies. So the segments together learn
how the noise tends to change, such as the instrument and the foreground apart, and a short one borrows from the rest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from hpcgaps._noise.autoregression import Spectrum
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._noise.stationary import natural_spline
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


_LOWEST_KNOT, _HIGHEST_KNOT = 1e-4, 0.0256  # Hz
_KNOTS_PER_OCTAVE = 2
_FITTING_ROUNDS = 3


@dataclass(frozen=True)
class ChangingNoise(NoiseModel):
    """The values are those of the `shared` model, and then each segment's levels at the `knots`.

    Its periodograms have a row for each segment.
    """

    shared: NoiseModel
    segments: Segments
    knots: Floats

    @classmethod
    def of(cls, shared: NoiseModel, segments: Segments, nyquist: float) -> "ChangingNoise":
        low, high = min(_LOWEST_KNOT, nyquist / 8), min(_HIGHEST_KNOT, nyquist)
        knots = np.geomspace(low, high, 1 + round(_KNOTS_PER_OCTAVE * math.log2(high / low)))
        return cls(shared.reference, shared, segments, knots)

    @property
    def size(self) -> int:
        return self.shared.size + len(self.segments) * len(self.knots)

    @property
    def changes(self) -> Segments:
        return self.segments

    def correction(self, values: Floats, frequencies: Floats) -> Floats:
        shared, levels = self._split(values)
        return self.shared.correction(shared, frequencies) + self._spline(self._mean(levels), frequencies)

    def levels(self, values: Floats, frequencies: Floats) -> Floats:
        levels = self._split(values)[1]
        return self._spline(levels - self._mean(levels)[:, None], frequencies)

    def bin_edges(self, lowest: float, highest: float) -> Floats:
        return self.shared.bin_edges(lowest, highest)

    def guess(self, spectrum: Spectrum) -> Floats:
        return np.r_[self.shared.guess(spectrum), np.zeros(self.size - self.shared.size)]

    def fit(self, periodogram: Periodogram) -> Floats:
        shared, precision = self.shared.fit(periodogram.summed()), likely_precision(self.knots, None)
        for _ in range(_FITTING_ROUNDS):
            levels = self._levels_given(shared, periodogram).mode(precision)[0]
            shared, precision = (
                self.shared.fit(self._levelled(periodogram, levels)),
                likely_precision(self.knots, levels),
            )
        return np.r_[shared, levels.T.ravel()]

    def update(self, values: Floats, periodogram: Periodogram, sweeps: int, random: np.random.Generator) -> Floats:
        """The levels are drawn once. What the segments have in common moves in each sweep."""
        shared, by_knot = self._split(values)
        precision = draw_precision(self.knots, by_knot.T, random)
        levels = self._levels_given(shared, periodogram).step(by_knot.T, precision, random)
        draws = self.shared.update(shared, self._levelled(periodogram, levels), sweeps, random)
        return np.hstack([draws, np.tile(levels.T.ravel(), (sweeps, 1))])

    def about(self, reference: Spectrum) -> NoiseModel:
        return self.shared.about(reference)

    def _split(self, values: Floats) -> tuple[Floats, Floats]:
        """The shared model's values, and the levels (knot, segment, …)."""
        shape = len(self.knots), len(self.segments), *values.shape[1:]
        return values[: self.shared.size], values[self.shared.size :].reshape(shape)

    def _mean(self, levels: Floats) -> Floats:
        return special.logsumexp(np.moveaxis(levels, 1, -1), b=self.segments.shares, axis=-1)

    def _spline(self, values: Floats, frequencies: Floats) -> Floats:
        return natural_spline(np.log(self.knots), values, np.log(frequencies.clip(self.knots[0], self.knots[-1])))

    def _levels_given(self, shared: Floats, periodogram: Periodogram) -> Levels:
        sums = periodogram.sums * np.exp(-self.shared.correction(shared, periodogram.frequencies))
        return Levels(self._spline(np.eye(len(self.knots)), periodogram.frequencies), periodogram.counts, sums)

    def _levelled(self, periodogram: Periodogram, levels: Floats) -> Periodogram:
        """What the shared model sees, given the `levels` (segment, knot)."""
        sums = periodogram.sums * np.exp(-self._spline(levels.T, periodogram.frequencies).T)
        return Periodogram(periodogram.frequencies, periodogram.counts, sums).summed()
