"""Jumps of the series across long gaps, after which the noise is unrelated to what went before.

Red noise comes back far from where it left off. Filling the gap would join the two by a ramp, which leaks into
the bands. So a jump that the PSD does not explain is taken out of the residual.

Whether and where the noise changes, and a first fit of its levels.
"""

import logging
import operator
from dataclasses import dataclass

import numpy as np

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.coupling import Coupling
from hpcgaps._intervals import run_indices
from hpcgaps._noise import change_points
from hpcgaps._noise.change_points import long_gaps
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel import stop
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.residual import Residual
from hpcgaps._types import Bools, Floats, Ints

_WINDOW = 20_000.0  # seconds, over which the series is averaged on either side
_SHORTEST_WINDOW = 8  # samples
_LONGER_WINDOWS = 4 ** np.arange(5)  # factors on that window, up to two months
_UNEXPLAINED = 3  # standard deviations
_FREQUENCIES = 2000


def measure_jumps(channel: Channel, values: Floats) -> Floats:
    """What the residual still jumps by at each long gap, or 0 where noise with these `values` explains it.

    A jump must also last. Where the noise is flat at low frequency, as in TDI 2, a loud stretch can differ from its
    neighbour for some hours by chance. Taking that out as a step would add a red tail that the data never had.
    """
    padded_grid, gaps = channel.padded_grid, _gaps(channel)
    frequencies = np.geomspace(padded_grid.resolution, 0.5 / padded_grid.dt, _FREQUENCIES)
    power = channel.noise_model.psd(values, frequencies) * np.gradient(frequencies)

    def step_across(start: int, stop: int, size: int) -> tuple[float, float]:
        """The difference of the means over `size` samples on either side of a gap, and its variance in noise."""
        window = np.hanning(size + 2)[1:-1] / ((size + 1) / 2)
        step = window @ (channel.residual[stop : stop + size] - channel.residual[start - size : start])
        cycles = frequencies * (size + 1) * padded_grid.dt
        response = np.sinc(cycles) + (np.sinc(cycles - 1) + np.sinc(cycles + 1)) / 2
        response *= 2 * np.sin(np.pi * frequencies * (stop - start + size) * padded_grid.dt)
        return float(step), float(power @ np.square(response))

    stretches = gaps[:, 0] - np.r_[gaps[-1, 1] - padded_grid.length, gaps[:-1, 1]]
    jumps = np.zeros(len(gaps) - 1)
    for index, (start, end) in enumerate(gaps[:-1]):
        size = min(max(int(_WINDOW / padded_grid.dt), _SHORTEST_WINDOW), *stretches[index : index + 2])
        jump, variance = step_across(start, end, size)
        if jump**2 > _UNEXPLAINED**2 * variance:
            sizes = np.unique(np.minimum(size * _LONGER_WINDOWS, min(start, padded_grid.size - end)))
            sharpest, _ = min((step_across(start, end, own) for own in sizes), key=operator.itemgetter(1))
            jumps[index] = jump if sharpest / jump > 1 / 2 else 0.0
    return jumps


def take_out_jumps(channel: Channel, jumps: Floats) -> None:
    """In place of any before. The mean of the data stays as it is."""
    if len(jumps):
        after = np.cumsum(jumps)
        ends, heights = _gaps(channel)[:-1] - [1, 0], np.column_stack([after - jumps, after])
        offsets = np.interp(np.arange(channel.padded_grid.length), ends.ravel(), heights.ravel())
        channel.take_out("jumps", offsets - offsets[: channel.padded_grid.size].mean())


def _gaps(channel: Channel) -> Ints:
    return long_gaps(channel.gaps, channel.padded_grid)


_log = logging.getLogger(__name__)

_PASSES = 3


