"""Method "exact": the missing samples are integrated out, at a fixed PSD."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._gaps import orders
from hpcgaps._gaps.treatments.marginalisation import marginalise
from hpcgaps._gaps.treatments.treatment import GapTreatment, Observed, Pairs, Reduced
from hpcgaps._lisa.basis import Basis
from hpcgaps._types import Bools, Floats

ESTIMATED_PSD_TOLERANCE = 3e-3
_KNOWN_PSD_TOLERANCE = 3e-5
_MOST_RESCALING = 1.05


class Marginalisation(GapTreatment):
    def prepare(self, observed: Observed) -> tuple["ExactReducer", None]:
        tolerance = ESTIMATED_PSD_TOLERANCE if len(observed.noise) else _KNOWN_PSD_TOLERANCE
        return ExactReducer.of(observed, tolerance, self.order), None


@dataclass(frozen=True)
class ExactReducer:
    residual: Floats
    missing: Bools
    dt: float
    taps: Floats
    excess: dict[Basis, float]
    """The factor by which the filter's spectrum is too high in each band, which would take as much from its ln Z."""

    @classmethod
    def of(cls, observed: Observed, tolerance: float, order: int | None) -> "ExactReducer":
        """With a filter of this `order`, or else one that follows the PSD in the bands to the `tolerance`."""
        channel, dt = observed.channel, observed.channel.circle.dt
        taps = channel.taps(observed.noise, orders.for_marginalisation(channel, observed.noise, tolerance, order))
        transfer = np.exp(2j * np.pi * dt * np.outer(channel.carriers, np.arange(len(taps)))) @ taps
        excess = 2 * dt / (np.abs(transfer) ** 2 * channel.noise_model.psd(observed.noise, channel.carriers))
        factors = excess.clip(1 / _MOST_RESCALING, _MOST_RESCALING).tolist()
        return cls(
            observed.residual, channel.missing, dt, taps, dict(zip(channel.bases.values(), factors, strict=True))
        )

    def reduce(self, bases: list[Basis], pairs: Pairs) -> Reduced:
        vectors, matrices = marginalise(self.residual, self.missing, self.dt, self.taps, bases, pairs)
        return (
            [self.excess[basis] * vector for basis, vector in zip(bases, vectors, strict=True)],
            [self.excess[bases[i]] * matrix for (i, _), matrix in zip(pairs, matrices, strict=True)],
        )


TREATMENT = Marginalisation
