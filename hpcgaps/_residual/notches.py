"""Taking loud lines out of the residual, so that the gaps cannot spread them: the instrument's, and unnamed sources.

A line is whatever its Fourier bins hold. That is fitted to the observed samples by expectation–maximisation: fill the
gaps with their conditional mean, move what the bins then hold into the line, and repeat.

The Galaxy outside the searched frequencies, which nothing fits.

Gaps would spread it into the search, and it would raise the noise model there. So whatever stands out from the PSD is
brought down to it, as in a notch, and the noise model does not look near the search.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._intervals import find_runs, join_runs, run_indices
from hpcgaps._noise.periodogram import loud_lines
from hpcgaps._parallel import stop
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.residual import Residual
from hpcgaps._types import Bools, Complexes, Floats, Ints

CLEARANCE = 32  # bins between a notch and a band
_MOST_PASSES = 30
_SETTLED = 1e-3  # a pass's change in power, over that of noise in the same bins


@dataclass(frozen=True)
class Notches:
    """Both lists run over the channels, or are empty."""

    runs: list[list[list[int]]] = field(default_factory=list)
    """Of Fourier bins."""
    values: list[Floats] = field(default_factory=list)
    """The lines' coefficients in those, viewed as real numbers."""

    def apply(self, residual: Residual) -> None:
        if self.runs:
            residual.take_out(_take_out, [as_runs(own) for own in self.runs], self.values)

    def hold(self, frequency: float, resolution: float) -> bool:
        return any(start <= round(frequency / resolution) < stop for own in self.runs for start, stop in own)


def place_notches(residual: Residual, lines: list[list[list[int]]]) -> Notches:
    """Return empty notches on each channel's `lines` that are clear of the frequencies of all blocks' regions."""
    if not residual.regions:  # the run only fills the gaps, and keeps the lines
        return Notches()
    ranges = [region.frequency for region in residual.regions if region.frequency]
    bands = np.reshape(ranges, (-1, 2)) / residual.padded_grid.resolution
    low, high = bands[:, 0] - CLEARANCE, bands[:, 1] + CLEARANCE
    runs = [[run for run in own if not np.any((run[0] < high) & (run[1] > low))] for own in lines]
    if not any(runs):
        return Notches()
    return Notches(runs, [np.zeros(2 * np.diff(as_runs(own)).sum()) for own in runs])


def fit_notches(notches: Notches, residual: Residual, noise: Floats) -> Notches:
    """The same notches with better values, which have been applied to the `data`."""
    runs = [as_runs(own) for own in notches.runs]
    for _ in range(_MOST_PASSES):
        stop.check()
        residual.impute(noise, None)
        left, powers = zip(*residual.channels.call(_left_in, runs, list(noise)), strict=True)
        notches = Notches(notches.runs, [own + more for own, more in zip(notches.values, left, strict=True)])
        notches.apply(residual)
        if max(powers) < _SETTLED:
            break
    return notches


def as_runs(runs: list[list[int]]) -> Ints:
    return np.array(runs, int).reshape(-1, 2)


def _take_out(channel: Channel, runs: Ints, values: Floats) -> None:
    spectrum = np.zeros(channel.padded_grid.bins, complex)
    spectrum[run_indices(runs)] = values.view(complex)
    channel.take_out("lines", fft.irfft(spectrum, channel.padded_grid.length))


def _left_in(channel: Channel, runs: Ints, values: Floats) -> tuple[Floats, float]:
    """The residual's coefficients in these runs of bins, and their mean power over that of noise."""
    padded_grid, bins = channel.padded_grid, run_indices(runs)
    left = channel.spectrum[bins].astype(complex)
    power = np.abs(left) ** 2 * padded_grid.precision(channel.noise_model.psd(values, padded_grid.frequencies(bins)))
    return left.view(float), float(power.sum() / max(len(bins), 1))


