"""This module has the two models of stationary noise: a PSD that is known, and one that is sampled.

The sampled PSD is a reference spectrum times the exponential of a natural cubic spline in ln f. The spline's bends, its
changes of slope from one interval to the next, have a Student prior. That prior is a Gaussian whose precision, the
bend's stiffness, has a Gamma prior. So the noise step draws the stiffnesses and the spline's values in turn.
"""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hpcgaps._noise.autoregression import Spectrum
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._types import Floats

STUDENT_DEGREES = 30  # of freedom of the proposals: nearly Gaussian, like the posterior, but with wider tails
LARGEST_EXPONENT = 600  # exp() overflows at 709, which a wild proposal could reach
_PROPOSALS = 6  # in a step; they share one search for the mode, so a few cost little and rarely all fail
_MOST_NEWTON_STEPS = 200  # a safeguard only, since the cost is convex
_NEWTON_TOLERANCE = 1e-3  # the χ² of a Newton step that is 3% of the posterior's width, and so ends the search
_BEND_FREEDOM = 2  # of the prior on bends; with such heavy tails the spline is straight unless the data show a feature
_LOOSE_BEND = 0.2  # ten times the usual scale of the bends, for a reference that is only a guide
_SLOPE_SCALE = 10.0  # of a Gaussian prior on d(correction) / d ln f, so wide that it matters only where data lack
_BINS_PER_KNOT = 40  # of the periodogram; more would follow the spline better, and make the noise step dearer
_KNOTS_FOR_BINNING = 30  # a fixed PSD has no knots, and is binned as a spline with the paper's number would be


def place_knots(lowest: float, highest: float, count: int, spacing: str) -> Floats:
    """Return `count` knots from `lowest` to `highest` Hz, which crowd in ln f at the top, where most of the data are.

    The `spacing` "power-law" is even in f^0.3. The other is that of Baghi et al. 2019, eq. 26: steps in log₁₀ f of 1,
    r, r², …, with the r at which they reach `highest`.
    """
    if spacing == "power-law":
        return np.linspace(lowest**0.3, highest**0.3, count) ** (1 / 0.3)
    from scipy import optimize

    decades = math.log10(highest / lowest)
    powers = np.arange(count - 1)
    ratio = optimize.brentq(lambda ratio: (ratio**powers).sum() - decades, 0, 3)
    steps = np.cumsum(np.r_[0, np.maximum(ratio**powers, 2e-3)])  # the floor keeps many knots from coinciding
    return lowest * 10 ** (steps * decades / steps[-1])


def _edges_between(knots: Floats) -> Floats:
    """Return frequencies that cut each interval between the `knots` into bins of equal width in ln f."""
    pieces = [np.geomspace(low, high, _BINS_PER_KNOT, endpoint=False) for low, high in itertools.pairwise(knots)]
    return np.concatenate([*pieces, knots[-1:]])


def spline_in_log_frequency(knots: Floats, values: Floats, frequencies: Floats) -> Floats:
    """Evaluate the natural cubic spline in ln f through `values` (knot, …), which is constant beyond its end knots.

    `knots` and `frequencies` are in Hz, and the result has the shape (frequency, …). SciPy's spline would take a tenth
    of a second to import, on the way to every run's first iteration.
    """
    nodes, points = np.log(knots), np.log(frequencies.clip(knots[0], knots[-1])).ravel()
    steps, table = np.diff(nodes), values.reshape(len(knots), -1)
    slopes = np.diff(table, axis=0) / steps[:, None]
    system = np.diag(2 * (steps[:-1] + steps[1:])) + np.diag(steps[1:-1], 1) + np.diag(steps[1:-1], -1)
    curvatures = np.zeros(table.shape)
    curvatures[1:-1] = np.linalg.solve(system, 6 * np.diff(slopes, axis=0))
    cubic = np.diff(curvatures, axis=0) / (6 * steps[:, None])
    linear = slopes - steps[:, None] * (2 * curvatures[:-1] + curvatures[1:]) / 6

    interval = np.clip(nodes.searchsorted(points) - 1, 0, len(steps) - 1)
    offsets, result = (points - nodes[interval])[:, None], cubic.take(interval, axis=0)
    for coefficients in (curvatures / 2, linear, table):  # Horner's rule
        result *= offsets
        result += coefficients.take(interval, axis=0)
    return result.reshape(frequencies.shape + values.shape[1:])


@dataclass(frozen=True)
class SplineNoise(NoiseModel):
    """In this model the correction is a natural cubic spline in ln f, through the values at the `knots` (Hz)."""

    knots: Floats
    bend: float = 0.02
    """The Student prior on each change of the slope, d(correction) / d ln f, has this scale."""

    @property
    def size(self) -> int:
        return len(self.knots)

    def correction(self, values: Floats, frequencies: Floats) -> Floats:
        return spline_in_log_frequency(self.knots, values, frequencies)

    def bin_edges(self, lowest: float, highest: float) -> Floats:
        return _edges_between(self.knots)

    def guess(self, spectrum: Spectrum) -> Floats:
        return np.log(spectrum(self.knots) / self.reference(self.knots))

    def fit(self, periodogram: Periodogram) -> Floats:
        posterior = _SplinePosterior(self, periodogram)
        return posterior.mode(posterior.prior_precision(np.ones(len(self.knots) - 2)))[0]

    def update(self, values: Floats, periodogram: Periodogram, sweeps: int, random: np.random.Generator) -> Floats:
        """In each Gibbs sweep, draw the stiffnesses and then the values.

        Given a bend b, its stiffness has a Gamma distribution of shape (ν + 1) / 2 and rate (ν bend² + b²) / 2, where ν
        is the Student prior's degrees of freedom.
        """
        posterior, draws = _SplinePosterior(self, periodogram), []
        for _ in range(sweeps):
            rates = (_BEND_FREEDOM * self.bend**2 + (posterior.bends @ values) ** 2) / 2
            stiffness = random.gamma((_BEND_FREEDOM + 1) / 2, 1 / rates)
            values = posterior.step(values, posterior.prior_precision(stiffness), random)
            draws.append(values)
        return np.array(draws)

    def stationary_about(self, reference: Spectrum) -> "SplineNoise":
        return replace(self, reference=reference, bend=_LOOSE_BEND)


