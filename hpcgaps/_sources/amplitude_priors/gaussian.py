"""The paper's prior: each linear amplitude is Gaussian, as wide as the band's unit. Its density in ι is sin⁷ι."""

import math
from typing import ClassVar

import numpy as np

from hpcgaps._sources import normal_equations
from hpcgaps._sources.amplitude_priors.prior import AmplitudePrior, Batch, directions_of
from hpcgaps._sources.parameter_prior import ParameterPrior
from hpcgaps._types import Floats


class GaussianAmplitudes(AmplitudePrior):
    name: ClassVar[str] = "gaussian"
    isotropic: ClassVar[bool] = False

    def of_amplitude(self) -> ParameterPrior:
        return ParameterPrior("rayleigh", 0.0, math.inf, width=self.scale)

    def describe(self) -> str:
        return f"Gaussian prior, amplitude scale {self.scale:g}"

    def log_likelihood(self, batch: Batch) -> Floats:
        if self.oriented:
            return normal_equations.log_integral(*self._equations(batch))
        return batch.equations.log_integral(batch.envelopes, len(batch.points))

    def draw(self, batch: Batch, random: np.random.Generator) -> Floats:
        matrix, vector = self._equations(batch)
        noise = random.standard_normal(vector.shape)
        return self.extrinsic(batch, normal_equations.draw(matrix, vector, noise).reshape(*batch.carried.shape[:2], -1))

    def _equations(self, batch: Batch) -> tuple[Floats, Floats]:
        count, sources = batch.carried.shape[:2]
        matrix, vector = batch.equations.by_walker(batch.envelopes, count)
        if not self.oriented:
            return matrix, vector
        directions = np.einsum("psij,st->psitj", directions_of(batch.carried), np.eye(sources))
        directions = directions.reshape(count, 4 * sources, 2 * sources)
        return directions.mT @ matrix @ directions, (vector[:, None] @ directions)[:, 0]


PRIOR = GaussianAmplitudes
