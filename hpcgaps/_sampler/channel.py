"""One channel on the coordinator: its samples on the circle, and what its PSD implies."""

import functools
import math
from dataclasses import replace

import numpy as np

from hpcgaps._data.circle import Circle
from hpcgaps._gaps.transforms import Transform, Zoom
from hpcgaps._gaps.treatments.tapers import taper
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._lisa.noise import NULL_FLOOR, instrument_psd
from hpcgaps._noise import autoregression
from hpcgaps._noise.spline import NoiseModel, Periodogram, bin_edges, place_knots
from hpcgaps._problem.problem import Problem
from hpcgaps._types import Complexes, Floats, Ints

_SINGLE_PRECISION_RANGE = 1e9  # of power; rounding then stays 1e-5 below the quietest bin
_LOUD = 30  # times the local level, which noise reaches in one bin of 1e13
_BLOCK = 256
_CHUNK = 2**15


class Channel:
    def __init__(self, problem: Problem, index: int) -> None:
        self.name = problem.channels[index]
        self.model: NoiseModel = problem.noise[index]
        self.circle: Circle = problem.circle
        self.missing = problem.missing[index]
        self.gaps = self.circle.gaps(self.missing)
        self._tdi, self._settings = problem.series.tdi, problem.config.noise
        self._smooth: dict[int, tuple[autoregression.SmoothAutocovariance, Floats]] = {}

        values = np.where(self.missing, 0.0, problem.series.channels[self.name])
        self.offset = self._offset(values)
        np.subtract(values, self.offset, out=values, where=~self.missing)
        quietest = instrument_psd(np.geomspace(1e-5, 1e-2, 30), self.name, self._tdi).min()
        single = values @ values / len(values) * 2 * self.circle.dt < _SINGLE_PRECISION_RANGE * quietest
        self.samples: Floats = np.zeros(self.circle.length, np.float32 if single else np.float64)
        self.samples[: len(values)] = values
        self.transform = Transform(self.circle.length, self.samples.dtype.type)
        self.zoom = Zoom(self.transform, self.circle.length, problem.bins, self.samples.dtype.type)

        self._scale = np.empty(self.circle.bins, self.samples.dtype)
        for start in range(0, self.circle.bins, _CHUNK):
            frequencies = self.circle.frequencies(np.arange(start, min(start + _CHUNK, self.circle.bins)))
            self._scale[start : start + _CHUNK] = np.sqrt(self.circle.precision(self.model.reference(frequencies)))
        self.ignore(np.empty((0, 2), int))

    def _offset(self, values: Floats) -> float:
        """A constant in the data, which no spectrum describes, if one stands out.

        TDI 2 has so little noise at f = 0 that what the gaps' edges leak into a plain mean would be a signal.
        """
        count = np.count_nonzero(~self.missing)
        if values.sum() ** 2 < 25 * (values @ values):
            return 0.0
        if self._tdi != 2:
            return float(values.sum() / count)
        return float(np.average(values, weights=taper(self.missing, 1.0, min(200.0, count / 8))))

    def ignore(self, lines: Ints) -> None:
        """Leave these runs of bins out of the periodogram, with the real bins and the nulls of TDI."""
        circle = self.circle
        knots = self.model.knots
        if not len(knots):
            knots = place_knots(circle.resolution, 0.5 / circle.dt, 30, "power-law")
        edges = np.unique(np.rint(bin_edges(knots) / circle.resolution).astype(int).clip(1, circle.bins - 1))
        self._edges, self._ignored = edges, np.unique(run_indices(lines).clip(edges[0], edges[-1] - 1))
        self._counts = np.diff(edges) - np.diff(np.searchsorted(self._ignored, edges))
        self._centres = circle.resolution * np.sqrt(edges[:-1] * (edges[1:] - 1.0))
        floored, true = (instrument_psd(self._centres, self.name, self._tdi, floor) for floor in (NULL_FLOOR, 0))
        self._usable = (self._counts > 0) & (floored < 1.02 * true)

    def power(self, spectrum: Complexes) -> Floats:
        """Each bin's power over that of the reference spectrum."""
        power = np.abs(spectrum)
        power *= self._scale[: len(power)]
        return np.square(power, out=power)

    def periodogram(self, power: Floats) -> Periodogram:
        """Bin the result of `power`, which this overwrites."""
        power[self._ignored] = 0
        sums = np.add.reduceat(power[: self._edges[-1]], self._edges[:-1]).astype(float)
        usable = self._usable
        return Periodogram(self._centres[usable], self._counts[usable].astype(float), sums[usable])

    def loud_lines(self, power: Floats) -> tuple[Ints, Floats]:
        """Runs of bins that sources fill, tails included; and the frequency and the SNR of each one's peak."""
        blocks = power[: min(len(power), int(0.03 / self.circle.resolution)) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
        levels = np.partition(blocks[:, ::3], _BLOCK // 6, axis=1)[:, _BLOCK // 6, None] / math.log(2)
        ratios = (blocks / np.maximum(levels, 1e-30)).ravel()
        ratios[:_BLOCK] = 0  # the red tail is too steep there for a level
        peaks = np.flatnonzero(ratios > 1.5 * _LOUD)
        reach = (4 + np.sqrt(ratios[peaks]).clip(max=1000)).astype(int)
        flags = np.zeros(len(ratios), bool)
        flags[run_indices(np.stack([peaks - reach, peaks + reach + 1], 1).clip(0, len(flags)))] = True
        lines = find_runs(flags)
        sources = np.empty((len(lines), 2))
        for source, (start, stop) in zip(sources, lines, strict=True):
            line = ratios[start:stop]
            source[:] = (start + line.argmax()) * self.circle.resolution, math.sqrt(2 * max((line - 1).sum(), 0))
        return lines, sources

    def covariance(self, values: Floats, lags: int) -> Floats:
        """The autocovariance, for the spline's `values`."""
        if self._settings.model == "table":
            return self._table_covariance[: lags + 1]
        if lags not in self._smooth:
            smooth = autoregression.SmoothAutocovariance(self._fine_circle, lags)
            self._smooth = {lags: (smooth, self.model.reference(smooth.frequencies))}
        smooth, reference = self._smooth[lags]
        return smooth(reference * np.exp(self.model.correction(values, smooth.frequencies)))

    def taps(self, values: Floats, order: int) -> Floats:
        return autoregression.whitening_filter(self.covariance(values, order))

    @property
    def _fine_circle(self) -> Circle:
        """A short series is a cut of noise that goes on, whose covariance its own few bins do not resolve."""
        return replace(self.circle, length=max(self.circle.length, 2**18))

    @functools.cached_property
    def _table_covariance(self) -> Floats:
        return autoregression.autocovariance(self.model.reference, self._fine_circle, autoregression.ORDERS[-1])
