"""The scan of the F-statistic over a tile's frequencies, fdot and the sky.

Each template has one fdot and one sky position. The residual is multiplied by its conjugate, and one FFT then gives 2F
at every frequency. That is the bᴴG⁻¹b of `fit_amplitudes`, with the polarizations made orthonormal before the FFT so
that G is the identity.

At high frequency a full bank would have millions of templates. The scan then takes those whose tracks through a
spectrogram gather most power, which costs a thousandth as much to measure.
"""

import math
from collections.abc import Iterator

import numpy as np
from scipy import fft

from hpcgaps._blocks.galaxy.fdot_prior import highest_fdot, ordinary_fdots
from hpcgaps._blocks.galaxy.products import fit_of, packed, squared
from hpcgaps._blocks.galaxy.sources import TileGrid
from hpcgaps._instrument.constants import ASTRONOMICAL_UNIT, LIGHT_SPEED, ORBITAL_RATE
from hpcgaps._instrument.response import LANES, fill_wave
from hpcgaps._instrument.sky import unit_vector
from hpcgaps._jit import kernel
from hpcgaps._parallel import stop
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Complexes, Floats, Ints

_MOST_TEMPLATES = 2048  # bounds the time of a scan; a larger bank is thinned by the spectrogram
_FEWEST_ON_THE_SKY = 48  # templates for the antenna pattern, which alone tells directions apart at low frequency
_PER_SQUARED_RADIAN = 3.0  # further templates, by the Doppler phase's amplitude, as which the sky's resolution grows
_FDOT_STEP = 5.0  # in 1 / duration²; half of it leaves a phase error of 0.6 rad rms
_OFFSPRING = 4  # templates tried around each good one; more would narrow the search in fewer but dearer rounds
_STEPS_PER_LINE = 4  # the spectrogram's zero padding, so that little power is lost between its frequencies
_EVEN_STEPS = 1 / 1.2207440846057596 ** np.arange(1, 4)  # fill a cube evenly; the number is the root of x⁴ = x + 1
_BATCH = 32  # templates in one FFT call, which trades memory against the cost of calls


def _templates(
    grid: TileGrid, data: StripData, low: float, high: float, in_tail: bool, random: np.random.Generator
) -> Floats:
    """Return a random bank (template, 4) at the carrier's frequency, for sources between `low` and `high` Hz.

    It covers the ordinary range of fdot, or else the prior's tail. It is empty if that tail is too short to need one.

    A bank that would be too large starts sparse. Its best tracks are kept and get offspring nearby, round after round,
    until it is as dense around them as a full bank.
    """
    doppler = 2 * math.pi * grid.carrier * ASTRONOMICAL_UNIT / LIGHT_SPEED
    on_the_sky = (
        _FEWEST_ON_THE_SKY + _PER_SQUARED_RADIAN * (doppler * min(1.0, ORBITAL_RATE * grid.duration / 4) ** 2) ** 2
    )
    fdots = ordinary_fdots(grid.carrier, grid.fdots)
    if in_tail:
        fdots = fdots[1], highest_fdot(grid.carrier, grid.duration, grid.fdots)
    steps_in_fdot = np.ptp(fdots) * grid.duration**2 / _FDOT_STEP
    if in_tail and steps_in_fdot < 0.5:
        return np.empty((0, 4))
    in_fdot = max(1.0, steps_in_fdot)
    needed = int(on_the_sky * in_fdot)
    count = needed if needed <= _MOST_TEMPLATES else min(needed, _OFFSPRING * _MOST_TEMPLATES)
    cube = (random.random(3) + np.outer(np.arange(count), _EVEN_STEPS)) % 1
    if needed > _MOST_TEMPLATES:
        tracks = _Tracks(grid, data, low, high, max(map(abs, fdots)))
        spacing = 1 / np.array([in_fdot, on_the_sky**0.5, 2 * on_the_sky**0.5])
        sparseness = needed / count
        while True:
            cube = cube[np.argsort(-tracks.power(_points(grid, fdots, cube)), kind="stable")[:_MOST_TEMPLATES]]
            if sparseness <= 1:
                break
            cube = np.repeat(cube, _OFFSPRING, axis=0)
            cube = (cube + sparseness ** (1 / 3) * spacing * random.normal(0, 0.5, cube.shape)) % 1
            sparseness /= _OFFSPRING
    return _points(grid, fdots, cube)


def _points(grid: TileGrid, fdots: tuple[float, float], cube: Floats) -> Floats:
    """Map the unit cube to this range of fdot and the sky.

    Positions are about even in their projection on the ecliptic, which sets the Doppler shift, and denser near its rim.
    """
    lowest, highest = fdots
    signed = 2 * cube[:, 1] - 1
    latitude = np.arcsin(np.sign(signed) * np.abs(signed) ** 0.7)
    fdot = lowest + (highest - lowest) * cube[:, 0]
    return np.column_stack([np.full(len(cube), grid.carrier), fdot, latitude, 2 * np.pi * cube[:, 2]])


