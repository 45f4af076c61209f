"""A move of all the sources in a few frequency bins together, shaped by their joint Fisher matrix.

The moves of moves.py change one source at a time, with a Fisher matrix that knows only the signal's phase. They creep
where two sources overlap, and in short data, where the antenna pattern alone fixes a long ridge on the sky. This move
costs as much as a hundred of theirs, so it is made only in those two cases.
"""

import math

import numpy as np

from hpcgaps._blocks.galaxy.fdot_prior import fdot_limits
from hpcgaps._blocks.galaxy.polish import TileFit
from hpcgaps._blocks.galaxy.prior import FDOT, LOW, allows, log_intensity
from hpcgaps._blocks.galaxy.sources import COLUMNS, SNR, TileGrid, amplitudes_of, with_amplitudes
from hpcgaps._instrument.constants import YEAR
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Complexes, Floats

_WINDOW = 5  # bins; sources overlap strongly within about two, and such a pair should usually fall in one window
_MOST_TOGETHER = 5  # sources; the posterior of more is seldom near enough to a Gaussian for a move to pass
_SHORT = YEAR / 2  # in less than this, the Doppler shift does not yet rule a source's position
_MEMORIES = (0.0, 0.5, 0.9)  # ρ: 0 draws anew if the posterior is Gaussian, and the others pass if it is curved


class _Group:
    """Some sources at their `points` (source, 4), and the Gaussians that approximate their posterior there."""

    def __init__(self, grid: TileGrid, data: StripData, prior: Floats, points: Floats) -> None:
        self._grid, self._data, self._prior, self.points = grid, data, prior, points
        self._fit = TileFit(grid, data, points[None])
        self._amplitude_root = np.linalg.cholesky(self._fit.gram[0]).conj().T
        (fisher,), (gradient,) = self._fit.slopes(np.ones(1, bool))
        # The prior bounds the directions that the data leave free: by a bin, by the range of fdot, and by a radian.
        lowest, top, _ = fdot_limits(prior[FDOT:], points[:, 0].mean())
        precisions = np.ones(points.shape)
        precisions[:, 1] = 12 / ((np.maximum(top, points[:, 1]) - lowest) * grid.duration**2) ** 2
        precision = fisher + np.diag(precisions.ravel())
        self._root, self._to_the_peak = np.linalg.cholesky(precision).T, np.linalg.solve(precision, gradient)

    def draw_step(self, memory: float, random: np.random.Generator) -> Floats:
        """Draw a step that keeps the share `memory` of the points' offset from the peak. Its units are the Fisher's."""
        scatter = np.linalg.solve(self._root, random.standard_normal(self.points.size))
        return (1 - memory) * self._to_the_peak + math.sqrt(1 - memory**2) * scatter

    def log_density_of_step(self, memory: float, step: Floats) -> float:
        scatter = self._root @ (step - (1 - memory) * self._to_the_peak)
        return np.log(self._root.diagonal()).sum() - scatter @ scatter / (2 * (1 - memory**2))

    def whitened(self, amplitudes: Complexes) -> Complexes:
        """Return the amplitudes' offsets from their best values, in standard deviations."""
        return self._amplitude_root @ (amplitudes.ravel() - self._fit.amplitudes.ravel())

    def amplitudes(self, whitened: Complexes) -> Complexes:
        return (self._fit.amplitudes.ravel() + np.linalg.solve(self._amplitude_root, whitened)).reshape(-1, 2)

    def signals(self, amplitudes: Complexes) -> Complexes:
        """Return each source's envelope (source, channel, time)."""
        waves = self._fit.waves.reshape(len(amplitudes), 2, *self._data.weight.shape)
        return (amplitudes[:, :, None, None] * waves).sum(axis=1)

    def log_weight(self, amplitudes: Complexes) -> float:
        """Return ln of the posterior's density over that of the amplitudes' Gaussian, up to a constant."""
        signal, whitened = self.signals(amplitudes).sum(axis=0), self.whitened(amplitudes)
        total = np.vdot(signal, self._data.residual - self._data.weight * signal / 2).real
        for point, (right, left) in zip(self.points, amplitudes.tolist(), strict=True):
            total += log_intensity(self._prior, point, right, left)
        return total + np.vdot(whitened, whitened).real / 2 - 2 * np.log(self._amplitude_root.diagonal().real).sum()


def move_groups(
    grid: TileGrid, data: StripData, prior: Floats, sources: Floats, random: np.random.Generator
) -> StripData:
    """Cut the tile into windows at a random offset, and move the sources of each window that needs it.

    `sources` are rows with an SNR, and are changed in place. `data` has them subtracted, and so has the result. No
    source may leave its window, so the choice of a group does not depend on what the move changes.
    """
    width = _WINDOW / grid.duration
    start = prior[LOW] - width * random.random()
    windows = ((sources[:, 0] - start) // width).astype(int)
    for window in np.unique(windows):
        members, low = np.flatnonzero(windows == window), start + window * width
        if (1 if grid.duration < _SHORT else 2) <= len(members) <= _MOST_TOGETHER:
            sources[members], data = _move(grid, data, prior, sources[members], (low, low + width), random)
    return data


def _move(
    grid: TileGrid,
    data: StripData,
    prior: Floats,
    sources: Floats,
    limits: tuple[float, float],
    random: np.random.Generator,
) -> tuple[Floats, StripData]:
    """Make one Metropolis–Hastings move of these sources, and return them and the data with them subtracted.

    The points take an autoregressive step about the peak of the local Gaussian, whose density is evaluated both ways.
    The whitened amplitudes u go to ρ u + √(1 − ρ²) z, which is in detailed balance with their own Gaussian.
    """
    memory = random.choice(_MEMORIES)
    restored = StripData(data.residual + data.weight * grid.signal(sources[:, :COLUMNS]), data.weight)
    old, old_amplitudes = _Group(grid, restored, prior, sources[:, :4]), amplitudes_of(sources)
    step = old.draw_step(memory, random)
    points = old.points + step.reshape(-1, 4) / [grid.duration, grid.duration**2, 1, 1]
    if not all(limits[0] <= point[0] < limits[1] and allows(prior, point) for point in points):
        return sources, data
    new, fresh = _Group(grid, restored, prior, points), random.standard_normal(4 * len(points)).view(complex)
    amplitudes = new.amplitudes(memory * old.whitened(old_amplitudes) + math.sqrt(1 - memory**2) * fresh)
    log_ratio = new.log_weight(amplitudes) - old.log_weight(old_amplitudes)
    log_ratio += new.log_density_of_step(memory, -step) - old.log_density_of_step(memory, step)
    if not log_ratio > -random.standard_exponential():
        return sources, data
    signals = new.signals(amplitudes)
    moved = np.empty_like(sources)
    moved[:, :COLUMNS] = with_amplitudes(points, amplitudes)
    moved[:, SNR] = np.sqrt((np.square(np.abs(signals)) * data.weight).sum(axis=(1, 2)).clip(0))
    return moved, StripData(restored.residual - data.weight * signals.sum(axis=0), data.weight)
