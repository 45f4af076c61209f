"""Taking loud lines out of the data, so that the gaps cannot spread them: the instrument's, and unnamed sources.

A line is whatever its Fourier bins hold. That is fitted to the observed samples by expectation–maximisation: fill the
gaps with their conditional mean, move what the bins then hold into the line, and repeat.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcgaps._gaps.channel import Channel
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._gaps.signal import Signal
from hpcgaps._intervals import run_indices
from hpcgaps._parallel import stop
from hpcgaps._types import Floats, Ints

CLEARANCE = 32  # bins between a notch and a band
_MOST_PASSES = 30
_SETTLED = 1e-3  # a pass's change in power, over that of noise in the same bins


@dataclass(frozen=True)
class Notches:
    """Both lists run over the channels, or are empty."""

    runs: list[list[list[int]]]
    """Of Fourier bins."""
    values: list[Floats]
    """The lines' coefficients in those, viewed as real numbers."""

    def apply(self, data: CompletedData) -> None:
        if self.runs:
            data.take_out(_take_out, [as_runs(own) for own in self.runs], self.values)

    def hold(self, frequency: float, resolution: float) -> bool:
        return any(start <= round(frequency / resolution) < stop for own in self.runs for start, stop in own)


def place_notches(data: CompletedData, lines: list[list[list[int]]]) -> Notches:
    """On each channel's `lines` that are clear of all bands. A user's model may have its signal anywhere."""
    if not data.bases or not all(data.bases):
        return Notches([], [])
    bands = np.array([basis.frequencies for basis in data.bases if basis]) / data.circle.resolution
    low, high = bands[:, 0] - CLEARANCE, bands[:, 1] + CLEARANCE
    runs = [[run for run in own if not np.any((run[0] < high) & (run[1] > low))] for own in lines]
    if not any(runs):
        return Notches([], [])
    return Notches(runs, [np.zeros(2 * np.diff(as_runs(own)).sum()) for own in runs])


def fit_notches(notches: Notches, data: CompletedData, signals: list[Signal], noise: Floats) -> Notches:
    """The same notches with better values, which have been applied to the `data`."""
    runs = [as_runs(own) for own in notches.runs]
    for _ in range(_MOST_PASSES):
        stop.check()
        data.impute(signals, noise, None)
        left, powers = zip(*data.channels.call(_left_in, runs, list(noise)), strict=True)
        notches = Notches(notches.runs, [own + more for own, more in zip(notches.values, left, strict=True)])
        notches.apply(data)
        if max(powers) < _SETTLED:
            break
    return notches


def as_runs(runs: list[list[int]]) -> Ints:
    return np.array(runs, int).reshape(-1, 2)


def _take_out(channel: Channel, runs: Ints, values: Floats) -> None:
    spectrum = np.zeros(channel.circle.bins, complex)
    spectrum[run_indices(runs)] = values.view(complex)
    channel.take_out("lines", fft.irfft(spectrum, channel.circle.length))


def _left_in(channel: Channel, runs: Ints, values: Floats) -> tuple[Floats, float]:
    """The residual's coefficients in these runs of bins, and their mean power over that of noise."""
    circle, bins = channel.circle, run_indices(runs)
    left = channel.spectrum[bins].astype(complex)
    power = np.abs(left) ** 2 * circle.precision(channel.noise_model.psd(values, circle.frequencies(bins)))
    return left.view(float), float(power.sum() / max(len(bins), 1))
