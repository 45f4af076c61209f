"""The residual in a narrow strip of frequency, as a short series in time: what a tile of the search sees.

There the noise is white, so G is a weight at each time. Long gaps get no weight, which integrates them out. Short gaps
keep their draws. Strips lie on a circle an eighth longer than the data's, in whose spare part a signal can fade slowly
enough to stay within its strip. Times and phases count from the middle sample.
"""

import bisect
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hpcgaps._data.circle import Circle
from hpcgaps._gaps.channel import Channel
from hpcgaps._gaps.weighting import weights_in_time
from hpcgaps._intervals import run_indices
from hpcgaps._lisa.basis import tdi_factor
from hpcgaps._types import Complexes, Floats, Ints

OVERSAMPLING = 4.4
"""Points in a strip for each bin of its reach. The product of two signals needs 4, and the rest is for its taper."""

_LEAST_WEIGHT = 0.01  # of the highest; the weights ring about zero in a gap
_FEWEST_CELLS = 2**15  # in time, which a year makes a quarter of an hour each
_WIDEST_GROUP = 0.1  # of its frequency, since a group shares the segments' levels


@dataclass(frozen=True)
class Strip:
    centre: int
    """Its carrier, as a bin of the longer circle."""
    points: int

    @property
    def bins(self) -> slice:
        return slice(self.centre - self.points // 2, self.centre + self.points // 2)


@dataclass(frozen=True)
class StripData:
    """For a signal of envelope h, ln L = Σ Re(h* residual) − ½ weight |h|². Both are (…, time)."""

    residual: Complexes
    weight: Floats

    @property
    def power(self) -> float:
        """The residual's χ², which bounds the SNR² of any signal in it."""
        seen = self.weight > _LEAST_WEIGHT * self.weight.max(axis=-1, keepdims=True)
        return float(np.sum(np.abs(self.residual[seen]) ** 2 / self.weight[seen]))


def longer(circle: Circle) -> Circle:
    return replace(circle, length=circle.length // 8 * 9)


def take_out_sources(channel: Channel, first: int, spectrum: Complexes) -> None:
    """Subtract Re Σ spectrum · exp(2πi f t), over the longer circle's bins from the `first` on."""
    circle, length = channel.circle, longer(channel.circle).length
    whole = np.zeros(first + len(spectrum), np.result_type(channel.residual, 1j))
    whole[first:] = spectrum * (length / 2)
    channel.take_out("sources", np.roll(fft.irfft(whole, length), circle.size // 2)[: circle.length])


def see_strips(channel: Channel, values: Floats, strips: list[Strip]) -> list[StripData]:
    """The last residual in these strips, which rise in frequency, for these `values` of the noise model."""
    seen: list[StripData] = []
    centres = [strip.centre for strip in strips]
    while len(seen) < len(strips):
        lowest = centres[len(seen)]
        group = strips[len(seen) : bisect.bisect(centres, lowest + min(_FEWEST_CELLS // 4, _WIDEST_GROUP * lowest))]
        weighted = _Weighted(channel, values, group)
        seen += [weighted.of(strip) for strip in group]
    return seen


class _Weighted:
    """The spectra, on the longer circle, of the weights in time and of the whitened residual times those."""

    def __init__(self, channel: Channel, values: Floats, group: list[Strip]) -> None:
        circle, model = channel.circle, channel.noise_model
        self._channel, self._longer = channel, longer(circle)
        cells = 8 * fft.next_fast_len(max(_FEWEST_CELLS, 4 * max(strip.points for strip in group)) // 8)
        middle = (group[0].centre + group[-1].centre) // 18 * 8
        start = middle - cells // 16 * 8
        bins = np.arange(max(start, 1), min(start + cells, circle.bins - 1))
        self._frequencies = circle.frequencies(bins)
        self._root = channel.root_precision_at(slice(bins[0], bins[-1] + 1), values) / np.sqrt(circle.precision(1.0))
        white = np.zeros(cells, complex)
        white[bins - start] = channel.spectrum[bins] * self._root * (2 / circle.length)

        weights = _outside_long_gaps(channel, cells)
        if segments := model.changes:
            (levels,) = model.levels(values, np.array([middle * circle.resolution]))
            weights *= weights_in_time(segments, levels, cells)
        weights /= cells * circle.resolution
        self._first = start // 8 * 9
        self._residual = fft.fft(weights * fft.ifft(white, norm="forward"), cells // 8 * 9)
        self._weights = fft.fft(weights, cells // 8 * 9)

    def of(self, strip: Strip) -> StripData:
        resolution, points = self._longer.resolution, strip.points
        carrier = strip.centre * resolution
        if carrier < self._channel.lowest_of_use:
            return StripData(np.zeros(points, complex), np.zeros(points))
        offsets = np.arange(-points // 2, points // 2)
        frequencies = carrier + offsets * resolution
        delays = tdi_factor(frequencies, self._channel.tdi)
        roots = np.interp(frequencies, self._frequencies, self._root)
        residual = self._residual[strip.centre + offsets - self._first] * roots * (delays / delays[points // 2]).conj()
        residual *= _taper(offsets / points, 1 / OVERSAMPLING, 0.5) * self._from_the_middle(strip.centre + offsets)

        offsets = np.arange(-points, points)
        weights = self._weights[offsets] * self._from_the_middle(offsets)
        weights *= _taper(offsets / points, 2 / OVERSAMPLING, 1 - 2 / OVERSAMPLING)
        weight = fft.fftshift(fft.ifft(weights[:points] + weights[points:])).real * roots[points // 2] ** 2
        return StripData(fft.fftshift(fft.ifft(fft.ifftshift(residual))), weight)

    def _from_the_middle(self, bins: Ints) -> Complexes:
        return np.exp(2j * np.pi / self._longer.length * (bins * (self._longer.size // 2) % self._longer.length))


def _outside_long_gaps(channel: Channel, cells: int) -> Floats:
    """For equal cells around the circle, 0 where one holds no observed sample, and otherwise 1."""
    circle, weights = channel.circle, np.ones(cells)
    starts, stops = (channel.gaps * (cells / circle.length)).T
    hidden = np.column_stack([np.ceil(starts + 0.5), np.floor(stops + 0.5)]).astype(int)
    weights[run_indices(hidden[hidden[:, 1] > hidden[:, 0]]) % cells] = 0
    return weights


def _taper(cycles: Floats, flat: float, end: float) -> Floats:
    return np.cos(np.pi / 2 * ((np.abs(cycles) - flat) / (end - flat)).clip(0, 1)) ** 2
