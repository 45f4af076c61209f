"""The nearest maximum of the likelihood of a few sources together, by Levenberg and Marquardt's method."""

import numpy as np

from hpcgaps._blocks.galaxy.sources import COLUMNS, TileGrid, with_amplitudes
from hpcgaps._instrument.source import physical_range
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Complexes, Floats

_MOST_STEPS, _MOST_TRIALS = 25, 4
_SETTLED = 0.1  # a step's gain in 2 ln L
_NUDGE = 1e-6  # in bins, bins per duration and radians
_RIDGE = 1e-6


def polish(grid: TileGrid, data: StripData, points: Floats, low: float, high: float) -> tuple[Floats, float]:
    """The sources, with frequencies between `low` and `high`, and their 2 ln L. `data` still hold their signals."""
    if not len(points):
        return np.empty((0, COLUMNS)), 0.0
    units = np.array([1 / grid.duration, 1 / grid.duration**2, 1.0, 1.0])
    fit, damping = _Fit(grid, data, _confined(points[:, :4], low, high)), 1e-3
    for _ in range(_MOST_STEPS):
        curvature, gradient = fit.slopes(units)
        for _ in range(_MOST_TRIALS):
            damped = curvature + np.diag(damping * np.diag(curvature) + 1.0)
            step = np.linalg.solve(damped, gradient).reshape(-1, 4) * units
            trial = _Fit(grid, data, _confined(fit.points + step, low, high))
            if trial.height > fit.height:
                break
            damping = max(10 * damping, 0.01)
        else:
            break
        gain, fit, damping = trial.height - fit.height, trial, damping / 10
        if gain < _SETTLED:
            break
    return with_amplitudes(fit.points, fit.amplitudes), fit.height


def _confined(points: Floats, low: float, high: float) -> Floats:
    """Within the prior, and carried over the poles."""
    frequency = points[:, 0].clip(low, np.nextafter(high, 0))
    fdot = points[:, 1].clip(*(0.999 * limit for limit in physical_range(frequency)))
    longitude = points[:, 3] + np.pi * (np.cos(points[:, 2]) < 0)
    return np.column_stack([frequency, fdot, np.arcsin(0.999999 * np.sin(points[:, 2])), longitude])


class _Fit:
    """The best amplitudes of sources at these points."""

    def __init__(self, grid: TileGrid, data: StripData, points: Floats) -> None:
        self._grid, self.points = grid, points
        self._residual, self._weight = data.residual.ravel(), data.weight.ravel()
        self._waves = grid.waves(points).reshape(2 * len(points), -1)
        conjugates = self._waves.conj()
        self._weighted = conjugates * self._weight
        self._gram = self._weighted @ self._waves.T
        self._gram[np.diag_indices(len(self._gram))] *= 1 + _RIDGE
        projection = conjugates @ self._residual
        self.amplitudes: Complexes = np.linalg.solve(self._gram, projection)
        self.height = float(np.vdot(self.amplitudes, projection).real)

    def slopes(self, units: Floats) -> tuple[Floats, Floats]:
        """The curvature and the gradient of ln L in the points, with the amplitudes following them."""
        count, amplitudes = len(self.points), self.amplitudes.reshape(-1, 1, 2)
        signals = amplitudes @ self._waves.reshape(count, 2, -1)
        moved = self._grid.waves((self.points[:, None] + _NUDGE * np.diag(units)[2:]).reshape(-1, 4))
        by_angles = ((amplitudes[:, None] @ moved.reshape(count, 2, 2, -1))[:, :, 0] - signals) / _NUDGE
        times = np.tile(self._grid.times / self._grid.duration, len(self._weight) // len(self._grid.times))
        by_frequency = signals * (2j * np.pi * np.array([times, times**2 / 2]))
        derivatives = np.concatenate([by_frequency, by_angles], axis=1).reshape(4 * count, -1)
        shared = self._weighted @ derivatives.T
        curvature = (derivatives * self._weight).view(float) @ derivatives.view(float).T
        curvature -= (shared.conj().T @ np.linalg.solve(self._gram, shared)).real
        left = self._residual - self._weight * signals.sum(axis=0)[0]
        return curvature, derivatives.view(float) @ left.view(float)
