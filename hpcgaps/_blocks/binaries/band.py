"""This module defines a narrow band of galactic binaries, and its likelihood with the amplitudes integrated out.

A signal is a carrier times a smooth envelope, which is given by its complex values at K nodes in time. With their real
and imaginary parts in z, ln L = bᵀz − ½ zᵀGz, so a call costs K². Near one source, a `Focus` does with fewer nodes.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from hpcgaps._blocks.binaries.amplitude_priors import AmplitudeIntegral, AmplitudePrior, Batch
from hpcgaps._blocks.binaries.normal_equations import NormalEquations
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._gaps.likelihood import QuadraticLikelihood, real_form, to_real
from hpcgaps._gaps.whittle import Projection
from hpcgaps._inference.prior import ParameterPrior, Prior
from hpcgaps._instrument.basis import Basis, gauss_rule, lagrange, nodes_needed
from hpcgaps._instrument.constants import ARM_TIME, LIGHT_SPEED, YEAR
from hpcgaps._instrument.orbits import Orbits
from hpcgaps._instrument.response import Response, by_walker
from hpcgaps._instrument.sky import to_ecliptic, to_equatorial, unit_vector
from hpcgaps._instrument.source import EXTRINSIC, INTRINSIC, complex_amplitudes
from hpcgaps._residual.regions import Region
from hpcgaps._residual.signals import BandSignal
from hpcgaps._types import Bools, Floats

# The bins by which a source's instantaneous frequency, Doppler shift included, may differ from that of a `Focus`.
# A wider reach takes more nodes, and a narrower one leaves more walkers to the whole band.
_REACH = 2.0
_WORTHWHILE = 1.7  # a band's nodes over those of a `Focus`, from which the cheaper calls repay setting it up


@dataclass(frozen=True)
class PossibleDrift:
    """The prior that fdot, now held at zero, must get if the band's signal is louder than `snr`."""

    fdot: ParameterPrior
    snr: float


@dataclass(frozen=True)
class BinaryBand:
    """A band of binaries, as it travels with each task. It implements the interface `Band`."""

    name: str
    counts: tuple[int, ...]
    prior: Prior
    """Its marginals are the INTRINSIC parameters, followed by any others that are not integrated out."""
    basis: Basis
    padded_grid: PaddedGrid
    orbits: Orbits
    """The orbits need to be right only at the times of the basis's nodes."""
    channels: tuple[str, ...]
    left_out: tuple[str, ...]
    """The channels that the likelihood ignores. The signal is still subtracted from them."""
    epoch: float
    scale: float
    """The strain that a linear amplitude of one stands for, which is also the width of the Gaussian prior."""
    amplitude_prior: AmplitudePrior | None
    """This is None if the band's key `amplitude` gives the prior."""
    amplitudes: AmplitudeIntegral
    response: type[Response] = Response
    possible_drift: PossibleDrift | None = None
    drift_shares: tuple[float, ...] = ()
    """For each source whose fdot was located by a scan, the share of the physical range of fdot that is sampled."""

    columns: ClassVar[tuple[str, ...]] = INTRINSIC + EXTRINSIC

    @property
    def region(self) -> Region:
        low, high = self.basis.frequencies.tolist()
        return Region(frequency=(low, high), basis=self.basis, name=self.name)

    @property
    def nodes(self) -> int:
        return self.basis.size

    def fixed(self) -> dict[str, float]:
        """Return the values of the parameters that are not sampled, with a fixed sky position in both frames."""
        fixed = {name: marginal.low for name, marginal in self.prior.marginals.items() if marginal.shape == "fixed"}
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

    def likelihood(self, data: Projection | QuadraticLikelihood) -> "BinaryLikelihood":
        quadratic = data if isinstance(data, QuadraticLikelihood) else data.reduction(self.basis, self.padded_grid)
        if self.left_out:
            quadratic = quadratic.of_channels([name not in self.left_out for name in self.channels])
        return BinaryLikelihood(self, quadratic)

    def drifting(self) -> "BinaryBand":
        """Return this band with fdot sampled, under the prior of its `possible_drift`."""
        assert self.possible_drift is not None
        prior = replace(self.prior, marginals=self.prior.marginals | {"fdot": self.possible_drift.fdot})
        return replace(self, prior=prior, possible_drift=None)

    def make_response(self) -> Response:
        return self.response(self.basis, self.orbits(self.basis.nodes()), self.channels, self.epoch, self.scale)

    def mean_signal(self, table: Floats) -> BandSignal:
        return BandSignal(_summed_envelope(self.make_response(), table, self.scale) / len(table))


