"""The matched filter of a stretch with gaps, for all times at once.

A template h at the time t has the statistic 2F = Σ |⟨d, h⟩|² / ⟨h, h⟩, summed over the channels, each with its own
amplitude and phase. The numerator is exact. The denominator is the template's whitened power, summed over the observed
times with the noise's level there. So a merger whose peak lies in a gap is judged by what remains of it.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from hpcgaps._blocks.mergers.bank import LONGEST, GlitchTemplate, MergerTemplate, Template
from hpcgaps._blocks.mergers.stretch import Stretch
from hpcgaps._instrument.constants import DAY
from hpcgaps._parallel import stop
from hpcgaps._types import Complexes, Floats

# Gaussian noise gives a merger's template so much about once in a decade. A glitch matters only as a merger's rival.
_LEAST_TWO_F = {MergerTemplate: 50.0, GlitchTemplate: 30.0}
_CELL = DAY  # each template gives at most one trigger in so long a time
_SHARE_KEPT = 0.94  # of a template's SNR², by its highest frequency
_OVERSAMPLING = 1.1  # of the statistic in time, over the template's highest frequency
_SIZES = [factor << power for power in range(4, 30) for factor in (4, 5, 6)]  # of the FFTs: few, and quick ones
_LEAST_OBSERVED = 1e-5  # of a template's SNR²; less is lost in the rounding of single precision
_LEVEL_FREQUENCIES = np.array([3e-4, 1.5e-3, 6e-3])  # at which the noise's changes are followed, in Hz


class Trigger(NamedTuple):
    two_f: float
    time: float
    """That of a merger's peak, or of a glitch's start."""
    template: Template


class MatchedFilter:
    def __init__(self, stretch: Stretch, ahead: float) -> None:
        """Templates may lie up to `ahead` seconds after the stretch."""
        sampling, self._detector = stretch.setting.sampling, stretch.setting.detector
        self._length = fft.next_fast_len(stretch.size + math.ceil(ahead / sampling.dt), real=True)
        self._start, self._first, self._period = stretch.time_of(0), stretch.span[0], self._length * sampling.dt
        frequencies = np.arange(1, self._length // 2) / self._period
        starts = np.flatnonzero(np.diff(stretch.segments, prepend=-1))
        lengths, times = np.diff(starts, append=stretch.size), np.array(list(map(stretch.time_of, starts.tolist())))

        def mean_inverse_psd(frequencies: Floats) -> Floats:
            each = (
                length * stretch.inverse_psd(frequencies, np.array([time]))
                for length, time in zip(lengths, times, strict=True)
            )
            return np.asarray(sum(each)) / stretch.size

        inverse_psd = mean_inverse_psd(frequencies).mean(axis=0)
        weighted = stretch.weigh(stretch.white(stretch.values))
        roots = np.sqrt(2 * sampling.dt * inverse_psd)
        self._data = np.pad(fft.rfft(weighted, self._length)[:, 1 : len(roots) + 1] / roots, ((0, 0), (1, 0))).astype(
            np.complex64
        )
        self._roots = np.r_[0, sampling.gain(frequencies) * roots / roots.max()]
        followed = _LEVEL_FREQUENCIES.clip(max=0.4 / sampling.dt)
        levels = stretch.inverse_psd(followed[:, None], times) / mean_inverse_psd(followed).mean(axis=0)[:, None]
        weights = levels.repeat(lengths, axis=2) * ~stretch.missing[:, None]
        self._totals = np.pad(weights, ((0, 0), (0, 0), (1, self._length - stretch.size))).cumsum(axis=2)
        self._weights: dict[tuple[int, int], Complexes] = {}

    def triggers(self, templates: Sequence[Template]) -> list[Trigger]:
        """Return each template's largest statistic in each day, if that is worth a look."""
        triggers = []
        for template, values in self._statistics(templates):
            stop.check()
            step = self._period / len(values)
            starts = np.arange(0, len(values), cell := math.ceil(_CELL / step))
            for start in starts[np.maximum.reduceat(values, starts) > _LEAST_TWO_F[type(template)]].tolist():
                place = start + int(values[start : start + cell].argmax())
                if (time := self._start + place * step - self._detector.lag) > self._first:
                    triggers.append(Trigger(float(values[place]), time, template))
        return triggers

    def _statistics(self, templates: Sequence[Template]) -> Iterator[tuple[Template, Floats]]:
        """Yield each template that has any power in the band, with its 2F at even times over the period."""
        for _, members in itertools.groupby(templates, lambda template: template.group):
            group = list(members)
            for template, values in self._of_group(group):
                if (
                    len(group) > 1 and values.max() > _LEAST_TWO_F[type(template)]
                ):  # beside a gap, the group's norm errs
                    yield from self._of_group([template])
                else:
                    yield template, values

    def _of_group(self, group: list[Template]) -> Iterator[tuple[Template, Floats]]:
        """Yield the statistics of templates that all take the amplitudes and the norm of the middle one."""
        if not (band := self._band(typical := group[len(group) // 2])):
            return
        bins, middle = band
        frequencies = np.arange(bins.start, bins.stop) / self._period
        white, logs = typical.amplitudes(frequencies, self._detector.tdi) * self._roots[bins], np.log(frequencies)
        white = (white / np.linalg.norm(white)).astype(np.float32)
        size = min(size for size in _SIZES if size >= _OVERSAMPLING * bins.stop)
        power = np.abs(fft.ifft(white * _phasors(typical.phases(logs)), size, norm="ortho")) ** 2
        observed = fft.irfft(fft.rfft(power).conj() * self._observed_weights(size, middle), size)
        norms, data = 2 / self._length / observed.clip(_LEAST_OBSERVED), self._data[:, bins] * white
        for template in group:
            products = np.abs(fft.ifft(data * _phasors(-template.phases(logs)), size, norm="forward"))
            yield template, (products * products * norms).sum(axis=0)

    def _band(self, template: Template) -> tuple[slice, float] | None:
        """Return the bins that hold a template's SNR, and the frequency (Hz) that halves it."""
        lowest = max(math.ceil(template.lowest(min(LONGEST, self._period / 2)) * self._period), 1)
        if lowest >= len(self._roots) - 1:
            return None
        coarse = np.geomspace(lowest, len(self._roots) - 1, 100).astype(int)
        white = template.amplitudes(coarse / self._period, self._detector.tdi) * self._roots[coarse]
        gathered = np.cumsum(white**2 * coarse)
        middle, highest = coarse[gathered.searchsorted(np.array([0.5, _SHARE_KEPT]) * gathered[-1])]
        return (slice(lowest, highest + 1), middle / self._period) if gathered[-1] else None

    def _observed_weights(self, size: int, frequency: float) -> Complexes:
        """Return the FFT of each channel's weight in time, averaged over two of `size` steps around each."""
        level = int(np.abs(np.log(_LEVEL_FREQUENCIES / frequency)).argmin())
        if (size, level) not in self._weights:
            edges = np.arange(-1, size + 1) * (self._length / size) + 0.5
            totals = np.array([np.interp(edges, np.arange(self._length + 1), row) for row in self._totals[:, level]])
            means = (totals[:, 2:] - totals[:, :-2]) * size / (2 * self._length)
            self._weights[size, level] = fft.rfft(means.astype(np.float32))
        return self._weights[size, level]


def _phasors(phases: Floats) -> Complexes:
    """Return exp(i phases) in single precision."""
    cycles, phasors = phases / (2 * np.pi), np.empty(len(phases), np.complex64)
    angles = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    phasors.real, phasors.imag = np.cos(angles), np.sin(angles)
    return phasors
