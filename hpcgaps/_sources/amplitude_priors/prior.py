"""The interface of a source prior. A new one is a subclass in a file named after its `band.amplitude_prior`."""

import importlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcgaps._lisa.source import complex_amplitudes, extrinsic_parameters
from hpcgaps._sources.normal_equations import NormalEquations
from hpcgaps._sources.parameter_prior import ParameterPrior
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


def amplitude_prior_named(name: str) -> type[AmplitudePrior]:
    """The `PRIOR` of the module that `band.amplitude_prior` names."""
    return importlib.import_module(f"hpcgaps._sources.amplitude_priors.{name}").PRIOR


def directions_of(orientations: Floats) -> Floats:
    """The maps (walker, source, 4, 2) from the complex amplitude A exp(−iφ0) to the four linear ones."""
    shape = complex_amplitudes(1, orientations[..., 0], orientations[..., 1], 0)
    return np.stack([shape.view(float), (1j * shape).view(float)], axis=-1)