class BinaryLikelihood:
    """A band's ln L relative to noise alone, integrated over the amplitudes. It implements `Likelihood`."""

    def __init__(self, band: BinaryBand, reduction: QuadraticLikelihood) -> None:
        self.band = band
        self.batch = 128 if band.basis.size <= 64 else 64  # points at a time, which trades memory against overhead
        self.reduction = reduction
        self.response = band.make_response()
        self._equations = NormalEquations(self.reduction)

    def __call__(self, prior: Prior, points: Floats) -> Floats:
        return self.at(prior.physical(points), points)

    def at(self, parameters: Floats, points: Floats | None = None) -> Floats:
        """Return ln L for physical parameters (point, source, marginal), which lie at `points` of the prior's cube."""
        points = parameters.reshape(len(parameters), -1) if points is None else points
        result = np.empty(len(points))
        for start in range(0, len(points), self.batch):
            part = slice(start, start + self.batch)
            result[part] = self.band.amplitudes.log_likelihood(self._batch(points[part], parameters[part]))
        return result

    def draw(self, prior: Prior, points: Floats, random: np.random.Generator) -> tuple[Floats, BandSignal]:
        parameters = prior.physical(points)
        extrinsic = self.band.amplitudes.draw(self._batch(points, parameters), random)
        table = np.concatenate([parameters[..., :4], extrinsic], axis=-1)
        envelope = _summed_envelope(self.response, table[:1], self.band.scale)
        snr = np.sqrt(np.abs(np.vdot(envelope, self.reduction.gram @ envelope[..., None])))
        order = np.argsort(table[..., 0], axis=1)
        return np.take_along_axis(table, order[..., None], 1), BandSignal(envelope, float(snr))

    def near(self, prior: Prior, point: Floats, elsewhere: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        """Return the same ln L as `elsewhere` gives, but from fewer nodes near this `point` of the prior's cube."""
        if prior.sources > 1 or self.band.basis.size < _WORTHWHILE * nodes_in_focus(self.band.basis):
            return elsewhere
        focus = Focus(self, prior.physical(point[None])[0, 0, :4])

        def evaluate(points: Floats) -> Floats:
            parameters, logs = prior.physical(points), np.empty(len(points))
            near = focus.reaches(parameters[:, 0])
            if near.any():
                logs[near] = focus.likelihood.at(parameters[near], points[near])
            if not near.all():
                logs[~near] = elsewhere(points[~near])
            return logs

        return evaluate

    def signals_by_amplitude(self, parameters: Floats) -> Floats:
        """Return the signal z (point, source, amplitude, channel, 2K) of each of the four linear amplitudes."""
        waves = by_walker(self.response.envelopes(parameters[..., :4]), len(parameters))
        signals = to_real(np.stack([waves, 1j * waves], axis=2))
        return signals.reshape(*parameters.shape[:2], 4, *signals.shape[-2:])

    def _batch(self, points: Floats, parameters: Floats) -> Batch:
        envelopes = self.response.envelopes(parameters[..., :4])
        return Batch(points, parameters[..., 4:], envelopes, self._equations, self.band.scale)


def _summed_envelope(response: Response, table: Floats, unit: float) -> Floats:
    """Return the summed signal z (channel, 2K) of all sources in the draws (draw, source, column), over `unit`."""
    linear = complex_amplitudes(*np.moveaxis(table[..., 4:], -1, 0)).reshape(len(table), -1) / unit
    return to_real(np.tensordot(linear, by_walker(response.envelopes(table[..., :4]), len(table)), 2))


def nodes_in_focus(basis: Basis) -> int:
    """Return the number of nodes that a `Focus` needs for its reach and for the antenna pattern.

    The pattern has four harmonics of a year, and more as the wavelength nears the length of the arms.
    """
    harmonics = 6 + 3 * (2 * math.pi * basis.carrier * ARM_TIME)
    return nodes_needed(_REACH / basis.duration + harmonics / YEAR, basis.span)


class Focus:
    """A band's likelihood near one source, from fewer nodes. A source is a row that begins with its INTRINSIC values.

    Most of a band's nodes serve its width and the Doppler shift. Once a nearby source's phase is divided out, an
    envelope varies only as the antenna pattern does. So z = W z′ for values z′ at a few nodes, where W interpolates and
    restores that phase, and the likelihood of z′ has Wᵀb and WᵀGW.
    """

    def __init__(self, whole: BinaryLikelihood, source: Floats) -> None:
        band, wide = whole.band, whole.band.basis
        narrow = replace(wide, size=nodes_in_focus(wide))
        to_narrow, to_wide = _interpolations(wide.size, narrow.size)
        positions = band.orbits(wide.nodes())
        few_positions = np.tensordot(to_narrow, positions, 1)
        self._carrier = np.array([wide.carrier_at(band.epoch), wide.drift])
        self._source_terms = self._terms(source[None])
        tables = _cycles_by_term(wide, positions, band.epoch), _cycles_by_term(narrow, few_positions, band.epoch)
        at_wide, at_narrow = (np.exp(2j * np.pi * (self._source_terms @ table)[0]) for table in tables)
        self._bins_by_term = np.diff(tables[1][:, ::2]) / np.diff(narrow.nodes()[::2]) * wide.duration

        widen, of_band = real_form(at_wide[:, None] * to_wide / at_narrow), whole.reduction
        quadratic = QuadraticLikelihood(of_band.projection @ widen, widen.T @ of_band.gram @ widen, of_band.stationary)
        self.likelihood = BinaryLikelihood(replace(band, basis=narrow, orbits=lambda _: few_positions), quadratic)

    def reaches(self, sources: Floats) -> Bools:
        """Return for each source whether its instantaneous frequency stays within reach of the focus's at all times."""
        shifts = (self._terms(sources) - self._source_terms) @ self._bins_by_term
        return np.asarray(np.abs(shifts).max(axis=1) < _REACH)

    def _terms(self, sources: Floats) -> Floats:
        """Return the five terms in which the phase is linear: f and fdot less the carrier's, and the direction."""
        return np.hstack([sources[:, :2] - self._carrier, unit_vector(sources[:, 2], sources[:, 3])])


def _cycles_by_term(basis: Basis, positions: Floats, epoch: float) -> Floats:
    """Return the phase (term, node), in cycles at the constellation's centre, per unit of each of `Focus._terms`."""
    times = basis.nodes() - epoch
    delays = positions.mean(axis=1).T / LIGHT_SPEED
    return np.vstack([times, times**2 / 2, basis.carrier_at(basis.nodes()) * delays])


@functools.lru_cache(maxsize=64)
def _interpolations(wide: int, narrow: int) -> tuple[Floats, Floats]:
    """Return the matrices that interpolate from `wide` nodes to `narrow` ones, and back."""
    return lagrange(wide, gauss_rule(narrow)[0]), lagrange(narrow, gauss_rule(wide)[0])