class _Tracks:
    """A spectrogram of the residual, in stretches so short that any source is a single line in each."""

    def __init__(self, grid: TileGrid, data: StripData, low: float, high: float, largest_fdot: float) -> None:
        fastest_drift = largest_fdot + grid.carrier * ORBITAL_RATE**2 * ASTRONOMICAL_UNIT / LIGHT_SPEED
        inside = np.flatnonzero(np.abs(grid.times) <= grid.duration / 2)
        stretches = np.array_split(inside, max(2, round(0.8 * grid.duration * math.sqrt(fastest_drift))))
        size, interval = fft.next_fast_len(_STEPS_PER_LINE * len(stretches[0])), grid.times[1] - grid.times[0]
        power = [np.square(np.abs(fft.fft(data.residual[:, stretch], size))).sum(axis=0) for stretch in stretches]
        self._power = fft.fftshift(power / (data.weight.sum() / len(stretches)), -1).astype(np.float32)
        self._step, self._carrier = 1 / (size * interval), grid.carrier
        self._first = size // 2 + (low - grid.carrier) / self._step
        self._count = 1 + math.ceil((high - low) / self._step)
        velocities = np.gradient(grid.positions.mean(axis=1), interval, axis=0) / LIGHT_SPEED
        self._velocities = np.array([velocities[stretch].mean(axis=0) for stretch in stretches])
        self._times = np.array([grid.times[stretch].mean() for stretch in stretches])

    def power(self, points: Floats) -> Floats:
        """Return the power along each point's track of drift and Doppler shift, at its best starting frequency."""
        shifts = np.outer(points[:, 1], self._times)
        shifts += self._carrier * unit_vector(points[:, 2], points[:, 3]) @ self._velocities.T
        starts = np.rint(self._first + shifts / self._step).astype(np.int64).clip(0, self._power.shape[1] - self._count)
        out = np.empty(len(points))
        _best_sums(self._power, starts, self._count, out)
        return out


@kernel("void(f4[:, ::1], i8[:, ::1], i8, f8[::1])")
def _best_sums(power: Floats, starts: Ints, count: int, out: Floats) -> None:
    """For each track, sum `power` (stretch, frequency) along it at `count` shifts, and keep the largest sum."""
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


def scan(
    grid: TileGrid, data: StripData, low: float, high: float, random: np.random.Generator, in_tail: bool = False
) -> tuple[Floats, Floats]:
    """Return the points (peak, 4) where 2F peaks between `low` and `high` Hz, and their 2F, the highest first.

    Frequencies are half a bin apart, and each has the best of all templates. Those cover the ordinary range of fdot,
    or else the prior's tail.
    """
    return _peaks(grid, data, _templates(grid, data, low, high, in_tail, random), low, high)


def scan_towards(
    grid: TileGrid, data: StripData, low: float, high: float, directions: Floats, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return what `scan` does, for one template of a random fdot in each of the `directions` (direction, 2)."""
    fdots = random.uniform(*ordinary_fdots(grid.carrier, grid.fdots), len(directions))
    return _peaks(grid, data, np.column_stack([np.full(len(directions), grid.carrier), fdots, directions]), low, high)


def _peaks(grid: TileGrid, data: StripData, points: Floats, low: float, high: float) -> tuple[Floats, Floats]:
    steps = _half_bins(grid, low, high)
    two_f, best = np.zeros(len(steps), np.float32), np.zeros(len(steps), np.int64)
    for start, spectra in _spectra(grid, data, points):
        _keep_highest(spectra, steps % spectra.shape[-1], start, two_f, best)
    around = np.pad(two_f, 1)
    peaks = np.flatnonzero((two_f > around[:-2]) & (two_f >= around[2:]))
    peaks = peaks[np.argsort(-two_f[peaks], kind="stable")]
    found = points[best[peaks]]
    found[:, 0] += steps[peaks] / (2 * grid.period)
    return found, two_f[peaks].astype(float)


def scan_sky(
    grid: TileGrid, data: StripData, low: float, high: float, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Return every template (template, 4) at its best frequency between `low` and `high` Hz, and its 2F there."""
    points, steps = _templates(grid, data, low, high, False, random), _half_bins(grid, low, high)
    two_f = np.vstack(
        [np.square(np.abs(spectra[..., steps])).sum(axis=1) for _, spectra in _spectra(grid, data, points)]
    )
    points[:, 0] += steps[two_f.argmax(axis=1)] / (2 * grid.period)
    return points, two_f.max(axis=1).astype(float)


def _half_bins(grid: TileGrid, low: float, high: float) -> Ints:
    """Return the frequencies from `low` to `high` Hz, as numbers of half bins from the carrier."""
    first, end = (math.ceil((frequency - grid.carrier) * 2 * grid.period) for frequency in (low, high))
    return np.arange(first, end)


def _spectra(grid: TileGrid, data: StripData, points: Floats) -> Iterator[tuple[int, Complexes]]:
    """Yield each batch's first index in `points`, and spectra (template, 2, half bin) whose squares sum to 2F."""
    rows, series = packed(data), np.zeros((_BATCH, 2, 2 * grid.strip.points), np.complex64)
    for start in range(0, len(points), _BATCH):
        stop.check()
        batch = points[start : start + _BATCH]
        _demodulate(grid.waves.geometry, grid.waves.links, rows, batch, series)
        yield start, fft.fft(series[: len(batch)])


@kernel("void(f8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, ::1], c8[:, :, ::1])")
def _demodulate(geometry: Floats, links: Floats, data: Floats, points: Floats, out: Complexes) -> None:
    """Fill `out` (template, 2, time) with the residual times the conjugates of two orthonormal polarizations."""
    n = LANES
    wave, sums = np.empty((links.shape[0], links.shape[1], 4 * n)), np.empty(4 * n)
    for index in range(len(points)):
        fill_wave(geometry, links, points[index], wave)
        fit = fit_of(data, wave)
        g00, g11, g01 = fit.g00, fit.g11, fit.g01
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
def _keep_highest(spectra: Complexes, bins: Ints, first: int, two_f: Floats, best: Ints) -> None:
    """Update the highest 2F in each of the `bins`, and the index of its template, counted from `first`."""
    for index in range(len(spectra)):
        for step in range(len(bins)):
            value = squared(spectra[index, 0, bins[step]]) + squared(spectra[index, 1, bins[step]])
            if value > two_f[step]:
                two_f[step], best[step] = value, first + index
