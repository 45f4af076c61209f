"""The F-statistic of a few sources together in a tile, and the climb to its nearest maximum.

A point is a source's frequency (Hz), fdot (Hz/s), latitude and longitude. Several sets of sources are fitted side by
side, each to the same data, so points have the shape (set, source, 4).
"""

import numpy as np

from hpcgaps._blocks.galaxy.fdot_prior import highest_fdot, ordinary_fdots
from hpcgaps._blocks.galaxy.sources import TileGrid, with_amplitudes
from hpcgaps._inference.climb import Trial, fit_amplitudes, levenberg_marquardt, reduced_curvature
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Bools, Floats

FDOT_MARGIN = 1e-3
"""The share of the ordinary range of fdot by which climbs keep within its ends."""

_NUDGE = 1e-6  # the step of a finite difference on the sky, in radians: far above rounding, far below any curvature
_RIDGE = 1e-6  # the share added to the Gram matrix's diagonal, so that two sources at one point can be fitted


def polish(grid: TileGrid, data: StripData, points: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    """Return the maximum of the F-statistic nearest to each set of `points`, and the 2F (set,) there.

    Frequencies stay between `low` and `high`. The `data` must still hold the signals of these sources. A source stays
    within the ordinary range of fdot, unless it starts in the prior's tail in some set.
    """
    may_be_heavy = np.max(in_tail(grid, points), axis=0)

    def evaluate(points: Floats) -> Trial:
        points, limits_met = _confined(grid, points, low, high, may_be_heavy)
        fit = TileFit(grid, data, points)
        return Trial(points, fit.two_f / 2, limits_met, fit.slopes)

    units = np.array([1 / grid.duration, 1 / grid.duration**2, 1.0, 1.0])
    maxima, log_likelihoods = levenberg_marquardt(evaluate, points, units)
    return maxima, 2 * log_likelihoods


def in_tail(grid: TileGrid, points: Floats) -> Bools:
    """Tell which `points` (…, 4) have an fdot above the ordinary range."""
    return points[..., 1] > ordinary_fdots(points[..., 0], grid.fdots)[1]


def _confined(grid: TileGrid, points: Floats, low: float, high: float, may_be_heavy: Bools) -> tuple[Floats, Floats]:
    """Bring points strictly within the prior, and return them with their `Trial.limits_met`.

    A point that has passed a pole comes down on the other side.
    """
    lower, upper = np.full(points.shape, -np.inf), np.full(points.shape, np.inf)
    lower[..., 0], upper[..., 0] = low, np.nextafter(high, 0)
    frequencies = points[..., 0].clip(low, high)
    lowest, top = ordinary_fdots(frequencies, grid.fdots)
    highest = np.where(may_be_heavy, highest_fdot(frequencies, grid.duration, grid.fdots), top)
    margin = FDOT_MARGIN * (top - lowest)
    lower[..., 1], upper[..., 1] = lowest + margin, highest - margin
    confined = points.clip(lower, upper)
    confined[..., 2] = np.arcsin(0.999999 * np.sin(points[..., 2]))
    confined[..., 3] += np.pi * (np.cos(points[..., 2]) < 0)
    return confined, (confined == upper) - (confined == lower).astype(float)


class TileFit:
    """The best amplitudes of each set of sources at these `points`, and the set's `two_f`.

    Each source has two `waves` (set, wave, channel × time), whose inner products are the `gram` (set, wave, wave).
    """

    def __init__(self, grid: TileGrid, data: StripData, points: Floats) -> None:
        self._grid, self._points = grid, points
        self._residual, self._weight = data.residual.ravel(), data.weight.ravel()
        self.waves = grid.waves(points.reshape(-1, 4)).reshape(len(points), -1, self._weight.size)
        conjugates = self.waves.conj()
        self._weighted = conjugates * self._weight
        self.gram = (self._weighted @ self.waves.mT) * (1 + _RIDGE * np.eye(self.waves.shape[1]))
        self.amplitudes, two_f = fit_amplitudes(self.gram, conjugates @ self._residual[:, None])
        self.two_f = two_f[:, 0]

    def sources(self) -> Floats:
        """Return the fitted sources of all sets, as rows."""
        return with_amplitudes(self._points.reshape(-1, 4), self.amplitudes)

    def slopes(self, chosen: Bools) -> tuple[Floats, Floats]:
        """Return the Fisher matrix and the gradient of ln L for the `chosen` sets, with the amplitudes at their best.

        The frequency is in bins, fdot in bins per duration, and angles in radians. The derivatives by the first two
        are those of the phase alone.
        """
        sets = slice(None) if chosen.all() else chosen  # a slice copies nothing
        points, size = self._points[sets], self._weight.size
        amplitudes = self.amplitudes[sets].reshape(-1, 1, 2)
        signals = amplitudes @ self.waves[sets].reshape(-1, 2, size)
        nudged = self._grid.waves((points[..., None, :] + _NUDGE * np.eye(4)[2:]).reshape(-1, 4))
        by_angles = ((amplitudes[:, None] @ nudged.reshape(-1, 2, 2, size))[:, :, 0] - signals) / _NUDGE
        times = np.tile(self._grid.times / self._grid.duration, size // len(self._grid.times))
        by_frequency = signals * (2j * np.pi * np.array([times, times**2 / 2]))
        derivatives = np.concatenate([by_frequency, by_angles], axis=1).reshape(len(points), -1, size)
        curvature = (derivatives * self._weight).view(float) @ derivatives.view(float).mT
        residuals = self._residual - self._weight * signals.reshape(len(points), -1, size).sum(axis=1)
        gradient = np.vecdot(derivatives.view(float), residuals.view(float)[:, None])
        return reduced_curvature(curvature, self.gram[sets], self._weighted[sets] @ derivatives.mT), gradient
