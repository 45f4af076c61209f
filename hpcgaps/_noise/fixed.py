"""A PSD that is known."""

from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._noise.autoregression import Spectrum
from hpcgaps._noise.knots import edges_between, place_knots
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._types import Floats

_KNOTS_FOR_BINNING = 30


@dataclass(frozen=True)
class FixedNoise(NoiseModel):
    """The PSD is the reference."""

    has_lines: bool = False

    @property
    def size(self) -> int:
        return 0

    @property
    def smooth(self) -> bool:
        return not self.has_lines

    def correction(self, values: Floats, frequencies: Floats) -> Floats:
        return np.zeros((len(frequencies), *values.shape[1:]))

    def bin_edges(self, lowest: float, highest: float) -> Floats:
        return edges_between(place_knots(lowest, highest, _KNOTS_FOR_BINNING, "power-law"))

    def guess(self, spectrum: Spectrum) -> Floats:
        return np.empty(0)

    def fit(self, periodogram: Periodogram) -> Floats:
        return np.empty(0)

    def update(self, values: Floats, periodogram: Periodogram, sweeps: int, random: np.random.Generator) -> Floats:
        return np.empty((sweeps, 0))

    def about(self, reference: Spectrum) -> "FixedNoise":
        return replace(self, reference=reference)
