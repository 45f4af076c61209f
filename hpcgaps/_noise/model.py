"""This module defines what a noise model offers, and derives autocovariances and whitening filters from one.

A new model is a subclass of `NoiseModel`, which `_problem/noise.py` builds from the settings.
"""

import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._noise import autoregression
from hpcgaps._noise.autoregression import Spectrum, TabulatedPsd
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Floats

# Autocovariances are summed on a grid of at least so many samples. A short series is cut from noise that goes on, and
# its own Fourier bins are too coarse to resolve that noise's red tail.
_SHORTEST_GRID = 2**18


@dataclass(frozen=True)
class NoiseModel(ABC):
    """A noise model gives one channel's one-sided PSD as reference(f) × exp(correction(values, f)).

    The `values` are the model's sampled parameters. Frequencies are in Hz, and PSDs in data² per Hz.
    """

    reference: Spectrum

    @property
    @abstractmethod
    def size(self) -> int:
        """Return the number of values."""

    @property
    def smooth(self) -> bool:
        """Tell whether the PSD is free of narrow lines. A model with lines must be its reference, uncorrected."""
        return True

    @property
    def changes(self) -> Segments | None:
        """Return the segments of time between which the PSD changes, or None if the noise is stationary."""
        return None

    def psd(self, values: Floats, frequencies: Floats) -> Floats:
        """Return the PSD at the `frequencies`, averaged over time if it changes."""
        return self.reference(frequencies) * np.exp(self.correction(values, frequencies))

    def levels(self, values: Floats, frequencies: Floats) -> Floats:
        """Return ln(a segment's PSD / `psd`), of shape (frequency, segment, …). Stationary noise has one segment."""
        return np.zeros((len(frequencies), 1, *values.shape[1:]))

    def within(self, low: float, high: float) -> "NoiseModel":
        """Return a model that is valid from `low` to `high` Hz only, and so is smaller to send to another rank."""
        if isinstance(self.reference, TabulatedPsd):
            return replace(self, reference=self.reference.within(low, high))
        return self

    def stationary_about(self, reference: Spectrum) -> "NoiseModel":
        """Return a stationary model of this kind, with a loose prior, about a `reference` that is only a guide."""
        return replace(self, reference=reference)

    @abstractmethod
    def correction(self, values: Floats, frequencies: Floats) -> Floats:
        """Return ln(`psd` / reference), of shape (frequency, …), for `values` of shape (size, …)."""

    @abstractmethod
    def bin_edges(self, lowest: float, highest: float) -> Floats:
        """Return frequencies that cut this range into bins so narrow that the correction is constant in each."""

    @abstractmethod
    def guess(self, spectrum: Spectrum) -> Floats:
        """Return values at which the PSD is close to `spectrum`."""

    @abstractmethod
    def fit(self, periodogram: Periodogram) -> Floats:
        """Return the most probable values under a loose prior, as a start for the sampler."""

    @abstractmethod
    def update(self, values: Floats, periodogram: Periodogram, sweeps: int, random: np.random.Generator) -> Floats:
        """Do the noise step: return the values (sweep, size) after each of some sweeps over the Whittle posterior."""


class Whitening:
    """This turns a noise model's values into autocovariances and whitening filters, and caches what stays fixed."""

    def __init__(self, noise_model: NoiseModel, padded_grid: PaddedGrid) -> None:
        self._noise_model = noise_model
        self._padded_grid = replace(padded_grid, length=max(padded_grid.length, _SHORTEST_GRID))
        self._by_lags: dict[int, tuple[autoregression.SmoothAutocovariance, Floats]] = {}

    def covariances(self, values: Floats, lags: int) -> list[Floats]:
        """Return each segment's autocovariance at lags 0 to `lags`, in data²."""
        model = self._noise_model
        if not model.smooth:
            return [self._covariance_with_lines[: lags + 1]]
        if lags not in self._by_lags:
            transform = autoregression.SmoothAutocovariance(self._padded_grid, lags)
            self._by_lags[lags] = transform, model.reference(transform.frequencies)
        transform, reference = self._by_lags[lags]
        psd = reference * np.exp(model.correction(values, transform.frequencies))
        return [transform(psd * np.exp(level)) for level in model.levels(values, transform.frequencies).T]

    def taps(self, values: Floats, order: int) -> Floats:
        """Return the segments' whitening filters, of shape (segment, order + 1), in 1 / data."""
        return np.array([autoregression.whitening_filter(covariance) for covariance in self.covariances(values, order)])

    @functools.cached_property
    def _covariance_with_lines(self) -> Floats:
        return autoregression.autocovariance(self._noise_model.reference, self._padded_grid, autoregression.ORDERS[-1])
