"""Finding the gaps that another tool has filled, with zeros, a constant or a straight line.

Noise makes the first or second difference of the samples vanish only by chance, and how often follows from how finely
they are rounded. A run of vanishing differences is a fill if it is too long for chance and ends abruptly, as those of a
smooth signal do not.

Finding the times and the frequencies at which another tool has taken the instrument's noise out of the data.

A taper, a smooth fill and a filter all leave far less noise than LISA has, and they change the signals too. A noise
model that followed them would give most weight to exactly the samples that were changed.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, special

from hpcgaps._data.files.table import BLOCK, Column, Table
from hpcgaps._data.spectrum import Spectrum, probe_spectrum
from hpcgaps._intervals import find_runs, join_runs
from hpcgaps._types import Floats, Ints

_FALSE_ALARM = 1e-4  # in a whole column
_PROBES, _PROBE_ROWS = 8, 1024
_STRAIGHT = 1e-11  # of the usual second difference: what interpolating in double precision leaves
_COARSEST = 0.02  # rounding, over the usual difference, at which fills can still be told
_ABRUPT = 10
_PREDICTABLE = 1e7  # the condition number of a signal without noise, whose symmetries make single differences vanish
_NO_RUNS = np.empty((0, 2), int)


class FillFinder:
    """Takes one column in consecutive pieces. It keeps only runs, so its memory does not grow with the samples."""

    def __init__(self, table: Table, column: Column) -> None:
        starts = np.unique(np.linspace(0, max(column.size - _PROBE_ROWS, 0), _PROBES).astype(int))
        probe = np.concatenate([np.r_[table.block(column, start, _PROBE_ROWS), np.nan] for start in starts.tolist()])
        probe[~(np.abs(probe) < 1e100)] = np.nan
        self._flats = [_Flats(order, probe, column.size) for order in (1, 2)]
        self._zeros = [_NO_RUNS]
        self._tail = np.full(2, np.nan)

    def add(self, first: int, values: Floats) -> None:
        """The `values` begin at sample `first`."""
        if not values.all():
            self._zeros.append(first + find_runs(values == 0))
        for start, piece in ((first - 2, np.r_[self._tail, values[:2]]), (first, values)):
            with np.errstate(invalid="ignore", over="ignore"):
                differences = piece
                for flats in self._flats:
                    differences = np.diff(differences)
                    flats.add(start, differences, piece)
        self._tail = np.r_[self._tail, values[-2:]][-2:]

    def zeros(self) -> Ints:
        """The runs of exact zeros."""
        return join_runs(np.concatenate(self._zeros))[0]

    def filled(self) -> Ints:
        """The runs of samples that are constant, or lie on a line between two others. Zeros do not count."""
        constant, straight = (flats.runs() for flats in self._flats)
        return join_runs(np.concatenate([constant + np.array([0, 1]), straight + 1]))[0]


class _Flats:
    """The runs of vanishing differences of one order."""

    def __init__(self, order: int, probe: Floats, size: int) -> None:
        self._runs, self._ends = [_NO_RUNS], [np.empty(0)]
        self._shortest: int | None = None
        differences = np.diff(probe, order)
        magnitudes = np.abs(differences[np.abs(differences) > 0])
        usual = float(np.quantile(magnitudes, 0.9)) / 2.5 if len(magnitudes) else 0.0
        if usual > 0:
            self._rounding = max(order**2 * _rounding(probe), _STRAIGHT * usual)
            self._tolerance = self._rounding if order == 2 else 0.0
            if (chance := self._rounding / usual) < _COARSEST:
                self._shortest = math.ceil(math.log(_FALSE_ALARM / size) / math.log(chance))
                if _is_predictable(differences / usual):
                    self._shortest = max(self._shortest, 3)

    def add(self, first: int, differences: Floats, values: Floats) -> None:
        if self._shortest is None:
            return
        magnitudes = np.abs(differences)
        if (flat := magnitudes <= self._tolerance).any():
            runs = find_runs(flat & (values[1 : len(flat) + 1] != 0))
            around = np.r_[0, np.nan_to_num(magnitudes), 0]
            keep = (np.diff(runs)[:, 0] >= self._shortest) | (runs[:, 0] == 0) | (runs[:, 1] == len(flat))
            self._runs.append(first + runs[keep])
            self._ends.append(np.maximum(around[runs[:, 0]], around[runs[:, 1] + 1])[keep])

    def runs(self) -> Ints:
        if self._shortest is None:
            return _NO_RUNS
        runs, labels = join_runs(np.concatenate(self._runs))
        ends = np.zeros(len(runs))
        np.maximum.at(ends, labels, np.concatenate(self._ends))
        return runs[(np.diff(runs)[:, 0] >= self._shortest) & (ends > _ABRUPT * self._rounding)]


def _rounding(probe: Floats) -> float:
    """The unit of the last digit that was stored, for all but the largest values."""
    values = np.unique(np.abs(probe[np.abs(probe) > 0]))
    values = values[:: len(values) // 200 + 1]
    large = np.quantile(values, 0.98, method="lower")
    digits = np.quantile([np.format_float_scientific(value).index("e") - 1 for value in values], 0.7, method="higher")
    with np.errstate(over="ignore"):
        single = np.mean(values.astype(np.float32) == values) > 0.5
    return float(max(10 ** (np.floor(np.log10(large)) - digits + 1), large * 2.0 ** (-23 if single else -52)))


def _is_predictable(differences: Floats) -> bool:
    windows = np.lib.stride_tricks.sliding_window_view(np.r_[differences, np.full(16, np.nan)], 16)[::4]
    windows = windows[np.isfinite(windows).all(axis=1)]
    return len(windows) < 32 or bool(np.linalg.cond(windows) > _PREDICTABLE)


QUIET = 1 / 100
"""The share of the instrument's power below which data count as changed. The releases lie within a factor of four."""

