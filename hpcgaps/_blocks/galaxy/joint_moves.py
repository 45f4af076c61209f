"""Two dear moves of a tile's chain, which are shaped by the exact Fisher matrix of a few sources.

The moves of moves.py change one source at a time, with a Fisher matrix that knows only the signal's phase. They creep
where two sources overlap, and where the antenna pattern alone fixes the position, as in short data. The moves here cost
as much as a hundred of theirs, so they are made only in those two cases. One moves all the sources in a few frequency
bins together, and the other carries a source from one mode on the sky to another.
"""

import math
from dataclasses import dataclass

import numpy as np

from hpcgaps._blocks.galaxy.peaks import lacks_doppler
from hpcgaps._blocks.galaxy.polish import TileFit
from hpcgaps._blocks.galaxy.prior import DISTINCT_SNR, HELD, LOW, allows, log_intensity, typical_snr
from hpcgaps._blocks.galaxy.proposals import STIFF, fdot_scatter
from hpcgaps._blocks.galaxy.sources import COLUMNS, OWNER, TileGrid, amplitudes_of, with_amplitudes
from hpcgaps._instrument.sky import unit_vector
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Bools, Complexes, Floats

_WINDOW = 5  # bins; sources overlap strongly within about two, and such a pair should usually fall in one window
_MOST_TOGETHER = 5  # sources; the posterior of more is seldom near enough to a Gaussian for a move to pass
_SHARE_MOVED = 0.4  # of the windows, unless a named binary takes part; the cheap moves use the time better
_LOUD_WITHOUT_DOPPLER = 9.0  # the SNR below which a source's modes are so wide that the plain steps and jumps serve
_ALL_BUT_FDOT = np.array([0, 2, 3])  # the columns that a change of mode changes
_MEMORIES = (0.0, 0.5, 0.9)  # ρ: 0 draws anew if the posterior is Gaussian, and the others pass if it is curved


class _Group:
    """Some sources at their `points` (source, 4), and the Gaussians that approximate their posterior there."""

    def __init__(self, grid: TileGrid, data: StripData, priors: Floats, points: Floats) -> None:
        """There is one of the `priors` for each source."""
        self._data, self._priors, self.points = data, priors, points
        self._fit = TileFit(grid, data, points[None])
        self._amplitude_root = np.linalg.cholesky(self._fit.gram[0]).conj().T
        (fisher,), (gradient,) = self._fit.slopes(np.ones(1, bool))
        # The prior bounds the directions that the data leave free: by a bin, by the scatter of fdot, and by a radian.
        snrs = np.sqrt(
            (np.square(np.abs(self.signals(self._fit.amplitudes.reshape(-1, 2)))) * data.weight)
            .sum(axis=(1, 2))
            .clip(1)
        )
        precisions = np.ones(points.shape)
        precisions[:, 1] = (np.array(list(map(fdot_scatter, priors, points, snrs))) * grid.duration**2) ** -2
        self.precision = fisher + np.diag((precisions + STIFF * priors[:, HELD : HELD + 4]).ravel())
        self._root, self._to_the_peak = np.linalg.cholesky(self.precision).T, np.linalg.solve(self.precision, gradient)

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
        for prior, point, (right, left) in zip(self._priors, self.points, amplitudes.tolist(), strict=True):
            total += log_intensity(prior, point, right, left)
        return total + np.vdot(whitened, whitened).real / 2 - 2 * np.log(self._amplitude_root.diagonal().real).sum()


