"""The interface of a noise model. A new one is a subclass, which `_problem/noise.py` builds from the settings."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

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
