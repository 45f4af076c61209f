"""A merger's signal as the data's samples hold it: over the whole inspiral, and filtered before it is sampled.

The inspiral is far slower than the sampling, and the ringdown of a light merger is faster. So the signal is cut into
pieces, by smooth windows that sum to one. Each piece is computed at the rate that its own frequencies need, and is
brought to the data's rate by FFT, which applies the filter too.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument.merger_response import Detector, MergerResponse
from hpcgaps._types import Complexes, Floats

FILTER_REACH = 256
"""The samples to either side over which the filter spreads a signal, to 10⁻⁶ of its part near the Nyquist frequency."""

_LAST_WAIT = 1000.0  # masses before the peak, at which the last piece begins
_WAIT_RATIO = 3.0  # between a piece's two ends, over which the frequency changes by a factor of 1.5
_RAMP = 0.1  # of the wait, over which two pieces overlap
_WINDOW_WIDTH = 16.0  # over a ramp's duration: the frequency at which a window's spectrum has fallen to about 10⁻⁷
_HEADROOM = 1.2  # over the highest harmonic's frequency, for its spread and for mergers that differ a little
_LONGEST_DELAY = 80.0  # seconds, from the constellation's centre to the last sample that TDI 2 gives a wave
_TIMES_AT_ONCE = 2**15  # which bounds the memory of their envelopes


@dataclass(frozen=True, kw_only=True)
class Sampling:
    """The data's `size` samples at the times t0 + n dt, and the zero-phase filter that came before them."""

    t0: float
    dt: float
    size: int
    gains: tuple[Floats, Floats] | None = None
    """Frequencies in units of the sampling rate, up to 1, and the filter's gain there.

    By default the gain falls as a squared cosine, from 1 at 0.8 of the Nyquist frequency to 0 at Nyquist.
    """

    @property
    def highest(self) -> float:
        """The frequency (Hz) above which the filter passes nothing."""
        return (0.5 if self.gains is None else 1.0) / self.dt

    def gain(self, frequencies: Floats) -> Floats:
        if self.gains is None:
            return np.cos(np.pi / 2 * (10 * frequencies * self.dt - 4).clip(0, 1)) ** 2
        return np.interp(frequencies * self.dt, *self.gains, right=0)


