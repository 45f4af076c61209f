"""A stretch of the data with its gaps and its noise, which is all that the likelihood of a merger needs.

The noise is an autoregression, as in the imputation: a filter A whitens it, and Q = AᵀA is its inverse covariance.
A stretch is periodic. It begins with a gap of padding, which parts its end from its first true sample.
"""

import functools
import itertools
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal

from hpcgaps._gaps.imputation import GapFiller
from hpcgaps._gaps.projection import gram_without_gaps
from hpcgaps._instrument.merger_modes import SHAPE, mode_splines
from hpcgaps._instrument.merger_response import Detector
from hpcgaps._instrument.merger_signal import FILTER_REACH, Sampling, merger_signal
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Bools, Floats, Ints

_PADDING = 2048  # samples, as at the ends of the whole series
_MEMORY = 4  # times the filter's order, beyond which the two sides of a gap count as independent
_BINS_FOR_A_TAP = 8  # on which a filter's spectrum is computed, to be interpolated


@dataclass(frozen=True, kw_only=True)
class Setting:
    """What fixes the signal of any merger in the data."""

    detector: Detector
    sampling: Sampling
    waveform: str
    upper_frequency: float | None = None
    """In Hz. Above it, the data count for little."""

    def in_channels(self, channels: tuple[str, ...]) -> "Setting":
        return replace(self, detector=replace(self.detector, channels=channels))

    def splines(self, mergers: Floats) -> Floats:
        """Return the `mode_splines` of `mergers` (merger, parameter), straight from the waveform's library."""
        return mode_splines(self.waveform, mergers[:, SHAPE])

    def signal(self, merger: Floats, samples: range | None = None) -> Floats:
        """Return a merger's signal (channel, sample) in these `samples` of the data, by default all."""
        sampling = self.sampling
        if samples is not None:
            sampling = replace(sampling, t0=sampling.t0 + samples.start * sampling.dt, size=len(samples))
        return merger_signal(merger, self.splines(merger[None])[0], self.detector, sampling)

    def sample_at(self, time: float) -> int:
        return round((time - self.sampling.t0) / self.sampling.dt)

    def samples_around(self, start: float, end: float, order: int) -> range:
        """Return the samples that a signal between two times can touch, through a whitening filter of this `order`."""
        margin = FILTER_REACH + order
        return range(max(self.sample_at(start) - margin, 0), min(self.sample_at(end) + margin, self.sampling.size))


