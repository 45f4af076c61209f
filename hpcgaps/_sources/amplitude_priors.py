"""The priors of a binary's amplitude, inclination, polarization and phase, and the integrals over them.

Walkers always carry the intrinsic parameters. They also carry the orientation if something is known of it, and all
four if something is known of the amplitude or the phase. What they do not carry is integrated here.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hpcgaps._lisa.source import complex_amplitudes, extrinsic_parameters
from hpcgaps._sources import normal_equations, physical
from hpcgaps._sources.normal_equations import NormalEquations
from hpcgaps._types import Floats


@dataclass(frozen=True)
class Batch:
    """Some walkers, and their normal equations."""

    points: Floats
    """(walker, dimension), in the prior's cube."""
    carried: Floats
    """(walker, source, parameter): the first few of inclination, polarization, amplitude and phase."""
    envelopes: Floats
    equations: NormalEquations
    unit: float
    """The strain that the envelopes are made for."""

    @property
    def oriented(self) -> bool:
        return self.carried.shape[-1] > 0


class AmplitudePrior(Protocol):
    def log_likelihood(self, batch: Batch) -> Floats:
        """Each walker's ln L, integrated over what it does not carry."""
        ...

    def draw(self, batch: Batch, random: np.random.Generator | None) -> Floats:
        """Amplitude, inclination, polarization and phase (walker, source, 4); without `random`, a good fit."""
        ...


@dataclass(frozen=True)
class PhysicalAmplitudes:
    """Isotropic orientations, a flat phase, and flat ln A between two strains."""

    low: float
    high: float

    def log_likelihood(self, batch: Batch) -> Floats:
        return self._integrate(batch)[0]

    def draw(self, batch: Batch, random: np.random.Generator | None) -> Floats:
        """The draw belongs to the walker's estimate of the integral, so it takes no further random numbers."""
        drawn = self._integrate(batch)[1]
        return _extrinsic(batch, drawn[..., :2] if batch.oriented else drawn @ physical.CIRCULAR.T)

    def _integrate(self, batch: Batch) -> tuple[Floats, Floats]:
        directions = None
        if batch.oriented:
            directions = np.zeros((*batch.carried.shape[:2], 4, 4))
            directions[..., :2] = _directions(batch.carried)
        limits = self.low / batch.unit, self.high / batch.unit
        return physical.integrate(batch.equations.in_lanes(batch.envelopes), batch.points, limits, directions)


@dataclass(frozen=True)
class GaussianAmplitudes:
    """Each linear amplitude is Gaussian, as wide as the batch's unit. Its density in ι is sin⁷ι."""

    def log_likelihood(self, batch: Batch) -> Floats:
        if batch.oriented:
            return normal_equations.log_integral(*self._equations(batch))
        return batch.equations.log_integral(batch.envelopes, len(batch.points))

    def draw(self, batch: Batch, random: np.random.Generator | None) -> Floats:
        matrix, vector = self._equations(batch)
        noise = random.standard_normal(vector.shape) if random else np.zeros(vector.shape)
        return _extrinsic(batch, normal_equations.draw(matrix, vector, noise).reshape(*batch.carried.shape[:2], -1))

    def _equations(self, batch: Batch) -> tuple[Floats, Floats]:
        count, sources = batch.carried.shape[:2]
        matrix, vector = batch.equations.by_walker(batch.envelopes, count)
        if not batch.oriented:
            return matrix, vector
        directions = np.einsum("psij,st->psitj", _directions(batch.carried), np.eye(sources))
        directions = directions.reshape(count, 4 * sources, 2 * sources)
        return directions.mT @ matrix @ directions, (vector[:, None] @ directions)[:, 0]


@dataclass(frozen=True)
class CarriedAmplitudes:
    """The walkers carry all four parameters, so nothing is integrated."""

    def log_likelihood(self, batch: Batch) -> Floats:
        matrix, vector = batch.equations.by_walker(batch.envelopes, len(batch.points))
        linear = complex_amplitudes(*np.moveaxis(self.draw(batch, None), -1, 0)) / batch.unit
        linear = linear.reshape(len(vector), -1).view(float)
        return ((vector - 0.5 * (matrix @ linear[..., None])[..., 0]) * linear).sum(-1)

    def draw(self, batch: Batch, random: np.random.Generator | None) -> Floats:
        return batch.carried[..., [2, 0, 1, 3]]


def _directions(orientations: Floats) -> Floats:
    """The maps (walker, source, 4, 2) from the complex amplitude A exp(−iφ0) to the four linear ones."""
    shape = complex_amplitudes(1, orientations[..., 0], orientations[..., 1], 0)
    return np.stack([shape.view(float), (1j * shape).view(float)], axis=-1)


def _extrinsic(batch: Batch, linear: Floats) -> Floats:
    """From the four linear amplitudes of each source, or the two that its orientation leaves."""
    values = np.ascontiguousarray(batch.unit * linear).view(complex)
    if not batch.oriented:
        return extrinsic_parameters(values)
    return np.concatenate([np.abs(values), batch.carried, -np.angle(values) % (2 * np.pi)], axis=-1)
