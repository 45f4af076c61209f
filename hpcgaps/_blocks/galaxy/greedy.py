"""The greedy fit of one tile, which starts the chain.

It adds the F-statistic's highest peak while that pays, and fits each new source together with those that it overlaps.
In a crowd the first choice is often a blend, so small groups are then taken out and found again in another order.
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

_TEMPLATE_MATCH = 0.6  # of a peak's 2F, which its nearest template seldom falls below
_RIVALS = 3  # peaks that are climbed before one is chosen
_MOST_TOGETHER = 6
_LEAST_OVERLAP = 0.05
_NOTABLE = 24.0  # the 2F from which a peak is offered to births
_MOST_LEFT = 8  # of the residual's peaks
_SURE = 400.0  # and from which no source would die


class Greedy:
    """The score of a set of sources is 2 ln L, less the threshold's square for each."""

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
        """`data` have the `sources` subtracted. Those stay within the `limits` of frequency. `known` are `peaks`."""
        self._grid, self._limits, self._price, self._random = grid, limits, threshold**2, random
        self._weight, self._residual = data.weight, data.residual
        self.sources, self._signals, self._score = sources, grid.signals(sources), 0.0
        self._peaks: list[Floats] = [] if known is None else [np.column_stack([known[:, :4], known[:, 4] ** 2])]

    def refit(self) -> None:
        """Fit each source again with its neighbours, and drop those that no longer pay."""
        for frequency in self.sources[np.argsort(-self._powers()), 0]:
            if len(self.sources):
                self._refit(self._group_of(self._nearest(frequency)))
        self._prune(*self._limits)

    def grow(self, low: float, high: float, gamble: bool = False) -> None:
        """Add sources between these frequencies. A `gamble` takes any of the best peaks first."""
        low, high = max(low, self._limits[0]), min(high, self._limits[1])
        apart = 2 * spread(high, self._grid.duration)
        while len(self.sources) < MOST_SOURCES and self._data().power > _TEMPLATE_MATCH * self._price:
            points, heights = scan(self._grid, self._data(), low, high, self._random)
            score = self._score
            while len(points) and heights[0] > _TEMPLATE_MATCH * self._price:
                near = np.abs(points[:, 0] - points[0, 0]) < apart
                self._add_one(points[near & (heights > _TEMPLATE_MATCH * heights[0])][:_RIVALS], gamble)
                points, heights, gamble = points[~near], heights[~near], False
            if self._score <= score:
                break

    def rework(self, frequency: float, expected: Floats | None = None) -> None:
        """Take out the source nearest to `frequency` and some that overlap it, search there, and keep the better.

        That search begins at the best of the `expected` points.
        """
        if not len(self.sources):
            return
        trial, group = copy.copy(self), self._group_of(self._nearest(frequency))
        taken = group[: self._random.integers(1, 4)]
        reach = modulation_width(frequency) / 2
        low, high = self.sources[taken, 0].min() - reach, self.sources[taken, 0].max() + reach
        trial._replace(taken, np.empty((0, COLUMNS)))
        if expected is not None and len(expected):
            trial._add_one(expected[[TileFit(self._grid, trial._data(), expected[:, None]).two_f.argmax()]], gamble=False)
        trial.grow(low, high, gamble=self._random.random() < 0.5)
        trial._prune(low - reach, high + reach)
        if trial._score > self._score:
            self.sources, self._signals, self._residual = trial.sources, trial._signals, trial._residual
            self._score = trial._score

    def peaks(self, low: float, high: float) -> Floats:
        """Rows of a point and its SNR: the faint sources, the peaks that were climbed, and those of the residual."""
        points, heights = scan(self._grid, self._data(), low, high, self._random)
        for point in points[heights > _NOTABLE][:_MOST_LEFT]:
            self._climb(point[None])
        own = np.column_stack([self.sources[:, :4], self._powers()])
        peaks = np.vstack([own, *self._peaks])
        peaks = peaks[(peaks[:, 0] >= low) & (peaks[:, 0] < high) & (peaks[:, 4] > _NOTABLE) & (peaks[:, 4] < _SURE)]
        waves = self._grid.waves(peaks[:, :4]).reshape(len(peaks), 2 * self._weight.size)
        waves /= np.linalg.norm(waves, axis=1, keepdims=True)
        repeats = np.triu(np.abs(waves.conj() @ waves.T) > 0.9, 1).any(axis=0)
        return np.column_stack([peaks[~repeats, :4], np.sqrt(peaks[~repeats, 4])])

    def _data(self, without: Ints | None = None) -> StripData:
        """Less all sources, but those that it is `without`."""
        if without is None:
            return StripData(self._residual, self._weight)
        return StripData(self._residual + self._weight * self._signals[without].sum(axis=0), self._weight)

    def _powers(self) -> Floats:
        """Each source's SNR²."""
        return (np.square(np.abs(self._signals)) * self._weight).sum(axis=(1, 2))

    def _nearest(self, frequency: float) -> int:
        return int(np.abs(self.sources[:, 0] - frequency).argmin())

    def _group_of(self, index: int) -> Ints:
        """That source, and then those that it overlaps most, allowing for a small shift in frequency."""
        products = (self._signals * (self._signals[index].conj() * self._weight)).sum(axis=1)
        ramp = np.sqrt(12) * self._grid.times / self._grid.duration
        overlaps = np.hypot(np.abs(products.sum(axis=1)), np.abs(products @ ramp))
        powers = self._powers()
        overlaps /= np.sqrt(powers * powers[index])
        overlaps[index] = np.inf
        order = np.argsort(-overlaps, kind="stable")[:_MOST_TOGETHER]
        return order[overlaps[order] > _LEAST_OVERLAP]

    def _replace(self, old: Ints, new: Floats) -> None:
        """No array is changed in place, so that a shallow copy is a trial."""
        signals = self._grid.signals(new)
        change = signals.sum(axis=0) - self._signals[old].sum(axis=0)
        weighted = self._weight * change
        self._score += np.vdot(change, 2 * self._residual - weighted).real - self._price * (len(new) - len(old))
        self._residual = self._residual - weighted
        self.sources = np.vstack([np.delete(self.sources, old, axis=0), new])
        self._signals = np.concatenate([np.delete(self._signals, old, axis=0), signals])

    def _refit(self, group: Ints) -> None:
        self._replace(group, self._polished(self._data(group), self.sources[group]))

    def _polished(self, data: StripData, sources: Floats) -> Floats:
        if not len(sources):
            return sources
        points, _ = polish(self._grid, data, sources[None, :, :4], *self._limits)
        return TileFit(self._grid, data, points).sources()

    def _climb(self, points: Floats) -> tuple[Floats, Floats]:
        """The peak near each point, or that near its mirror image in the ecliptic, with its 2F; the highest first."""
        direct, direct_two_f = polish(self._grid, self._data(), points[:, None], *self._limits)
        mirrored, mirrored_two_f = polish(self._grid, self._data(), direct * [1, 1, -1, 1], *self._limits)
        peaks, two_f = np.hstack([direct, mirrored]), np.column_stack([direct_two_f, mirrored_two_f])
        self._peaks.append(np.dstack([peaks, two_f])[two_f > two_f.max() - _NOTABLE])
        order = np.argsort(-two_f.max(axis=1), kind="stable")
        return peaks[order, two_f.argmax(axis=1)[order]], two_f.max(axis=1)[order]

    def _add_one(self, points: Floats, gamble: bool) -> None:
        peaks, two_f = self._climb(points)
        chosen = self._random.integers(len(peaks)) if gamble else 0
        if two_f[chosen] < 0.8 * self._price:  # its neighbours may have taken some of it
            return
        before = self.sources, self._signals, self._residual, self._score
        self._replace(np.empty(0, int), TileFit(self._grid, self._data(), peaks[chosen, None, None]).sources())
        if len(group := self._group_of(len(self.sources) - 1)) > 1:
            self._refit(group)
        if self._score <= before[3]:
            self.sources, self._signals, self._residual, self._score = before

    def _prune(self, low: float, high: float) -> None:
        """Try each source that is faint, or much like another, for whether its neighbours can do without it."""
        order = np.argsort(self._powers(), kind="stable")
        for frequency in self.sources[order, 0]:
            if not low <= frequency <= high or not len(self.sources):
                continue
            group = self._group_of(self._nearest(frequency))
            signals = self._signals[group].reshape(len(group), -1)
            gram = (signals.conj() * self._weight.ravel()) @ signals.T
            own_power = 1 / np.linalg.inv(gram + 1e-9 * np.diag(np.diag(gram)))[0, 0].real
            if own_power > max(2 * self._price, gram[0, 0].real / 2):
                continue
            others, before = self._polished(self._data(group), self.sources[group[1:]]), self._score
            trial = copy.copy(self)
            trial._replace(group, others)
            if trial._score > before:
                self._replace(group, others)