class _SplinePosterior:
    """This is the conditional posterior of the values x at the knots, given their `prior` precision Λ (knot, knot).

    With y the spline in the periodogram's bins, the convex cost is −ln p = Σ [counts y + sums exp(−y)] + ½ xᵀΛx.
    """

    def __init__(self, model: SplineNoise, periodogram: Periodogram) -> None:
        self._counts, self._sums = periodogram.counts, periodogram.sums
        identity = np.eye(len(model.knots))
        self._design = model.correction(identity, periodogram.frequencies)
        slopes = np.diff(identity, axis=0) / np.diff(np.log(model.knots))[:, None]
        self.bends = np.diff(slopes, axis=0)
        """This matrix (knot − 2, knot) takes the values to the bends."""
        self._slope_prior = slopes.T @ slopes / _SLOPE_SCALE**2
        weighted = self._design.T * self._counts
        self._normal_equations = weighted @ self._design, weighted @ np.log(self._sums / self._counts)

    def prior_precision(self, stiffness: Floats) -> Floats:
        """Return the Λ for which xᵀΛx = Σ stiffness × bend² + Σ (slope / _SLOPE_SCALE)²."""
        return (self.bends.T * stiffness) @ self.bends + self._slope_prior

    def _cost(self, values: Floats, prior: Floats) -> Floats:
        """Return −ln p, up to a constant, for `values` of shape (knot) or (knot, point)."""
        logs = self._design @ values
        misfit = self._counts @ logs + self._sums @ np.exp(np.minimum(-logs, LARGEST_EXPONENT))
        return misfit + (values * (prior @ values)).sum(axis=0) / 2

    def step(self, values: Floats, prior: Floats, random: np.random.Generator) -> Floats:
        """Move all the `values` at once by Metropolis–Hastings, with independent Student proposals at the mode."""
        mode, factor = self.mode(prior)
        steps = random.standard_normal((len(values), _PROPOSALS))
        steps *= np.sqrt(STUDENT_DEGREES / random.chisquare(STUDENT_DEGREES, _PROPOSALS))
        points = np.column_stack([values, mode[:, None] + linalg.solve_triangular(factor, steps)])
        distances = np.square(factor @ (points - mode[:, None])).sum(axis=0)
        log_weights = (STUDENT_DEGREES + len(values)) / 2 * np.log1p(distances / STUDENT_DEGREES)
        log_weights -= self._cost(points, prior)  # now ln(posterior / proposal density)
        current = 0
        for proposal, threshold in enumerate(-random.standard_exponential(_PROPOSALS), 1):
            if log_weights[proposal] - log_weights[current] > threshold:
                current = proposal
        return points[:, current].copy()

    def mode(self, prior: Floats) -> tuple[Floats, Floats]:
        """Return the mode (knot), by Newton's method, and the upper Cholesky factor of the cost's Hessian there.

        The start is a least-squares fit to ln(sums / counts), so proposals do not depend on the current values.
        """
        design, (matrix, vector) = self._design, self._normal_equations
        values = np.linalg.solve(matrix + prior, vector)
        for _ in range(_MOST_NEWTON_STEPS):
            ratios = self._sums * np.exp(-design @ values)
            gradient = design.T @ (self._counts - ratios) + prior @ values
            factor = linalg.cholesky((design.T * ratios) @ design + prior, check_finite=False)
            step = linalg.cho_solve((factor, False), gradient, check_finite=False)
            if step @ gradient < _NEWTON_TOLERANCE:
                break
            cost = self._cost(values, prior)
            while self._cost(values - step, prior) > cost:
                step /= 2
            values = values - step
        return values, factor


@dataclass(frozen=True)
class FixedNoise(NoiseModel):
    """In this model the PSD is the reference, and nothing is sampled."""

    has_lines: bool = False

    @property
    def size(self) -> int:
        return 0

    @property
    def smooth(self) -> bool:
        return not self.has_lines

    def correction(self, values: Floats, frequencies: Floats) -> Floats:
        return np.zeros((len(frequencies), *values.shape[1:]))

    def bin_edges(self, lowest: float, highest: float) -> Floats:
        return _edges_between(place_knots(lowest, highest, _KNOTS_FOR_BINNING, "power-law"))

    def guess(self, spectrum: Spectrum) -> Floats:
        return np.empty(0)

    def fit(self, periodogram: Periodogram) -> Floats:
        return np.empty(0)

    def update(self, values: Floats, periodogram: Periodogram, sweeps: int, random: np.random.Generator) -> Floats:
        return np.empty((sweeps, 0))
