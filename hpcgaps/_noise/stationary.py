"""Where a spline's knots lie, and the bins of the periodogram between them.

A PSD that is a reference times a sampled spline, and P1: its update under the Whittle likelihood.

A PSD that is known.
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

_BINS_PER_KNOT = 40


def place_knots(lowest: float, highest: float, count: int, spacing: str) -> Floats:
    """Knot frequencies. Both spacings crowd the knots at high frequency, where most of the data are."""
    if spacing == "power-law":
        return np.linspace(lowest**0.3, highest**0.3, count) ** (1 / 0.3)
    from scipy import optimize

    decades = math.log10(highest / lowest)
    powers = np.arange(count - 1)
    ratio = optimize.brentq(lambda ratio: (ratio**powers).sum() - decades, 0, 3)
    # The paper's steps, eq. 26, shrink without limit; a floor keeps many knots apart.
    steps = np.cumsum(np.r_[0, np.maximum(ratio**powers, 2e-3)])
    return lowest * 10 ** (steps * decades / steps[-1])


def edges_between(knots: Floats) -> Floats:
    """Frequencies that cut each interval finely enough for the spline to be constant within a bin."""
    pieces = [np.geomspace(low, high, _BINS_PER_KNOT, endpoint=False) for low, high in itertools.pairwise(knots)]
    return np.concatenate([*pieces, knots[-1:]])


def natural_spline(knots: Floats, values: Floats, points: Floats) -> Floats:
    """The natural cubic spline through `values` (knot, …) at `points` between the knots.

    SciPy's takes a tenth of a second to import, on the way to every run's first iteration.
    """
    steps, table = np.diff(knots), values.reshape(len(knots), -1)
    slopes = np.diff(table, axis=0) / steps[:, None]
    system = np.diag(2 * (steps[:-1] + steps[1:])) + np.diag(steps[1:-1], 1) + np.diag(steps[1:-1], -1)
    curvatures = np.zeros(table.shape)
    curvatures[1:-1] = np.linalg.solve(system, 6 * np.diff(slopes, axis=0))
    cubic = np.diff(curvatures, axis=0) / (6 * steps[:, None])
    linear = slopes - steps[:, None] * (2 * curvatures[:-1] + curvatures[1:]) / 6

    piece = np.clip(knots.searchsorted(points.ravel()) - 1, 0, len(steps) - 1)
    offsets, result = (points.ravel() - knots[piece])[:, None], cubic.take(piece, axis=0)
    for coefficients in (curvatures / 2, linear, table):
        result *= offsets
        result += coefficients.take(piece, axis=0)
    return result.reshape(points.shape + values.shape[1:])


_PROPOSALS = 6
_PROPOSAL_FREEDOM = 30
_BEND_FREEDOM = 2  # heavy tails: the spline stays straight unless the data show a feature
_LOOSE_BEND = 0.2
_SLOPE_SCALE = 10.0


@dataclass(frozen=True)
class SplineNoise(NoiseModel):
    """The correction is a natural cubic spline in ln f, through the values at the knots."""

    knots: Floats
    bend: float = 0.02
    """The scale of the prior on the change, from knot to knot, of the spline's slope."""

    @property
    def size(self) -> int:
        return len(self.knots)

    def correction(self, values: Floats, frequencies: Floats) -> Floats:
        return natural_spline(np.log(self.knots), values, np.log(frequencies.clip(self.knots[0], self.knots[-1])))

    def bin_edges(self, lowest: float, highest: float) -> Floats:
        return edges_between(self.knots)

    def guess(self, spectrum: Spectrum) -> Floats:
        return np.log(spectrum(self.knots) / self.reference(self.knots))

    def fit(self, periodogram: Periodogram) -> Floats:
        return _Conditional(self, periodogram).mode(np.ones(len(self.knots) - 2))[0]

    def update(self, values: Floats, periodogram: Periodogram, sweeps: int, random: np.random.Generator) -> Floats:
        """Each Gibbs sweep draws the stiffness of each bend, and then the values."""
        conditional, draws = _Conditional(self, periodogram), []
        for _ in range(sweeps):
            rates = (_BEND_FREEDOM * self.bend**2 + (conditional.bends @ values) ** 2) / 2
            values = conditional.step(values, random.gamma((_BEND_FREEDOM + 1) / 2, 1 / rates), random)
            draws.append(values)
        return np.array(draws)

    def about(self, reference: Spectrum) -> "SplineNoise":
        return replace(self, reference=reference, bend=_LOOSE_BEND)


