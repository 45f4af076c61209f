"""A PSD that changes from segment to segment, and P1 for it.

The PSD of segment k is a spline that all share, times a coarser spline of its own: its level against frequency. The
levels are Gaussian across the segments, with an unknown covariance between frequencies. So the segments together learn
how the noise tends to change, such as the instrument and the foreground apart, and a short one borrows from the rest.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from hpcgaps._noise.autoregression import Spectrum
from hpcgaps._noise.knots import natural_spline
from hpcgaps._noise.levels import Levels, draw_precision, likely_precision
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Floats

_LOWEST_KNOT, _HIGHEST_KNOT = 1e-4, 0.0256  # Hz
_KNOTS_PER_OCTAVE = 2
_FITTING_ROUNDS = 3


@dataclass(frozen=True)
class ChangingNoise(NoiseModel):
    """The values are those of the `shared` model, and then each segment's levels at the `knots`.

    Its periodograms have a row for each segment.
    """

    shared: NoiseModel
    segments: Segments
    knots: Floats

    @classmethod
    def of(cls, shared: NoiseModel, segments: Segments, nyquist: float) -> "ChangingNoise":
        low, high = min(_LOWEST_KNOT, nyquist / 8), min(_HIGHEST_KNOT, nyquist)
        knots = np.geomspace(low, high, 1 + round(_KNOTS_PER_OCTAVE * math.log2(high / low)))
        return cls(shared.reference, shared, segments, knots)

    @property
    def size(self) -> int:
        return self.shared.size + len(self.segments) * len(self.knots)

    @property
    def changes(self) -> Segments:
        return self.segments

    def correction(self, values: Floats, frequencies: Floats) -> Floats:
        shared, levels = self._split(values)
        return self.shared.correction(shared, frequencies) + self._spline(self._mean(levels), frequencies)

    def levels(self, values: Floats, frequencies: Floats) -> Floats:
        levels = self._split(values)[1]
        return self._spline(levels - self._mean(levels)[:, None], frequencies)

    def bin_edges(self, lowest: float, highest: float) -> Floats:
        return self.shared.bin_edges(lowest, highest)

    def guess(self, spectrum: Spectrum) -> Floats:
        return np.r_[self.shared.guess(spectrum), np.zeros(self.size - self.shared.size)]

    def fit(self, periodogram: Periodogram) -> Floats:
        shared, precision = self.shared.fit(periodogram.summed()), likely_precision(self.knots, None)
        for _ in range(_FITTING_ROUNDS):
            levels = self._levels_given(shared, periodogram).mode(precision)[0]
            shared, precision = (
                self.shared.fit(self._levelled(periodogram, levels)),
                likely_precision(self.knots, levels),
            )
        return np.r_[shared, levels.T.ravel()]

    def update(self, values: Floats, periodogram: Periodogram, sweeps: int, random: np.random.Generator) -> Floats:
        """The levels are drawn once. What the segments have in common moves in each sweep."""
        shared, by_knot = self._split(values)
        precision = draw_precision(self.knots, by_knot.T, random)
        levels = self._levels_given(shared, periodogram).step(by_knot.T, precision, random)
        draws = self.shared.update(shared, self._levelled(periodogram, levels), sweeps, random)
        return np.hstack([draws, np.tile(levels.T.ravel(), (sweeps, 1))])

    def about(self, reference: Spectrum) -> NoiseModel:
        return self.shared.about(reference)

    def _split(self, values: Floats) -> tuple[Floats, Floats]:
        """The shared model's values, and the levels (knot, segment, …)."""
        shape = len(self.knots), len(self.segments), *values.shape[1:]
        return values[: self.shared.size], values[self.shared.size :].reshape(shape)

    def _mean(self, levels: Floats) -> Floats:
        return special.logsumexp(np.moveaxis(levels, 1, -1), b=self.segments.shares, axis=-1)

    def _spline(self, values: Floats, frequencies: Floats) -> Floats:
        return natural_spline(np.log(self.knots), values, np.log(frequencies.clip(self.knots[0], self.knots[-1])))

    def _levels_given(self, shared: Floats, periodogram: Periodogram) -> Levels:
        sums = periodogram.sums * np.exp(-self.shared.correction(shared, periodogram.frequencies))
        return Levels(self._spline(np.eye(len(self.knots)), periodogram.frequencies), periodogram.counts, sums)

    def _levelled(self, periodogram: Periodogram, levels: Floats) -> Periodogram:
        """What the shared model sees, given the `levels` (segment, knot)."""
        sums = periodogram.sums * np.exp(-self._spline(levels.T, periodogram.frequencies).T)
        return Periodogram(periodogram.frequencies, periodogram.counts, sums).summed()
