"""The priors of a binary's amplitude A, inclination ι, polarization ψ and phase φ0, and the integrals over them.

The signal is linear in four combinations of these parameters, the "linear amplitudes" (Re a+, Im a+, Re a×, Im a×). So
the likelihood is integrated over them, and they are drawn afterwards. Walkers "carry", as coordinates, only
what a band's settings constrain: none of the four, the orientation (ι, ψ), or all of them.

A new prior is a subclass of `AmplitudePrior`, listed in `amplitude_prior_named`.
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

_EXTRINSIC = [2, 0, 1, 3]  # the columns of amplitude, inclination, polarization and phase in `Batch.carried`


@dataclass(frozen=True)
class Batch:
    """Some walkers, with what it takes to form their normal equations."""

    points: Floats
    """The walkers' points (walker, dimension) in the prior's cube."""
    carried: Floats
    """The walkers' values (walker, source, 0, 2 or 4) of inclination, polarization, amplitude and phase."""
    envelopes: Floats
    """The signals of unit amplitudes, as `Response.envelopes` gives them."""
    equations: NormalEquations
    unit: float
    """The strain that a linear amplitude of one stands for."""


class AmplitudeIntegral(ABC):
    """The likelihood integrated over those of A, ι, ψ and φ0 that the walkers do not carry."""

    noisy: ClassVar[bool] = False
    """Whether the integral is a Monte Carlo estimate, which a hill climb cannot use."""

    @abstractmethod
    def log_likelihood(self, batch: Batch) -> Floats:
        """Return each walker's ln L, integrated over what it does not carry."""

    @abstractmethod
    def draw(self, batch: Batch, random: np.random.Generator) -> Floats:
        """Return A, ι, ψ and φ0 (walker, source, 4), drawn from their posterior at each walker's point."""

    @abstractmethod
    def linear_terms(self, carried: Floats, unit: float) -> Floats:
        """Return the linear amplitudes that the `carried` values allow, as terms (walker, source, term, 4).

        The amplitudes are the first term, in units of the strain `unit`, plus any multiples of the others.
        """


@dataclass(frozen=True, kw_only=True)
class AmplitudePrior(AmplitudeIntegral):
    """A prior that `band.amplitude_prior` can name."""

    scale: float
    """The width of the Gaussian prior, as a strain."""
    limits: tuple[float, float]
    """The range of A under the physical prior, as strains."""
    oriented: bool = False
    """Whether walkers carry the inclination and the polarization, so that only A exp(−iφ0) is integrated."""

    name: ClassVar[str]
    isotropic: ClassVar[bool]
    """Whether the prior is isotropic in the orientation, so that walkers need not carry an isotropic one."""

    @abstractmethod
    def amplitude_marginal(self) -> ParameterPrior:
        """Return the prior of A at a known orientation, for walkers that carry A."""

    @abstractmethod
    def describe(self) -> str:
        """Return a few words about the prior, for the log."""

    def linear_terms(self, carried: Floats, unit: float) -> Floats:
        shape = carried.shape[:2]
        free = _orientation_maps(carried).mT if self.oriented else np.broadcast_to(np.eye(4), (*shape, 4, 4))
        return np.concatenate([np.zeros((*shape, 1, 4)), free], axis=2)

    def _extrinsic(self, batch: Batch, linear: Floats) -> Floats:
        """Return A, ι, ψ and φ0 from each source's four `linear` amplitudes, or from A exp(−iφ0) if `oriented`."""
        values = np.ascontiguousarray(batch.unit * linear).view(complex)
        if not self.oriented:
            return extrinsic_parameters(values)
        return np.concatenate([np.abs(values), batch.carried, -np.angle(values) % (2 * np.pi)], axis=-1)


def _orientation_maps(orientations: Floats) -> Floats:
    """Return the matrices (walker, source, 4, 2) that take A exp(−iφ0) to the linear amplitudes, given (ι, ψ)."""
    waves = complex_amplitudes(1, orientations[..., 0], orientations[..., 1], 0)
    return np.stack([waves.view(float), (1j * waves).view(float)], axis=-1)


class GaussianAmplitudes(AmplitudePrior):
    """Independent Gaussian linear amplitudes, whose integral has a closed form.

    This is the nearest to the flat prior of Baghi et al. 2019 that has an evidence. Its density in ι vanishes as sin⁷ι.
    """

    name: ClassVar[str] = "gaussian"
    isotropic: ClassVar[bool] = False

    def amplitude_marginal(self) -> ParameterPrior:
        return ParameterPrior("rayleigh", 0.0, math.inf, width=self.scale)

    def describe(self) -> str:
        return f"Gaussian prior, amplitude scale {self.scale:g}"

    def log_likelihood(self, batch: Batch) -> Floats:
        if self.oriented:
            return normal_equations.log_integral(*self._equations(batch))
        return batch.equations.log_integral(batch.envelopes, len(batch.points))

    def draw(self, batch: Batch, random: np.random.Generator) -> Floats:
        matrix, vector = self._equations(batch)
        linear = normal_equations.draw(matrix, vector, random.standard_normal(vector.shape))
        return self._extrinsic(batch, linear.reshape(*batch.carried.shape[:2], -1))

    def _equations(self, batch: Batch) -> tuple[Floats, Floats]:
        """Return N (walker, n, n) and p (walker, n) of ln L = pᵀa − ½ aᵀNa, for the integrated amplitudes a."""
        count, sources = batch.carried.shape[:2]
        matrix, vector = batch.equations.by_walker(batch.envelopes, count)
        if not self.oriented:
            return matrix, vector
        maps = np.einsum("psij,st->psitj", _orientation_maps(batch.carried), np.eye(sources))
        maps = maps.reshape(count, 4 * sources, 2 * sources)
        return maps.mT @ matrix @ maps, (vector[:, None] @ maps)[:, 0]


class PhysicalAmplitudes(AmplitudePrior):
    """Isotropic orientations, a flat phase, and flat ln A between the `limits`, integrated by importance sampling."""

    name: ClassVar[str] = "physical"
    isotropic: ClassVar[bool] = True
    noisy: ClassVar[bool] = True

    def amplitude_marginal(self) -> ParameterPrior:
        return ParameterPrior("log", *self.limits)

    def describe(self) -> str:
        return "physical prior, amplitudes from {:g} to {:g}".format(*self.limits)

    def log_likelihood(self, batch: Batch) -> Floats:
        return self._integrate(batch)[0]

    def draw(self, batch: Batch, random: np.random.Generator) -> Floats:
        """Return the draw that belongs to each walker's estimate of the integral. It needs no more random numbers."""
        drawn = self._integrate(batch)[1]
        return self._extrinsic(batch, drawn[..., :2] if self.oriented else drawn @ importance.CIRCULAR.T)

    def _integrate(self, batch: Batch) -> tuple[Floats, Floats]:
        maps = None
        if self.oriented:
            maps = np.zeros((*batch.carried.shape[:2], 4, 4))
            maps[..., :2] = _orientation_maps(batch.carried)
        limits = self.limits[0] / batch.unit, self.limits[1] / batch.unit
        return importance.integrate(batch.equations.in_lanes(batch.envelopes), batch.points, limits, maps)


class CarriedAmplitudes(AmplitudeIntegral):
    """The plain likelihood, for walkers that carry all four parameters."""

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
