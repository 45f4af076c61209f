"""What the sampler asks of a band, be it of galactic binaries or of a user's own signal."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcgaps._gaps.bins import Spectra
from hpcgaps._gaps.reduction import Reduction
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Complexes, Floats, Ints


@dataclass(frozen=True)
class GappedSeries:
    """The data less all other bands' signals, with the gaps left open. Lists run over the channels."""

    series: list[Floats]
    gaps: list[Ints]
    taps: list[Floats]
    precision: Floats
    """(channel, bin)."""


BandData = Spectra | Reduction | GappedSeries


@dataclass(frozen=True)
class Signal:
    """One draw of a band's whole signal."""

    bins: Complexes
    """Its Fourier coefficients (channel, bin) over the band's bins."""
    envelope: Floats
    """Its node values (channel, 2K); empty for a user's model."""
    snr: float = 0.0


class Likelihood(Protocol):
    """A band's likelihood, relative to noise alone, at points (point, dimension) of a prior's cube."""

    batch: int
    """Points are evaluated in batches of this size, so results are the same however batches are dealt."""

    def __call__(self, prior: Prior, points: Floats) -> Floats: ...

    def draw(self, prior: Prior, points: Floats, random: np.random.Generator) -> tuple[Floats, Signal]:
        """All parameters (point, source, column), and the signal of the first point."""
        ...

    def search(self, prior: Prior, random: np.random.Generator) -> tuple[Floats, Floats]:
        """Local maxima (point, dimension), the best first, and the width of a peak at an SNR of one."""
        ...


class Band(Protocol):
    """A small description, which travels with every task."""

    @property
    def name(self) -> str: ...

    @property
    def counts(self) -> tuple[int, ...]:
        """The numbers of sources to sample, rising from 1 or more. The last model's signal is subtracted."""
        ...

    @property
    def prior(self) -> Prior: ...

    @property
    def columns(self) -> tuple[str, ...]:
        """The parameters of one source."""
        ...

    @property
    def bins(self) -> slice: ...

    def fixed(self) -> dict[str, float]:
        """The columns that never vary."""
        ...

    def likelihood(self, data: BandData) -> Likelihood: ...

    def mean_signal(self, table: Floats) -> Signal:
        """The mean of the signals of some draws (draw, source, column)."""
        ...
