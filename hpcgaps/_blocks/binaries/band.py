"""A band of galactic binaries, and its likelihood with the amplitudes integrated out.

A band's likelihood near one source, from fewer nodes.

Most of a band's nodes serve its width and the Doppler shift. Near one point those are known, and what is left of an
envelope once that point's phase is taken out varies only as the antenna pattern does.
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
    padded_grid: PaddedGrid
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

    @property
    def region(self) -> Region:
        low, high = self.basis.frequencies.tolist()
        return Region(frequency=(low, high), basis=self.basis, name=self.name)

    @property
    def nodes(self) -> int:
        return self.basis.size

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

    def likelihood(self, data: Projection | QuadraticLikelihood) -> "BinaryLikelihood":
        reduction = data if isinstance(data, QuadraticLikelihood) else data.reduction(self.basis, self.padded_grid)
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

    def mean_signal(self, table: Floats) -> BandSignal:
        return BandSignal(_summed_envelope(self.make_response(), table, self.scale) / len(table))


class BinaryLikelihood:
    def __init__(self, band: BinaryBand, reduction: QuadraticLikelihood) -> None:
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

    def draw(self, prior: Prior, points: Floats, random: np.random.Generator) -> tuple[Floats, BandSignal]:
        table = self._complete(prior, points, random)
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


_REACH = 2.0  # bins, by which a near source's frequency may differ from the point's, Doppler shift included
_WORTHWHILE = 1.7  # the ratio of the numbers of nodes


def nodes_in_focus(basis: Basis) -> int:
    """The antenna pattern has four harmonics of a year, and more as the wavelength nears the length of the arms."""
    harmonics = 6 + 3 * (2 * math.pi * basis.carrier * ARM_TIME)
    return nodes_needed(_REACH / basis.duration + harmonics / YEAR, basis.span)


class Focus:
    """Sources are rows that begin with their INTRINSIC parameters."""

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

        widen, seen = real_form(at_wide[:, None] * to_wide / at_narrow), whole.reduction
        reduction = QuadraticLikelihood(seen.projection @ widen, widen.T @ seen.gram @ widen, seen.stationary)
        self.likelihood = BinaryLikelihood(replace(band, basis=narrow, orbits=lambda _: few_positions), reduction)

    def reaches(self, sources: Floats) -> Bools:
        shifts = (self._terms(sources) - self._source_terms) @ self._bins_by_term
        return np.asarray(np.abs(shifts).max(axis=1) < _REACH)

    def _terms(self, sources: Floats) -> Floats:
        """The five numbers in which a source's phase, less the carrier's, is linear."""
        return np.hstack([sources[:, :2] - self._carrier, unit_vector(sources[:, 2], sources[:, 3])])


def _cycles_by_term(basis: Basis, positions: Floats, epoch: float) -> Floats:
    """(term, node), at the middle of the constellation."""
    times = basis.nodes() - epoch
    delays = positions.mean(axis=1).T / LIGHT_SPEED
    return np.vstack([times, times**2 / 2, basis.carrier_at(basis.nodes()) * delays])


@functools.lru_cache(maxsize=64)
def _interpolations(wide: int, narrow: int) -> tuple[Floats, Floats]:
    return lagrange(wide, gauss_rule(narrow)[0]), lagrange(narrow, gauss_rule(wide)[0])
