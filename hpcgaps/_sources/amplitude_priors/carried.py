"""The likelihood for walkers that carry all four parameters, so that nothing is integrated."""

import numpy as np

from hpcgaps._lisa.source import complex_amplitudes
from hpcgaps._sources.amplitude_priors.prior import AmplitudeIntegral, Batch
from hpcgaps._types import Floats

_EXTRINSIC = [2, 0, 1, 3]  # the places of amplitude, inclination, polarization and phase among the carried


class CarriedAmplitudes(AmplitudeIntegral):
    def log_likelihood(self, batch: Batch) -> Floats:
        matrix, vector = batch.equations.by_walker(batch.envelopes, len(batch.points))
        linear = self.linear_terms(batch.carried, batch.unit).reshape(vector.shape)
        return ((vector - 0.5 * (matrix @ linear[..., None])[..., 0]) * linear).sum(-1)

    def draw(self, batch: Batch, random: np.random.Generator) -> Floats:
        return batch.carried[..., _EXTRINSIC]

    def linear_terms(self, carried: Floats, unit: float) -> Floats:
        linear = complex_amplitudes(*np.moveaxis(carried[..., _EXTRINSIC], -1, 0)) / unit
        return np.ascontiguousarray(linear).view(float)[:, :, None]