class _Conditional:
    """Minus the log-posterior of the knot values, which is convex."""

    def __init__(self, model: SplineNoise, periodogram: Periodogram) -> None:
        self._counts, self._sums = periodogram.counts, periodogram.sums
        identity = np.eye(len(model.knots))
        self._design = model.correction(identity, periodogram.frequencies)
        slopes = np.diff(identity, axis=0) / np.diff(np.log(model.knots))[:, None]
        self.bends = np.diff(slopes, axis=0)
        self._slope_prior = slopes.T @ slopes / _SLOPE_SCALE**2
        weighted = self._design.T * self._counts
        self._log_fit = weighted @ self._design, weighted @ np.log(self._sums / self._counts)

    def _prior(self, stiffness: Floats) -> Floats:
        """The prior's precision matrix."""
        return (self.bends.T * stiffness) @ self.bends + self._slope_prior

    def _cost(self, values: Floats, prior: Floats) -> Floats:
        """Of values (knot) or (knot, point)."""
        levels = self._design @ values
        misfit = self._counts @ levels + self._sums @ np.exp(np.minimum(-levels, 600))
        return misfit + (values * (prior @ values)).sum(axis=0) / 2

    def step(self, values: Floats, stiffness: Floats, random: np.random.Generator) -> Floats:
        """Metropolis–Hastings, with proposals from a Student distribution about the mode whatever the values."""
        mode, factor = self.mode(stiffness)
        steps = random.standard_normal((len(values), _PROPOSALS))
        steps *= np.sqrt(_PROPOSAL_FREEDOM / random.chisquare(_PROPOSAL_FREEDOM, _PROPOSALS))
        points = np.column_stack([values, mode[:, None] + linalg.solve_triangular(factor, steps)])
        distances = np.square(factor @ (points - mode[:, None])).sum(axis=0)
        weights = (_PROPOSAL_FREEDOM + len(values)) / 2 * np.log1p(distances / _PROPOSAL_FREEDOM)
        weights -= self._cost(points, self._prior(stiffness))
        current = 0
        for proposal, threshold in enumerate(-random.standard_exponential(_PROPOSALS), 1):
            if weights[proposal] - weights[current] > threshold:
                current = proposal
        return points[:, current].copy()

    def mode(self, stiffness: Floats) -> tuple[Floats, Floats]:
        """The mode, by Newton's method from a start that only the data set, and the Hessian's upper factor."""
        design, prior = self._design, self._prior(stiffness)
        values = np.linalg.solve(self._log_fit[0] + prior, self._log_fit[1])
        for _ in range(200):
            ratios = self._sums * np.exp(-design @ values)
            gradient = design.T @ (self._counts - ratios) + prior @ values
            factor = linalg.cholesky((design.T * ratios) @ design + prior, check_finite=False)
            step = linalg.cho_solve((factor, False), gradient, check_finite=False)
            if step @ gradient < 1e-3:
                break
            cost = self._cost(values, prior)
            while self._cost(values - step, prior) > cost:
                step /= 2
            values = values - step
        return values, factor


_KNOTS_FOR_BINNING = 30


@dataclass(frozen=True)
class FixedNoise(NoiseModel):
    """The PSD is the reference."""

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
        return edges_between(place_knots(lowest, highest, _KNOTS_FOR_BINNING, "power-law"))

    def guess(self, spectrum: Spectrum) -> Floats:
        return np.empty(0)

    def fit(self, periodogram: Periodogram) -> Floats:
        return np.empty(0)

    def update(self, values: Floats, periodogram: Periodogram, sweeps: int, random: np.random.Generator) -> Floats:
        return np.empty((sweeps, 0))

    def about(self, reference: Spectrum) -> "FixedNoise":
        return replace(self, reference=reference)
