"""A PSD that is a reference times a sampled spline, and P1: its update under the Whittle likelihood."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from hpcgaps._noise.autoregression import Spectrum
from hpcgaps._noise.knots import edges_between, natural_spline
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._types import Floats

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
