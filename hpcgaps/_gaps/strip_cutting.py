"""From a channel's residual to its strips. The gap rank only whitens the spectrum, and any rank can cut from that."""

import bisect
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from hpcgaps._data.circle import Circle
from hpcgaps._gaps.channel import Channel
from hpcgaps._gaps.strips import OVERSAMPLING, Strip, StripData, longer
from hpcgaps._gaps.weighting import weights_in_time
from hpcgaps._intervals import run_indices
from hpcgaps._lisa.basis import tdi_factor
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Complexes, Floats, Ints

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

    def bins(self, circle: Circle) -> slice:
        """Those that exist."""
        return slice(max(self.start, 1), min(self.start + self.cells, circle.bins - 1))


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

    circle: Circle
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
        bins = group.bins(self.circle)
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
    circle, model, middles = channel.circle, channel.noise_model, [group.middle for group in groups]
    each = [group.bins(circle) for group in groups]
    bins = slice(min(own.start for own in each), max(own.stop for own in each))
    roots = (channel.root_precision_at(bins, values) / np.sqrt(circle.precision(1.0))).astype(channel.residual.dtype)
    shortest_cell = circle.length / max(group.cells for group in groups)
    return WhiteSpectrum(
        circle=circle,
        tdi=channel.tdi,
        lowest_of_use=channel.lowest_of_use,
        long_gaps=channel.gaps[np.diff(channel.gaps).ravel() >= int(shortest_cell)],
        bins=bins,
        white=channel.spectrum[bins] * roots * (2 / circle.length),
        root_bins=bins,
        roots=roots,
        segments=model.changes,
        levels=dict(zip(middles, model.levels(values, circle.resolution * np.array(middles)), strict=True)),
    )


class StripCutter:
    """The spectra, on the longer circle, of a group's weights in time and of the white residual times those."""

    def __init__(self, spectrum: WhiteSpectrum, group: StripGroup) -> None:
        """The `spectrum` is that `for_strips` of this `group`."""
        circle, cells = spectrum.circle, group.cells
        self._spectrum, self._longer = spectrum, longer(circle)
        white = np.zeros(cells, complex)
        white[spectrum.bins.start - group.start : spectrum.bins.stop - group.start] = spectrum.white
        self._frequencies = circle.frequencies(np.arange(spectrum.root_bins.start, spectrum.root_bins.stop))
        self._roots = spectrum.roots.astype(float)

        weights = _outside_long_gaps(spectrum.long_gaps, circle, cells)
        if spectrum.segments:
            weights *= weights_in_time(spectrum.segments, spectrum.levels[group.middle], cells)
        weights /= cells * circle.resolution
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


def _outside_long_gaps(gaps: Ints, circle: Circle, cells: int) -> Floats:
    """For equal cells around the circle, 0 where one holds no observed sample, and otherwise 1."""
    weights = np.ones(cells)
    starts, stops = (gaps * (cells / circle.length)).T
    hidden = np.column_stack([np.ceil(starts + 0.5), np.floor(stops + 0.5)]).astype(int)
    weights[run_indices(hidden[hidden[:, 1] > hidden[:, 0]]) % cells] = 0
    return weights


def _taper(cycles: Floats, flat: float, end: float) -> Floats:
    return np.cos(np.pi / 2 * ((np.abs(cycles) - flat) / (end - flat)).clip(0, 1)) ** 2
