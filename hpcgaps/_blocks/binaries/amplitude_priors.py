"""The interface of a source prior. A new one is a subclass in a file named after its `band.amplitude_prior`.

The paper's prior: each linear amplitude is Gaussian, as wide as the band's unit. Its density in ι is sin⁷ι.

The physical prior: isotropic orientations, a flat phase, and flat ln A between two limits.

The likelihood for walkers that carry all four parameters, so that nothing is integrated.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcgaps._blocks.binaries import importance, normal_equations
from hpcgaps._blocks.binaries.normal_equations import NormalEquations
from hpcgaps._inference.prior import ParameterPrior
from hpcgaps._instrument.source import complex_amplitudes, extrinsic_parameters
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


class AmplitudeIntegral(ABC):
    """The likelihood over what walkers do not carry."""

    noisy: ClassVar[bool] = False
    """Whether the integral is a Monte Carlo estimate, which a hill climb cannot use."""

    @abstractmethod
    def log_likelihood(self, batch: Batch) -> Floats:
        """Each walker's ln L, integrated over what it does not carry."""

    @abstractmethod
    def draw(self, batch: Batch, random: np.random.Generator) -> Floats:
        """Amplitude, inclination, polarization and phase (walker, source, 4)."""

    @abstractmethod
    def linear_terms(self, carried: Floats, unit: float) -> Floats:
        """The linear amplitudes (walker, source, term, 4) are the first term, plus any multiples of the others."""


@dataclass(frozen=True, kw_only=True)
class AmplitudePrior(AmplitudeIntegral):
    """Each prior uses the `scale` or the `limits` of the amplitude, both strains."""

    scale: float
    limits: tuple[float, float]
    oriented: bool = False
    """Whether walkers carry the inclination and the polarization, which leaves one complex amplitude of two."""

    name: ClassVar[str]
    isotropic: ClassVar[bool]
    """Whether its orientations are isotropic, so that walkers need not carry one that is."""

    @abstractmethod
    def of_amplitude(self) -> ParameterPrior:
        """The prior of A at a known orientation, for walkers that carry it."""

    @abstractmethod
    def describe(self) -> str:
        """A few words for the log."""

    def linear_terms(self, carried: Floats, unit: float) -> Floats:
        free = directions_of(carried).mT if self.oriented else np.broadcast_to(np.eye(4), (*carried.shape[:2], 4, 4))
        return np.concatenate([np.zeros((*carried.shape[:2], 1, 4)), free], axis=2)

    def extrinsic(self, batch: Batch, linear: Floats) -> Floats:
        """A `draw` from the four linear amplitudes of each source, or the two that its orientation leaves."""
        values = np.ascontiguousarray(batch.unit * linear).view(complex)
        if not self.oriented:
            return extrinsic_parameters(values)
        return np.concatenate([np.abs(values), batch.carried, -np.angle(values) % (2 * np.pi)], axis=-1)


def directions_of(orientations: Floats) -> Floats:
    """The maps (walker, source, 4, 2) from the complex amplitude A exp(−iφ0) to the four linear ones."""
    shape = complex_amplitudes(1, orientations[..., 0], orientations[..., 1], 0)
    return np.stack([shape.view(float), (1j * shape).view(float)], axis=-1)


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


def amplitude_prior_named(name: str) -> type[AmplitudePrior]:
    """Return the prior that `band.amplitude_prior` names."""
    priors: dict[str, type[AmplitudePrior]] = {"physical": PhysicalAmplitudes, "gaussian": GaussianAmplitudes}
    return priors[name]
