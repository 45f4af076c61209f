"""Find where the noise changes with time, and make a first fit of its level in each segment.

Red noise also comes back from a long gap far from where it left off. Imputation would join the two sides by a ramp,
which leaks into the bands. So any such jump that the PSD does not explain is first subtracted from the data.

A `guide` holds the values of a channel's stationary noise model, and `noise` the values (channel, value) of the models
that are in use.
"""

import logging
import operator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.coupling import Coupling
from hpcgaps._intervals import run_indices
from hpcgaps._noise import change_points
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel import stop
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.residual import Residual
from hpcgaps._types import Bools, Floats, Ints

_log = logging.getLogger(__name__)

_WINDOW = 20_000.0  # seconds averaged beside a gap, which leaves only the red noise below 0.1 mHz
_SHORTEST_WINDOW = 8  # samples, so that coarsely sampled data are averaged too
_LONGER_WINDOWS = 4 ** np.arange(5)  # factors on the window, up to two months, to see whether a jump lasts
_UNEXPLAINED = 3  # standard deviations, which noise exceeds at one gap in 370
_BIN_WIDTH = 1.05  # a factor in frequency that is wider than any bin of the periodogram in LISA's band
_FREQUENCIES = 2000  # in the integral for a jump's variance; more cost time at every gap
_PASSES = 3  # of imputing and fitting, for the jumps and again for the levels; each costs an imputation


@dataclass(frozen=True)
class Changes:
    """How the noise changes with time. Checkpoints store these fields."""

    starts: list[int]
    """The first sample of each segment."""
    guides: list[list[float]]
    weights: list[list[float]]
    """For each channel and segment, the mean PSD over the segment's PSD, in the band where that ratio varies most."""
    jumps: list[list[float]]
    """For each channel and long gap, the jump that is subtracted, in the data's units."""

    def apply(self, residual: Residual) -> None:
        """Subtract the jumps from the `residual`, and cut it into the segments."""
        residual.take_out(take_out_jumps, [np.array(jumps) for jumps in self.jumps])
        residual.cut(Segments(tuple(self.starts), residual.padded_grid.length), np.array(self.guides))

    def coupling(self, missing: list[Bools], grid: PaddedGrid) -> Coupling:
        """Return the coupling between frequencies that these changes and each channel's gaps make together."""
        segment = Segments(tuple(self.starts), grid.length).of(np.arange(grid.size))
        pairs = zip(missing, np.array(self.weights, np.float32), strict=True)
        return Coupling([1 - ~gaps * weights[segment] for gaps, weights in pairs], grid)


def find_changes(residual: Residual, guides: Floats, key: tuple[int, ...]) -> tuple[Changes, Floats] | None:
    """Test an imputed `residual` for changes of the noise, and apply them to it. The `key` names a random stream.

    Return the changes and the values of the new noise models, or None if the noise is stationary.
    """
    cells = change_points.cells(residual.gaps, residual.padded_grid)
    if len(_find_segments(residual, cells, guides)) == 1:
        return None
    jumps: list[Floats] = [np.zeros(1)] * len(guides)
    for number in range(_PASSES):  # each pass leaves a lower PSD, against which more jumps stand out
        stop.check()
        further = residual.channels.call(measure_jumps, list(guides))
        jumps = [known + more for known, more in zip(jumps, further, strict=True)]
        if not any(more.any() for more in further):
            break
        residual.take_out(take_out_jumps, jumps)
        residual.impute(guides, (*key, number))
        guides = most_probable_noise(residual)
    for number in range(_PASSES, 2 * _PASSES):  # the first pass still sees short gaps imputed at the mean level
        stop.check()
        residual.cut(_find_segments(residual, cells, guides), guides)
        residual.impute(most_probable_noise(residual), (*key, number))
    noise, count = most_probable_noise(residual), sum(map(np.count_nonzero, jumps))
    _log.info("The noise changes: it has %d segment(s), and %d jump(s) across gaps.", len(residual.segments), count)
    weights = _segment_weights(residual, noise)
    return Changes(list(residual.segments.starts), guides.tolist(), weights, [row.tolist() for row in jumps]), noise


def steady_within(residual: Residual, changes: Changes, kept: Ints) -> Changes:
    """Return the `changes` with a single segment, and apply that, if the `kept` runs of bins show no change of level.

    The Galaxy's seasons cut the year into segments. But where its sources have all been fitted, the noise is steady,
    and the few bins of a narrow search would give each segment a level that is mostly chance.

    For n bins of mean power s, in an octave of mean power m, 2 n ln(m / s) has the mean 2 n (ln n − ψ(n)) in steady
    noise, and the variance 4 n² (ψ′(n) − 1 / n). Their sum is tested.
    """
    tables = residual.channels.call(_power_within, [kept] * len(residual.names))
    counts, sums = map(np.hstack, zip(*tables, strict=True))
    seen = counts >= 1
    n, means = counts[seen], (sums.sum(axis=0) / counts.sum(axis=0).clip(1))[np.nonzero(seen)[1]]
    excess = np.sum(2 * n * (np.log(means / sums[seen]) + special.digamma(n)))
    if excess > _UNEXPLAINED * np.sqrt(np.sum(4 * n**2 * (special.polygamma(1, n) - 1 / n))):
        return changes
    steady = replace(changes, starts=changes.starts[:1], weights=[[1.0] for _ in changes.weights])
    steady.apply(residual)
    return steady


