"""Excess power in a whitened series, in tiles from one sample to days long.

Halving the sampling rate again and again keeps ever lower frequencies. At each rate, a tile is the energy of 1, 4, 16
or 64 values in a row, which is χ²-distributed in noise. It is measured against a level that follows the steps at gaps
and the seasons, so that neither these nor a loud binary count.

One channel whitened as if its gaps were not there.

The gaps are filled with their conditional mean. That leaves the whitened series with the χ² of the observed samples,
and no ringing at a gap's edge (Zackay et al. 2019, arXiv:1908.05644).

From one pass's triggers to the pieces that it masks.

A loud spike fills every tile that holds it, however long. So the shortest tiles go first, and a longer one waits for
the next pass unless it holds far more than they do.

The search: whiten, mask what stands out, and repeat with the cleaned spectrum until nothing does.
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
from hpcgaps._gaps.imputation import Filler
from hpcgaps._instrument.constants import DAY
from hpcgaps._intervals import find_runs, join_runs, run_indices
from hpcgaps._noise.autoregression import whitening_filter
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel import stop
from hpcgaps._types import Bools, Floats, Ints

_FALSE_ALARMS = 1e-4  # for each shape of tile
_MARGIN = 1.1  # for the level's own error
_LONGEST_VALUE = 6000.0  # seconds
_FEWEST_VALUES = 512
_LONG_GAP = 3000.0  # seconds
_SHORTEST_STRETCH = 32
_SEASON = 14 * DAY
_MEDIAN = 0.4549  # of a squared unit Gaussian


@dataclass(frozen=True)
class Triggers:
    """Where tiles of one shape hold too much."""

    length: int
    """Of a tile, in samples."""
    runs: Ints
    excess: Floats
    """The energy of each run's loudest tile, beyond that of noise."""


def stretch_scales(white: Floats, observed: Bools, gaps: Ints, dt: float) -> Floats:
    """For each sample, the standard deviation of its stretch between long `gaps`, or that of all if this is larger.

    A quiet stretch does not count as such, since the foreground does not fall with the instrument's noise. For the
    same reason a loud one is also measured on differences, which leave out the foreground's frequencies.
    """
    steps = gaps[np.diff(gaps).ravel() * dt >= _LONG_GAP].sum(axis=1) // 2
    edges = np.r_[0, steps, len(white)]
    usual, factors = _variance(white, observed) or np.inf, np.ones(len(edges) - 1)
    if len(steps):
        differences = np.diff(white, 3, prepend=np.zeros(3))
        for values, overall in ((white, usual), (differences, _variance(differences, observed) or np.inf)):
            factors = np.maximum(factors, _variances(values, observed, edges) / overall)
    return np.repeat(np.sqrt(usual * factors), np.diff(edges))