_GALAXY = (3e-4, 0.02)  # Hz, where its sources are both resolvable and many
_NEAR = 1.6  # a factor in frequency, which frees about two knots to either side
_FLATTENED = (1e-4, 0.03)  # Hz
_FEWEST_CYCLES = 512
_SMOOTHING = 17  # bins
_STANDS_OUT = 3.0  # in smoothed power over the PSD
_PASSES = 2
_LOUD = 100  # in SNR


def flatten(residual: Residual, notches: Notches, kept: Ints, noise: Floats) -> Notches:
    """Better `notches`, which have been applied to the `data`. They stay out of the `kept` runs of bins."""
    count = len(residual.names)
    for _ in range(_PASSES):
        stop.check()
        residual.impute(noise, None)
        before = [as_runs(own) for own in notches.runs or [[]] * count]
        values = notches.values or [np.empty(0)] * count
        runs, values = map(
            list, zip(*residual.channels.call(_excess, before, values, [kept] * count, list(noise)), strict=True)
        )
        notches = Notches([own.tolist() for own in runs], values)
        notches.apply(residual)
    return notches


def loud_sources(residual: Residual, noise: Floats) -> tuple[Floats, Floats]:
    """The frequencies and about the SNRs of the sources that are too loud to flatten."""
    residual.impute(noise, None)
    snrs = np.sqrt(2 * _SMOOTHING * np.sum(residual.channels.call(_smoothed_power, list(noise)), axis=0))
    snrs[:_FEWEST_CYCLES] = 0
    peaks = np.array([start + snrs[start:stop].argmax() for start, stop in find_runs(snrs > _LOUD)], int)
    return residual.padded_grid.frequencies(peaks), snrs[peaks]


def ignore_surroundings(residual: Residual, kept: Ints) -> list[list[list[int]]]:
    """Have the noise models ignore the last residual's loud lines and the bins near the `kept` ones. Return those."""
    near = _flags((kept * [1 / _NEAR, _NEAR]).astype(int), residual.padded_grid) & _between(
        *_GALAXY, residual.padded_grid
    )
    runs = find_runs(near & ~_flags(kept, residual.padded_grid))
    return [own.tolist() for own in residual.channels.call(_ignore, [runs] * len(residual.names))]


def _ignore(channel: Channel, runs: Ints) -> Ints:
    lines = join_runs(np.vstack([runs, loud_lines(channel.power(), channel.padded_grid.resolution)[0]]))[0]
    channel.ignore(lines)
    return lines


def _excess(channel: Channel, runs: Ints, values: Floats, kept: Ints, noise: Floats) -> tuple[Ints, Floats]:
    """New notches, in place of those that have been taken out of the residual."""
    padded_grid = channel.padded_grid
    spectrum = channel.spectrum.astype(complex)
    spectrum[run_indices(runs)] += values.view(complex)
    power = _smoothed_power(channel, noise, spectrum)
    flagged = (power > _STANDS_OUT) & _between(*_FLATTENED, padded_grid) & ~_flags(kept, padded_grid)
    flagged[:_FEWEST_CYCLES] = flagged[-1] = False
    return find_runs(flagged), (spectrum[flagged] * (1 - 1 / np.sqrt(power[flagged]))).view(float)


def _smoothed_power(channel: Channel, noise: Floats, spectrum: Complexes | None = None) -> Floats:
    """Over the PSD. By default, that of the last residual."""
    spectrum = channel.spectrum if spectrum is None else spectrum
    power = np.square(np.abs(spectrum * channel.root_precision_at(slice(0, channel.padded_grid.bins), noise)))
    return np.convolve(power, np.full(_SMOOTHING, 1 / _SMOOTHING), "same")


def _between(low: float, high: float, padded_grid: PaddedGrid) -> Bools:
    return _flags((np.array([[low, high]]) / padded_grid.resolution).astype(int), padded_grid)


def _flags(runs: Ints, padded_grid: PaddedGrid) -> Bools:
    flags = np.zeros(padded_grid.bins, bool)
    for start, end in runs.clip(0):
        flags[start:end] = True
    return flags