_ORDER = 4  # of the differences that measure the noise; they vanish on any cubic interpolation
_CELL = 4  # samples whose power is summed
_WINDOWS = (1, 2, 4, 8, 16, 32, 64)  # cells
_CHANCES = (1e-10, 1e-5)  # that noise is as quiet in one of a year's million windows, and in its first or last
_LOWEST_LEVEL = 1 / 20  # of the instrument's power, for which the first chance holds: the level may step at gaps
_COARSELY_ROUNDED = 0.02  # the share of repeated values from which rounding hides the noise
_LEVEL_AGAIN = 1.4  # the power beyond the end of a cos² flank, over that of its upper half
_LONGEST_FLANK = 8  # times its quiet part, which is the lowest fifth of a cos² flank
_POOLED_FLANK = 1024  # samples beside each gap; a longer flank shows by itself
_BAND_WIDTH = 0.05  # in ln f, but four Fourier bins at least
_NARROWEST_PASSBAND, _FLAT_WITHIN = 4, 10  # such bands and a factor in power, so that no sources pass for noise
_SIDELOBES = 1e-6  # what the spectrum's window leaks of a line into the bands around it
_FEWEST_STRETCHES = 5  # behind a spectrum; with fewer, a band is that quiet by chance


def quiet_stretches(values: Floats, instrument: Callable[[Floats], Floats], dt: float) -> Ints:
    """The runs of samples that have next to no noise, each with the flanks over which the noise fades out.

    `instrument` gives the PSD that the channel should have. The noise is measured by the samples' fourth differences,
    whose power lies at high frequencies, where neither the sources nor the seasons change it much.
    """
    spectrum = probe_spectrum(values, dt)
    if spectrum is None or np.mean(values[1::7] == values[:-1:7]) > _COARSELY_ROUNDED:
        return np.empty((0, 2), int)
    gain = (2 * np.sin(np.pi * spectrum.frequency * dt)) ** (2 * _ORDER)
    power = _power_in_cells(values, unit=np.mean(instrument(spectrum.frequency[1:]) * gain[1:]) / (2 * dt))
    observed = ~np.isnan(power)
    power = power[observed]  # a quiet stretch goes on across any gap within it
    if (usual := _usual_power(power)) < QUIET**2:  # signals without noise
        return np.empty((0, 2), int)

    runs = []
    for start, stop in _quiet_cells(power, min(usual, 1.0), np.fft.irfft(spectrum.psd * gain)).tolist():
        before, after = (_flank(own, stop - start, usual) for own in (power[:stop][::-1], power[start:]))
        runs.append([start - before, stop + after - 1])
    cells = np.flatnonzero(observed).take(runs, mode="clip") if runs else np.empty((0, 2), int)
    # The cells to either side may be quiet in part, and a cell's last difference reaches _ORDER samples further.
    samples = _CELL * (cells + np.array([-1, 2])) + np.array([0, _ORDER])
    return join_runs(np.vstack([samples, _tapered_edges(values)]).clip(0, len(values)))[0]


