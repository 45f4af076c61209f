"""The compiled response of one source at many times, for a sampler that moves one source at a time.

Times are computed side by side, in blocks of LANES. Every array holds its rows end to end within a block.
"""

import math

import numpy as np

from hpcgaps._jit import kernel, subroutine
from hpcgaps._lisa.response import (
    CARRIER,
    DELAY,
    DIRECTION,
    LANES,
    LENGTH,
    POSITION,
    TIME,
    arm_share,
    fill_arm,
    tables,
)
from hpcgaps._simd import turn
from hpcgaps._types import Complexes, Floats


def in_blocks(rows: Floats) -> Floats:
    """From (…, row, time) to (block, …, row × LANES)."""
    split = np.moveaxis(rows.reshape(*rows.shape[:-1], -1, LANES), -2, 0)
    return np.ascontiguousarray(split).reshape(*split.shape[:-2], -1)


class Waves:
    """The envelopes of both circular polarizations, about a carrier whose phase is zero at time zero.

    As in `Response`, TDI's delays act on the carrier alone.
    """

    def __init__(self, times: Floats, positions: Floats, carrier: float, channels: tuple[str, ...], tdi: float) -> None:
        """There is a whole number of blocks of `times`. Frequencies and phases hold at time zero."""
        geometry, links = tables(times, positions, np.full(len(times), carrier), channels, tdi)
        self.geometry = in_blocks(geometry)
        self.links = in_blocks(np.stack([links.real, links.imag], axis=3).reshape(len(channels), 12, -1))

    def __call__(self, points: Floats) -> Complexes:
        """(point, polarization, channel, time) for points of frequency, fdot, latitude and longitude."""
        blocks, channels = self.links.shape[:2]
        out = np.empty((len(points), 2, channels, blocks * LANES), complex)
        _fill_many(self.geometry, self.links, np.ascontiguousarray(points), out)
        return out


@subroutine
def fill_wave(geometry: Floats, links: Floats, point: Floats, out: Floats) -> None:
    """`out` (block, channel, ·) gets the real and imaginary rows of the right-handed wave, then of the left-handed."""
    n = LANES
    frequency, fdot = point[0], point[1]
    offset = frequency - geometry[0, CARRIER * n]
    cos_lat, sin_lat = turn(point[2] / (2 * math.pi))
    cos_lon, sin_lon = turn(point[3] / (2 * math.pi))
    work, link = np.empty(24 * n), 6 * n
    for block in range(geometry.shape[0]):
        for craft in range(3):
            at = (POSITION + 3 * craft) * n
            for w in range(n):
                time = geometry[block, TIME * n + w]
                level = cos_lon * geometry[block, at + w] + sin_lon * geometry[block, at + n + w]
                lead = cos_lat * level + sin_lat * geometry[block, at + 2 * n + w]
                cycles = (offset + 0.5 * fdot * time) * time + (frequency + fdot * time) * lead
                work[craft * n + w], work[(3 + craft) * n + w] = turn(cycles)

        for arm in range(3):
            at, near, far, to = (DIRECTION + 3 * arm) * n, arm * n, (arm + 1) % 3 * n, link + 6 * arm * n
            for w in range(n):
                direction = (geometry[block, at + w], geometry[block, at + n + w], geometry[block, at + 2 * n + w])
                lag = (geometry[block, (DELAY + arm) * n + w], geometry[block, (DELAY + 3 + arm) * n + w])
                extra = (offset + fdot * geometry[block, TIME * n + w]) * geometry[block, (LENGTH + arm) * n + w]
                sky = (cos_lat, sin_lat, cos_lon, sin_lon)
                fill_arm(work, to + w, near + w, far + w, sky, direction, lag, 2 * math.pi * extra)

        for channel in range(links.shape[1]):
            for w in range(n):
                plus_re = plus_im = cross_re = cross_im = 0.0
                for arm in range(3):
                    at = 4 * arm * n + w
                    weight = (
                        links[block, channel, at],
                        links[block, channel, at + n],
                        links[block, channel, at + 2 * n],
                        links[block, channel, at + 3 * n],
                    )
                    share = arm_share(work, link + 6 * arm * n + w, weight)
                    plus_re, plus_im = plus_re + share[0], plus_im + share[1]
                    cross_re, cross_im = cross_re + share[2], cross_im + share[3]
                out[block, channel, w] = 0.5 * (plus_re + cross_im)
                out[block, channel, n + w] = 0.5 * (plus_im - cross_re)
                out[block, channel, 2 * n + w] = 0.5 * (plus_re - cross_im)
                out[block, channel, 3 * n + w] = 0.5 * (plus_im + cross_re)


@kernel("void(f8[:, ::1], f8[:, :, ::1], f8[:, ::1], c16[:, :, :, ::1])")
def _fill_many(geometry: Floats, links: Floats, points: Floats, out: Complexes) -> None:
    n = LANES
    wave = np.empty((links.shape[0], links.shape[1], 4 * n))
    for index in range(len(points)):
        fill_wave(geometry, links, points[index], wave)
        for hand in range(2):
            for channel in range(wave.shape[1]):
                for block in range(wave.shape[0]):
                    for w in range(n):
                        real, imaginary = (
                            wave[block, channel, 2 * hand * n + w],
                            wave[block, channel, (2 * hand + 1) * n + w],
                        )
                        out[index, hand, channel, block * n + w] = complex(real, imaginary)
