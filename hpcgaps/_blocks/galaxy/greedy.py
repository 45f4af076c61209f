"""The greedy fit of the binaries in one tile, from which the reversible-jump chain starts.

It adds the F-statistic's highest peak while that raises the score, and fits each new source together with those that it
overlaps. In a crowd the first choice is often a blend, so small groups are then taken out and found again in another
order. Only a few sources climb at a time, from a few starts, which makes this far quicker than a band's fit of as many
sources; benchmarks/climbers.py compares the two. A peak that a steady line fits better than a binary becomes a line.
"""

import copy
import math

import numpy as np

from hpcgaps._blocks.galaxy.chain import MOST_SOURCES
from hpcgaps._blocks.galaxy.fdot_prior import TAIL_SHARE, ordinary_fdots
from hpcgaps._blocks.galaxy.lines import advantage_over_binary, line_penalty, loudest_line, no_lines, signal_of_lines
from hpcgaps._blocks.galaxy.peaks import MATCH, distinct_peaks, reach_of_modes, spread_over_the_sky
from hpcgaps._blocks.galaxy.polish import FDOT_MARGIN, TileFit, in_tail, polish
from hpcgaps._blocks.galaxy.proposals import scatter_of_points
from hpcgaps._blocks.galaxy.scan import scan, scan_sky, scan_towards
from hpcgaps._blocks.galaxy.sources import COLUMNS, TileGrid, between, in_order
from hpcgaps._blocks.galaxy.tiles import spread
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Complexes, Floats, Ints

