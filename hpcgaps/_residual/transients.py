"""This module finds glitches and mergers as excess power in the whitened data, and chooses the samples to mask.

Each pass of the search has three steps, and passes repeat with the cleaned spectrum until nothing more stands out.

1. Each channel is whitened, forwards and backwards, with its gaps filled by their conditional mean. That leaves it the
   χ² of the observed samples, and no ringing at a gap's edge (Zackay et al. 2019, arXiv:1908.05644).
2. The sampling rate is halved again and again, which keeps ever lower frequencies. At each rate, a tile is the energy
   of 1, 4, 16 or 64 values in a row, which is χ²-distributed in noise. It is measured against a level that follows the
   steps at gaps and the seasons, so that neither these nor a loud binary count. A tile with too much is a trigger.
3. Triggers that touch form a candidate. A loud spike fills every tile that holds it, however long. So the candidates of
   the shortest tiles are masked first, and a longer one waits for the next pass unless it holds far more than they do.

Energies are sums of squared whitened values, and have no unit. Runs of samples are rows (start, stop).
"""

import itertools
import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, special

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._data.series import Series, Transient
from hpcgaps._data.spectrum import probe_spectrum
from hpcgaps._gaps.imputation import GapFiller
from hpcgaps._instrument.constants import DAY
from hpcgaps._intervals import find_runs, join_runs, run_indices
from hpcgaps._noise.autoregression import whitening_filter
from hpcgaps._noise.change_points import LONG_GAP
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel import stop
from hpcgaps._types import Bools, Floats, Ints

_log = logging.getLogger(__name__)

# Whitening
_FILTER_SPAN = 2560.0  # seconds; a longer filter whitens lower frequencies, but a transient echoes in it for longer
_ORDER_LIMITS = (32, 256)  # samples; enough to follow a spectrum at slow sampling, and a bound on the cost at fast
_UNRESOLVED_BINS = 4  # the lowest of the estimated spectrum, which its window and the removal of the mean distort
_PSD_FLOOR = 1e-10  # of the highest PSD, so that the filter's gain stays bounded where the data have no power
_FFT_BLOCK = 2**13  # samples; far longer than the filter, and short enough to keep a loud glitch's rounding local

# Tiles
_FALSE_ALARMS = 1e-4  # the chance that noise triggers in a series, for each of some tens of shapes of tile
_MARGIN = 1.1  # a factor on the threshold, for the error of the estimated level
_LONGEST_VALUE = 6000.0  # seconds at the lowest rate, whose tiles reach 0.1 mHz and last up to about four days
_FEWEST_VALUES = 512  # at any rate but the first, so that a median gives the level; a season has half as many or more
_LARGEST_TILE = 64  # values; a longer transient is left to a lower rate
_SEASON = 14 * DAY  # the level is estimated anew so often, to follow the foreground and loud binaries through the year
_FEWEST_FOR_A_MEDIAN = 32  # observed values; the median of fewer is too uncertain to use
_MOST_FOR_A_MEDIAN = 20_000  # values; so many give a variance to about 2%, well within the margin
_MEDIAN_OF_CHI2 = 0.4549  # with one degree of freedom

# Masks
_TOUCHING = 4  # samples; triggers so close are taken as one transient, whose whitened values may pass through zero
_FAR_MORE = 30  # a candidate needs so many times the excess of those chosen nearby, or may be only their echo
_NEAR = 8  # what lies within 1/8 of a mask's length belongs to it; a larger share takes fewer passes, and more data
_MOST_PASSES = 40  # a safeguard against data in which each pass finds more


