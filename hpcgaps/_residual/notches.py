"""Subtract loud narrow features that no block fits, so that the gaps cannot spread them to other frequencies.

A notch is a run (start, stop) of Fourier bins, with the coefficients that are subtracted there. There are two uses.

- A loud line, of the instrument or of an unnamed source, is taken to be all that its bins hold. That is fitted to the
  observed samples by expectation–maximisation: impute the gaps' conditional mean, move what the bins then hold into
  the notch, and repeat.
- The Galaxy outside a search's frequencies is flattened: whatever stands out from the PSD is brought down to it.

`noise` always means the values (channel, value) of the noise models, and `values` those of one channel.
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

CLEARANCE = 32  # bins between a notch and a band; the ends of the data spread a signal over about ten
_MOST_PASSES = 30  # of a line's fit, which converges the more slowly the more is missing; each costs an imputation
_SETTLED = 1e-3  # the power that a pass still moves into the notches, over that of noise in the same bins

_GALAXY = (3e-4, 0.02)  # Hz, where its sources are both resolvable and many
_CROWDED = (3e-4, 0.012)  # Hz, where they are so many that they raise the mean power of the data by a tenth or more
_NEAR = 1.6  # a factor in frequency, which frees about two knots of the PSD's spline to either side of a search
_TOP, _CLEAR_OF_THE_TOP = 0.96, 1.1  # times the Nyquist frequency, and a search's highest, above which the top lies
_FLATTENED = (1e-4, 0.03)  # Hz, which is the Galaxy's range with a margin
_LOWEST_BIN = 512  # below this, a loud stretch of bins may well be red noise that the PSD has too few bins to follow
_SMOOTHING = 17  # bins over which power is averaged; more would scatter less, but dilute a narrow source
_STANDS_OUT = 3.0  # in smoothed power over the PSD, which noise reaches in about one bin of 1e8
_RAISED = 1.25  # one standard deviation of that; a source's flanks end where they fall to it
_FLATTENING_PASSES = 2  # the second sees gaps that were imputed without most of the excess
_LOUD_SNR = 100  # from which a source's copies are looked at; the smoothed noise of three channels gives about 10


@dataclass(frozen=True)
class Notches:
    """The notches of all channels. Both lists run over the channels, or are empty. Checkpoints store these fields."""

    runs: list[list[list[int]]] = field(default_factory=list)
    values: list[Floats] = field(default_factory=list)
    """The Fourier coefficients in those runs, with real and imaginary parts interleaved."""

    def apply(self, residual: Residual) -> None:
        """Subtract these notches from the data, in place of the last ones."""
        if self.runs:
            residual.take_out(_take_out, _as_arrays(self.runs), self.values)

    def by_channel(self, channels: int) -> tuple[list[Ints], list[Floats]]:
        """Return the runs and the coefficients as an array for each of so many channels, even if there are none."""
        return _as_arrays(self.runs or [[]] * channels), self.values or [np.empty(0)] * channels

    def hold(self, frequency: float, resolution: float) -> bool:
        """Return whether any channel has a notch at this `frequency`, with bins of this `resolution`, both in Hz."""
        return any(start <= round(frequency / resolution) < end for runs in self.runs for start, end in runs)


def place_notches(residual: Residual, lines: list[list[list[int]]]) -> Notches:
    """Return empty notches on each channel's `lines` that are clear of the frequencies of all blocks' regions."""
    if not residual.regions:  # the run only fills the gaps, and keeps the lines
        return Notches()
    ranges = [region.frequency for region in residual.regions if region.frequency]
    bands = np.reshape(ranges, (-1, 2)) / residual.padded_grid.resolution
    low, high = bands[:, 0] - CLEARANCE, bands[:, 1] + CLEARANCE
    clear = [[run for run in runs if not np.any((run[0] < high) & (run[1] > low))] for runs in lines]
    if not any(clear):
        return Notches()
    return Notches(clear, [np.zeros(2 * np.diff(runs).sum()) for runs in _as_arrays(clear)])


def fit_notches(notches: Notches, residual: Residual, noise: Floats) -> Notches:
    """Fit the coefficients of the `notches` by expectation–maximisation. Apply the result, and return it."""
    for _ in range(_MOST_PASSES):
        stop.check()
        residual.impute(noise, None)
        left, powers = zip(*residual.channels.call(_left_in, _as_arrays(notches.runs), list(noise)), strict=True)
        notches = Notches(notches.runs, [known + more for known, more in zip(notches.values, left, strict=True)])
        notches.apply(residual)
        if max(powers) < _SETTLED:
            break
    return notches


def flatten(residual: Residual, notches: Notches, kept: Ints, noise: Floats) -> Notches:
    """Replace the `notches` by ones that flatten the data outside the `kept` runs of bins. Apply and return them."""
    count = len(residual.names)
    for _ in range(_FLATTENING_PASSES):
        stop.check()
        residual.impute(noise, None)
        found = residual.channels.call(_excess, *notches.by_channel(count), [kept] * count, list(noise))
        notches = Notches([runs.tolist() for runs, _ in found], [coefficients for _, coefficients in found])
        notches.apply(residual)
    return notches


def loud_sources(residual: Residual, noise: Floats) -> tuple[Floats, Floats]:
    """Return the frequencies (Hz) and the rough SNRs of the sources that are too loud to flatten.

    A source's SNR² is twice its power over the PSD, summed over its bins and over the channels.
    """
    residual.impute(noise, None)
    snrs = np.sqrt(2 * _SMOOTHING * np.sum(residual.channels.call(_smoothed_power, list(noise)), axis=0))
    snrs[:_LOWEST_BIN] = 0
    peaks = np.array([start + snrs[start:end].argmax() for start, end in find_runs(snrs > _LOUD_SNR)], int)
    return residual.padded_grid.frequencies(peaks), snrs[peaks]


def ignore_surroundings(residual: Residual, kept: Ints, is_rough: bool = False) -> list[list[list[int]]]:
    """Have the noise models ignore loud lines and the Galaxy outside any `kept` runs. Return each channel's runs.

    The Galaxy beside a search is not fitted, and would lend its power and its seasons to the PSD within the search. But
    only its nearest part is ignored if the PSD's shape is unknown, or if some block needs the PSD at all frequencies.

    The top of the band is not ignored, or the PSD would carry on any slope that it has within the search, and the gaps
    would be filled with that power. Where the Galaxy is crowded up there, that is done only while the PSD `is_rough`,
    since unfitted sources still tilt it.
    """
    grid = residual.padded_grid
    near = _in_runs((kept * [1 / _NEAR, _NEAR]).astype(int), grid) & _in_range(*_GALAXY, grid)
    if len(kept) and residual.options.known_shape and all(region.frequency for region in residual.regions):
        near |= _in_range(*_CROWDED, grid)
    top = max(
        _TOP * grid.bins, _CLEAR_OF_THE_TOP * kept.max(initial=0), 0 if is_rough else _CROWDED[1] / grid.resolution
    )
    near[int(top) :] = False
    runs = find_runs(near & ~_in_runs(kept, grid))
    return residual.channels.call(_ignore, [runs] * len(residual.names))


def notched_spectrum(channel: Channel, runs: Ints, coefficients: Floats) -> Complexes:
    """Return what a channel's notches subtract in every Fourier bin."""
    spectrum = np.zeros(channel.padded_grid.bins, complex)
    spectrum[run_indices(runs)] = coefficients.view(complex)
    return spectrum