_TEMPLATE_MATCH = 0.6  # the share of a peak's 2F that its nearest template seldom falls below
_WORTH_A_JOINT_FIT = 0.8  # the share of the penalty that a new source's 2F must reach; neighbours may hold the rest
_RIVALS = 3  # peaks that are climbed before one is chosen, since the scan ranks them only roughly
_MOST_TOGETHER = 6  # sources in one joint fit, whose cost grows as their square
_LEAST_OVERLAP = 0.05  # sources that overlap less hardly move each other, and are fitted apart
_BLEND_OVERLAP = 0.3  # from which one source of a pair, fitted alone, is pulled far off by the other
_BLEND_STARTS = 12  # for one try at a blend, which mends over half of those that one source at a time gets wrong
_LOUD_BLEND, _TRIES_AT_A_LOUD_BLEND = 30.0, 3  # above this SNR, annealing and the chain can no longer mend a blend
_TRIES_AT_A_PLACE = 8  # each takes other sources out, at random
_MOST_TAKEN_OUT = 3  # sources in one rework; more could undo larger blends, but are less often all found again
_NOTABLE_PEAK = 24.0  # the 2F from which a peak anywhere on the sky is worth a climb, and a rival peak worth a jump
_FAINTEST_PEAK = 16.0  # the 2F from which a source, or a peak in a likely direction, is offered to births
_LOUDEST_PEAK = 400.0  # the 2F from which a source never dies, and so needs no births
_MOST_RESIDUAL_PEAKS = 8  # bounds the climbs in one call of `peaks`
_TAIL_PENALTY = -2 * math.log(TAIL_SHARE)  # on 2F, for an fdot in the prior's tail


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
        lines: Floats | None = None,
        found: tuple[int, int] = (0, 0),
    ) -> None:
        """Start from the `sources` and `lines`, which the `data` have subtracted.

        All stay within the `limits` of frequency (Hz). `known` holds the result of an earlier call of `peaks`, which
        the next call extends. `found` counts the lines and the binaries that the whole search holds so far.
        """
        self._grid, self._limits, self._penalty, self._random = grid, limits, threshold**2, random
        self._weight, self._residual = data.weight, data.residual
        self.sources, self._signals, self.score = sources, grid.signals(sources), 0.0
        self.lines = no_lines(len(data.weight)) if lines is None else lines
        self._line_penalty = line_penalty(*found)
        self._peaks: list[Floats] = [] if known is None else [np.column_stack([known[:, :4], known[:, 4] ** 2])]
        self._modes: list[Floats] = []  # peaks that are kept even where they lie in the next tile

    def refit(self) -> None:
        """Fit each source again with its neighbours, and drop those that no longer raise the score."""
        for line in self.lines:
            self.lines = self.lines[self.lines[:, 0] != line[0]]
            self._subtract(-signal_of_lines(self._grid, line[None]), -self._penalty - self._line_penalty)
            self._add_line(line[0], 1 / self._grid.duration, None)
        for frequency in self.sources[np.argsort(-self._squared_snrs()), 0]:
            if len(self.sources):
                self._refit(self._group_of(self._nearest(frequency)))
        self._prune(*self._limits)

    def grow(self, low: float, high: float, any_rival: bool = False, with_tail: bool = False) -> None:
        """Add sources between these frequencies.

        With `any_rival`, the first is a random one of the best peaks. `with_tail` also scans the tail of fdot's prior.
        """
        low, high = max(low, self._limits[0]), min(high, self._limits[1])
        apart = 2 * spread(high, self._grid.duration, self._grid.fdots)
        while len(self.sources) < MOST_SOURCES and self._data().power > _TEMPLATE_MATCH * self._penalty:
            points, two_f = scan(self._grid, self._data(), low, high, self._random)
            if with_tail:
                heavy, heavy_two_f = scan(self._grid, self._data(), low, high, self._random, in_tail=True)
                two_f = np.r_[two_f, heavy_two_f - _TAIL_PENALTY]
                order = np.argsort(-two_f, kind="stable")
                points, two_f = np.vstack([points, heavy])[order], two_f[order]
            score = self.score
            while len(points) and two_f[0] > _TEMPLATE_MATCH * self._penalty:
                near = np.abs(points[:, 0] - points[0, 0]) < apart
                self._add_one(points[near & (two_f > _TEMPLATE_MATCH * two_f[0])][:_RIVALS], any_rival)
                points, two_f, any_rival = points[~near], two_f[~near], False
            if self.score <= score:
                break

    def replaced(self, low: float, high: float, sources: Floats) -> "Greedy":
        """Return a fit that has these `sources` between the two frequencies, fitted again with their neighbours."""
        trial = copy.copy(self)
        trial._replace(np.flatnonzero((self.sources[:, 0] >= low) & (self.sources[:, 0] < high)), sources)
        for frequency in sources[:, 0]:
            trial._refit(trial._group_of(trial._nearest(frequency)))
        return trial

    def afresh(self, low: float, high: float) -> "Greedy":
        """Return a fit whose sources between the two frequencies have been found anew, by random choices."""
        trial = self.replaced(low, high, np.empty((0, COLUMNS)))
        trial.grow(low, high, any_rival=True)
        trial.untangle(low, high)
        trial._prune(low, high)
        return trial

    def untangle(self, low: float, high: float) -> None:
        """Rework each source between these frequencies, in a random order, and then fit each blend from many starts."""
        for frequency in self._random.permutation(between(in_order(self.sources), low, high)[:, 0]):
            self.rework(frequency)
        for frequency in between(in_order(self.sources), low, high)[:, 0]:
            self._unblend(frequency)

    def rework(self, frequency: float, expected: Floats | None = None) -> None:
        """Take out the source nearest to `frequency` and some that overlap it, search there, and keep the better fit.

        The search begins at the best of the `expected` points (point, 4), if there are any.
        """
        if len(self.sources):
            self._keep_if_better(self._reworked(frequency, expected))

    def seek_at(self, frequency: float, expected: Floats) -> None:
        """Look for a fit that has a source at one of the `expected` points, and prefer it to one that has none.

        In short data, a blend has many solutions that fit about equally well. A source whose position was known
        beforehand is spared the Occam factor of the sky, which is about its SNR².
        """
        if not len(self.sources) or not len(expected) or self._squared_snr_at(expected):
            return
        for _ in range(_TRIES_AT_A_PLACE):
            trial = self._reworked(frequency, expected)
            squared_snr = trial._squared_snr_at(expected)
            if squared_snr and trial.score + 2 * math.log(squared_snr) > self.score:
                vars(self).update(vars(trial))
                return

    def _reworked(self, frequency: float, expected: Floats | None) -> "Greedy":
        trial, group = copy.copy(self), self._group_of(self._nearest(frequency))
        taken = group[: self._random.integers(1, _MOST_TAKEN_OUT + 1)]
        reach = modulation_width(frequency) / 2
        low, high = self.sources[taken, 0].min() - reach, self.sources[taken, 0].max() + reach
        trial._replace(taken, np.empty((0, COLUMNS)))
        if expected is not None and len(expected):
            two_f = TileFit(self._grid, trial._data(), expected[:, None]).two_f
            if two_f.max() > _TEMPLATE_MATCH * self._penalty:
                trial._add_source(expected[two_f.argmax()])
        trial.grow(low, high, any_rival=self._random.random() < 0.5)
        trial._prune(low - reach, high + reach)
        return trial

    def _squared_snr_at(self, expected: Floats) -> float:
        """Return the SNR² of a source that a template at one of the `expected` points matches, or else 0."""
        reach, squared_snrs = 1 / self._grid.duration, self._squared_snrs()
        near = (self.sources[:, 0] > expected[:, 0].min() - reach) & (self.sources[:, 0] < expected[:, 0].max() + reach)
        for signal, squared_snr in zip(self._signals[near], squared_snrs[near], strict=True):
            alone = StripData(self._weight * signal, self._weight)
            if TileFit(self._grid, alone, expected[:, None]).two_f.max() > MATCH**2 * squared_snr:
                return float(squared_snr)
        return 0.0

    def _unblend(self, frequency: float) -> None:
        """If the source nearest to `frequency` is in a blend, fit that as a pair from many starts, and keep the better.

        Adding one source at a time fails there, since the first takes so much of the second that what is left peaks in
        the wrong place. So the second starts at random places around the first, and the two climb together.
        """
        if len(self.sources) < 2 or len(blend := self._group_of(self._nearest(frequency), _BLEND_OVERLAP)) < 2:
            return
        squared_snrs = self._squared_snrs()[blend]
        if not squared_snrs.argmax():  # each blend is tried from its loudest source only
            for _ in range(_TRIES_AT_A_LOUD_BLEND if squared_snrs[0] > _LOUD_BLEND**2 else 1):
                self._keep_if_better(self._as_a_pair(frequency))

    def _as_a_pair(self, frequency: float) -> "Greedy":
        """Return a fit in which the loudest source near `frequency` and all that overlap it are found again."""
        trial, group = copy.copy(self), self._group_of(self._nearest(frequency))
        loudest, frequencies = group[self._squared_snrs()[group].argmax()], self.sources[group, 0]
        trial._replace(group, np.empty((0, COLUMNS)))
        first, _ = polish(self._grid, trial._data(), self.sources[None, [loudest], :4], *self._limits)
        starts = np.repeat(first, 2, axis=1).repeat(_BLEND_STARTS, axis=0)
        starts[:, 1] += scatter_of_points(self._grid, self._weight, first[0, 0], _BLEND_STARTS, self._random)
        pairs, two_f = polish(self._grid, trial._data(), starts, *self._limits)
        trial._replace(np.empty(0, int), TileFit(self._grid, trial._data(), pairs[[two_f.argmax()]]).sources())
        reach = modulation_width(frequency) / 2
        trial.grow(frequencies.min() - reach, frequencies.max() + reach)
        trial._prune(frequencies.min() - 2 * reach, frequencies.max() + 2 * reach)
        return trial

    def find_modes(self, frequency: float, other: Floats) -> None:
        """Note the other modes on the sky of the source nearest to `frequency` as peaks, and move it to the best one.

        In short data, and at low frequency, the orbit does not tell a direction from others that lie far from it.
        Where this fit or the `other` one has the source counts as a mode however poor, so that a chain can leave it.
        """
        if not len(self.sources):
            return
        index, trial = self._nearest(frequency), copy.copy(self)
        trial._replace(np.array([index]), np.empty((0, COLUMNS)))
        reach, point = reach_of_modes(frequency, self._grid.duration), self.sources[index, :4]
        if trial._add_line(frequency, reach, point):  # lines may have proved commoner since this source was added
            vars(self).update(vars(trial))
            return
        points, two_f = scan_sky(self._grid, trial._data(), point[0] - reach, point[0] + reach, self._random)
        order = np.argsort(-two_f, kind="stable")
        candidates = points[order[two_f[order] > _TEMPLATE_MATCH * self._squared_snrs()[index]]]
        held = np.vstack([point, other[np.abs(other[:, 0] - point[0]) < reach, :4]])
        peaks, two_f = trial._climb_both_sides(np.vstack([held, spread_over_the_sky(point, candidates)[1:]]))
        kept = two_f > two_f.max() - _NOTABLE_PEAK
        kept[: len(held), 0] |= two_f[: len(held), 0] > _TEMPLATE_MATCH * two_f.max()
        peaks, two_f = peaks.reshape(-1, 4), two_f.ravel()
        order = np.argsort(-two_f, kind="stable")
        notable = order[kept.ravel()[order]]
        modes = distinct_peaks(self._grid, np.column_stack([peaks, two_f])[notable])
        if len(modes) > 1:
            self._modes.append(modes)
        trial._add_source(modes[0, :4])
        self._keep_if_better(trial)

    def peaks(self, low: float, high: float, directions: Floats, further: Floats) -> Floats:
        """Return the places to which the chain proposes births and jumps, as rows of a point and its SNR.

        They are this fit's faint sources, those among some `further` ones, the peaks that were climbed on the way, all
        modes, and the peaks of the residual. Faint peaks are too many to offer unless they lie in the `directions`
        (direction, 2) in which sources are common.
        """
        points, two_f = scan(self._grid, self._data(), low, high, self._random)
        for point in points[two_f > _NOTABLE_PEAK][:_MOST_RESIDUAL_PEAKS]:
            self._climb(point[None])
        likely = np.column_stack(scan_towards(self._grid, self._data(), low, high, directions, self._random))
        signals = np.concatenate([self._signals, self._grid.signals(further)])
        squared_snrs = (np.square(np.abs(signals)) * self._weight).sum(axis=(1, 2))
        sources = np.column_stack([np.vstack([self.sources, further])[:, :4], squared_snrs])
        peaks = np.vstack([sources[squared_snrs < _LOUDEST_PEAK], *self._peaks, likely])
        peaks = peaks[(peaks[:, 0] >= low) & (peaks[:, 0] < high) & (peaks[:, 4] > _FAINTEST_PEAK)]
        peaks = distinct_peaks(self._grid, np.vstack([*self._modes, peaks]))
        return np.column_stack([peaks[:, :4], np.sqrt(peaks[:, 4])])

    def _data(self, restored: Ints | None = None) -> StripData:
        """Return the residual, with the signals of the `restored` sources added back."""
        if restored is None:
            return StripData(self._residual, self._weight)
        return StripData(self._residual + self._weight * self._signals[restored].sum(axis=0), self._weight)

    def _squared_snrs(self) -> Floats:
        return (np.square(np.abs(self._signals)) * self._weight).sum(axis=(1, 2))

    def _nearest(self, frequency: float) -> int:
        return int(np.abs(self.sources[:, 0] - frequency).argmin())

    def _group_of(self, index: int, least_overlap: float = _LEAST_OVERLAP) -> Ints:
        """Return the index of this source, then of those that overlap it most, even if a little off in frequency."""
        products = (self._signals * (self._signals[index].conj() * self._weight)).sum(axis=1)
        ramp = np.sqrt(12) * self._grid.times / self._grid.duration
        overlaps = np.hypot(np.abs(products.sum(axis=1)), np.abs(products @ ramp))
        squared_snrs = self._squared_snrs()
        overlaps /= np.sqrt(squared_snrs * squared_snrs[index])
        overlaps[index] = np.inf
        order = np.argsort(-overlaps, kind="stable")[:_MOST_TOGETHER]
        return order[overlaps[order] > least_overlap]

    def _replace(self, old: Ints, new: Floats) -> None:
        """Swap the `old` sources for the `new`. No array is changed in place, so a shallow copy is a trial."""
        signals = self._grid.signals(new)
        heavier = int(in_tail(self._grid, new).sum() - in_tail(self._grid, self.sources[old]).sum())
        penalty = self._penalty * (len(new) - len(old)) + _TAIL_PENALTY * heavier
        self._subtract(signals.sum(axis=0) - self._signals[old].sum(axis=0), penalty)
        self.sources = np.vstack([np.delete(self.sources, old, axis=0), new])
        self._signals = np.concatenate([np.delete(self._signals, old, axis=0), signals])

    def _subtract(self, signal: Complexes, penalty: float) -> None:
        weighted = self._weight * signal
        self.score += np.vdot(signal, 2 * self._residual - weighted).real - penalty
        self._residual = self._residual - weighted

    def _keep_if_better(self, trial: "Greedy") -> None:
        if trial.score > self.score:
            vars(self).update(vars(trial))

    def _refit(self, group: Ints) -> None:
        self._replace(group, self._polished(self._data(group), self.sources[group]))

    def _polished(self, data: StripData, sources: Floats) -> Floats:
        if not len(sources):
            return sources
        points, _ = polish(self._grid, data, sources[None, :, :4], *self._limits)
        return TileFit(self._grid, data, points).sources()

    def _climb_both_sides(self, points: Floats) -> tuple[Floats, Floats]:
        """Climb from each point and then from its mirror image in the ecliptic.

        Returns the peaks (point, 2, 4), and their 2F (point, 2) less any penalty for the tail of fdot's prior.
        """
        direct, direct_two_f = polish(self._grid, self._data(), points[:, None], *self._limits)
        mirrored, mirrored_two_f = polish(self._grid, self._data(), direct * [1, 1, -1, 1], *self._limits)
        peaks, two_f = np.hstack([direct, mirrored]), np.column_stack([direct_two_f, mirrored_two_f])
        return peaks, two_f - _TAIL_PENALTY * in_tail(self._grid, peaks)

    def _climb(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the higher of each point's two peaks (point, 4) and its 2F, highest first. Note them for births."""
        peaks, two_f = self._climb_both_sides(points)
        notable = (two_f > max(two_f.max() - _NOTABLE_PEAK, _NOTABLE_PEAK)) & (two_f < _LOUDEST_PEAK)
        self._peaks.append(np.dstack([peaks, two_f])[notable])
        order = np.argsort(-two_f.max(axis=1), kind="stable")
        return peaks[order, two_f.argmax(axis=1)[order]], two_f.max(axis=1)[order]

    def _add_one(self, points: Floats, any_rival: bool) -> None:
        peaks, two_f = self._climb(points)
        chosen = self._random.integers(len(peaks)) if any_rival else 0
        if two_f[chosen] < _WORTH_A_JOINT_FIT * self._penalty:
            return
        if not self._add_line(peaks[chosen, 0], modulation_width(peaks[chosen, 0]), peaks[0]):
            trial = copy.copy(self)
            trial._add_source(self._heavier_if_better(peaks[chosen], two_f[chosen]))
            self._keep_if_better(trial)

    def _heavier_if_better(self, peak: Floats, two_f: float) -> Floats:
        """Return the `peak`, or one in the prior's tail if its climb ended at the top of the ordinary range of fdot."""
        lowest, top = ordinary_fdots(peak[0], self._grid.fdots)
        margin = 2 * FDOT_MARGIN * (top - lowest)
        if self._grid.fdots or not top - margin < peak[1] <= top:
            return peak
        start = np.array([[[peak[0], top + margin, *peak[2:]]]])
        heavier, heavier_two_f = polish(self._grid, self._data(), start, *self._limits)
        return heavier[0, 0] if heavier_two_f[0] > two_f + _TAIL_PENALTY else peak

    def _add_source(self, point: Floats) -> None:
        self._replace(np.empty(0, int), TileFit(self._grid, self._data(), point[None, None]).sources())
        if len(group := self._group_of(len(self.sources) - 1)) > 1:
            self._refit(group)

    def _add_line(self, frequency: float, reach: float, binary: Floats | None) -> bool:
        """Add the best line within `reach` Hz, if it pays and beats a binary at that point. Tell whether it did."""
        grid, data = self._grid, self._data()
        line = loudest_line(grid, data, frequency - reach, frequency + reach, self._penalty + self._line_penalty)
        if line is None or (
            binary is not None and advantage_over_binary(grid, data, line, binary) < self._line_penalty
        ):
            return False
        self._subtract(signal_of_lines(self._grid, line[None]), self._penalty + self._line_penalty)
        self.lines = np.vstack([self.lines, line])
        return True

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
