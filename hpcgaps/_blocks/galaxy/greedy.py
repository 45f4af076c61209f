"""The greedy fit of the binaries in one tile, from which the reversible-jump chain starts.

It adds the F-statistic's highest peak while that raises the score, and fits each new source together with those that it
overlaps. In a crowd the first choice is often a blend, so small groups are then taken out and found again in another
order. Only a few sources climb at a time, from a few starts, which makes this far quicker than a band's fit of as many
sources; benchmarks/climbers.py compares the two.
"""

import copy

import numpy as np

from hpcgaps._blocks.galaxy.chain import MOST_SOURCES
from hpcgaps._blocks.galaxy.polish import TileFit, polish
from hpcgaps._blocks.galaxy.scan import scan
from hpcgaps._blocks.galaxy.sources import COLUMNS, TileGrid
from hpcgaps._blocks.galaxy.tiles import spread
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Floats, Ints

_TEMPLATE_MATCH = 0.6  # the share of a peak's 2F that its nearest template seldom falls below
_WORTH_A_JOINT_FIT = 0.8  # the share of the penalty that a new source's 2F must reach; neighbours may hold the rest
_RIVALS = 3  # peaks that are climbed before one is chosen, since the scan ranks them only roughly
_MOST_TOGETHER = 6  # sources in one joint fit, whose cost grows as their square
_LEAST_OVERLAP = 0.05  # sources that overlap less hardly move each other, and are fitted apart
_MOST_TAKEN_OUT = 3  # sources in one rework; more could undo larger blends, but are less often all found again
_FAINTEST_PEAK = 24.0  # the 2F from which a peak is offered to births: an SNR of 5, just under the prior's floor
_LOUDEST_PEAK = 400.0  # the 2F from which a source never dies, and so needs no births
_MOST_RESIDUAL_PEAKS = 8  # bounds the climbs in one call of `peaks`
_SAME_PEAK = 0.9  # the overlap from which two peaks count as one, as in the LDC's rule for a match