def fit_filter(values: Floats, dt: float) -> Floats | None:
    """Return the taps, in 1 / data, that whiten the median spectrum of `values`, which are NaN in the gaps.

    Return None if the gaps leave no stretch to estimate that spectrum from. `dt` is in seconds.
    """
    spectrum = probe_spectrum(values, dt, fewest=int(np.clip(len(values) // 2048, 5, 64)), most=200)
    if spectrum is None or not spectrum.psd.any():
        return None
    # What the stretches do not resolve is taken as a random walk with an offset. Too little would ring at each gap.
    psd, low = spectrum.psd.copy(), np.arange(_UNRESOLVED_BINS).clip(1)
    psd[:_UNRESOLVED_BINS] = np.maximum(psd[:_UNRESOLVED_BINS], psd[_UNRESOLVED_BINS] * (_UNRESOLVED_BINS / low) ** 2)
    covariance = fft.irfft(psd + _PSD_FLOOR * psd.max()) / (2 * dt)
    order = min(int(np.clip(_FILTER_SPAN / dt, *_ORDER_LIMITS)), len(covariance) // 8)
    offset = np.nanquantile(np.abs(values[:: len(values) // 10_000 + 1]), 0.9)
    return whitening_filter(covariance[: order + 1] + 10 * offset**2)


class Whitened:
    """This whitens the `values` x (sample) with the `taps` a, with the `missing` ones at their conditional mean."""

    def __init__(self, values: Floats, missing: Bools, taps: Floats, dt: float) -> None:
        padded_grid, self.order = PaddedGrid.around(len(values), dt), len(taps) - 1
        series = np.zeros(padded_grid.length)
        np.copyto(series[: len(values)], values, where=~missing)
        GapFiller(padded_grid.gaps(missing), Segments.one(padded_grid.length), taps[None]).fill(series)
        self._taps, self._filled = taps, np.concatenate([series[-self.order :], series[: len(values) + self.order]])

    def forward(self) -> Floats:
        """Return Σₖ a[k] x[t − k] at each sample, in which a transient shows from its start, and echoes afterwards."""
        return _convolve(self._filled[: -self.order], self._taps)

    def backward(self) -> Floats:
        """Return Σₖ a[k] x[t + k] at each sample, in which a transient shows until its end, and echoes beforehand."""
        return _convolve(self._filled[self.order :], self._taps[::-1])


def _convolve(values: Floats, taps: Floats) -> Floats:
    """Return np.convolve(values, taps, "valid"), by FFTs of overlapping blocks."""
    order, transfer = len(taps) - 1, fft.rfft(taps, _FFT_BLOCK)
    result = np.empty(len(values) - order)
    for start in range(0, len(result), _FFT_BLOCK - order):
        part, block = result[start : start + _FFT_BLOCK - order], values[start : start + _FFT_BLOCK]
        part[:] = fft.irfft(transfer * fft.rfft(block, _FFT_BLOCK))[order : order + len(part)]
    return result


def _subsample(values: Floats, observed: Bools) -> Floats:
    """Return the observed ones among evenly spaced `values`, no more than a median needs."""
    stride = len(values) // _MOST_FOR_A_MEDIAN + 1
    return values[::stride][observed[::stride]]


def _variance(white: Floats, observed: Bools) -> float:
    """Estimate the variance from the median square, which transients hardly move. Return 0 for too few values."""
    sample = _subsample(white, observed)
    return float(np.median(np.square(sample))) / _MEDIAN_OF_CHI2 if len(sample) >= _FEWEST_FOR_A_MEDIAN else 0.0


def _variances(white: Floats, observed: Bools, edges: Ints) -> Floats:
    """Return the `_variance` between each two neighbouring `edges`."""
    return np.array([_variance(white[start:end], observed[start:end]) for start, end in itertools.pairwise(edges)])


def _stretch_scales(white: Floats, observed: Bools, gaps: Ints, dt: float) -> Floats:
    """Return each sample's standard deviation: that of its stretch between long `gaps`, or the overall one if larger.

    A quiet stretch does not count as such, since the foreground does not fall with the instrument's noise. For the
    same reason a loud one is also measured on third differences, which leave out the foreground's frequencies.
    """
    middles = gaps[np.diff(gaps).ravel() * dt >= LONG_GAP].sum(axis=1) // 2
    edges = np.r_[0, middles, len(white)]
    usual, factors = _variance(white, observed) or np.inf, np.ones(len(edges) - 1)
    if len(middles):
        differences = np.diff(white, 3, prepend=np.zeros(3))
        for values, overall in ((white, usual), (differences, _variance(differences, observed) or np.inf)):
            factors = np.maximum(factors, _variances(values, observed, edges) / overall)
    return np.repeat(np.sqrt(usual * factors), np.diff(edges))


def _energy(white: Floats, observed: Bools, dt: float) -> Floats:
    """Return each value's square over the largest variance of its season, the two beside it, and the whole series."""
    seasons = max(1, int(len(white) / max(_SEASON / dt, _FEWEST_VALUES / 2)))
    edges = np.linspace(0, len(white), seasons + 1).astype(int)
    around = np.pad(_variances(white, observed, edges), 1)
    loudest = np.max([around[:-2], around[1:-1], around[2:]], axis=0).clip(_variance(white, observed) or np.inf)
    return np.square(white) / np.repeat(loudest, np.diff(edges))


def _threshold(tiles: Floats, observed: Bools, count: int) -> float:
    """Return the energy that noise hardly reaches in any of the `tiles`, which have `count` values each.

    It is a quantile of χ², or higher if the tiles scatter more, as where the filter leaves the noise coloured. The cube
    root of a χ² is nearly Gaussian, so that scatter is extrapolated from its median and its 84% quantile.
    """
    chance, sample = _FALSE_ALARMS / len(tiles), _subsample(tiles, observed)
    if count == 1 or len(sample) < _FEWEST_FOR_A_MEDIAN:
        return float(special.chdtri(count, chance))
    median, upper = np.cbrt(np.quantile(sample, [0.5, special.ndtr(1)]))
    return float(max(special.chdtri(count, chance), (median - special.ndtri(chance) * (upper - median)) ** 3))


@dataclass(frozen=True)
class _Triggers:
    """In these `runs` of samples, tiles of `length` samples hold too much, in one channel and direction."""

    channel: str
    forward: bool
    length: int
    runs: Ints
    excess: Floats
    """Each run's loudest tile has so much energy beyond the mean of noise."""


def _find_triggers(white: Floats, observed: Bools, dt: float, channel: str, forward: bool) -> Iterator[_Triggers]:
    """Yield the triggers of each shape of tile in a whitened series. Tiles of several values overlap by half."""

    def test(tiles: Floats, usable: Bools, count: int, step: int) -> _Triggers:
        """Test tiles of `count` values that begin `step` samples apart."""
        runs, length = find_runs(tiles > _MARGIN * _threshold(tiles, usable, count)), count * span
        excess = np.array([tiles[start:end].max() - count for start, end in runs])
        return _Triggers(channel, forward, length, runs * step + np.array([0, length - step]), excess)

    span = 1  # samples in one value
    while span == 1 or (span * dt <= _LONGEST_VALUE and len(white) >= _FEWEST_VALUES):
        energy, usable, count = _energy(white, observed, span * dt), observed, 1
        yield test(energy, usable, count, span)
        while count < _LARGEST_TILE and len(energy) >= _LARGEST_TILE:
            for _ in range(1 if count == 1 else 2):  # until each energy is that of half a tile
                energy, usable = np.add(*_pairs(energy)), np.logical_or(*_pairs(usable))
            count *= 4
            yield test(energy[:-1] + energy[1:], usable[:-1] & usable[1:], count, count * span // 2)
        white, observed, span = np.add(*_pairs(white)) / np.sqrt(2), np.logical_and(*_pairs(observed)), 2 * span


def _pairs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the first and the second of each whole pair of consecutive values."""
    return values[:-1:2], values[1::2]


@dataclass(frozen=True)
class _Candidate:
    """This is a run of samples that may be masked, with the largest excess energy of its triggers."""

    start: int
    stop: int
    excess: float
    channels: frozenset[str]
    both_ways: bool
    """If false, only the forward or only the backward filter sees it, and it may be the echo of another."""


def _candidates(triggers: list[_Triggers]) -> Iterator[_Candidate]:
    """Join triggers that touch. If seen both ways, they run from the first forward one to the last backward one."""
    runs = np.concatenate([found.runs for found in triggers])
    excess = np.concatenate([found.excess for found in triggers])
    origins = np.repeat(np.arange(len(triggers)), [len(found.runs) for found in triggers])
    forward = np.array([found.forward for found in triggers])[origins]
    joined, places = join_runs(runs + np.array([0, _TOUCHING]))
    for place in range(len(joined)):
        members = places == place
        start, end = runs[members, 0].min(), runs[members, 1].max()
        both_ways = bool(forward[members].any() and not forward[members].all())
        if both_ways:
            first, last = runs[members & forward, 0].min(), runs[members & ~forward, 1].max()
            start, end = min(first, last - 1), max(first + 1, last)
        channels = frozenset(triggers[origin].channel for origin in origins[members])
        yield _Candidate(int(start), int(end), excess[members].max(), channels, both_ways)


def _choose(triggers: list[_Triggers], echo: int) -> list[_Candidate]:
    """Choose, from the shortest tiles up, each candidate that far exceeds all chosen ones within `echo` samples."""
    chosen: list[_Candidate] = []
    for length in sorted({found.length for found in triggers}):
        candidates = list(_candidates([found for found in triggers if found.length == length]))
        for both_ways in (True, False):
            starts, stops, excess = np.reshape([(old.start, old.stop, old.excess) for old in chosen], (-1, 3)).T
            for new in (candidate for candidate in candidates if candidate.both_ways == both_ways):
                if new.excess > _FAR_MORE * excess[(starts < new.stop + echo) & (stops > new.start - echo)].sum():
                    chosen.append(new)
    return chosen


def find_transients(series: Series, added: Bools, protected: Bools, search: bool = True) -> list[Transient]:
    """Return the stretches to mask in all channels: what the user has `added`, and what the `search` finds.

    `added` and `protected` are masks of the samples. The search neither looks at `protected` samples nor masks them.
    """
    masked, candidates = added.copy(), list[_Candidate]()
    for number in range(_MOST_PASSES if search else 0):
        stop.check()
        before = np.count_nonzero(masked)
        candidates += _widened(_one_pass(series, masked | protected), find_runs(masked))
        masked = (added | _covered(candidates, series.size)) & ~protected
        if np.count_nonzero(masked) == before:
            break
        if number == _MOST_PASSES - 1:
            _log.warning("the search for transients still found more in its pass %d, and was ended.", _MOST_PASSES)
    return list(_describe(series, masked, protected, candidates)) if masked.any() else []


def _one_pass(series: Series, hidden: Bools) -> list[_Candidate]:
    """Return the candidates that one pass over all channels chooses, with the `hidden` samples taken as missing."""
    whitened = []
    for (name, values), missing in zip(series.channels.items(), series.missing, strict=True):
        stop.check()
        if (taps := fit_filter(np.where(hidden, np.nan, values), series.dt)) is None:
            _log.warning("%s is not searched for transients: its gaps are too close together to whiten it.", name)
        else:
            whitened.append((name, missing, Whitened(values, missing | hidden, taps, series.dt)))

    triggers: list[_Triggers] = []
    for forward in (True, False):
        for name, missing, channel in whitened:
            stop.check()
            white, observed = channel.forward() if forward else channel.backward(), ~(missing | hidden)
            white *= observed  # a step across a gap is no transient
            white /= _stretch_scales(white, observed, find_runs(missing), series.dt)
            triggers += [
                found for found in _find_triggers(white, observed, series.dt, name, forward) if len(found.runs)
            ]
        if not triggers:  # clean data need no backward pass
            return []
    return _choose(triggers, echo=max(channel.order + 1 for _, _, channel in whitened))


def _widened(candidates: list[_Candidate], masks: Ints) -> Iterator[_Candidate]:
    """Widen a candidate near one of the `masks` by a share of that mask's length, as its transient's tail or rise."""
    reach = np.diff(masks).ravel() // _NEAR
    for candidate in candidates:
        beside = (masks[:, 0] - reach <= candidate.stop) & (masks[:, 1] + reach >= candidate.start)
        more = int(reach[beside].max(initial=0))
        yield replace(candidate, start=max(candidate.start - more, 0), stop=candidate.stop + more)


def _covered(candidates: list[_Candidate], size: int) -> Bools:
    """Return a mask of `size` samples that covers the candidates, and joins any two that are near for their lengths."""
    covered = np.zeros(size, bool)
    for candidate in candidates:
        covered[candidate.start : candidate.stop] = True
    while True:
        runs = find_runs(covered)
        lengths, between = np.diff(runs).ravel(), np.column_stack([runs[:-1, 1], runs[1:, 0]])
        shorter, longer = np.sort([lengths[:-1], lengths[1:]], axis=0)
        near = np.diff(between).ravel() <= np.maximum(shorter, longer // _NEAR)
        if not near.any():
            return covered
        covered[run_indices(between[near])] = True


def _describe(series: Series, masked: Bools, protected: Bools, candidates: list[_Candidate]) -> Iterator[Transient]:
    """Yield a record of each run of `masked`. Its SNR² is the χ² that it removes, or its largest excess if more."""
    squared_snr = np.sum([_removed_energy(series, name, masked, protected) for name in series.channels], axis=0)
    ends = np.reshape([(candidate.start, candidate.stop) for candidate in candidates], (-1, 2))
    for (start, end), removed in zip(find_runs(masked).tolist(), squared_snr, strict=True):
        inside = [candidates[index] for index in np.flatnonzero((ends[:, 0] < end) & (ends[:, 1] > start))]
        yield Transient(
            start=series.t0 + start * series.dt,
            length=(end - start) * series.dt,
            channels=[name for name in series.channels if any(name in candidate.channels for candidate in inside)],
            snr=float(np.sqrt(max(removed, 0, *(candidate.excess for candidate in inside)))),
        )


def _removed_energy(series: Series, channel: str, masked: Bools, protected: Bools) -> Floats:
    """Return by how much each run of `masked` lowers the channel's χ², beyond the 1 for each sample that noise gives.

    That fall is Σ (w − w′)², for the whitened series w without the masks and w′ with them, up to the next run.
    """
    values, starts = series.channels[channel], find_runs(masked)[:, 0]
    missing = np.isnan(values) | protected
    if (taps := fit_filter(np.where(masked | missing, np.nan, values), series.dt)) is None:
        return np.zeros(len(starts))
    before, after = (Whitened(values, gaps, taps, series.dt).forward() for gaps in (missing, missing | masked))
    scales = _stretch_scales(after, ~(missing | masked), find_runs(np.isnan(values)), series.dt)
    return np.add.reduceat(np.square((before - after) / scales) - (masked & ~missing), starts)
