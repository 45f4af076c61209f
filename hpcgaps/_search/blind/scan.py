"""The F-statistic over a range of a tile's frequencies."""

import math

import numpy as np
from scipy import fft

from hpcgaps._gaps.strips import StripData
from hpcgaps._jit import kernel
from hpcgaps._lisa.response import LANES
from hpcgaps._lisa.waves import fill_wave
from hpcgaps._parallel import stop
from hpcgaps._search.blind.grid import Grid
from hpcgaps._search.blind.products import fit_of, packed, squared
from hpcgaps._search.blind.templates import templates
from hpcgaps._types import Complexes, Floats, Ints

_AT_A_TIME = 32


def scan(grid: Grid, data: StripData, low: float, high: float, random: np.random.Generator) -> tuple[Floats, Floats]:
    """The points at which 2F, the SNR² of the best amplitudes, peaks in frequency; and 2F there, falling."""
    points, size, rows = templates(grid, data, low, high, random), 2 * grid.strip.points, packed(data)
    steps = np.arange(
        math.ceil((low - grid.carrier) * 2 * grid.period), (high - grid.carrier) * 2 * grid.period, dtype=int
    )
    heights, best = np.zeros(len(steps), np.float32), np.zeros(len(steps), np.int64)
    series = np.zeros((_AT_A_TIME, 2, size), np.complex64)
    for start in range(0, len(points), _AT_A_TIME):
        stop.check()
        own = points[start : start + _AT_A_TIME]
        _demodulate(grid.waves.geometry, grid.waves.links, rows, own, series)
        _keep_highest(fft.fft(series[: len(own)]), steps % size, start, heights, best)
    around = np.pad(heights, 1)
    peaks = np.flatnonzero((heights > around[:-2]) & (heights >= around[2:]))
    peaks = peaks[np.argsort(-heights[peaks], kind="stable")]
    found = points[best[peaks]]
    found[:, 0] += steps[peaks] / (2 * grid.period)
    return found, heights[peaks].astype(float)


@kernel("void(f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], c8[:, :, ::1])")
def _demodulate(geometry: Floats, links: Floats, data: Floats, points: Floats, out: Complexes) -> None:
    """The residual times the conjugates of each template's two polarizations, made orthonormal."""
    n = LANES
    wave, sums = np.empty((links.shape[0], links.shape[1], 4 * n)), np.empty(4 * n)
    for index in range(len(points)):
        fill_wave(geometry, links, points[index], wave)
        _, _, g00, g11, g01 = fit_of(data, wave)
        first, second, shared = 1 / math.sqrt(g00), 1 / math.sqrt(g11 - squared(g01) / g00), g01.conjugate() * (1 / g00)
        for block in range(wave.shape[0]):
            for w in range(4 * n):
                sums[w] = 0
            for channel in range(wave.shape[1]):
                for at in (0, 2 * n):
                    for w in range(n):
                        p, q = wave[block, channel, at + w], wave[block, channel, at + n + w]
                        x, y = data[block, channel, w], data[block, channel, n + w]
                        sums[at + w] += p * x + q * y
                        sums[at + n + w] += p * y - q * x
            for w in range(n):
                right, left = complex(sums[w], sums[n + w]), complex(sums[2 * n + w], sums[3 * n + w])
                left -= shared * right
                out[index, 0, block * n + w] = complex(first * right.real, first * right.imag)
                out[index, 1, block * n + w] = complex(second * left.real, second * left.imag)


@kernel("void(c8[:, :, ::1], i8[::1], i8, f4[::1], i8[::1])")
def _keep_highest(spectra: Complexes, bins: Ints, first: int, heights: Floats, best: Ints) -> None:
    for index in range(len(spectra)):
        for step in range(len(bins)):
            height = squared(spectra[index, 0, bins[step]]) + squared(spectra[index, 1, bins[step]])
            if height > heights[step]:
                heights[step], best[step] = height, first + index