def _take_out(channel: Channel, runs: Ints, coefficients: Floats) -> None:
    channel.take_out("lines", fft.irfft(notched_spectrum(channel, runs, coefficients), channel.padded_grid.length))


def _left_in(channel: Channel, runs: Ints, values: Floats) -> tuple[Floats, float]:
    """Return the residual's coefficients in these runs of bins, and their mean power over that of noise."""
    grid, bins = channel.padded_grid, run_indices(runs)
    left = channel.spectrum[bins].astype(complex)
    power = np.abs(left) ** 2 * grid.precision(channel.noise_model.psd(values, grid.frequencies(bins)))
    return left.view(float), float(power.sum() / max(len(bins), 1))


def _ignore(channel: Channel, runs: Ints) -> list[list[int]]:
    ignored = join_runs(np.vstack([runs, loud_lines(channel.power(), channel.padded_grid.resolution)[0]]))[0]
    channel.ignore(ignored)
    return ignored.tolist()


def _excess(channel: Channel, runs: Ints, coefficients: Floats, kept: Ints, values: Floats) -> tuple[Ints, Floats]:
    """Return the runs and coefficients of the notches that flatten a channel, once its present ones are added back.

    Where the smoothed power p stands out, and on the flanks of such a place, the share 1 − 1/√p of each coefficient
    goes. That leaves the PSD's power.
    """
    grid = channel.padded_grid
    spectrum = channel.spectrum + notched_spectrum(channel, runs, coefficients)
    power = _smoothed_power(channel, values, spectrum)
    raised, peaks_before = find_runs(power > _RAISED), np.r_[0, np.cumsum(power > _STANDS_OUT)]
    notched = _in_runs(raised[np.diff(peaks_before[raised])[:, 0] > 0], grid)
    notched &= _in_range(*_FLATTENED, grid) & ~_in_runs(kept, grid)
    notched[:_LOWEST_BIN] = notched[-1] = False
    return find_runs(notched), (spectrum[notched] * (1 - 1 / np.sqrt(power[notched]))).view(float)


def _smoothed_power(channel: Channel, values: Floats, spectrum: Complexes | None = None) -> Floats:
    """Return the running mean of the power over the PSD in each bin of a `spectrum`, by default the residual's."""
    spectrum = channel.spectrum if spectrum is None else spectrum
    power = np.square(np.abs(spectrum * channel.root_precision_at(slice(0, channel.padded_grid.bins), values)))
    return np.convolve(power, np.full(_SMOOTHING, 1 / _SMOOTHING), "same")


def _as_arrays(runs_by_channel: list[list[list[int]]]) -> list[Ints]:
    return [np.array(runs, int).reshape(-1, 2) for runs in runs_by_channel]


def _in_range(low: float, high: float, grid: PaddedGrid) -> Bools:
    """Flag the Fourier bins from `low` to `high` Hz."""
    return _in_runs((np.array([[low, high]]) / grid.resolution).astype(int), grid)


def _in_runs(runs: Ints, grid: PaddedGrid) -> Bools:
    """Flag the Fourier bins in these runs, which may reach beyond the spectrum."""
    flags = np.zeros(grid.bins, bool)
    for start, end in runs.clip(0):
        flags[start:end] = True
    return flags