def _power_within(channel: Channel, kept: Ints) -> tuple[Floats, Floats]:
    """Return the number of Fourier bins (segment, octave) near the `kept` runs, and their summed relative power."""
    assert channel.noise_model.changes
    whole = _observed_periodogram(channel, channel.noise_model.changes)
    lows, highs = (channel.padded_grid.resolution * kept * [1 / _BIN_WIDTH, _BIN_WIDTH]).T
    near = np.any((whole.frequencies[:, None] > lows) & (whole.frequencies[:, None] < highs), axis=1)
    part = Periodogram(whole.frequencies[near], whole.counts[:, near], whole.sums[:, near])
    return change_points.by_octave(part, part.sums.sum(axis=0) / part.counts.sum(axis=0), channel.lowest_of_use)


def most_probable_noise(residual: Residual) -> Floats:
    """Return the most probable values (channel, value) of the noise models, given the last imputation."""
    return np.array(residual.channels.call(_fit))


def measure_jumps(channel: Channel, values: Floats) -> Floats:
    """Return the jump that is left in the residual at each long gap, or 0 where noise with these `values` explains it.

    A jump must also last: the window that measures it most precisely must see over half of it. Where the noise is flat
    at low frequency, as in TDI 2, a loud stretch can differ from its neighbour for some hours by chance. Subtracting
    that as a step would add a red tail that the data never had.
    """
    grid = channel.padded_grid
    gaps = change_points.long_gaps(channel.gaps, grid)
    frequencies = np.geomspace(grid.resolution, 0.5 / grid.dt, _FREQUENCIES)
    power = channel.noise_model.psd(values, frequencies) * np.gradient(frequencies)

    def step_across(start: int, end: int, size: int) -> tuple[float, float]:
        """Return the difference of the Hann-weighted means of `size` samples beside a gap, and its variance in noise.

        The variance is ∫ PSD |2 H(f) sin(π f τ)|² df, for the window's transform H and the time τ between the means.
        """
        window = np.hanning(size + 2)[1:-1] / ((size + 1) / 2)
        step = window @ (channel.residual[end : end + size] - channel.residual[start - size : start])
        cycles = frequencies * (size + 1) * grid.dt
        response = np.sinc(cycles) + (np.sinc(cycles - 1) + np.sinc(cycles + 1)) / 2
        response *= 2 * np.sin(np.pi * frequencies * (end - start + size) * grid.dt)
        return float(step), float(power @ np.square(response))

    samples_before = gaps[:, 0] - np.r_[gaps[-1, 1] - grid.length, gaps[:-1, 1]]
    jumps = np.zeros(len(gaps) - 1)  # the last gap is the padding
    for index, (start, end) in enumerate(gaps[:-1]):
        size = min(max(int(_WINDOW / grid.dt), _SHORTEST_WINDOW), *samples_before[index : index + 2])
        jump, variance = step_across(start, end, size)
        if jump**2 > _UNEXPLAINED**2 * variance:
            sizes = np.unique(np.minimum(size * _LONGER_WINDOWS, min(start, grid.size - end)))
            sharpest, _ = min((step_across(start, end, longer) for longer in sizes), key=operator.itemgetter(1))
            jumps[index] = jump if sharpest / jump > 1 / 2 else 0.0
    return jumps


def take_out_jumps(channel: Channel, jumps: Floats) -> None:
    """Subtract a staircase of mean zero that rises by the `jumps` across the long gaps, in place of the last one."""
    if len(jumps):
        grid, after = channel.padded_grid, np.cumsum(jumps)
        beside_gaps = change_points.long_gaps(channel.gaps, grid)[:-1] - [1, 0]
        heights = np.column_stack([after - jumps, after])
        staircase = np.interp(np.arange(grid.length), beside_gaps.ravel(), heights.ravel())
        channel.take_out("jumps", staircase - staircase[: grid.size].mean())


def _find_segments(residual: Residual, cells: Segments, guides: Floats) -> Segments:
    """Join the `cells`, which are the finest segments allowed, wherever all channels' power is alike."""
    tables = residual.channels.call(_power_by_cell, [cells] * len(guides), residual.options.models, list(guides))
    return change_points.join_cells(cells, *map(np.hstack, zip(*tables, strict=True)))


def _power_by_cell(channel: Channel, cells: Segments, stationary: NoiseModel, guide: Floats) -> tuple[Floats, Floats]:
    """Return the number of Fourier bins (cell, octave), and their summed power over the stationary PSD."""
    channel.guide = guide
    periodogram = _observed_periodogram(channel, cells)
    psd = np.exp(stationary.correction(guide, periodogram.frequencies))
    return change_points.by_octave(periodogram, psd, channel.lowest_of_use)


def _segment_weights(residual: Residual, noise: Floats) -> list[list[float]]:
    """Return `Changes.weights`. A run without narrow bands takes them at half the Nyquist frequency."""
    weights, shares = [], residual.segments.shares
    carriers = np.array([basis.carrier for basis in residual.bases] or [0.25 / residual.padded_grid.dt])
    for noise_model, values in zip(residual.noise_models, noise, strict=True):
        by_band = np.exp(-noise_model.levels(values, carriers))
        weights.append(by_band[np.argmax(by_band**2 @ shares / (by_band @ shares) ** 2)].tolist())
    return weights


def _fit(channel: Channel) -> Floats:
    segments = channel.noise_model.changes
    return channel.noise_model.fit(_observed_periodogram(channel, segments) if segments else channel.periodogram())


def _observed_periodogram(channel: Channel, segments: Segments) -> Periodogram:
    """Return each segment's periodogram without the long gaps, which only echo the level that they were imputed at."""
    return channel.periodogram_by_segment(segments, in_long_gaps(channel))


def in_long_gaps(channel: Channel) -> Bools:
    """Flag the samples of the padded grid that lie in a long gap or in the padding."""
    grid = channel.padded_grid
    hidden = np.zeros(grid.length, bool)
    hidden[run_indices(change_points.long_gaps(channel.gaps, grid)) % grid.length] = True
    return hidden