class Greedy:
    """A tile's sources, changed so as to raise their score: 2 ln L, less the `threshold` SNR squared for each one."""

    def __init__(
        self,
        grid: TileGrid,
        data: StripData,
        sources: Floats,
        limits: tuple[float, float],
        threshold: float,
        random: np.random.Generator,
        known: Floats | None = None,
    ) -> None:
        """Start from the `sources`, which the `data` have subtracted. All stay within the `limits` of frequency (Hz).

        `known` holds the result of an earlier call of `peaks`, which the next call extends.
        """
        self._grid, self._limits, self._penalty, self._random = grid, limits, threshold**2, random
        self._weight, self._residual = data.weight, data.residual
        self.sources, self._signals, self._score = sources, grid.signals(sources), 0.0
        self._peaks: list[Floats] = [] if known is None else [np.column_stack([known[:, :4], known[:, 4] ** 2])]

    def refit(self) -> None:
        """Fit each source again with its neighbours, and drop those that no longer raise the score."""
        for frequency in self.sources[np.argsort(-self._squared_snrs()), 0]:
            if len(self.sources):
                self._refit(self._group_of(self._nearest(frequency)))
        self._prune(*self._limits)

    def grow(self, low: float, high: float, any_rival: bool = False) -> None:
        """Add sources between these frequencies. With `any_rival`, the first is a random one of the best peaks."""
        low, high = max(low, self._limits[0]), min(high, self._limits[1])
        apart = 2 * spread(high, self._grid.duration)
        while len(self.sources) < MOST_SOURCES and self._data().power > _TEMPLATE_MATCH * self._penalty:
            points, two_f = scan(self._grid, self._data(), low, high, self._random)
            score = self._score
            while len(points) and two_f[0] > _TEMPLATE_MATCH * self._penalty:
                near = np.abs(points[:, 0] - points[0, 0]) < apart
                self._add_one(points[near & (two_f > _TEMPLATE_MATCH * two_f[0])][:_RIVALS], any_rival)
                points, two_f, any_rival = points[~near], two_f[~near], False
            if self._score <= score:
                break

    def rework(self, frequency: float, expected: Floats | None = None) -> None:
        """Take out the source nearest to `frequency` and some that overlap it, search there, and keep the better fit.

        The search begins at the best of the `expected` points (point, 4), if there are any.
        """
        if not len(self.sources):
            return
        trial, group = copy.copy(self), self._group_of(self._nearest(frequency))
        taken = group[: self._random.integers(1, _MOST_TAKEN_OUT + 1)]
        reach = modulation_width(frequency) / 2
        low, high = self.sources[taken, 0].min() - reach, self.sources[taken, 0].max() + reach
        trial._replace(taken, np.empty((0, COLUMNS)))
        if expected is not None and len(expected):
            trial._add_one(
                expected[[TileFit(self._grid, trial._data(), expected[:, None]).two_f.argmax()]], any_rival=False
            )
        trial.grow(low, high, any_rival=self._random.random() < 0.5)
        trial._prune(low - reach, high + reach)
        self._keep_if_better(trial)

    def peaks(self, low: float, high: float) -> Floats:
        """Return the places near which the chain proposes births, as rows of a point and its SNR.

        They are the faint sources, the peaks that were climbed on the way, and the peaks of the residual.
        """
        points, two_f = scan(self._grid, self._data(), low, high, self._random)
        for point in points[two_f > _FAINTEST_PEAK][:_MOST_RESIDUAL_PEAKS]:
            self._climb(point[None])
        peaks = np.vstack([np.column_stack([self.sources[:, :4], self._squared_snrs()]), *self._peaks])
        frequencies, two_f = peaks[:, 0], peaks[:, 4]
        peaks = peaks[(frequencies >= low) & (frequencies < high) & (two_f > _FAINTEST_PEAK) & (two_f < _LOUDEST_PEAK)]
        waves = self._grid.waves(peaks[:, :4]).reshape(len(peaks), 2 * self._weight.size)
        waves /= np.linalg.norm(waves, axis=1, keepdims=True)
        repeats = np.triu(np.abs(waves.conj() @ waves.T) > _SAME_PEAK, 1).any(axis=0)
        return np.column_stack([peaks[~repeats, :4], np.sqrt(peaks[~repeats, 4])])

    def _data(self, restored: Ints | None = None) -> StripData:
        """Return the residual, with the signals of the `restored` sources added back."""
        if restored is None:
            return StripData(self._residual, self._weight)
        return StripData(self._residual + self._weight * self._signals[restored].sum(axis=0), self._weight)

    def _squared_snrs(self) -> Floats:
        return (np.square(np.abs(self._signals)) * self._weight).sum(axis=(1, 2))

    def _nearest(self, frequency: float) -> int:
        return int(np.abs(self.sources[:, 0] - frequency).argmin())

    def _group_of(self, index: int) -> Ints:
        """Return the index of this source, then of those that overlap it most, even if a little off in frequency."""
        products = (self._signals * (self._signals[index].conj() * self._weight)).sum(axis=1)
        ramp = np.sqrt(12) * self._grid.times / self._grid.duration
        overlaps = np.hypot(np.abs(products.sum(axis=1)), np.abs(products @ ramp))
        squared_snrs = self._squared_snrs()
        overlaps /= np.sqrt(squared_snrs * squared_snrs[index])
        overlaps[index] = np.inf
        order = np.argsort(-overlaps, kind="stable")[:_MOST_TOGETHER]
        return order[overlaps[order] > _LEAST_OVERLAP]

    def _replace(self, old: Ints, new: Floats) -> None:
        """Swap the `old` sources for the `new`. No array is changed in place, so a shallow copy is a trial."""
        signals = self._grid.signals(new)
        change = signals.sum(axis=0) - self._signals[old].sum(axis=0)
        weighted = self._weight * change
        self._score += np.vdot(change, 2 * self._residual - weighted).real - self._penalty * (len(new) - len(old))
        self._residual = self._residual - weighted
        self.sources = np.vstack([np.delete(self.sources, old, axis=0), new])
        self._signals = np.concatenate([np.delete(self._signals, old, axis=0), signals])

    def _keep_if_better(self, trial: "Greedy") -> None:
        if trial._score > self._score:
            vars(self).update(vars(trial))

    def _refit(self, group: Ints) -> None:
        self._replace(group, self._polished(self._data(group), self.sources[group]))

    def _polished(self, data: StripData, sources: Floats) -> Floats:
        if not len(sources):
            return sources
        points, _ = polish(self._grid, data, sources[None, :, :4], *self._limits)
        return TileFit(self._grid, data, points).sources()

    def _climb(self, points: Floats) -> tuple[Floats, Floats]:
        """Climb from each point and from its mirror image in the ecliptic, and note the best peaks for births.

        Returns the higher of each two peaks (point, 4) and its 2F, the highest first.
        """
        direct, direct_two_f = polish(self._grid, self._data(), points[:, None], *self._limits)
        mirrored, mirrored_two_f = polish(self._grid, self._data(), direct * [1, 1, -1, 1], *self._limits)
        peaks, two_f = np.hstack([direct, mirrored]), np.column_stack([direct_two_f, mirrored_two_f])
        self._peaks.append(np.dstack([peaks, two_f])[two_f > two_f.max() - _FAINTEST_PEAK])
        order = np.argsort(-two_f.max(axis=1), kind="stable")
        return peaks[order, two_f.argmax(axis=1)[order]], two_f.max(axis=1)[order]

    def _add_one(self, points: Floats, any_rival: bool) -> None:
        peaks, two_f = self._climb(points)
        chosen = self._random.integers(len(peaks)) if any_rival else 0
        if two_f[chosen] < _WORTH_A_JOINT_FIT * self._penalty:
            return
        trial = copy.copy(self)
        trial._replace(np.empty(0, int), TileFit(self._grid, self._data(), peaks[chosen, None, None]).sources())
        if len(group := trial._group_of(len(trial.sources) - 1)) > 1:
            trial._refit(group)
        self._keep_if_better(trial)

    def _prune(self, low: float, high: float) -> None:
        """Drop each source that is faint, or much like its neighbours, if they score better when fitted without it."""
        order = np.argsort(self._squared_snrs(), kind="stable")
        for frequency in self.sources[order, 0]:
            if not low <= frequency <= high or not len(self.sources):
                continue
            group = self._group_of(self._nearest(frequency))
            signals = self._signals[group].reshape(len(group), -1)
            gram = (signals.conj() * self._weight.ravel()) @ signals.T
            unshared_power = 1 / np.linalg.inv(gram + 1e-9 * np.diag(np.diag(gram)))[0, 0].real
            if unshared_power > max(2 * self._penalty, gram[0, 0].real / 2):
                continue
            trial = copy.copy(self)
            trial._replace(group, self._polished(self._data(group), self.sources[group[1:]]))
            self._keep_if_better(trial)
