"""The templates of a scan: fdot and sky positions, each to be slid over frequency.

At high frequency a full bank would have millions. Then the templates are those whose tracks through a spectrogram
gather most power, which costs a thousandth as much to measure.

The F-statistic over a range of a tile's frequencies.
"""

import math

import numpy as np
from scipy import fft

from hpcgaps._blocks.galaxy.products import fit_of, packed, squared
from hpcgaps._blocks.galaxy.sources import TileGrid
from hpcgaps._instrument.constants import ASTRONOMICAL_UNIT, LIGHT_SPEED, ORBITAL_RATE
from hpcgaps._instrument.response import LANES, fill_wave
from hpcgaps._instrument.sky import unit_vector
from hpcgaps._instrument.source import physical_range
from hpcgaps._jit import kernel
from hpcgaps._parallel import stop
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Complexes, Floats, Ints

_MOST = 2048
_FEWEST, _PER_SQUARED_RADIAN = 48, 3.0  # on the sky, by the amplitude of the Doppler phase
_FDOT_STEP = 5.0  # in 1 / duration²
_BROOD = 4
_STEPS_PER_LINE = 4  # of the spectrogram's frequencies
_EVEN = 1 / 1.2207440846057596 ** np.arange(1, 4)  # steps that fill a cube evenly; the root of x⁴ = x + 1


def templates(grid: TileGrid, data: StripData, low: float, high: float, random: np.random.Generator) -> Floats:
    """Points (template, 4) at the carrier's frequency, for sources between `low` and `high`."""
    doppler = 2 * math.pi * grid.carrier * ASTRONOMICAL_UNIT / LIGHT_SPEED
    on_the_sky = _FEWEST + _PER_SQUARED_RADIAN * (doppler * min(1.0, ORBITAL_RATE * grid.duration / 4) ** 2) ** 2
    in_fdot = max(1.0, np.ptp(physical_range(grid.carrier)) * grid.duration**2 / _FDOT_STEP)
    needed = int(on_the_sky * in_fdot)
    count = needed if needed <= _MOST else min(needed, _BROOD * _MOST)
    cube = (random.random(3) + np.outer(np.arange(count), _EVEN)) % 1
    if needed > _MOST:
        tracks, spacing = _Tracks(grid, data, low, high), 1 / np.array([in_fdot, on_the_sky**0.5, 2 * on_the_sky**0.5])
        sparseness = needed / count
        while True:
            cube = cube[np.argsort(-tracks.power(_points(grid, cube)), kind="stable")[:_MOST]]
            if sparseness <= 1:
                break
            cube = np.repeat(cube, _BROOD, axis=0)
            cube = (cube + sparseness ** (1 / 3) * spacing * random.normal(0, 0.5, cube.shape)) % 1
            sparseness /= _BROOD
    return _points(grid, cube)


def _points(grid: TileGrid, cube: Floats) -> Floats:
    """Even in the ecliptic's disc, on which the Doppler shift depends, with some more near its rim."""
    lowest, highest = physical_range(grid.carrier)
    height = 2 * cube[:, 1] - 1
    latitude = np.arcsin(np.sign(height) * np.abs(height) ** 0.7)
    fdot = lowest + (highest - lowest) * cube[:, 0]
    return np.column_stack([np.full(len(cube), grid.carrier), fdot, latitude, 2 * np.pi * cube[:, 2]])


class _Tracks:
    """A spectrogram in stretches so short that any source is one line in each."""

    def __init__(self, grid: TileGrid, data: StripData, low: float, high: float) -> None:
        sweep = physical_range(grid.carrier)[1] + grid.carrier * ORBITAL_RATE**2 * ASTRONOMICAL_UNIT / LIGHT_SPEED
        inside = np.flatnonzero(np.abs(grid.times) <= grid.duration / 2)
        stretches = np.array_split(inside, max(2, round(0.8 * grid.duration * math.sqrt(sweep))))
        size, interval = fft.next_fast_len(_STEPS_PER_LINE * len(stretches[0])), grid.times[1] - grid.times[0]
        power = [np.square(np.abs(fft.fft(data.residual[:, own], size))).sum(axis=0) for own in stretches]
        self._power = fft.fftshift(power / (data.weight.sum() / len(stretches)), -1).astype(np.float32)
        self._step, self._carrier = 1 / (size * interval), grid.carrier
        self._first = size // 2 + (low - grid.carrier) / self._step
        self._count = 1 + math.ceil((high - low) / self._step)
        velocities = np.gradient(grid.positions.mean(axis=1), interval, axis=0) / LIGHT_SPEED
        self._velocities = np.array([velocities[own].mean(axis=0) for own in stretches])
        self._times = np.array([grid.times[own].mean() for own in stretches])

    def power(self, points: Floats) -> Floats:
        """Along each point's track, at its best frequency."""
        shifts = np.outer(points[:, 1], self._times)
        shifts += self._carrier * unit_vector(points[:, 2], points[:, 3]) @ self._velocities.T
        starts = np.rint(self._first + shifts / self._step).astype(np.int64).clip(0, self._power.shape[1] - self._count)
        out = np.empty(len(points))
        _best_sums(self._power, starts, self._count, out)
        return out


@kernel("void(f4[:, ::1], i8[:, ::1], i8, f8[::1])")
def _best_sums(power: Floats, starts: Ints, count: int, out: Floats) -> None:
    sums = np.empty(count, np.float32)
    for track in range(len(starts)):
        for index in range(count):
            sums[index] = 0
        for stretch in range(len(power)):
            row = power[stretch, starts[track, stretch] :]
            for index in range(count):
                sums[index] += row[index]
        best = sums[0]
        for index in range(count):
            best = max(best, sums[index])
        out[track] = best


_AT_A_TIME = 32


def scan(
    grid: TileGrid, data: StripData, low: float, high: float, random: np.random.Generator
) -> tuple[Floats, Floats]:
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