def _power_in_cells(values: Floats, unit: float) -> Floats:
    """The mean squared difference in each cell, over `unit`. It is NaN where a difference reaches into a gap."""
    power = np.empty(max(len(values) - _ORDER, 0) // _CELL, np.float32)
    for first in range(0, len(power), BLOCK // _CELL):
        cells = power[first : first + BLOCK // _CELL]
        differences = np.diff(values[_CELL * first :][: _CELL * len(cells) + _ORDER], _ORDER).reshape(-1, _CELL)
        cells[:] = np.minimum(np.einsum("ij,ij->i", differences, differences) / (_CELL * unit), 1e30)
    return power


def _usual_power(power: Floats) -> float:
    """The upper quartile over stretches of 64 cells, so that it holds even if half of the data are quiet."""
    length = min(64, len(power))
    return float(np.quantile(power[: len(power) // length * length].reshape(-1, length).mean(axis=1), 0.75))


def _quiet_cells(power: Floats, level: float, covariance: Floats) -> Ints:
    """The runs of cells that lie in a window with under `QUIET` times the `level`, and less than chance allows.

    `covariance` is that of the differences, by lag. With λ the eigenvalues of their correlation in a window, the chance
    that their summed power is below x is at most exp(s x) / Π √(1 + 2 s λ) for any s > 0 (Chernoff's bound).
    """
    runs, sums, s = [np.empty((0, 2), int)], power, np.geomspace(1e-2, 1e16, 100)
    for cells in (cells for cells in _WINDOWS if 2 * cells <= min(len(covariance) // _CELL, len(power))):
        eigenvalues = np.linalg.eigvalsh(linalg.toeplitz(covariance[: _CELL * cells] / covariance[0])).clip(0)
        bound = np.log1p(2 * np.outer(s, eigenvalues)).sum(axis=1) / 2
        anywhere, at_an_end = (np.max((np.log(chance) + bound) / s) / _CELL for chance in _CHANCES)
        sums = sums[: -(cells // 2)] + sums[cells // 2 :] if cells > 1 else sums
        quiet = sums < level * min(QUIET * cells, _LOWEST_LEVEL * anywhere)
        quiet[[0, -1]] = sums[[0, -1]] < level * min(QUIET * cells, at_an_end)
        runs.append(find_runs(quiet) + np.array([0, cells - 1]))
    return join_runs(np.vstack(runs))[0]


def _flank(power: Floats, quiet: int, usual: float) -> int:
    """How many cells a taper still covers, after the first `quiet` ones of `power`.

    It has ended where the power stops rising. The usual power is only a guide, since the level may step at gaps.
    """

    def median(start: int, stop: int) -> float:
        part = power[quiet + start : quiet + stop : (stop - start) // 10_000 + 1]
        return float(np.median(part)) if len(part) else 0.0

    if median(1, 9) > max(QUIET * usual, median(-min(quiet, 8), 0) / QUIET):  # the noise is back at once: a fill
        return 0
    length = 8
    while quiet + length < len(power):
        near, far = median(length // 2, length), median(length, 2 * length)
        if far < _LEVEL_AGAIN * near and (near > usual / 3 or length > _LONGEST_FLANK * quiet):
            break
        length += length // 8
    return length + length // 4  # a margin for the scatter of those medians


def _tapered_edges(values: Floats) -> Ints:
    """The flanks beside the gaps, if the noise fades out towards them. Pooled, they show even if each is short."""
    stretches = find_runs(~np.isnan(values))
    lengths = np.diff(stretches).ravel()
    inwards = np.arange(min(_POOLED_FLANK, int(np.median(lengths)) // 2))
    long = stretches[lengths >= 2 * len(inwards)][:500]
    if len(inwards) < 4 * _ORDER:
        return np.empty((0, 2), int)
    sizes = np.abs(np.diff(values[np.vstack([long[:, :1] + inwards, long[:, 1:] - 1 - inwards])], _ORDER))
    window = sizes / np.median(sizes[:, len(inwards) // 2 :], axis=1, keepdims=True).clip(1e-300)
    faint = np.count_nonzero(window[:, 0] < 0.3)  # as 16% of Gaussian values are, in units of their median size
    if 2 * faint <= len(window) or special.bdtrc(faint - 1, len(window), 0.16) > 1e-6:
        return np.empty((0, 2), int)
    profile = np.median(window, axis=0)
    half_open = int(np.argmax(profile > 1 / 2))  # every usual taper is, at half its length
    if np.quantile(window[:, half_open // 2], 0.25) < QUIET:  # the gaps lie inside fills, which have no flank
        return np.empty((0, 2), int)
    length = int(2.5 * (half_open + _ORDER / 2))
    return np.vstack([stretches[:, :1] + [0, length], stretches[:, 1:] - [length, 0]])


def passband(spectrum: Spectrum, instrument: Callable[[Floats], Floats]) -> tuple[float, float]:
    """The frequencies (Hz) at which the noise first falls away on either side of where it is most like LISA's.

    They are 0 and infinity for data that no filter has changed, and for signals without noise. To count as filtered,
    the noise must be far below both the instrument's and its own highest level, so that white noise does not.
    """
    part = spectrum.below(np.inf)
    cuts = 4 * np.unique(np.exp(np.arange(0, np.log(len(part.frequency) / 4 - 1), _BAND_WIDTH)).astype(int))
    centres, psd, excess = (
        np.array([np.median(band) for band in np.split(values, cuts)])
        for values in (part.frequency, part.psd, part.psd / instrument(part.frequency))
    )
    if spectrum.stretches < _FEWEST_STRETCHES or len(centres) < _NARROWEST_PASSBAND:
        return 0.0, np.inf
    windows = sliding_window_view(excess, _NARROWEST_PASSBAND)
    plateaus = windows.min(axis=1) * (windows.max(axis=1) < _FLAT_WITHIN * windows.min(axis=1))
    if plateaus.max() < max(QUIET**2, _SIDELOBES * np.max(part.psd / instrument(part.frequency))):
        return 0.0, np.inf
    quiet = (excess < QUIET * min(plateaus.max(), 1.0)) & (psd < QUIET * psd.max())
    middle = centres[np.minimum(plateaus, 1.0).argmax()]
    return centres[quiet & (centres < middle)].max(initial=0.0), centres[quiet & (centres > middle)].min(initial=np.inf)
