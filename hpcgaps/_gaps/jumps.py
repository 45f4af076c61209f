"""Jumps of the series across long gaps, after which the noise is unrelated to what went before.

Red noise comes back far from where it left off. Filling the gap would join the two by a ramp, which leaks into
the bands. So a jump that the PSD does not explain is taken out of the data.
"""

import operator

import numpy as np

from hpcgaps._gaps.channel import Channel
from hpcgaps._noise.change_points import long_gaps
from hpcgaps._types import Floats, Ints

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
    circle, gaps = channel.circle, _gaps(channel)
    frequencies = np.geomspace(circle.resolution, 0.5 / circle.dt, _FREQUENCIES)
    power = channel.noise_model.psd(values, frequencies) * np.gradient(frequencies)

    def step_across(start: int, stop: int, size: int) -> tuple[float, float]:
        """The difference of the means over `size` samples on either side of a gap, and its variance in noise."""
        window = np.hanning(size + 2)[1:-1] / ((size + 1) / 2)
        step = window @ (channel.residual[stop : stop + size] - channel.residual[start - size : start])
        cycles = frequencies * (size + 1) * circle.dt
        response = np.sinc(cycles) + (np.sinc(cycles - 1) + np.sinc(cycles + 1)) / 2
        response *= 2 * np.sin(np.pi * frequencies * (stop - start + size) * circle.dt)
        return float(step), float(power @ np.square(response))

    stretches = gaps[:, 0] - np.r_[gaps[-1, 1] - circle.length, gaps[:-1, 1]]
    jumps = np.zeros(len(gaps) - 1)
    for index, (start, stop) in enumerate(gaps[:-1]):
        size = min(max(int(_WINDOW / circle.dt), _SHORTEST_WINDOW), *stretches[index : index + 2])
        jump, variance = step_across(start, stop, size)
        if jump**2 > _UNEXPLAINED**2 * variance:
            sizes = np.unique(np.minimum(size * _LONGER_WINDOWS, min(start, circle.size - stop)))
            sharpest, _ = min((step_across(start, stop, own) for own in sizes), key=operator.itemgetter(1))
            jumps[index] = jump if sharpest / jump > 1 / 2 else 0.0
    return jumps


def take_out_jumps(channel: Channel, jumps: Floats) -> None:
    """In place of any before. The mean of the data stays as it is."""
    if len(jumps):
        after = np.cumsum(jumps)
        ends, heights = _gaps(channel)[:-1] - [1, 0], np.column_stack([after - jumps, after])
        offsets = np.interp(np.arange(channel.circle.length), ends.ravel(), heights.ravel())
        channel.take_out("jumps", offsets - offsets[: channel.circle.size].mean())


def _gaps(channel: Channel) -> Ints:
    return long_gaps(channel.gaps, channel.circle)