def find_triggers(white: Floats, observed: Bools, dt: float) -> Iterator[Triggers]:
    span = 1
    while span == 1 or (span * dt <= _LONGEST_VALUE and len(white) >= _FEWEST_VALUES):
        energy, whole, count = _energy(white, observed, span * dt), observed, 1
        yield _triggers(energy, whole, count, span, span)
        while count < 64 and len(energy) >= 64:
            for _ in range(1 if count == 1 else 2):
                energy, whole = np.add(*_pairs(energy)), np.logical_or(*_pairs(whole))
            count *= 4
            yield _triggers(energy[:-1] + energy[1:], whole[:-1] & whole[1:], count, count * span, count * span // 2)
        white, observed, span = np.add(*_pairs(white)) / np.sqrt(2), np.logical_and(*_pairs(observed)), 2 * span


def _pairs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values[:-1:2], values[1::2]


def _variance(white: Floats, observed: Bools) -> float:
    """From the median, which transients hardly move. Zero if too little is observed."""
    stride = len(white) // 20_000 + 1
    sample = white[::stride][observed[::stride]]
    return float(np.median(np.square(sample))) / _MEDIAN if len(sample) >= _SHORTEST_STRETCH else 0.0


def _variances(white: Floats, observed: Bools, edges: Ints) -> Floats:
    return np.array([_variance(white[start:stop], observed[start:stop]) for start, stop in itertools.pairwise(edges)])


def _energy(white: Floats, observed: Bools, dt: float) -> Floats:
    """Over the level of the loudest of a value's season, the seasons beside it, and the whole series."""
    seasons = max(1, int(len(white) / max(_SEASON / dt, _FEWEST_VALUES / 2)))
    edges = np.linspace(0, len(white), seasons + 1).astype(int)
    around = np.pad(_variances(white, observed, edges), 1)
    loudest = np.max([around[:-2], around[1:-1], around[2:]], axis=0).clip(_variance(white, observed) or np.inf)
    return np.square(white) / np.repeat(loudest, np.diff(edges))


def _triggers(tiles: Floats, observed: Bools, count: int, length: int, step: int) -> Triggers:
    """Each of the `tiles` is the energy of `count` values in `length` samples, `step` samples after the last."""
    runs = find_runs(tiles > _MARGIN * _threshold(tiles, observed, count))
    excess = np.array([tiles[start:stop].max() - count for start, stop in runs])
    return Triggers(length, runs * step + np.array([0, length - step]), excess)


def _threshold(tiles: Floats, observed: Bools, count: int) -> float:
    """That of χ², or higher if the tiles scatter more, as where the filter leaves the noise coloured."""
    chance = _FALSE_ALARMS / len(tiles)
    stride = len(tiles) // 20_000 + 1
    sample = tiles[::stride][observed[::stride]]
    if count == 1 or len(sample) < _SHORTEST_STRETCH:
        return float(special.chdtri(count, chance))
    # The cube root of a χ² is nearly Gaussian.
    median, upper = np.cbrt(np.quantile(sample, [0.5, special.ndtr(1)]))
    return float(max(special.chdtri(count, chance), (median - special.ndtri(chance) * (upper - median)) ** 3))


_MEMORY = 2560.0  # seconds that the filter spans
_ORDERS = (32, 256)
_UNRESOLVED_BINS = 4
_FLOOR = 1e-10  # of the highest PSD
_BLOCK = 2**13


def fit_filter(values: Floats, dt: float) -> Floats | None:
    """The whitening filter of the median spectrum. None if the gaps leave no stretch to take it from."""
    spectrum = probe_spectrum(values, dt, fewest=int(np.clip(len(values) // 2048, 5, 64)), most=200)
    if spectrum is None or not spectrum.psd.any():
        return None
    # What the stretches do not resolve is taken as a random walk with an offset. Too little would ring at each gap.
    psd, low = spectrum.psd.copy(), np.arange(_UNRESOLVED_BINS).clip(1)
    psd[:_UNRESOLVED_BINS] = np.maximum(psd[:_UNRESOLVED_BINS], psd[_UNRESOLVED_BINS] * (_UNRESOLVED_BINS / low) ** 2)
    covariance = fft.irfft(psd + _FLOOR * psd.max()) / (2 * dt)
    order = min(int(np.clip(_MEMORY / dt, *_ORDERS)), len(covariance) // 8)
    offset = np.nanquantile(np.abs(values[:: len(values) // 10_000 + 1]), 0.9)
    return whitening_filter(covariance[: order + 1] + 10 * offset**2)


@dataclass(frozen=True)
class Whitened:
    filled: Floats
    """The series, with as many samples as the filter remembers before and after it."""
    taps: Floats

    @classmethod
    def of(cls, values: Floats, missing: Bools, taps: Floats, dt: float) -> "Whitened":
        padded_grid, order = PaddedGrid.around(len(values), dt), len(taps) - 1
        series = np.zeros(padded_grid.length)
        np.copyto(series[: len(values)], values, where=~missing)
        Filler(padded_grid.gaps(missing), Segments.one(padded_grid.length), taps[None]).fill(series)
        return cls(np.concatenate([series[-order:], series[: len(values) + order]]), taps)

    def forward(self) -> Floats:
        """Each sample less its prediction from the past: a transient shows from its start, and lingers."""
        return _convolve(self.filled[: 1 - len(self.taps)], self.taps)

    def backward(self) -> Floats:
        """Each sample less its prediction from the future: a transient shows until its end, and before its start."""
        return _convolve(self.filled[len(self.taps) - 1 :], self.taps[::-1])


def _convolve(values: Floats, taps: Floats) -> Floats:
    """Where the filter lies wholly within the values. Blocks keep the rounding of a loud glitch away from the rest."""
    order, transfer = len(taps) - 1, fft.rfft(taps, _BLOCK)
    result = np.empty(len(values) - order)
    for start in range(0, len(result), _BLOCK - order):
        part = result[start : start + _BLOCK - order]
        part[:] = fft.irfft(transfer * fft.rfft(values[start : start + _BLOCK], _BLOCK))[order : order + len(part)]
    return result


_TOUCHING = 4  # samples
_FAR_MORE = 30


@dataclass(frozen=True)
class Sighting:
    channel: str
    forward: bool
    triggers: Triggers


@dataclass(frozen=True, kw_only=True)
class Piece:
    start: int
    stop: int
    excess: float
    channels: frozenset[str]
    both_ways: bool
    """Whether the forward and the backward filter see it. What only one sees may be the echo of another piece."""


def choose_pieces(sightings: list[Sighting], memory: int) -> list[Piece]:
    """A transient echoes for `memory` samples in a whitened series."""
    chosen: list[Piece] = []
    for length in sorted({own.triggers.length for own in sightings}):
        pieces = _pieces([own for own in sightings if own.triggers.length == length])
        for both_ways in (True, False):
            starts, stops, excess = np.reshape([(own.start, own.stop, own.excess) for own in chosen], (-1, 3)).T
            chosen += [
                piece
                for piece in pieces
                if piece.both_ways == both_ways
                and piece.excess
                > _FAR_MORE * excess[(starts < piece.stop + memory) & (stops > piece.start - memory)].sum()
            ]
    return chosen


def _pieces(sightings: list[Sighting]) -> list[Piece]:
    """Triggers that touch are one piece. It runs from the first forward trigger to the last backward one."""
    runs = np.concatenate([own.triggers.runs for own in sightings])
    excess = np.concatenate([own.triggers.excess for own in sightings])
    origins = np.repeat(np.arange(len(sightings)), [len(own.triggers.runs) for own in sightings])
    forward = np.array([own.forward for own in sightings])[origins]
    joined, places = join_runs(runs + np.array([0, _TOUCHING]))
    pieces = []
    for place in range(len(joined)):
        own = places == place
        ends = runs[own, 0].min(), runs[own, 1].max()
        both_ways = bool(forward[own].any() and not forward[own].all())
        if both_ways:
            first, last = runs[own & forward, 0].min(), runs[own & ~forward, 1].max()
            ends = min(first, last - 1), max(first + 1, last)
        channels = frozenset(sightings[origin].channel for origin in origins[own])
        pieces.append(
            Piece(
                start=int(ends[0]), stop=int(ends[1]), excess=excess[own].max(), channels=channels, both_ways=both_ways
            )
        )
    return pieces


_log = logging.getLogger(__name__)

_MOST_PASSES = 40
_SHARE = 8  # an eighth of a mask's length is near it


def find_transients(series: Series, added: Bools, protected: Bools, search: bool = True) -> list[Transient]:
    """Those that the user has `added`, and what a `search` finds outside the `protected` samples."""
    masked, pieces = added.copy(), list[Piece]()
    for number in range(_MOST_PASSES * search):
        stop.check()
        before = np.count_nonzero(masked)
        pieces += _widened(_one_pass(series, masked | protected), find_runs(masked))
        masked = (added | _covered(pieces, series.size)) & ~protected
        if np.count_nonzero(masked) == before:
            break
        if number == _MOST_PASSES - 1:
            _log.warning("the search for transients still found more in its pass %d, and was ended.", _MOST_PASSES)
    return _describe(series, masked, protected, pieces) if masked.any() else []


def _one_pass(series: Series, hidden: Bools) -> list[Piece]:
    """The `hidden` samples count as missing."""
    whitened = {}
    for (name, values), missing in zip(series.channels.items(), series.missing, strict=True):
        stop.check()
        if (taps := fit_filter(np.where(hidden, np.nan, values), series.dt)) is None:
            _log.warning("%s is not searched for transients: its gaps are too close together to whiten it.", name)
        else:
            whitened[name] = Whitened.of(values, missing | hidden, taps, series.dt)

    def look(forward: bool) -> list[Sighting]:
        sightings = []
        for name, own in whitened.items():
            stop.check()
            missing = series.missing[list(series.channels).index(name)]
            white, observed = own.forward() if forward else own.backward(), ~(missing | hidden)
            white *= observed  # a step across a gap is no transient
            white /= stretch_scales(white, observed, find_runs(missing), series.dt)
            found = find_triggers(white, observed, series.dt)
            sightings += [Sighting(name, forward, triggers) for triggers in found if len(triggers.runs)]
        return sightings

    if not (sightings := look(forward=True)):
        return []
    return choose_pieces(sightings + look(forward=False), max(len(own.taps) for own in whitened.values()))


def _widened(pieces: list[Piece], masks: Ints) -> list[Piece]:
    """What shows beside a mask is its transient's tail, or its slow rise. That mask grows by a share of its length."""
    reach = np.diff(masks).ravel() // _SHARE
    widened = []
    for piece in pieces:
        beside = (masks[:, 0] - reach <= piece.stop) & (masks[:, 1] + reach >= piece.start)
        more = int(reach[beside].max(initial=0))
        widened.append(replace(piece, start=max(piece.start - more, 0), stop=piece.stop + more))
    return widened


def _covered(pieces: list[Piece], size: int) -> Bools:
    """The pieces, and what lies between two that are near for their lengths."""
    covered = np.zeros(size, bool)
    for piece in pieces:
        covered[piece.start : piece.stop] = True
    while True:
        runs = find_runs(covered)
        lengths, between = np.diff(runs).ravel(), np.column_stack([runs[:-1, 1], runs[1:, 0]])
        shorter, longer = np.sort([lengths[:-1], lengths[1:]], axis=0)
        near = np.diff(between).ravel() <= np.maximum(shorter, longer // _SHARE)
        if not near.any():
            return covered
        covered[run_indices(between[near])] = True


def _describe(series: Series, masked: Bools, protected: Bools, pieces: list[Piece]) -> list[Transient]:
    runs = find_runs(masked)
    squared_snr = np.sum([_removed_energy(series, name, masked, protected) for name in series.channels], axis=0)
    ends = np.reshape([(piece.start, piece.stop) for piece in pieces], (-1, 2))
    transients = []
    for (start, end), removed in zip(runs.tolist(), squared_snr, strict=True):
        own = [pieces[index] for index in np.flatnonzero((ends[:, 0] < end) & (ends[:, 1] > start))]
        transients.append(
            Transient(
                start=series.t0 + start * series.dt,
                length=(end - start) * series.dt,
                channels=[name for name in series.channels if any(name in piece.channels for piece in own)],
                snr=float(np.sqrt(max(removed, 0, *(piece.excess for piece in own)))),
            )
        )
    return transients


def _removed_energy(series: Series, channel: str, masked: Bools, protected: Bools) -> Floats:
    """By how much each run of `masked` lowers the channel's χ², beyond what it would in noise."""
    values, starts = series.channels[channel], find_runs(masked)[:, 0]
    missing = np.isnan(values) | protected
    if (taps := fit_filter(np.where(masked | missing, np.nan, values), series.dt)) is None:
        return np.zeros(len(starts))
    before, after = (Whitened.of(values, gaps, taps, series.dt).forward() for gaps in (missing, missing | masked))
    scales = stretch_scales(after, ~(missing | masked), find_runs(np.isnan(values)), series.dt)
    return np.add.reduceat(np.square((before - after) / scales) - (masked & ~missing), starts)