@dataclass(frozen=True)
class Piece:
    """One window of a signal. It is computed at `points` even times over the `samples`, where the window is open."""

    sampling: Sampling
    corners: tuple[float, float, float, float]
    """The times at which the window begins and ends its rise, and then its fall."""
    samples: range
    points: int

    @functools.cached_property
    def _open(self) -> slice:
        first = self.sampling.t0 + self.samples.start * self.sampling.dt
        return slice(*(math.ceil((corner - first) / self._step) for corner in self.corners[::3]))

    @property
    def _step(self) -> float:
        return len(self.samples) * self.sampling.dt / self.points

    @functools.cached_property
    def times(self) -> Floats:
        first = self.sampling.t0 + self.samples.start * self.sampling.dt
        return first + self._step * np.arange(self._open.start, self._open.stop)

    def to_samples(self, values: Floats, transfer: Callable[[Floats], Complexes] | None = None) -> Floats:
        """Return the `samples` (…, sample) of a signal with these `values` (…, time), after a further `transfer`."""
        series, gains = np.zeros((*values.shape[:-1], self.points)), self._gains(transfer)
        series[..., self._open] = values * self._window
        spectrum = fft.rfft(series)[..., : len(gains)] * gains
        return fft.irfft(spectrum, self._folds * len(self.samples))[..., :: self._folds]

    def from_samples(self, weights: Floats, transfer: Callable[[Floats], Complexes] | None = None) -> Floats:
        """Return the weights (…, time) whose product with any values is that of these with their samples."""
        series, gains = np.zeros((*weights.shape[:-1], self._folds * len(self.samples))), self._gains(transfer)
        series[..., :: self._folds] = weights
        spectrum = fft.rfft(series)[..., : len(gains)] * gains.conj() * (self.points / series.shape[-1])
        return fft.irfft(spectrum, self.points)[..., self._open] * self._window

    @property
    def _folds(self) -> int:
        """2 if frequencies above Nyquist pass, which then alias as every second sample is dropped; otherwise 1."""
        return 2 if min(self.sampling.highest, 0.5 / self._step) * self.sampling.dt > 0.5 + 1e-9 else 1

    def _gains(self, transfer: Callable[[Floats], Complexes] | None) -> Complexes:
        length = self._folds * len(self.samples)
        frequencies = np.arange(min(self.points, length) // 2) / (len(self.samples) * self.sampling.dt)
        gains = self.sampling.gain(frequencies) * (length / self.points + 0j)
        return gains * transfer(frequencies) if transfer else gains

    @functools.cached_property
    def _window(self) -> Floats:
        ramp = np.interp(self.times, self.corners, [0, 1, 1, 0])
        return np.sin(np.pi / 2 * np.sin(np.pi / 2 * ramp) ** 2) ** 2


def ramp_before(time: float, merger: Floats) -> float:
    """Return the seconds over which a window rises up to this `time`."""
    return _RAMP * max(merger[modes.TIME] - time, _LAST_WAIT * float(modes.time_unit(merger)))


def cut_into_pieces(
    merger: Floats, splines: Floats, sampling: Sampling, corners: tuple[float, float, float, float] | None = None
) -> Iterator[Piece]:
    """Yield pieces whose windows sum to one with these `corners`. By default it is 1 for all of the data.

    Once even the lowest harmonic has passed the filter's highest frequency, the rest is left out.
    """
    unit, peak, dt = float(modes.time_unit(merger)), merger[modes.TIME], sampling.dt
    if corners is None:
        start, last = sampling.t0 - FILTER_REACH * dt, sampling.t0 + (sampling.size + FILTER_REACH) * dt
        end = min(peak + modes.RINGDOWN * unit + _LONGEST_DELAY, last)
        corners = start - ramp_before(start, merger), start, end, end + ramp_before(end, merger) / 2
    if corners[1] >= corners[2]:
        return
    cuts = (peak - _LAST_WAIT * unit * _WAIT_RATIO ** np.arange(20.0)[::-1]).tolist()
    ramps = [(cut - ramp_before(cut, merger), cut) for cut in cuts]
    edges = [corners[:2], *(ramp for ramp in ramps if corners[1] < ramp[0] and ramp[1] < corners[2]), corners[2:]]
    for rise, fall in itertools.pairwise(edges):
        ends = (np.array([[rise[0], fall[1]]]) - peak) / unit
        lowest, orbital = modes.evaluate(splines[None, :, 0], ends.clip(max=60), 1)[0] / (2 * np.pi * unit)
        width = _WINDOW_WIDTH / min(rise[1] - rise[0], fall[1] - fall[0])
        if lowest - _WINDOW_WIDTH / (rise[1] - rise[0]) > sampling.highest:
            return
        first = math.floor((rise[0] - sampling.t0) / dt) - FILTER_REACH
        length = 2 * fft.next_fast_len(math.ceil((fall[1] - rise[0]) / (2 * dt)) + FILTER_REACH + 1, real=True)
        points = 2 * fft.next_fast_len(math.ceil((_HEADROOM * modes.ORDERS.max() * orbital + width) * length * dt))
        yield Piece(sampling, (*rise, *fall), range(first, first + length), points)


def add_at(target: Floats, target_start: int, values: Floats, start: int) -> None:
    """Add `values` (…, sample), which begin at sample `start`, to as much of `target` as they overlap."""
    low, high = max(start, target_start), min(start + values.shape[-1], target_start + target.shape[-1])
    if low < high:
        target[..., low - target_start : high - target_start] += values[..., low - start : high - start]


def merger_signal(merger: Floats, splines: Floats, detector: Detector, sampling: Sampling) -> Floats:
    """Return the samples (channel, sample) of a `merger` (parameter), given its `mode_splines` (spline, series)."""
    signal = np.zeros((len(detector.channels), sampling.size))
    for piece in cut_into_pieces(merger, splines, sampling):
        parts = np.array_split(piece.times, 1 + len(piece.times) // _TIMES_AT_ONCE)
        envelopes = (MergerResponse(detector, times).envelopes(merger[None], splines[None])[0] for times in parts)
        values = np.concatenate([part[:, :, 0].sum(axis=1) for part in envelopes], axis=1)
        add_at(signal, 0, piece.to_samples(values), piece.samples.start)
    return signal
