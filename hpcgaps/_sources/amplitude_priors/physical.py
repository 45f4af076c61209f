"""The physical prior: isotropic orientations, a flat phase, and flat ln A between two limits."""

from typing import ClassVar

import numpy as np

from hpcgaps._sources.amplitude_priors import importance
from hpcgaps._sources.amplitude_priors.prior import AmplitudePrior, Batch, directions_of
from hpcgaps._sources.parameter_prior import ParameterPrior
from hpcgaps._types import Floats


class PhysicalAmplitudes(AmplitudePrior):
    name: ClassVar[str] = "physical"
    isotropic: ClassVar[bool] = True
    noisy: ClassVar[bool] = True

    def of_amplitude(self) -> ParameterPrior:
        return ParameterPrior("log", *self.limits)

    def describe(self) -> str:
        return "physical prior, amplitudes from {:g} to {:g}".format(*self.limits)

    def log_likelihood(self, batch: Batch) -> Floats:
        return self._integrate(batch)[0]

    def draw(self, batch: Batch, random: np.random.Generator) -> Floats:
        """The draw belongs to the walker's estimate of the integral, so it takes no further random numbers."""
        drawn = self._integrate(batch)[1]
        return self.extrinsic(batch, drawn[..., :2] if self.oriented else drawn @ importance.CIRCULAR.T)

    def _integrate(self, batch: Batch) -> tuple[Floats, Floats]:
        directions = None
        if self.oriented:
            directions = np.zeros((*batch.carried.shape[:2], 4, 4))
            directions[..., :2] = directions_of(batch.carried)
        limits = self.limits[0] / batch.unit, self.limits[1] / batch.unit
        return importance.integrate(batch.equations.in_lanes(batch.envelopes), batch.points, limits, directions)


PRIOR = PhysicalAmplitudes
