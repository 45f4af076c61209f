"""What the sampler asks of a band, be it of galactic binaries or of a user's own signal."""

from typing import Protocol

import numpy as np

from hpcgaps._gaps.likelihood import QuadraticLikelihood
from hpcgaps._gaps.whittle import GappedSeries, Projection, Spectra
from hpcgaps._inference.prior import Prior
from hpcgaps._instrument.basis import Basis
from hpcgaps._residual.signals import Signal
from hpcgaps._types import Floats

BandData = Projection | QuadraticLikelihood | Spectra | GappedSeries
"""What a narrow band sees of the completed or of the observed data, and the same for a band of any frequency."""


class Likelihood(Protocol):
    """A band's likelihood, relative to noise alone, at points (point, dimension) of a prior's cube."""

    batch: int
    """Points are evaluated in batches of this size, so results are the same however batches are dealt."""

    def __call__(self, prior: Prior, points: Floats) -> Floats: ...

    def draw(self, prior: Prior, points: Floats, random: np.random.Generator) -> tuple[Floats, Signal]:
        """All parameters (point, source, column), and the signal of the first point."""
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
    def basis(self) -> Basis | None:
        """That of a narrow band. A band without one may have a signal at any frequency, and each call is dear."""
        ...

    def fixed(self) -> dict[str, float]:
        """The columns that never vary."""
        ...

    def likelihood(self, data: BandData) -> Likelihood: ...

    def mean_signal(self, table: Floats) -> Signal:
        """The mean of the signals of some draws (draw, source, column)."""
        ...