@dataclass(frozen=True, kw_only=True)
class Stretch:
    setting: Setting
    first: int
    """The number, among the data's samples, that the padding's first sample would have."""
    values: Floats
    """(channel, sample). What the gaps hold plays no part."""
    missing: Bools
    taps: Floats
    """The whitening filters (channel, segment, tap)."""
    segments: Ints
    """The noise's segment at each sample."""

    @classmethod
    def of(
        cls, setting: Setting, start: int, values: Floats, missing: Bools, taps: Floats, segments: Ints
    ) -> "Stretch":
        """Return the stretch of these arrays, which begin at the sample `start`, less any gaps at their ends."""
        observed = np.logical_or.reduce(~missing)
        kept = slice(int(observed.argmax()), len(observed) - int(observed[::-1].argmax()))
        padding = ((0, 0), (_PADDING, 0))
        return cls(
            setting=setting,
            first=start + kept.start - _PADDING,
            values=np.pad(np.nan_to_num(values[:, kept]), padding),
            missing=np.pad(missing[:, kept], padding, constant_values=True),
            taps=taps,
            segments=np.pad(segments[kept].astype(np.int16), padding[1], mode="edge"),
        )

    @property
    def order(self) -> int:
        return self.taps.shape[2] - 1

    @property
    def size(self) -> int:
        return len(self.segments)

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first and the last true sample."""
        return self.time_of(_PADDING), self.time_of(self.size - 1)

    def time_of(self, index: int) -> float:
        return self.setting.sampling.t0 + (self.first + index) * self.setting.sampling.dt

    def index_of(self, times: Floats) -> Ints:
        """Return the nearest of the stretch's samples to each time."""
        return np.rint((times - self.time_of(0)) / self.setting.sampling.dt).astype(int).clip(0, self.size - 1)

    def between(self, start: float, end: float) -> "Stretch":
        """Return the part that a signal between two times can touch."""
        samples = self.setting.samples_around(start, end, self.order)
        part = slice(max(samples.start - self.first, _PADDING), max(samples.stop - self.first, _PADDING + 1))
        arrays = self.values[:, part], self.missing[:, part], self.taps, self.segments[part]
        return Stretch.of(self.setting, self.first + part.start, *arrays)

    def signal(self, merger: Floats) -> Floats:
        """Return a merger's signal (channel, sample)."""
        samples = range(self.first + _PADDING, self.first + self.size)
        return np.pad(self.setting.signal(merger, samples), ((0, 0), (_PADDING, 0)))

    def plus(self, values: Floats) -> "Stretch":
        return replace(self, values=self.values + values)

    def gram(self, channel: int, signals: Floats, start: int) -> Floats:
        """Return the inner products, from sample `start` on, of `signals` (signal, sample) that begin `order` before.

        The middle of a long gap is cut out first, which saves most of the work. The noise forgets itself long before.
        """
        missing, half = self.missing[channel, start:], max(_PADDING, _MEMORY * self.order) // 2
        gaps = find_runs(missing) + np.array([half, -half])
        kept = np.delete(np.arange(len(missing)), run_indices(gaps[gaps[:, 1] > gaps[:, 0]]))
        missing, segments = missing[kept], self.segments[start:][kept]
        signals = np.hstack([signals[:, : self.order], signals[:, self.order + kept] * ~missing])
        white = _whitened(signals, self.taps[channel], segments)
        return gram_without_gaps(white, self.taps[channel], segments, np.flatnonzero(missing))

    def white(self, values: Floats) -> Floats:
        """Return A x for `values` (channel, sample), with the gaps integrated out: x has its conditional mean in them.

        The dot product of two such arrays is the inner product.
        """
        white = np.empty(values.shape)
        for channel, series in enumerate(values.astype(float)):
            self._fillers[channel].fill(series)
            white[channel] = _whitened(np.r_[series[-self.order :], series], self.taps[channel], self.segments)
        return white

    def weigh(self, white: Floats) -> Floats:
        """Return Aᵀ `white`, whose dot product with a signal is the inner product of the two."""
        total, order = np.zeros((len(white), self.size + self.order)), self.order
        for low, high in itertools.pairwise([0, *(np.flatnonzero(np.diff(self.segments)) + 1), self.size]):
            filters = self.taps[:, self.segments[low], ::-1]
            total[:, low : high + order] += signal.oaconvolve(white[:, low:high], filters, axes=1)
        total[:, -order:] += total[:, :order]
        return total[:, order:]

    def inverse_psd(self, frequencies: Floats, times: Floats) -> Floats:
        """Return one over each channel's PSD (channel, …), at `frequencies` and `times`, and zero above Nyquist."""
        dt, bins = self.setting.sampling.dt, _BINS_FOR_A_TAP * self.order
        spectra = np.pad(np.abs(fft.rfft(self.taps, 2 * bins)) ** 2 / (2 * dt), ((0, 0), (0, 0), (0, 2)))
        below, beyond = np.divmod((2 * bins * dt * frequencies).clip(0, bins + 1), 1)
        lower, upper = (spectra[:, self.segments[self.index_of(times)], below.astype(int) + step] for step in (0, 1))
        return lower + beyond * (upper - lower)

    def observed_shares(self, edges: Floats) -> Floats:
        """Return the share (channel, interval) of the time between successive `edges` that is observed."""
        places = (edges - self.time_of(0)) / self.setting.sampling.dt + 0.5
        totals = [np.interp(places, np.arange(self.size + 1), np.r_[0, np.cumsum(~row)]) for row in self.missing]
        return np.diff(totals) / np.diff(places)

    @functools.cached_property
    def _fillers(self) -> list[GapFiller]:
        starts = np.flatnonzero(np.diff(self.segments, prepend=-1))
        segments, taps = Segments(tuple(starts.tolist()), self.size), self.taps[:, self.segments[starts]]
        return [GapFiller(find_runs(missing), segments, own) for missing, own in zip(self.missing, taps, strict=True)]

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_fillers"}


def _whitened(values: Floats, taps: Floats, segments: Ints) -> Floats:
    """Return A x in samples of these `segments`. The `values` (…, sample) of x begin a filter's order before them."""
    cuts, order = [0, *(np.flatnonzero(np.diff(segments)) + 1), len(segments)], taps.shape[1] - 1
    filters = taps.reshape(-1, *[1] * (values.ndim - 1), order + 1)
    return np.concatenate(
        [
            signal.oaconvolve(values[..., low : high + order], filters[segments[low]], "valid", axes=-1)
            for low, high in itertools.pairwise(cuts)
        ],
        axis=-1,
    )
