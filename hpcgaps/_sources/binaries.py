"""A band of galactic binaries, and its likelihood with the amplitudes integrated out."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from hpcgaps._data.circle import Circle
from hpcgaps._gaps.bins import Projection
from hpcgaps._gaps.reduction import Reduction, to_real
from hpcgaps._gaps.signal import Signal
from hpcgaps._lisa.basis import Basis
from hpcgaps._lisa.orbits import Orbits
from hpcgaps._lisa.response import Response, by_walker
from hpcgaps._lisa.sky import to_ecliptic, to_equatorial
from hpcgaps._lisa.source import EXTRINSIC, INTRINSIC, complex_amplitudes
from hpcgaps._sources.amplitude_priors.prior import AmplitudeIntegral, AmplitudePrior, Batch
from hpcgaps._sources.band import BandData
from hpcgaps._sources.normal_equations import NormalEquations
from hpcgaps._sources.parameter_prior import ParameterPrior
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats


@dataclass(frozen=True)
class PossibleDrift:
    """The prior that fdot, now held at zero, must get if the band's signal is louder than `snr`."""

    fdot: ParameterPrior
    snr: float


@dataclass(frozen=True)
class BinaryBand:
    """The prior's marginals are the INTRINSIC parameters, followed by any others that walkers carry."""

    name: str
    counts: tuple[int, ...]
    prior: Prior
    basis: Basis
    circle: Circle
    orbits: Orbits
    """They need hold only at the nodes."""
    channels: tuple[str, ...]
    left_out: tuple[str, ...]
    """The channels that the likelihood ignores. The signal is still subtracted from them."""
    epoch: float
    scale: float
    """The unit of strain, and the width of the Gaussian prior, which the search also uses."""
    amplitude_prior: AmplitudePrior | None
    """None if the band's settings give the amplitude a prior of its own."""
    amplitudes: AmplitudeIntegral
    response: type[Response] = Response
    possible_drift: PossibleDrift | None = None
    drift_shares: tuple[float, ...] = ()
    """As in `Description.drift_shares`."""

    columns: ClassVar[tuple[str, ...]] = INTRINSIC + EXTRINSIC

    def fixed(self) -> dict[str, float]:
        fixed = {name: own.low for name, own in self.prior.marginals.items() if own.shape == "fixed"}
        if self.prior.frame is not None:  # then the marginals are equatorial
            for name, other in (("latitude", "declination"), ("longitude", "right_ascension")):
                if name in fixed:
                    fixed[other] = fixed.pop(name)
            if {"declination", "right_ascension"} <= set(fixed):
                ecliptic = to_ecliptic(np.array(fixed["declination"]), np.array(fixed["right_ascension"]))
                fixed["latitude"], fixed["longitude"] = map(float, ecliptic)
        elif {"latitude", "longitude"} <= set(fixed):
            equatorial = to_equatorial(np.array(fixed["latitude"]), np.array(fixed["longitude"]))
            fixed["declination"], fixed["right_ascension"] = map(float, equatorial)
        return fixed

    def likelihood(self, data: BandData) -> "BinaryLikelihood":
        assert isinstance(data, Projection | Reduction)
        reduction = data if isinstance(data, Reduction) else data.reduction(self.basis, self.circle)
        if self.left_out:
            reduction = reduction.of_channels([name not in self.left_out for name in self.channels])
        return BinaryLikelihood(self, reduction)

    def drifting(self) -> "BinaryBand":
        """The same band with its possible drift sampled."""
        assert self.possible_drift is not None
        prior = replace(self.prior, marginals=self.prior.marginals | {"fdot": self.possible_drift.fdot})
        return replace(self, prior=prior, possible_drift=None)

    def make_response(self) -> Response:
        return self.response(self.basis, self.orbits(self.basis.nodes()), self.channels, self.epoch, self.scale)

    def mean_signal(self, table: Floats) -> Signal:
        return Signal(_summed_envelope(self.make_response(), table, self.scale) / len(table))


class BinaryLikelihood:
    def __init__(self, band: BinaryBand, reduction: Reduction) -> None:
        self.band = band
        self.batch = 128 if band.basis.size <= 64 else 64
        self.reduction = reduction
        self.response = band.make_response()
        self._equations = NormalEquations(self.reduction)

    def __call__(self, prior: Prior, points: Floats) -> Floats:
        return self.at(prior.physical(points), points)

    def at(self, parameters: Floats, points: Floats | None = None) -> Floats:
        """ln L for physical parameters (point, source, marginal), which lie at `points` of the prior's cube."""
        points = parameters.reshape(len(parameters), -1) if points is None else points
        result = np.empty(len(points))
        for start in range(0, len(points), self.batch):
            own = slice(start, start + self.batch)
            result[own] = self.band.amplitudes.log_likelihood(self._batch(points[own], parameters[own]))
        return result

    def draw(self, prior: Prior, points: Floats, random: np.random.Generator) -> tuple[Floats, Signal]:
        table = self._complete(prior, points, random)
        envelope = _summed_envelope(self.response, table[:1], self.band.scale)
        snr = np.sqrt(np.abs(np.vdot(envelope, self.reduction.gram @ envelope[..., None])))
        order = np.argsort(table[..., 0], axis=1)
        return np.take_along_axis(table, order[..., None], 1), Signal(envelope, float(snr))

    def signals_by_amplitude(self, parameters: Floats) -> Floats:
        """The node values (point, source, amplitude, channel, 2K) of each linear amplitude, at physical parameters."""
        waves = by_walker(self.response.envelopes(parameters[..., :4]), len(parameters))
        signals = to_real(np.stack([waves, 1j * waves], axis=2))
        return signals.reshape(*parameters.shape[:2], 4, *signals.shape[-2:])

    def _batch(self, points: Floats, parameters: Floats) -> Batch:
        envelopes = self.response.envelopes(parameters[..., :4])
        return Batch(points, parameters[..., 4:], envelopes, self._equations, self.band.scale)

    def _complete(self, prior: Prior, points: Floats, random: np.random.Generator) -> Floats:
        """All eight parameters (point, source, column)."""
        parameters = prior.physical(points)
        extrinsic = self.band.amplitudes.draw(self._batch(points, parameters), random)
        return np.concatenate([parameters[..., :4], extrinsic], axis=-1)


def _summed_envelope(response: Response, table: Floats, unit: float) -> Floats:
    """The node values (channel, 2K) of the sum of all sources of all draws (draw, source, column)."""
    linear = complex_amplitudes(*np.moveaxis(table[..., 4:], -1, 0)).reshape(len(table), -1) / unit
    return to_real(np.tensordot(linear, by_walker(response.envelopes(table[..., :4]), len(table)), 2))
