"""The interface of a noise model. A new one is a subclass, which `_problem/noise.py` builds from the settings.

The autocovariance and the whitening filter of a noise model.
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._noise import autoregression
from hpcgaps._noise.autoregression import Spectrum, Tabulated
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Floats


@dataclass(frozen=True)
class NoiseModel(ABC):
    """One channel's one-sided PSD: a reference spectrum, times a correction with `size` sampled `values`."""

    reference: Spectrum

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of values."""

    @property
    def smooth(self) -> bool:
        """Whether the PSD is free of narrow lines."""
        return True

    def psd(self, values: Floats, frequencies: Floats) -> Floats:
        return self.reference(frequencies) * np.exp(self.correction(values, frequencies))

    @property
    def changes(self) -> Segments | None:
        """The segments, if the PSD is not the same at all times. `psd` is then its mean."""
        return None

    def levels(self, values: Floats, frequencies: Floats) -> Floats:
        """ln(a segment's PSD / `psd`), of shape (frequency, segment, …). Stationary noise has one segment."""
        return np.zeros((len(frequencies), 1, *values.shape[1:]))

    def within(self, low: float, high: float) -> "NoiseModel":
        """The same between these frequencies, and no larger than that needs."""
        return (
            replace(self, reference=self.reference.within(low, high)) if isinstance(self.reference, Tabulated) else self
        )

    @abstractmethod
    def correction(self, values: Floats, frequencies: Floats) -> Floats:
        """ln(PSD / reference), of shape (frequency, …) for `values` of shape (size, …)."""

    @abstractmethod
    def bin_edges(self, lowest: float, highest: float) -> Floats:
        """Frequencies that cut this range into bins, within each of which the correction is constant."""

    @abstractmethod
    def guess(self, spectrum: Spectrum) -> Floats:
        """The values at which the PSD is about `spectrum`."""

    @abstractmethod
    def fit(self, periodogram: Periodogram) -> Floats:
        """The most probable values under a loose prior: a place to start."""

    @abstractmethod
    def update(self, values: Floats, periodogram: Periodogram, sweeps: int, random: np.random.Generator) -> Floats:
        """P1: the values (sweep, size) after each of some sweeps that keep the Whittle posterior."""

    @abstractmethod
    def about(self, reference: Spectrum) -> "NoiseModel":
        """The same kind of model, with a loose prior, for noise of which `reference` is only a guide."""


_SHORTEST_CIRCLE = 2**18  # a short series is a cut of noise that goes on, whose covariance its own bins do not resolve


class Whitening:
    def __init__(self, noise_model: NoiseModel, padded_grid: PaddedGrid) -> None:
        self._noise_model = noise_model
        self._padded_grid = replace(padded_grid, length=max(padded_grid.length, _SHORTEST_CIRCLE))
        self._smooth: dict[int, tuple[autoregression.SmoothAutocovariance, Floats]] = {}

    def covariances(self, values: Floats, lags: int) -> list[Floats]:
        """Each segment's autocovariance at lags 0 to `lags`, for the noise model's `values`."""
        model = self._noise_model
        if not model.smooth:
            return [self._covariance_with_lines[: lags + 1]]
        if lags not in self._smooth:
            smooth = autoregression.SmoothAutocovariance(self._padded_grid, lags)
            self._smooth[lags] = smooth, model.reference(smooth.frequencies)
        smooth, reference = self._smooth[lags]
        psd = reference * np.exp(model.correction(values, smooth.frequencies))
        return [smooth(psd * np.exp(level)) for level in model.levels(values, smooth.frequencies).T]

    def taps(self, values: Floats, order: int) -> Floats:
        """The whitening filters (segment, tap) of the autoregressions of this order."""
        return np.array([autoregression.whitening_filter(own) for own in self.covariances(values, order)])

    @functools.cached_property
    def _covariance_with_lines(self) -> Floats:
        return autoregression.autocovariance(self._noise_model.reference, self._padded_grid, autoregression.ORDERS[-1])