@dataclass(frozen=True)
class Changes:
    """What a run keeps of them."""

    starts: list[int]
    """Of the segments, in samples."""
    guides: list[list[float]]
    """Each channel's values of the stationary model."""
    weights: list[list[float]]
    """For each channel and segment, one over the noise's level, in the band in which that varies most."""
    jumps: list[list[float]]
    """For each channel, what is taken out across each long gap."""

    def apply(self, residual: Residual) -> None:
        residual.take_out(take_out_jumps, [np.array(own) for own in self.jumps])
        residual.cut(Segments(tuple(self.starts), residual.padded_grid.length), np.array(self.guides))

    def coupling(self, missing: list[Bools], padded_grid: PaddedGrid) -> Coupling:
        """Return the coupling between frequencies that these changes and each channel's gaps make together."""
        segment = Segments(tuple(self.starts), padded_grid.length).of(np.arange(padded_grid.size))
        pairs = zip(missing, np.array(self.weights, np.float32), strict=True)
        return Coupling([1 - ~gaps * weights[segment] for gaps, weights in pairs], padded_grid)


def find_changes(residual: Residual, guides: Floats, key: tuple[int, ...]) -> tuple[Changes, Floats] | None:
    """Cut the `data`, which have been imputed with these `signals` and have the stationary fit `guides`.

    Return the changes and the values of the new noise models, or None if the noise is stationary.
    """
    cells = change_points.cells(residual.gaps, residual.padded_grid)
    segments = _segments(residual, cells, guides)
    if len(segments) == 1:
        return None
    jumps: list[Floats] = [np.zeros(1)] * len(guides)
    for number in range(_PASSES):  # each pass leaves a lower PSD, against which more jumps stand out
        stop.check()
        further = residual.channels.call(measure_jumps, list(guides))
        jumps = [own + more for own, more in zip(jumps, further, strict=True)]
        if not any(more.any() for more in further):
            break
        residual.take_out(take_out_jumps, jumps)
        residual.impute(guides, (*key, number))
        guides = fit_again(residual)
    for number in range(_PASSES, 2 * _PASSES):  # the first still has short gaps filled at the mean level
        stop.check()
        residual.cut(_segments(residual, cells, guides), guides)
        residual.impute(fit_again(residual), (*key, number))
    noise, count = fit_again(residual), sum(map(np.count_nonzero, jumps))
    _log.info("The noise changes: it has %d segment(s), and %d jump(s) across gaps.", len(residual.segments), count)
    weights = _weights(residual, noise)
    return Changes(list(residual.segments.starts), guides.tolist(), weights, [own.tolist() for own in jumps]), noise


def fit_again(residual: Residual) -> Floats:
    """The most probable values of the noise models, for the last residual."""
    return np.array(residual.channels.call(_fit))


def _segments(residual: Residual, cells: Segments, guides: Floats) -> Segments:
    tables = residual.channels.call(_by_cell, [cells] * len(guides), residual.options.models, list(guides))
    return change_points.join_cells(cells, *map(np.hstack, zip(*tables, strict=True)))


def _weights(residual: Residual, noise: Floats) -> list[list[float]]:
    weights, shares = [], residual.segments.shares
    carriers = np.array([basis.carrier for basis in residual.bases] or [0.25 / residual.padded_grid.dt])
    for noise_model, values in zip(residual.noise_models, noise, strict=True):
        each = np.exp(-noise_model.levels(values, carriers))
        weights.append(each[np.argmax(each**2 @ shares / (each @ shares) ** 2)].tolist())
    return weights


def _by_cell(channel: Channel, cells: Segments, stationary: NoiseModel, guide: Floats) -> tuple[Floats, Floats]:
    channel.guide = guide
    periodogram = _observed_periodogram(channel, cells)
    psd = np.exp(stationary.correction(guide, periodogram.frequencies))
    return change_points.by_octave(periodogram, psd, channel.lowest_of_use)


def _fit(channel: Channel) -> Floats:
    segments = channel.noise_model.changes
    return channel.noise_model.fit(_observed_periodogram(channel, segments) if segments else channel.periodogram())


def _observed_periodogram(channel: Channel, segments: Segments) -> Periodogram:
    """Without the long gaps, which hold whatever level they were last given."""
    padded_grid, hidden = channel.padded_grid, np.zeros(channel.padded_grid.length, bool)
    hidden[run_indices(change_points.long_gaps(channel.gaps, padded_grid)) % padded_grid.length] = True
    return channel.periodogram_by_segment(segments, hidden)
