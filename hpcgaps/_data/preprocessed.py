"""Find where another tool has filled, tapered or filtered the data, by the noise that is missing there.

All three change the signals too, and a noise model that followed them would give most weight to the changed samples.
`FillFinder` finds constants and straight lines in the samples as stored, `quiet_stretches` finds tapers and smooth
fills, and `passband` finds filters. Times are given as runs: index pairs (start, stop), in an array of shape (n, 2).
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import linalg, special

from hpcgaps._data.files.table import BLOCK, Column, Table
from hpcgaps._data.spectrum import Spectrum, band_medians, probe_spectrum
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._intervals import find_runs, join_runs
from hpcgaps._types import Floats, Ints

_NO_RUNS = np.empty((0, 2), int)

_FALSE_ALARM = 1e-4  # the chance that noise passes for a constant or a line anywhere in a column
_PROBES, _PROBE_ROWS = 8, 1024  # pieces that show a column's rounding; several, since some may lie in gaps
_STRAIGHT = 1e-11  # of the usual second difference: what interpolating in double precision leaves of it
_COARSEST = 0.02  # rounding over the usual difference; beyond it, differences vanish too often to tell fills
_ABRUPT = 10  # units of rounding by which a difference jumps at the end of a fill, and not in a smooth signal
_PREDICTABLE = 1e7  # the condition number of a signal without noise, whose symmetries make single differences vanish

_QUIET = 1 / 100  # of the instrument's power, below which data count as changed; the releases lie within a factor of 4
_ORDER = 4  # of the differences that measure the noise; they vanish on any cubic interpolation
_CELL = 4  # samples whose power is summed, which trades the sharpness of a mask for memory
_WINDOWS = (1, 2, 4, 8, 16, 32, 64)  # cells; short windows find brief fills, and long ones the faint noise of tapers
_CHANCES = (1e-10, 1e-5)  # that noise is as quiet in one of a year's million windows, and in its first or last
_LOWEST_LEVEL = 1 / 20  # of the instrument's power, for which the first chance holds: the level may step at gaps
_COARSELY_ROUNDED = 0.02  # the share of repeated values from which rounding hides the noise
_LEVEL_AGAIN = 1.4  # the power beyond the end of a cos² flank, over that of its upper half
_LONGEST_FLANK = 8  # times its quiet part, which is the lowest fifth of a cos² flank
_POOLED_FLANK = 1024  # samples beside each gap; a longer flank shows by itself

_BAND_WIDTH = 0.05  # in ln f, but four Fourier bins at least; it trades the sharpness of a cutoff for less scatter
_NARROWEST_PASSBAND, _FLAT_WITHIN = 4, 10  # such bands and a factor in power, so that no sources pass for noise
_SIDELOBES = 1e-6  # what the spectrum's window leaks of a line into the bands around it
_FEWEST_STRETCHES = 5  # behind a spectrum; with fewer, a band is that quiet by chance


def union(*runs: Ints) -> Ints:
    """Return the runs, in order, that cover every sample of any of these arrays of runs."""
    return join_runs(np.vstack([_NO_RUNS, *runs]))[0]


class FillFinder:
    """Find exact zeros, constants and straight lines in a column that arrives in pieces, keeping only their runs."""

    def __init__(self, table: Table, column: Column) -> None:
        starts = np.unique(np.linspace(0, max(column.size - _PROBE_ROWS, 0), _PROBES).astype(int))
        probe = np.concatenate([np.r_[table.block(column, start, _PROBE_ROWS), np.nan] for start in starts.tolist()])
        probe[~(np.abs(probe) < 1e100)] = np.nan
        self.zeros: list[Ints] = []
        self._orders = [_VanishingDifferences(order, probe, column.size) for order in (1, 2)]
        self._tail = np.full(2, np.nan)

    def add(self, first: int, values: Floats) -> None:
        """Take the next piece, which begins at sample `first`."""
        if not values.all():
            self.zeros.append(first + find_runs(values == 0))
        for start, piece in ((first - 2, np.r_[self._tail, values[:2]]), (first, values)):
            with np.errstate(invalid="ignore", over="ignore"):
                differences = piece
                for vanishing in self._orders:
                    differences = np.diff(differences)
                    vanishing.add(start, differences, piece)
        self._tail = np.r_[self._tail, values[-2:]][-2:]

    def filled(self) -> Ints:
        """Return the runs of samples that are constant but not zero, or that lie on a line between two others."""
        constant, straight = (vanishing.runs() for vanishing in self._orders)
        return union(constant + np.array([0, 1]), straight + 1)


class _VanishingDifferences:
    """Collect the runs in which the differences of one order vanish for longer than chance allows, and end abruptly.

    In noise a difference vanishes with a chance p ≈ rounding / usual difference, so a run of n in a column of `size`
    samples counts if size pⁿ < `_FALSE_ALARM`.
    """

    def __init__(self, order: int, probe: Floats, size: int) -> None:
        self._runs, self._jumps = [_NO_RUNS], [np.empty(0)]
        self._shortest: int | None = None  # None if fills cannot be told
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
            # A short run at either end may go on in the next piece.
            keep = (np.diff(runs)[:, 0] >= self._shortest) | (runs[:, 0] == 0) | (runs[:, 1] == len(flat))
            self._runs.append(first + runs[keep])
            self._jumps.append(np.maximum(around[runs[:, 0]], around[runs[:, 1] + 1])[keep])

    def runs(self) -> Ints:
        if self._shortest is None:
            return _NO_RUNS
        runs, labels = join_runs(np.concatenate(self._runs))
        jumps = np.zeros(len(runs))
        np.maximum.at(jumps, labels, np.concatenate(self._jumps))
        return runs[(np.diff(runs)[:, 0] >= self._shortest) & (jumps > _ABRUPT * self._rounding)]


def _rounding(probe: Floats) -> float:
    """Return the unit of the last decimal or binary digit that was stored, for all but the largest values."""
    values = np.unique(np.abs(probe[np.abs(probe) > 0]))
    values = values[:: len(values) // 200 + 1]
    large = np.quantile(values, 0.98, method="lower")
    digits = np.quantile([np.format_float_scientific(value).index("e") - 1 for value in values], 0.7, method="higher")
    with np.errstate(over="ignore"):
        single = np.mean(values.astype(np.float32) == values) > 0.5
    return float(max(10 ** (np.floor(np.log10(large)) - digits + 1), large * 2.0 ** (-23 if single else -52)))


def _is_predictable(differences: Floats) -> bool:
    """Return whether any 16 consecutive differences are linearly dependent, as those of a few sinusoids are."""
    windows = sliding_window_view(np.r_[differences, np.full(16, np.nan)], 16)[::4]
    windows = windows[np.isfinite(windows).all(axis=1)]
    return len(windows) < 32 or bool(np.linalg.cond(windows) > _PREDICTABLE)


def quiet_stretches(values: Floats, channel: str, tdi: float, dt: float) -> Ints:
    """Return the runs of samples that have next to no noise, each with the flanks over which the noise fades out.

    The noise is measured by the samples' fourth differences, whose power gain (2 sin π f dt)⁸ picks the high
    frequencies, where neither the sources nor the seasons change it much.
    """
    spectrum = probe_spectrum(values, dt)
    if spectrum is None or np.mean(values[1::7] == values[:-1:7]) > _COARSELY_ROUNDED:
        return _NO_RUNS
    gain = (2 * np.sin(np.pi * spectrum.frequency * dt)) ** (2 * _ORDER)
    expected = np.mean(instrument_psd(spectrum.frequency[1:], channel, tdi, NULL_FLOOR) * gain[1:]) / (2 * dt)
    power = _power_in_cells(values, expected)
    observed = ~np.isnan(power)
    power = power[observed]  # a quiet stretch goes on across any gap within it
    length = min(_WINDOWS[-1], len(power))  # the upper quartile of such means holds even if half of the data are quiet
    usual = float(np.quantile(power[: len(power) // length * length].reshape(-1, length).mean(axis=1), 0.75))
    if usual < _QUIET**2:  # signals without noise
        return _NO_RUNS

    runs = _quiet_cells(power, min(usual, 1.0), np.fft.irfft(spectrum.psd * gain))
    for index, (start, stop) in enumerate(runs.tolist()):
        before, after = (_flank(outwards, stop - start, usual) for outwards in (power[:stop][::-1], power[start:]))
        runs[index] = start - before, stop + after - 1
    cells = np.flatnonzero(observed).take(runs, mode="clip")
    # The cells to either side may be quiet in part, and a cell's last difference reaches _ORDER samples further.
    samples = _CELL * (cells + np.array([-1, 2])) + np.array([0, _ORDER])
    return union(samples, _tapered_edges(values)).clip(0, len(values))


def _power_in_cells(values: Floats, unit: float) -> Floats:
    """Return the mean squared difference in each cell over `unit`, or NaN where a difference reaches into a gap."""
    power = np.empty(max(len(values) - _ORDER, 0) // _CELL, np.float32)
    for first in range(0, len(power), BLOCK // _CELL):
        cells = power[first : first + BLOCK // _CELL]
        differences = np.diff(values[_CELL * first :][: _CELL * len(cells) + _ORDER], _ORDER).reshape(-1, _CELL)
        cells[:] = np.minimum(np.einsum("ij,ij->i", differences, differences) / (_CELL * unit), 1e30)
    return power


def _quiet_cells(power: Floats, level: float, covariance: Floats) -> Ints:
    """Return the runs of cells that lie in a window with under `_QUIET` times the `level`, and less than chance allows.

    `covariance` is that of the differences, by lag. With λ the eigenvalues of their correlation in a window, the chance
    that their summed power is below x is at most exp(s x) / Π √(1 + 2 s λ) for any s > 0 (Chernoff's bound).
    """
    runs, sums, s = [], power, np.geomspace(1e-2, 1e16, 100)
    for cells in (cells for cells in _WINDOWS if 2 * cells <= min(len(covariance) // _CELL, len(power))):
        eigenvalues = np.linalg.eigvalsh(linalg.toeplitz(covariance[: _CELL * cells] / covariance[0])).clip(0)
        bound = np.log1p(2 * np.outer(s, eigenvalues)).sum(axis=1) / 2
        anywhere, at_an_end = (np.max((np.log(chance) + bound) / s) / _CELL for chance in _CHANCES)
        sums = sums[: -(cells // 2)] + sums[cells // 2 :] if cells > 1 else sums
        quiet = sums < level * min(_QUIET * cells, _LOWEST_LEVEL * anywhere)
        quiet[[0, -1]] = sums[[0, -1]] < level * min(_QUIET * cells, at_an_end)
        runs.append(find_runs(quiet) + np.array([0, cells - 1]))
    return union(*runs)


def _flank(power: Floats, quiet: int, usual: float) -> int:
    """Return how many cells a taper still covers, after the first `quiet` cells of `power`.

    The taper has ended where the power stops rising. The `usual` power is only a guide: the level may step at gaps.
    """

    def median(start: int, stop: int) -> float:
        part = power[quiet + start : quiet + stop : (stop - start) // 10_000 + 1]
        return float(np.median(part)) if len(part) else 0.0

    if median(1, 9) > max(_QUIET * usual, median(-min(quiet, 8), 0) / _QUIET):  # the noise is back at once: a fill
        return 0
    length = 8
    while quiet + length < len(power):
        near, far = median(length // 2, length), median(length, 2 * length)
        if far < _LEVEL_AGAIN * near and (near > usual / 3 or length > _LONGEST_FLANK * quiet):
            break
        length += length // 8
    return length + length // 4  # a margin for the scatter of those medians


def _tapered_edges(values: Floats) -> Ints:
    """Return the runs beside the gaps, if the noise fades out towards them. Pooled, even short flanks show."""
    stretches = find_runs(~np.isnan(values))
    lengths = np.diff(stretches).ravel()
    inwards = np.arange(min(_POOLED_FLANK, int(np.median(lengths)) // 2))
    long = stretches[lengths >= 2 * len(inwards)][:500]
    if len(inwards) < 4 * _ORDER:
        return _NO_RUNS
    sizes = np.abs(np.diff(values[np.vstack([long[:, :1] + inwards, long[:, 1:] - 1 - inwards])], _ORDER))
    taper = sizes / np.median(sizes[:, len(inwards) // 2 :], axis=1, keepdims=True).clip(1e-300)  # (edge, sample)
    faint = np.count_nonzero(taper[:, 0] < 0.3)  # as 16% of Gaussian values are, in units of their median size
    if 2 * faint <= len(taper) or special.bdtrc(faint - 1, len(taper), 0.16) > 1e-6:
        return _NO_RUNS
    half_open = int(np.argmax(np.median(taper, axis=0) > 1 / 2))  # every usual taper is, at half its length
    if np.quantile(taper[:, half_open // 2], 0.25) < _QUIET:  # the gaps lie inside fills, which have no flank
        return _NO_RUNS
    length = int(2.5 * (half_open + _ORDER / 2))
    return np.vstack([stretches[:, :1] + [0, length], stretches[:, 1:] - [length, 0]])


def passband(spectrum: Spectrum, channel: str, tdi: float) -> tuple[float, float]:
    """Return the frequencies (Hz) at which the noise first falls away, on either side of where it is most like LISA's.

    They are 0 and infinity for data that no filter has changed, and for signals without noise. To count as filtered,
    the noise must be far below both the instrument's and its own highest level, so that white noise does not.
    """
    part = spectrum.below(np.inf)
    ratio = part.psd / instrument_psd(part.frequency, channel, tdi, NULL_FLOOR)
    cuts = 4 * np.unique(np.exp(np.arange(0, np.log(len(part.frequency) / 4 - 1), _BAND_WIDTH)).astype(int))
    centres, psd, excess = (band_medians(values, cuts) for values in (part.frequency, part.psd, ratio))
    if spectrum.stretches < _FEWEST_STRETCHES or len(centres) < _NARROWEST_PASSBAND:
        return 0.0, np.inf
    windows = sliding_window_view(excess, _NARROWEST_PASSBAND)
    plateaus = windows.min(axis=1) * (windows.max(axis=1) < _FLAT_WITHIN * windows.min(axis=1))
    if plateaus.max() < max(_QUIET**2, _SIDELOBES * ratio.max()):
        return 0.0, np.inf
    quiet = (excess < _QUIET * min(plateaus.max(), 1.0)) & (psd < _QUIET * psd.max())
    middle = centres[np.minimum(plateaus, 1.0).argmax()]
    return centres[quiet & (centres < middle)].max(initial=0.0), centres[quiet & (centres > middle)].min(initial=np.inf)
