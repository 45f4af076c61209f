"""The residual within a region of time or frequency, and the noise-weighted inner product there.

The inner product is ⟨a, b⟩ = 2 Re Σ conj(R a) W (R b), summed over channels and Fourier bins. R is one over the
standard deviation that the mean PSD gives each bin. W divides by the noise's level at each time, and is one in
stationary noise (see `_gaps/whittle.py`). The log-likelihood of a signal h in data d is ⟨d, h⟩ − ½ ⟨h, h⟩, relative
to noise alone. A narrow band's (b, G) is this same product, projected onto its basis.

A signal needs to be computed and transformed only within its region, so a call costs in proportion to that.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.imputation import GapFiller
from hpcgaps._gaps.whittle import FADE_WIDTHS, fade_duration, in_time, weights_in_time
from hpcgaps._noise.segments import Segments
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.regions import Region
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import Signal
from hpcgaps._types import Complexes, Floats, Ints

# Whitening spreads a signal over about 2,500 s, one over the frequency at which LISA's noise turns red, with tails
# that fall as 1/t². Margins of 40 times that leave about 1e-5 of its power outside.
_MARGIN_SECONDS = 1e5
_FEWEST_MARGIN_SAMPLES = 4096  # the longest whitening filter that the imputation may use
_ALIAS_GUARD = 0.25  # of a band's width, which is left free to either side so that the tails of its images miss it
_CUT_POWER = 1e-3  # of a signal's; to lose more would shift a fit of SNR 30 by up to a standard deviation
_EDGE_PARTS = 50  # a signal that has that power in the outermost fiftieth of its time is taken to go on beyond it
_SUB_BAND_RATIO = 2**0.25  # between the centres of sub-bands; the noise's levels are smooth over about an octave
_FEWEST_SUB_BAND_BINS = 16  # between two centres, so that even the lowest frequencies resolve some times


@dataclass(frozen=True, kw_only=True)
class RegionGrid:
    """The times at which the signals of a region are computed, and their transform to Fourier coefficients.

    A region of time has a short grid of its own, with margins. A region of frequency keeps the data's grid, but is
    sampled only as densely as its width needs, so that its bins appear as aliases (bandpass sampling).
    """

    t0: float
    """The time of the data's first sample."""
    data_size: int
    """The number of the data's samples."""
    grid: PaddedGrid
    """The grid whose Fourier `bins` are used."""
    first: int = 0
    """The sample of the data at which that grid begins."""
    samples: range
    """The samples of the data in which a signal may be other than zero."""
    bins: range
    points: int = 0
    """For bandpass sampling, the number of evenly spaced points on the grid; otherwise 0."""
    fade: float = 0.0
    """For bandpass sampling, the seconds over which a signal fades out in the padding, which keeps it in its bins."""

    @classmethod
    def of(cls, region: Region, t0: float, whole: PaddedGrid) -> "RegionGrid":
        """Return the cheapest grid for a region of data that begin at `t0`. A `time` overrules a `frequency`."""
        plain = cls(t0=t0, data_size=whole.size, grid=whole, samples=range(whole.size), bins=range(whole.bins))
        if region.time:
            return plain._for_time(*region.time)
        return plain._for_frequency(*region.frequency) if region.frequency else plain

    def _for_time(self, start: float, end: float) -> "RegionGrid":
        whole = self.grid
        first, last = math.ceil((start - self.t0) / whole.dt), math.floor((end - self.t0) / whole.dt)
        samples = range(max(first, 0), min(last + 1, whole.size))
        margin = max(math.ceil(_MARGIN_SECONDS / whole.dt), _FEWEST_MARGIN_SAMPLES)
        length = 64 * fft.next_fast_len((len(samples) + 2 * margin) // 64 + 1, real=True)
        if length >= whole.length:
            return replace(self, samples=samples)
        grid = PaddedGrid(length - 1, length, whole.dt)
        return replace(self, grid=grid, first=samples.start - margin, samples=samples, bins=range(grid.bins))

    def _for_frequency(self, low: float, high: float) -> "RegionGrid":
        grid = self.grid
        fade = min(fade_duration(grid.size * grid.dt, high), (grid.length - grid.size) * grid.dt / 2)
        reach = FADE_WIDTHS / fade
        bins = range(max(int((low - reach) / grid.resolution), 0), math.ceil((high + reach) / grid.resolution))
        guard = int(_ALIAS_GUARD * len(bins))
        lowest, highest = max(bins.start - guard, 0), bins.stop + guard
        points = fft.next_fast_len(2 * (highest - lowest))
        while 2 * lowest // points != 2 * highest // points:  # the band must not straddle a multiple of Nyquist
            points = fft.next_fast_len(points + 1)
        if 2 * points > grid.size or bins.stop >= grid.bins:
            return self
        return replace(self, bins=bins, points=points, fade=fade)

    @property
    def times(self) -> Floats:
        """The rising times, in seconds, at which a signal must be given."""
        return _sampling(self).times

    def transform(self, values: Floats, fillers: list[GapFiller] | None = None) -> Complexes:
        """Return the Fourier coefficients (channel, bin) of a signal with these `values` (channel, time).

        `fillers` first replace its values in each channel's gaps by their conditional mean.
        """
        sampling = _sampling(self)
        series = np.zeros((len(values), self.points or self.grid.length))
        series[:, sampling.places] = values
        if self.points:
            spectrum = fft.fft(series * sampling.weights)
            return spectrum.take(np.arange(self.bins.start, self.bins.stop), axis=1, mode="wrap")
        for filler, channel in zip(fillers or [], series, strict=False):
            filler.fill(channel)
        return fft.rfft(series)

    def side_that_cuts(self, values: Floats) -> str | None:
        """Return "time" or "frequency" if a signal with these `values` (channel, time) reaches beyond that side."""
        if self.points:
            sampling = _sampling(self)
            total = self.points * np.square(values * sampling.weights[sampling.places]).sum()
            inside = 2 * np.square(np.abs(self.transform(values))).sum()
            return "frequency" if total - inside > _CUT_POWER * total else None
        power, edge = np.square(values).sum(axis=0), 1 + len(self.samples) // _EDGE_PARTS
        ends = [power[:edge]] * (self.samples.start > 0) + [power[-edge:]] * (self.samples.stop < self.data_size)
        return "time" if any(end.sum() > _CUT_POWER * power.sum() for end in ends) else None

    def signal(self, coefficients: Complexes) -> Signal:
        """Return the signal of these Fourier coefficients (channel, bin), for the residual to subtract."""
        return Signal(list(coefficients), self._synthesise)

    def _synthesise(self, channel: Channel, coefficients: Complexes) -> Floats:
        spectrum = np.zeros(self.grid.bins, complex)
        spectrum[self.bins.start : self.bins.stop] = coefficients
        series = np.zeros(channel.padded_grid.length, channel.residual.dtype)
        series.put(self.first + np.arange(self.grid.length), fft.irfft(spectrum, self.grid.length), mode="wrap")
        return series


class _Sampling(NamedTuple):
    times: Floats
    places: slice | Ints
    """Where those times lie among the points that are transformed."""
    weights: Floats
    """For bandpass sampling, the fade at each point, times the samples that a point stands for."""


@functools.lru_cache(maxsize=8)
def _sampling(region: RegionGrid) -> _Sampling:
    grid, samples = region.grid, region.samples
    if region.points:
        step, duration = grid.length * grid.dt / region.points, grid.size * grid.dt
        places = np.arange(-int(region.fade / step), int((duration + region.fade) / step) + 1)
        outside = np.maximum(-step * places, step * places - duration).clip(0) / region.fade
        weights = np.zeros(region.points)
        weights[places] = np.cos(np.pi / 2 * outside) ** 2 * grid.length / region.points
        sampling = _Sampling(region.t0 + step * places, places, weights)
    else:
        times = region.t0 + grid.dt * np.arange(samples.start, samples.stop)
        sampling = _Sampling(times, slice(samples.start - region.first, samples.stop - region.first), np.empty(0))
    sampling.times.flags.writeable = False  # users' functions are given this very array
    return sampling


class _Gaps(NamedTuple):
    """What it takes to give a channel's gaps their conditional mean, on a region's grid."""

    gaps: Ints
    segments: Segments
    taps: Floats


class _SubBand(NamedTuple):
    """A range of frequency within which the noise's level is taken to change with time alone."""

    bins: slice
    window: Floats
    """Neighbouring sub-bands overlap, and the squares of their windows sum to one. Sharp edges would spread a brief
    signal over times at which the noise has other levels."""
    weights: Floats
    """W, at evenly spaced times."""


@dataclass(frozen=True)
class _Whitener:
    """The map √(2W) R of one channel, after which the inner product is the real part of a plain dot product."""

    roots: Floats
    """√2 R in each bin."""
    sub_bands: list[_SubBand]
    """Empty if the noise is stationary."""

    def __call__(self, coefficients: Complexes) -> Complexes:
        return self.weighted_in_time(coefficients * self.roots)

    def weighted_in_time(self, white: Complexes) -> Complexes:
        if not self.sub_bands:
            return white
        return np.concatenate([in_time(white[bins] * window, weights) for bins, window, weights in self.sub_bands])


@dataclass(frozen=True)
class View:
    """The whitened data of a region. Whitened vectors are real, and their dot product is the inner product."""

    grid: RegionGrid
    data: Floats
    """The whitened residual, with any signal that `with_signal` has put back."""
    _whiteners: list[_Whitener]
    _gaps: list[_Gaps] | None = None

    @classmethod
    def of(cls, residual: Residual, grid: RegionGrid, noise: Floats) -> "View":
        """Return the view of the completed residual, for these values (channel, value) of the noise models."""
        count = len(residual.names)
        data, whiteners = zip(*residual.channels.call(_view_of_channel, [grid] * count, list(noise)), strict=True)
        return cls(grid, np.concatenate(data).view(float), list(whiteners))

    @classmethod
    def of_observed_samples(cls, residual: Residual, grid: RegionGrid, noise: Floats, signal: Complexes) -> "View":
        """Return the view in which the gaps are integrated out, with this subtracted `signal` put back.

        The data and every signal get their conditional mean in the gaps, which gives the likelihood of the observed
        samples to second order in the error of the whitening filter. Bandpass sampling has no samples to fill. There
        the slope of ln L at the `signal` is exact, and its curvature is scaled by the share of that signal's SNR²
        that is observed. This replaces the residual's last imputation.
        """
        residual.impute(noise, None)
        view = cls.of(residual, grid, noise)
        if grid.points:
            ratio = observed_snr_ratio(residual, grid, noise, signal) or 1.0
            whiteners = [replace(whitener, roots=ratio * whitener.roots) for whitener in view._whiteners]
            return cls(grid, view.data / ratio, whiteners).with_signal(signal)
        gaps = residual.channels.call(_gaps_on, [grid] * len(noise), residual.taps(noise))
        view = replace(view, _gaps=gaps)
        values = fft.irfft(signal, grid.grid.length)[:, _sampling(grid).places]
        return replace(view, data=view.data + view.whiten(values))

    def with_signal(self, coefficients: Complexes) -> "View":
        """Return the view with a subtracted signal put back, given as `RegionGrid.transform` returns it."""
        return replace(self, data=self.data + self.whiten_coefficients(coefficients))

    def whiten(self, values: Floats) -> Floats:
        """Return the whitened vector of a signal with these `values` (channel, time) at the grid's times."""
        return self.whiten_coefficients(self.grid.transform(values, self._fillers))

    def whiten_coefficients(self, coefficients: Complexes) -> Floats:
        parts = [whitener(channel) for whitener, channel in zip(self._whiteners, coefficients, strict=True)]
        return np.concatenate(parts).view(float)

    def log_likelihood(self, values: Floats) -> float:
        """Return ⟨d, h⟩ − ½ ⟨h, h⟩ for a signal h with these `values` (channel, time) at the grid's times."""
        white = self.whiten(values)
        return float(white @ self.data - white @ white / 2)

    @functools.cached_property
    def _fillers(self) -> list[GapFiller]:
        return [GapFiller(*channel) for channel in self._gaps or []]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_fillers"}


def observed_snr_ratio(residual: Residual, grid: RegionGrid, noise: Floats, signal: Complexes) -> float:
    """Return the SNR that a signal has in the observed samples, over its SNR in the completed data."""
    arguments = [grid] * len(noise), list(signal), list(noise), residual.taps(noise)
    completed, observed = np.sum(residual.channels.call(_squared_snrs, *arguments), axis=0)
    return math.sqrt(min(observed / completed, 1)) if completed else 1.0


def _squared_snrs(
    channel: Channel, grid: RegionGrid, signal: Complexes, noise: Floats, taps: Floats
) -> tuple[float, float]:
    """Return a signal's SNR² in one channel: as it is, and with its conditional mean in the gaps."""
    whole = RegionGrid.of(Region(), channel.t0, channel.padded_grid)
    whitener, series = _whitener_of(channel, whole, noise), grid._synthesise(channel, signal).astype(float)
    completed = np.linalg.norm(whitener(fft.rfft(series)))
    GapFiller(*_gaps_on(channel, whole, taps)).fill(series)
    return float(completed) ** 2, float(np.linalg.norm(whitener(fft.rfft(series)))) ** 2


def _view_of_channel(channel: Channel, region: RegionGrid, noise: Floats) -> tuple[Complexes, _Whitener]:
    """Return one channel's whitened residual in a region, and the map that whitens signals likewise."""
    whitener, whole, grid = _whitener_of(channel, region, noise), channel.padded_grid, region.grid
    if grid == whole:
        return whitener(channel.spectrum[region.bins.start : region.bins.stop]), whitener
    # The whole series is whitened before it is cut, since the ends of a cut of red noise would leak.
    white = fft.irfft(channel.spectrum * channel.root_precision_at(slice(0, whole.bins), noise), whole.length)
    cut = white.take(region.first + np.arange(grid.length), mode="wrap").astype(float)
    coefficients = fft.rfft(cut) * np.sqrt(_multiplicities(region) * whole.length / grid.length)
    return whitener.weighted_in_time(coefficients), whitener


def _multiplicities(region: RegionGrid) -> Floats:
    """Return 2 for each bin, which also stands for its negative frequency, but 1 at zero and at Nyquist."""
    bins = np.arange(region.bins.start, region.bins.stop)
    return np.where((bins == 0) | (bins == region.grid.bins - 1), 1.0, 2.0)


def _whitener_of(channel: Channel, region: RegionGrid, noise: Floats) -> _Whitener:
    grid, model, bins = region.grid, channel.noise_model, region.bins
    frequencies = grid.frequencies(np.arange(bins.start, bins.stop))
    if grid == channel.padded_grid:
        roots = channel.root_precision_at(slice(bins.start, bins.stop), noise).astype(float)
    else:
        roots = np.sqrt(grid.precision(model.psd(noise, frequencies)))
    sub_bands = _sub_bands(channel, region, noise) if model.changes else []
    return _Whitener(roots * np.sqrt(_multiplicities(region)), sub_bands)


def _sub_bands(channel: Channel, region: RegionGrid, noise: Floats) -> list[_SubBand]:
    (segments, numbers), first, last = _segments_on(channel, region), region.bins.start, len(region.bins) - 1
    centres = [0]
    while centres[-1] < last:
        step = max(int((first + centres[-1]) * (_SUB_BAND_RATIO - 1)), _FEWEST_SUB_BAND_BINS)
        centres.append(min(centres[-1] + step, last))
    levels = channel.noise_model.levels(noise, region.grid.frequencies(first + np.array(centres)))
    sub_bands = []
    for number, peak in enumerate(np.eye(len(centres))):
        bins = slice(centres[max(number - 1, 0)], centres[min(number + 1, len(centres) - 1)] + 1)
        ramp = np.interp(np.arange(bins.start, bins.stop), centres, peak)
        window = np.sin(np.pi / 2 * np.sin(np.pi / 2 * ramp) ** 2)
        sub_bands.append(_SubBand(bins, window, weights_in_time(segments, levels[number, numbers], len(window))))
    return sub_bands


def _segments_on(channel: Channel, region: RegionGrid) -> tuple[Segments, Ints]:
    """Return the noise's segments as they fall on a region's grid, and the number of each among all segments."""
    segments = channel.noise_model.changes or Segments.one(channel.padded_grid.length)
    if region.grid == channel.padded_grid:
        return segments, np.arange(len(segments))
    numbers = segments.of(region.first + np.arange(region.grid.length))
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    return Segments(tuple(starts.tolist()), region.grid.length), numbers[starts]


def _gaps_on(channel: Channel, region: RegionGrid, taps: Floats) -> _Gaps:
    whole, (segments, numbers) = channel.padded_grid, _segments_on(channel, region)
    missing = np.pad(channel.missing, (0, whole.length - whole.size), constant_values=True)
    missing = missing.take(region.first + np.arange(region.grid.size), mode="wrap")
    return _Gaps(region.grid.gaps(missing), segments, taps[numbers])