def move_groups(
    grid: TileGrid, data: StripData, priors: Floats, peaks: Floats, sources: Floats, random: np.random.Generator
) -> StripData:
    """Cut the tile into windows of apparent frequency at a random offset, and move the sources of each that needs it.

    `sources` are rows with an SNR and an OWNER among the `priors`, and are changed in place.
    `data` has them subtracted, and so has the result. No
    source may leave its window, and only loud sources move, and stay so. Hence the choice of a group does not
    depend on what the move changes.
    """
    width, ambiguous = _WINDOW / grid.duration, lacks_doppler(priors[0, LOW], grid.duration)
    start = priors[0, LOW] - width * random.random()
    windows, windows_of_peaks = ((grid.apparent_frequencies(rows) - start) // width for rows in (sources, peaks))
    loud = _are_loud(grid, priors[0], sources[:, :4], amplitudes_of(sources))
    for number in np.unique(windows[loud]):
        if len(priors) == 1 and random.random() > _SHARE_MOVED:
            continue
        members, low = np.flatnonzero((windows == number) & loud), start + number * width
        window = _Window(grid, data, priors, low, low + width, random)
        if (1 if ambiguous else 2) <= len(members) <= _MOST_TOGETHER:
            sources[members] = window.step(sources[members])
        if ambiguous and len(modes := peaks[windows_of_peaks == number, :4]) > 1:
            chosen = random.choice(members, 1)
            if not sources[chosen, OWNER]:  # a named binary has its ladder for that
                sources[chosen] = window.change_mode(sources[chosen], modes)
        data = window.data
    return data


@dataclass
class _Window:
    """The Metropolis–Hastings moves between two apparent frequencies. Each returns its sources, and updates `data`."""

    grid: TileGrid
    data: StripData
    priors: Floats
    low: float
    high: float
    random: np.random.Generator

    def step(self, sources: Floats) -> Floats:
        """Take an autoregressive step about the peak of the local Gaussian, whose density is evaluated both ways."""
        memory, restored = self.random.choice(_MEMORIES), self._restored(sources)
        priors = self.priors[sources[:, OWNER].astype(int)]
        old = _Group(self.grid, restored, priors, sources[:, :4])
        step = old.draw_step(memory, self.random)
        if not self._allows(priors, points := old.points + step.reshape(-1, 4) * self._units):
            return sources
        new = _Group(self.grid, restored, priors, points)
        hastings = new.log_density_of_step(memory, -step) - old.log_density_of_step(memory, step)
        return self._accept_or_reject(sources, old, new, memory, hastings)

    def change_mode(self, source: Floats, modes: Floats) -> Floats:
        """Carry one `source` (1, column) from the nearest of the `modes` (mode, 4) to another, and keep its fdot.

        Its offset from the peak stays the same in standard deviations, so the Jacobian is the ratio of the peaks'
        volumes. The map undoes itself if the other mode is then the nearest, and it is rejected otherwise.
        """
        first = _nearest(modes, source[0])
        second = (first + int(self.random.integers(1, len(modes)))) % len(modes)
        restored, units, priors = self._restored(source), self._units[_ALL_BUT_FDOT], self.priors[:1]
        precisions = [_Group(self.grid, restored, priors, modes[[mode]]).precision for mode in (first, second)]
        here, there = np.linalg.cholesky(np.array(precisions)[:, _ALL_BUT_FDOT][..., _ALL_BUT_FDOT]).mT
        offset = (source[0, _ALL_BUT_FDOT] - modes[first, _ALL_BUT_FDOT]) / units
        offset[2] = math.remainder(offset[2], 2 * math.pi)
        offset, point = np.linalg.solve(there, here @ offset), source[:, :4].copy()
        point[0, _ALL_BUT_FDOT] = modes[second, _ALL_BUT_FDOT] + offset * units
        if abs(offset[2]) >= math.pi or not self._allows(priors, point) or _nearest(modes, point[0]) != second:
            return source
        old, new = (_Group(self.grid, restored, priors, points) for points in (source[:, :4], point))
        return self._accept_or_reject(source, old, new, 0.0, np.log(here.diagonal() / there.diagonal()).sum())

    def _accept_or_reject(self, sources: Floats, old: _Group, new: _Group, memory: float, hastings: float) -> Floats:
        """The whitened amplitudes u go to ρ u + √(1 − ρ²) z, which is in detailed balance with their own Gaussian."""
        before, fresh = amplitudes_of(sources), self.random.standard_normal(4 * len(sources)).view(complex)
        after = new.amplitudes(memory * old.whitened(before) + math.sqrt(1 - memory**2) * fresh)
        points, amplitudes = np.vstack([old.points, new.points]), np.vstack([before, after])
        if not _are_loud(self.grid, self.priors[0], points, amplitudes).all():
            return sources
        if not new.log_weight(after) - old.log_weight(before) + hastings > -self.random.standard_exponential():
            return sources
        signals, weight = new.signals(after), self.data.weight
        self.data = StripData(self.data.residual - weight * (signals - old.signals(before)).sum(axis=0), weight)
        snrs = np.sqrt((np.square(np.abs(signals)) * weight).sum(axis=(1, 2)).clip(0))
        return np.column_stack([with_amplitudes(new.points, after), snrs, sources[:, OWNER]])

    @property
    def _units(self) -> Floats:
        """Those of the Fisher matrix, in Hz, Hz/s and radians."""
        return np.array([1 / self.grid.duration, 1 / self.grid.duration**2, 1, 1])

    def _restored(self, sources: Floats) -> StripData:
        weight = self.data.weight
        return StripData(self.data.residual + weight * self.grid.signal(sources[:, :COLUMNS]), weight)

    def _allows(self, priors: Floats, points: Floats) -> bool:
        apparent = self.grid.apparent_frequencies(points)
        return bool(np.all((apparent >= self.low) & (apparent < self.high))) and all(
            allows(self.priors[0], point) and allows(prior, point) for prior, point in zip(priors, points, strict=True)
        )


def _are_loud(grid: TileGrid, prior: Floats, points: Floats, amplitudes: Complexes) -> Bools:
    least = _LOUD_WITHOUT_DOPPLER if lacks_doppler(prior[LOW], grid.duration) else DISTINCT_SNR
    pairs = zip(points[:, 0].tolist(), amplitudes.tolist(), strict=True)
    return np.array([typical_snr(prior, frequency, *both) > least for frequency, both in pairs], bool)


def _nearest(modes: Floats, point: Floats) -> int:
    """Return the index of the mode that lies nearest to the `point` on the sky."""
    return int(np.argmax(unit_vector(modes[:, 2], modes[:, 3]) @ unit_vector(point[2], point[3])))
