"""The residual in a narrow strip of frequency, as a short series in time: what a tile of the search sees.

There the noise is white, so G is a weight at each time. Long gaps get no weight, which integrates them out. Short gaps
keep their draws. Strips lie on a circle an eighth longer than the data's, in whose spare part a signal can fade slowly
enough to stay within its strip. Times and phases count from the middle sample.

From a channel's residual to its strips. The gap rank only whitens the spectrum, and any rank can cut from that.
"""

import bisect
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.whittle import weights_in_time
from hpcgaps._instrument.basis import tdi_factor
from hpcgaps._intervals import run_indices
from hpcgaps._noise.segments import Segments
from hpcgaps._residual.channel import Channel
from hpcgaps._types import Complexes, Floats, Ints

OVERSAMPLING = 4.4
"""Points in a strip for each bin of its reach. The product of two signals needs 4, and the rest is for its taper."""

_LEAST_WEIGHT = 0.01  # of the highest; the weights ring about zero in a gap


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


def longer(padded_grid: PaddedGrid) -> PaddedGrid:
    return replace(padded_grid, length=padded_grid.length // 8 * 9)


def synthesise_from_longer_grid(first: int, channel: Channel, spectrum: Complexes) -> Floats:
    """Return the samples of Re Σ spectrum · exp(2πi f t), over the longer grid's bins from the `first` on."""
    padded_grid, length = channel.padded_grid, longer(channel.padded_grid).length
    whole = np.zeros(first + len(spectrum), np.result_type(channel.residual, 1j))
    whole[first:] = spectrum * (length / 2)
    return np.roll(fft.irfft(whole, length), padded_grid.size // 2)[: padded_grid.length]


_FEWEST_CELLS = 2**15  # in time, which a year makes a quarter of an hour each
_WIDEST_GROUP = 0.1  # of its frequency, since a group shares the segments' levels


@dataclass(frozen=True)
class StripGroup:
    """Strips that are weighted in time together, by way of as many bins of the data's circle as there are `cells`."""

    members: range
    middle: int
    cells: int

    @property
    def start(self) -> int:
        return self.middle - self.cells // 16 * 8

    def bins(self, padded_grid: PaddedGrid) -> slice:
        """Those that exist."""
        return slice(max(self.start, 1), min(self.start + self.cells, padded_grid.bins - 1))


def group_strips(strips: list[Strip]) -> list[StripGroup]:
    """The strips rise in frequency."""
    groups, centres, first = [], [strip.centre for strip in strips], 0
    while first < len(strips):
        lowest = centres[first]
        last = bisect.bisect(centres, lowest + min(_FEWEST_CELLS // 4, _WIDEST_GROUP * lowest))
        cells = 8 * fft.next_fast_len(max(_FEWEST_CELLS, 4 * max(strip.points for strip in strips[first:last])) // 8)
        groups.append(StripGroup(range(first, last), (lowest + centres[last - 1]) // 18 * 8, cells))
        first = last
    return groups


@dataclass(frozen=True, kw_only=True)
class WhiteSpectrum:
    """All that the strips of some groups need of one channel."""

    padded_grid: PaddedGrid
    tdi: float
    lowest_of_use: float
    long_gaps: Ints
    bins: slice
    white: Complexes
    """The residual's amplitudes in those bins, over the root of the PSD."""
    root_bins: slice
    roots: Floats
    """One over that root."""
    segments: Segments | None
    levels: dict[int, Floats]
    """The segments' ln levels, by each group's middle."""

    def for_strips(self, group: StripGroup, strips: list[Strip]) -> "WhiteSpectrum":
        """Only what these strips of one group need."""
        bins = group.bins(self.padded_grid)
        low, high = min(strip.bins.start for strip in strips), max(strip.bins.stop for strip in strips)
        root_bins = slice(max(low * 8 // 9 - 1, bins.start), min(high * 8 // 9 + 2, bins.stop))
        return replace(
            self,
            bins=bins,
            white=self.white[_within(bins, self.bins)],
            root_bins=root_bins,
            roots=self.roots[_within(root_bins, self.root_bins)],
            levels={group.middle: self.levels[group.middle]},
        )


def _within(part: slice, whole: slice) -> slice:
    return slice(part.start - whole.start, part.stop - whole.start)


def whiten_residual(channel: Channel, values: Floats, groups: list[StripGroup]) -> WhiteSpectrum:
    """The last residual, for these `values` of the noise model."""
    padded_grid, model, middles = channel.padded_grid, channel.noise_model, [group.middle for group in groups]
    each = [group.bins(padded_grid) for group in groups]
    bins = slice(min(own.start for own in each), max(own.stop for own in each))
    roots = (channel.root_precision_at(bins, values) / np.sqrt(padded_grid.precision(1.0))).astype(
        channel.residual.dtype
    )
    shortest_cell = padded_grid.length / max(group.cells for group in groups)
    return WhiteSpectrum(
        padded_grid=padded_grid,
        tdi=channel.tdi,
        lowest_of_use=channel.lowest_of_use,
        long_gaps=channel.gaps[np.diff(channel.gaps).ravel() >= int(shortest_cell)],
        bins=bins,
        white=channel.spectrum[bins] * roots * (2 / padded_grid.length),
        root_bins=bins,
        roots=roots,
        segments=model.changes,
        levels=dict(zip(middles, model.levels(values, padded_grid.resolution * np.array(middles)), strict=True)),
    )


class StripCutter:
    """The spectra, on the longer circle, of a group's weights in time and of the white residual times those."""

    def __init__(self, spectrum: WhiteSpectrum, group: StripGroup) -> None:
        """The `spectrum` is that `for_strips` of this `group`."""
        padded_grid, cells = spectrum.padded_grid, group.cells
        self._spectrum, self._longer = spectrum, longer(padded_grid)
        white = np.zeros(cells, complex)
        white[spectrum.bins.start - group.start : spectrum.bins.stop - group.start] = spectrum.white
        self._frequencies = padded_grid.frequencies(np.arange(spectrum.root_bins.start, spectrum.root_bins.stop))
        self._roots = spectrum.roots.astype(float)

        weights = _outside_long_gaps(spectrum.long_gaps, padded_grid, cells)
        if spectrum.segments:
            weights *= weights_in_time(spectrum.segments, spectrum.levels[group.middle], cells)
        weights /= cells * padded_grid.resolution
        self._first = group.start // 8 * 9
        self._residual = fft.fft(weights * fft.ifft(white, norm="forward"), cells // 8 * 9)
        self._weights = fft.fft(weights, cells // 8 * 9)
        self._weights_by_points: dict[int, Floats] = {}

    def cut(self, strip: Strip) -> StripData:
        resolution, points = self._longer.resolution, strip.points
        carrier = strip.centre * resolution
        if carrier < self._spectrum.lowest_of_use:
            return StripData(np.zeros(points, complex), np.zeros(points))
        offsets = np.arange(-points // 2, points // 2)
        frequencies = carrier + offsets * resolution
        delays = tdi_factor(frequencies, self._spectrum.tdi)
        roots = np.interp(frequencies, self._frequencies, self._roots)
        residual = self._residual[strip.centre + offsets - self._first] * roots * (delays / delays[points // 2]).conj()
        residual *= _taper(offsets / points, 1 / OVERSAMPLING, 0.5) * self._from_the_middle(strip.centre + offsets)
        weight = self._weights_at(points) * roots[points // 2] ** 2
        return StripData(fft.fftshift(fft.ifft(fft.ifftshift(residual))), weight)

    def _weights_at(self, points: int) -> Floats:
        """At the times of a strip of so many points."""
        if points not in self._weights_by_points:
            offsets = np.arange(-points, points)
            weights = self._weights[offsets] * self._from_the_middle(offsets)
            weights *= _taper(offsets / points, 2 / OVERSAMPLING, 1 - 2 / OVERSAMPLING)
            self._weights_by_points[points] = fft.fftshift(fft.ifft(weights[:points] + weights[points:])).real
        return self._weights_by_points[points]

    def _from_the_middle(self, bins: Ints) -> Complexes:
        return np.exp(2j * np.pi / self._longer.length * (bins * (self._longer.size // 2) % self._longer.length))


def _outside_long_gaps(gaps: Ints, padded_grid: PaddedGrid, cells: int) -> Floats:
    """For equal cells around the circle, 0 where one holds no observed sample, and otherwise 1."""
    weights = np.ones(cells)
    starts, stops = (gaps * (cells / padded_grid.length)).T
    hidden = np.column_stack([np.ceil(starts + 0.5), np.floor(stops + 0.5)]).astype(int)
    weights[run_indices(hidden[hidden[:, 1] > hidden[:, 0]]) % cells] = 0
    return weights


def _taper(cycles: Floats, flat: float, end: float) -> Floats:
    return np.cos(np.pi / 2 * ((np.abs(cycles) - flat) / (end - flat)).clip(0, 1)) ** 2
