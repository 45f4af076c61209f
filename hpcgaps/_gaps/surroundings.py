"""The Galaxy outside the searched frequencies, which nothing fits.

Gaps would spread it into the search, and it would raise the noise model there. So whatever stands out from the PSD is
brought down to it, as in a notch, and the noise model does not look near the search.
"""

import numpy as np

from hpcgaps._data.circle import Circle
from hpcgaps._gaps.channel import Channel
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._gaps.notches import Notches, as_runs
from hpcgaps._intervals import find_runs, join_runs, run_indices
from hpcgaps._noise.lines import loud_lines
from hpcgaps._parallel import stop
from hpcgaps._types import Bools, Complexes, Floats, Ints

_GALAXY = (3e-4, 0.02)  # Hz, where its sources are both resolvable and many
_NEAR = 1.6  # a factor in frequency, which frees about two knots to either side
_FLATTENED = (1e-4, 0.03)  # Hz
_FEWEST_CYCLES = 512
_SMOOTHING = 17  # bins
_STANDS_OUT = 3.0  # in smoothed power over the PSD
_PASSES = 2
_LOUD = 100  # in SNR


def flatten(data: CompletedData, notches: Notches, kept: Ints, noise: Floats) -> Notches:
    """Better `notches`, which have been applied to the `data`. They stay out of the `kept` runs of bins."""
    count = len(data.names)
    for _ in range(_PASSES):
        stop.check()
        data.impute([], noise, None)
        before = [as_runs(own) for own in notches.runs or [[]] * count]
        values = notches.values or [np.empty(0)] * count
        runs, values = map(
            list, zip(*data.channels.call(_excess, before, values, [kept] * count, list(noise)), strict=True)
        )
        notches = Notches([own.tolist() for own in runs], values)
        notches.apply(data)
    return notches


def loud_sources(data: CompletedData, noise: Floats) -> tuple[Floats, Floats]:
    """The frequencies and about the SNRs of the sources that are too loud to flatten."""
    data.impute([], noise, None)
    snrs = np.sqrt(2 * _SMOOTHING * np.sum(data.channels.call(_smoothed_power, list(noise)), axis=0))
    snrs[:_FEWEST_CYCLES] = 0
    peaks = np.array([start + snrs[start:stop].argmax() for start, stop in find_runs(snrs > _LOUD)], int)
    return data.circle.frequencies(peaks), snrs[peaks]


def ignore_surroundings(data: CompletedData, kept: Ints) -> list[list[list[int]]]:
    """Have the noise models ignore the last residual's loud lines and the bins near the `kept` ones. Return those."""
    near = _flags((kept * [1 / _NEAR, _NEAR]).astype(int), data.circle) & _between(*_GALAXY, data.circle)
    runs = find_runs(near & ~_flags(kept, data.circle))
    return [own.tolist() for own in data.channels.call(_ignore, [runs] * len(data.names))]


def _ignore(channel: Channel, runs: Ints) -> Ints:
    lines = join_runs(np.vstack([runs, loud_lines(channel.power(), channel.circle.resolution)[0]]))[0]
    channel.ignore(lines)
    return lines


def _excess(channel: Channel, runs: Ints, values: Floats, kept: Ints, noise: Floats) -> tuple[Ints, Floats]:
    """New notches, in place of those that have been taken out of the residual."""
    circle = channel.circle
    spectrum = channel.spectrum.astype(complex)
    spectrum[run_indices(runs)] += values.view(complex)
    power = _smoothed_power(channel, noise, spectrum)
    flagged = (power > _STANDS_OUT) & _between(*_FLATTENED, circle) & ~_flags(kept, circle)
    flagged[:_FEWEST_CYCLES] = flagged[-1] = False
    return find_runs(flagged), (spectrum[flagged] * (1 - 1 / np.sqrt(power[flagged]))).view(float)


def _smoothed_power(channel: Channel, noise: Floats, spectrum: Complexes | None = None) -> Floats:
    """Over the PSD. By default, that of the last residual."""
    spectrum = channel.spectrum if spectrum is None else spectrum
    power = np.square(np.abs(spectrum * channel.root_precision_at(slice(0, channel.circle.bins), noise)))
    return np.convolve(power, np.full(_SMOOTHING, 1 / _SMOOTHING), "same")


def _between(low: float, high: float, circle: Circle) -> Bools:
    return _flags((np.array([[low, high]]) / circle.resolution).astype(int), circle)


def _flags(runs: Ints, circle: Circle) -> Bools:
    flags = np.zeros(circle.bins, bool)
    for start, end in runs.clip(0):
        flags[start:end] = True
    return flags
