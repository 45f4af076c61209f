"""The likelihood for walkers that carry all four parameters, so that nothing is integrated."""

import numpy as np

from hpcgaps._lisa.source import complex_amplitudes
from hpcgaps._sources.amplitude_priors.prior import AmplitudeIntegral, Batch
from hpcgaps._types import Floats


class CarriedAmplitudes(AmplitudeIntegral):
    def log_likelihood(self, batch: Batch) -> Floats:
        matrix, vector = batch.equations.by_walker(batch.envelopes, len(batch.points))
        linear = complex_amplitudes(*np.moveaxis(self.draw(batch, None), -1, 0)) / batch.unit
        linear = linear.reshape(len(vector), -1).view(float)
        return ((vector - 0.5 * (matrix @ linear[..., None])[..., 0]) * linear).sum(-1)

    def draw(self, batch: Batch, random: np.random.Generator | None) -> Floats:
        return batch.carried[..., [2, 0, 1, 3]]
