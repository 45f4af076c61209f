"""Cut a narrow strip of frequency from the residual, as a short complex series in time: what a search's tile sees.

Within a strip the noise is white, so the inverse covariance is a weight at each time. Long gaps get no weight, which
integrates them out, and short gaps keep their imputed values. Strips lie on the "longer grid", which is 9/8 of the
padded grid. In the spare part a signal can fade slowly enough to stay within its strip. Times and phases count from
the middle sample.

The gap rank only whitens the spectrum (`whiten_residual`). Any rank can then weight a group of neighbouring strips in
time, and cut each of them out (`StripCutter`).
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
"""Points in a strip for each bin of its signals' half-width. A product of two needs 4, and the taper takes the rest."""

_LEAST_WEIGHT = 0.01  # of the highest, below which a time counts as unobserved; the weights ring about zero in a gap
_FEWEST_CELLS = 2**15  # in time; a year makes each a quarter of an hour, so gaps from half an hour are integrated out
_WIDEST_GROUP = 0.1  # of its frequency, since a group shares the segments' levels


@dataclass(frozen=True)
class Strip:
    """A run of so many `points` of the longer grid's Fourier bins, around the bin `centre`, which is the carrier."""

    centre: int
    points: int

    @property
    def bins(self) -> slice:
        return slice(self.centre - self.points // 2, self.centre + self.points // 2)


@dataclass(frozen=True)
class StripData:
    """A strip in time. A signal of complex envelope h has ln L = Σ Re(h* residual) − ½ weight |h|².

    Both arrays have the shape (…, time), and the `residual` has already been multiplied by the `weight`.
    """

    residual: Complexes
    weight: Floats

    @property
    def power(self) -> float:
        """The residual's χ², which bounds the SNR² of any signal in it."""
        seen = self.weight > _LEAST_WEIGHT * self.weight.max(axis=-1, keepdims=True)
        return float(np.sum(np.abs(self.residual[seen]) ** 2 / self.weight[seen]))

    def narrowed(self, offset: int, points: int) -> "StripData":
        """Return the data at fewer `points` in time, for signals within points / OVERSAMPLING bins of a frequency.

        That frequency lies `offset` bins above the carrier, and the envelopes stay those about the carrier. Both
        arrays are filtered in frequency as `StripCutter` does it, and then sampled.
        """
        residual, weight = (fft.fft(fft.ifftshift(values, -1)) for values in (self.residual, self.weight))
        bins, lags = np.arange(-points // 2, points // 2), np.arange(-points, points)
        residual = residual.take(offset + bins, -1, mode="wrap") * _taper(bins / points, 1 / OVERSAMPLING, 0.5)
        weight = weight.take(lags, -1, mode="wrap") * _taper(lags / points, 2 / OVERSAMPLING, 1 - 2 / OVERSAMPLING)
        folded = np.roll(residual, offset - points // 2, -1), weight[..., :points] + weight[..., points:]
        residual, weight = (fft.fftshift(fft.ifft(values), -1) for values in folded)
        return StripData(residual, weight.real)


def longer(padded_grid: PaddedGrid) -> PaddedGrid:
    """Return the longer grid, on which bin 9 k has the frequency of the padded grid's bin 8 k."""
    return replace(padded_grid, length=padded_grid.length // 8 * 9)


def synthesise_from_longer_grid(first: int, channel: Channel, spectrum: Complexes) -> Floats:
    """Return the samples of Re Σ spectrum · exp(2πi f t), over the longer grid's bins from the `first` on."""
    padded_grid, length = channel.padded_grid, longer(channel.padded_grid).length
    whole = np.zeros(first + len(spectrum), np.result_type(channel.residual, 1j))
    whole[first:] = spectrum * (length / 2)
    return np.roll(fft.irfft(whole, length), padded_grid.size // 2)[: padded_grid.length]


@dataclass(frozen=True)
class StripGroup:
    """Neighbouring strips that are weighted in time together. The `members` are their indices.

    The group takes so many of the padded grid's bins around the bin `middle` as it has `cells` in time. Its `middle`,
    `start` and `cells` are multiples of 8, so that they are whole on the longer grid too.
    """

    members: range
    middle: int
    cells: int

    @property
    def start(self) -> int:
        return self.middle - self.cells // 16 * 8

    def bins(self, padded_grid: PaddedGrid) -> slice:
        """Return the group's bins, as far as they lie between zero and the Nyquist frequency."""
        return slice(max(self.start, 1), min(self.start + self.cells, padded_grid.bins - 1))


def group_strips(strips: list[Strip]) -> list[StripGroup]:
    """Divide `strips` of rising frequency into groups."""
    groups, centres, first = [], [strip.centre for strip in strips], 0
    while first < len(strips):
        lowest = centres[first]
        last = bisect.bisect(centres, lowest + min(_FEWEST_CELLS // 4, _WIDEST_GROUP * lowest))
        cells = 8 * fft.next_fast_len(max(_FEWEST_CELLS, 4 * max(strip.points for strip in strips[first:last])) // 8)
        middle = (lowest + centres[last - 1]) // 2 // 9 * 8
        groups.append(StripGroup(range(first, last), middle, cells))
        first = last
    return groups


@dataclass(frozen=True, kw_only=True)
class WhiteSpectrum:
    """All that the strips of some groups need of one channel. The bins are those of the padded grid."""

    padded_grid: PaddedGrid
    tdi: float
    lowest_of_use: float
    """The frequency, in Hz, below which strips leave this channel out."""
    long_gaps: Ints
    """The runs (start, stop) of samples that get no weight."""
    bins: slice
    white: Complexes
    """The residual's complex amplitudes in the `bins`, over the root of the PSD."""
    root_bins: slice
    roots: Floats
    """One over the root of the PSD, in the `root_bins`."""
    segments: Segments | None
    levels: dict[int, Floats]
    """By each group's `middle`, ln(a segment's PSD / the mean PSD) there."""

    def for_strips(self, group: StripGroup, strips: list[Strip]) -> "WhiteSpectrum":
        """Return only what these strips of one group need, which is less to send."""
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
    """Return the whitened spectrum of the last imputation, for these `values` of the noise model."""
    padded_grid, model, middles = channel.padded_grid, channel.noise_model, [group.middle for group in groups]
    runs = [group.bins(padded_grid) for group in groups]
    bins = slice(min(run.start for run in runs), max(run.stop for run in runs))
    roots = channel.root_precision_at(bins, values) / np.sqrt(padded_grid.precision(1.0))
    roots = roots.astype(channel.residual.dtype)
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
    """A cutter holds the longer grid's spectra of one group's weights in time, and of the weighted white residual."""

    def __init__(self, spectrum: WhiteSpectrum, group: StripGroup) -> None:
        """Weight a `spectrum` that `WhiteSpectrum.for_strips` has cut down to this `group`."""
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
        """Return one of the group's strips, tapered beyond the bins that its signals can reach.

        Templates have the TDI factor of the carrier alone, so its change with frequency is moved onto the residual.
        """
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
        """Return the weights at the times of a strip of so many `points`, smoothed to what its signals resolve."""
        if points not in self._weights_by_points:
            offsets = np.arange(-points, points)
            weights = self._weights[offsets] * self._from_the_middle(offsets)
            weights *= _taper(offsets / points, 2 / OVERSAMPLING, 1 - 2 / OVERSAMPLING)
            self._weights_by_points[points] = fft.fftshift(fft.ifft(weights[:points] + weights[points:])).real
        return self._weights_by_points[points]

    def _from_the_middle(self, bins: Ints) -> Complexes:
        """Return the phasors that move the origin of time to the middle sample, in these bins of the longer grid."""
        return np.exp(2j * np.pi / self._longer.length * (bins * (self._longer.size // 2) % self._longer.length))


def _outside_long_gaps(gaps: Ints, padded_grid: PaddedGrid, cells: int) -> Floats:
    """Return, for equal cells of time over the padded grid, 0 where a cell lies wholly in a gap, and otherwise 1."""
    weights = np.ones(cells)
    starts, stops = (gaps * (cells / padded_grid.length)).T
    hidden = np.column_stack([np.ceil(starts + 0.5), np.floor(stops + 0.5)]).astype(int)
    weights[run_indices(hidden[hidden[:, 1] > hidden[:, 0]]) % cells] = 0
    return weights


def _taper(cycles: Floats, flat: float, end: float) -> Floats:
    """Return 1 up to |`cycles`| = `flat`, falling as cos² to 0 at `end`. All are in cycles per point of a strip."""
    return np.cos(np.pi / 2 * ((np.abs(cycles) - flat) / (end - flat)).clip(0, 1)) ** 2
