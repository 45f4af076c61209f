"""This module models a PSD that changes from one segment of time to the next, and updates it in the Gibbs sampler.

A segment's ln PSD is that of a model which all segments share, plus a coarse spline in ln f. The values of that spline
at its knots are the segment's levels: offsets of ln PSD, without a unit. Each segment's levels are a draw from one
zero-mean Gaussian, whose covariance between the knots is sampled too. So the segments together learn how the noise
tends to change, for example that the Galactic foreground varies independently of the instrument's noise, and a short
segment is constrained by the others.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg, special

from hpcgaps._noise.autoregression import Spectrum
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._noise.stationary import LARGEST_EXPONENT, STUDENT_DEGREES, spline_in_log_frequency
from hpcgaps._types import Floats

_LOWEST_KNOT, _HIGHEST_KNOT = 1e-4, 0.0256  # Hz; eight octaves that span LISA's band
_KNOTS_PER_OCTAVE = 2  # more would follow finer features, but leave each level fewer data
# The prior expects ln PSD to change between segments by three terms, with these standard deviations. The first is
# common to all frequencies, the second is correlated over about an octave, and the third is independent at each knot.
_SD_COMMON, _SD_PER_OCTAVE, _SD_PER_KNOT = 0.5, 0.3, 0.05
_PROPOSALS = 3  # in each update, so that one is usually accepted; they share one search for the mode
_FITTING_ROUNDS = 3  # between the levels and the shared model; the fit is only a start, and need not converge
_MOST_NEWTON_STEPS = 100  # a safeguard only; each moves a level by up to 1, so these reach any plausible value
_NEWTON_TOLERANCE = 1e-2  # on gᵀH⁻¹g; the search ends when its step is under a tenth of the posterior's width


def prior_scale(knots: Floats) -> Floats:
    """Return Ψ (knot, knot), the scale of the inverse Wishart prior on the levels' covariance, for `knots` in Hz.

    With K knots the prior has K + 2 degrees of freedom, the fewest that give it a mean. That mean is Ψ.
    """
    octaves = np.log2(knots[:, None] / knots)
    return _SD_COMMON**2 + _SD_PER_OCTAVE**2 * np.exp(-(octaves**2) / 2) + _SD_PER_KNOT**2 * np.eye(len(knots))


def draw_precision(knots: Floats, levels: Floats, random: np.random.Generator) -> Floats:
    """Draw the levels' inverse covariance (knot, knot), given the `levels` X (segment, knot).

    Its conditional is a Wishart distribution with the scale (Ψ + XᵀX)⁻¹ and K + 2 + segments degrees of freedom.
    """
    factor = linalg.cholesky(prior_scale(knots) + levels.T @ levels)
    root = linalg.solve_triangular(factor, random.standard_normal((len(knots), len(knots) + 2 + len(levels))))
    return root @ root.T


class LevelPosterior:
    """This is the conditional posterior of each segment's levels x, given their prior `precision` Λ (knot, knot).

    With y = `design` @ x, the Whittle likelihood and the prior give −ln p = Σ over bins of [counts y + sums exp(−y)] +
    ½ xᵀΛx, which is convex. `design` has the shape (bin, knot), and `counts` and `sums` the shape (segment, bin).
    `counts` is the number of Fourier frequencies in a bin, and `sums` is their sum of periodogram / shared PSD.
    """

    def __init__(self, design: Floats, counts: Floats, sums: Floats) -> None:
        self._design, self._counts, self._sums = design, counts, sums
        self._outer_products = (design[:, :, None] * design[:, None]).reshape(len(design), -1)

    def step(self, levels: Floats, precision: Floats, random: np.random.Generator) -> Floats:
        """Move the `levels` (segment, knot) by an independence sampler, with Student-t proposals about the mode."""
        mode, hessian = self.mode(precision)
        factor, (segments, knots) = np.linalg.cholesky(hessian).mT, levels.shape

        def log_weight(points: Floats) -> Floats:
            """Return ln(posterior / proposal density) for each segment, up to a constant."""
            distances = np.square(factor @ (points - mode)[..., None]).sum(axis=(1, 2))
            minus_log_proposal = (STUDENT_DEGREES + knots) / 2 * np.log1p(distances / STUDENT_DEGREES)
            logs = points @ self._design.T
            misfit = (self._counts * logs + self._sums * np.exp(np.minimum(-logs, LARGEST_EXPONENT))).sum(axis=1)
            return minus_log_proposal - (misfit + (points @ precision * points).sum(axis=1) / 2)

        current = log_weight(levels)
        for _ in range(_PROPOSALS):
            steps = random.standard_normal((segments, knots, 1))
            steps *= np.sqrt(STUDENT_DEGREES / random.chisquare(STUDENT_DEGREES, (segments, 1, 1)))
            proposed = mode + np.linalg.solve(factor, steps)[..., 0]
            weight = log_weight(proposed)
            accepted = weight - current > -random.standard_exponential(segments)
            levels, current = np.where(accepted[:, None], proposed, levels), np.where(accepted, weight, current)
        return levels

    def mode(self, precision: Floats) -> tuple[Floats, Floats]:
        """Return the modes (segment, knot) and the cost's Hessians (segment, knot, knot), by Newton's method.

        The start depends on the data alone, so that the proposals of `step` do not depend on the current levels.
        """
        constant_level = np.log((self._sums.sum(axis=1) + 1e-9) / (self._counts.sum(axis=1) + 1e-9))
        levels = np.outer(constant_level, np.ones(len(precision)))
        for _ in range(_MOST_NEWTON_STEPS):
            ratios = self._sums * np.exp(-levels @ self._design.T)
            gradient = (self._counts - ratios) @ self._design + levels @ precision
            hessian = (ratios @ self._outer_products).reshape(-1, *precision.shape) + precision
            step = np.linalg.solve(hessian, gradient[..., None])[..., 0]
            if (step * gradient).sum(axis=1).max() < _NEWTON_TOLERANCE:
                break
            levels = levels - step / np.abs(step).max(axis=1, keepdims=True).clip(1)  # a step over 1 can overshoot
        return levels, hessian


@dataclass(frozen=True)
class ChangingNoise(NoiseModel):
    """This model multiplies the `shared` model's PSD, in each segment, by exp(a spline through the segment's levels).

    Its parameters, the `values`, are the shared model's, followed by the levels (knot, segment) at the `knots` (Hz).
    The periodograms that it takes have a row for each segment. `NoiseModel` says what each method returns.
    """

    shared: NoiseModel
    segments: Segments
    knots: Floats

    @classmethod
    def of(cls, shared: NoiseModel, segments: Segments, nyquist: float) -> "ChangingNoise":
        """Build the model. Its knots are even in ln f, span at least three octaves, and end by `nyquist` (Hz)."""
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
        mean = spline_in_log_frequency(self.knots, self._time_averaged_level(levels), frequencies)
        return self.shared.correction(shared, frequencies) + mean

    def levels(self, values: Floats, frequencies: Floats) -> Floats:
        """Return ln(a segment's PSD / the time-averaged PSD), of shape (frequency, segment, …)."""
        levels = self._split(values)[1]
        return spline_in_log_frequency(self.knots, levels - self._time_averaged_level(levels)[:, None], frequencies)

    def bin_edges(self, lowest: float, highest: float) -> Floats:
        return self.shared.bin_edges(lowest, highest)

    def guess(self, spectrum: Spectrum) -> Floats:
        return np.r_[self.shared.guess(spectrum), np.zeros(self.size - self.shared.size)]

    def fit(self, periodogram: Periodogram) -> Floats:
        """Fit the levels X and the shared model in turn.

        The levels' covariance starts broad, at 4 Ψ, and is then its conditional mean, (Ψ + XᵀX) / (segments + 1).
        """
        scale = prior_scale(self.knots)
        shared, precision = self.shared.fit(periodogram.summed()), np.linalg.inv(4 * scale)
        for _ in range(_FITTING_ROUNDS):
            levels = self._level_posterior(shared, periodogram).mode(precision)[0]
            shared = self.shared.fit(self._without_levels(periodogram, levels))
            precision = (len(levels) + 1) * np.linalg.inv(scale + levels.T @ levels)
        return np.r_[shared, levels.T.ravel()]

    def update(self, values: Floats, periodogram: Periodogram, sweeps: int, random: np.random.Generator) -> Floats:
        """Draw the covariance and the levels once, then update the shared model `sweeps` times, with a row for each."""
        shared, by_knot = self._split(values)
        precision = draw_precision(self.knots, by_knot.T, random)
        levels = self._level_posterior(shared, periodogram).step(by_knot.T, precision, random)
        draws = self.shared.update(shared, self._without_levels(periodogram, levels), sweeps, random)
        return np.hstack([draws, np.tile(levels.T.ravel(), (sweeps, 1))])

    def stationary_about(self, reference: Spectrum) -> NoiseModel:
        return self.shared.stationary_about(reference)

    def _split(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the shared model's values, and the levels (knot, segment, …). Further axes may count draws."""
        shape = len(self.knots), len(self.segments), *values.shape[1:]
        return values[: self.shared.size], values[self.shared.size :].reshape(shape)

    def _time_averaged_level(self, levels: Floats) -> Floats:
        """Return the level (knot, …) of the time-averaged PSD: ln Σ over segments of (fraction of time) exp(levels)."""
        return special.logsumexp(np.moveaxis(levels, 1, -1), b=self.segments.shares, axis=-1)

    def _level_posterior(self, shared: Floats, periodogram: Periodogram) -> LevelPosterior:
        """Return the levels' conditional posterior, given the `shared` model's values."""
        design = spline_in_log_frequency(self.knots, np.eye(len(self.knots)), periodogram.frequencies)
        sums = periodogram.sums * np.exp(-self.shared.correction(shared, periodogram.frequencies))
        return LevelPosterior(design, periodogram.counts, sums)

    def _without_levels(self, periodogram: Periodogram, levels: Floats) -> Periodogram:
        """Divide the `levels` (segment, knot) out of the periodogram and sum the segments, for the shared model."""
        logs = spline_in_log_frequency(self.knots, levels.T, periodogram.frequencies).T
        return replace(periodogram, sums=periodogram.sums * np.exp(-logs)).summed()
