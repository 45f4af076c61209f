"""A band of galactic binaries, and its likelihood with the linear amplitudes integrated out."""

import functools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcgaps._gaps.bins import BandBins, band_bins
from hpcgaps._gaps.circle import Circle
from hpcgaps._gaps.reduction import Reduction, to_real
from hpcgaps._inference import amplitudes
from hpcgaps._inference.fstatistic import find_binaries
from hpcgaps._inference.model import BandData, Signal
from hpcgaps._inference.prior import Prior
from hpcgaps._lisa.basis import Basis
from hpcgaps._lisa.response import Response, by_walker
from hpcgaps._lisa.sky import to_ecliptic, to_equatorial
from hpcgaps._lisa.source import EXTRINSIC, INTRINSIC, complex_amplitudes, extrinsic_parameters
from hpcgaps._types import Complexes, Floats


@dataclass(frozen=True)
class BinaryBand:
    """The prior's marginals are the INTRINSIC parameters, followed by any others that walkers carry.

    Those are none; or inclination and polarization, which leaves one complex amplitude; or all four.
    """

    name: str
    counts: tuple[int, ...]
    prior: Prior
    basis: Basis
    circle: Circle
    positions: Floats
    channels: tuple[str, ...]
    epoch: float
    scale: float
    """The width of the amplitudes' prior, in strain."""
    response: type[Response] = Response

    columns: ClassVar[tuple[str, ...]] = INTRINSIC + EXTRINSIC

    @property
    def bins(self) -> slice:
        return band_bins(self.basis, self.circle)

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
        return BinaryLikelihood(self, data)


class BinaryLikelihood:
    def __init__(self, band: BinaryBand, data: BandData) -> None:
        self.band = band
        self.batch = 128 if band.basis.size <= 64 else 64
        self.reduction = data if isinstance(data, Reduction) else self._bins.reduce(data)
        self.response = band.response(band.basis, band.positions, band.channels, band.epoch, band.scale)
        self._equations = amplitudes.NormalEquations(self.reduction)

    @functools.cached_property
    def _bins(self) -> BandBins:
        return BandBins(self.band.basis, self.band.circle)

    def __call__(self, prior: Prior, points: Floats) -> Floats:
        return self.at(prior.physical(points))

    def at(self, parameters: Floats) -> Floats:
        """ln L for physical parameters (point, source, marginal)."""
        result = np.empty(len(parameters))
        for start in range(0, len(parameters), self.batch):
            batch = parameters[start : start + self.batch]
            result[start : start + self.batch] = self._at(batch, self.response.envelopes(batch[..., :4]))
        return result

    def draw(self, prior: Prior, points: Floats, random: np.random.Generator) -> tuple[Floats, Signal]:
        parameters = prior.physical(points)
        table, envelope = self._complete(parameters, random.standard_normal((*parameters.shape[:2], 4)))
        order = np.argsort(table[..., 0], axis=1)
        snr = np.sqrt(np.abs(np.vdot(envelope, _apply(self.reduction.gram, envelope))))
        signal = Signal(self._bins.signal(envelope), envelope, float(snr))
        return np.take_along_axis(table, order[..., None], 1), signal

    def best_fit(self, prior: Prior, point: Floats) -> Floats:
        """The node values of the signal at `point`, with its amplitudes at their mean."""
        return self._complete(prior.physical(point[None]), np.zeros((1, prior.sources, 4)))[1]

    def search(self, prior: Prior, random: np.random.Generator) -> tuple[Floats, Floats]:
        return find_binaries(self, prior, random)

    def _at(self, parameters: Floats, envelopes: Floats) -> Floats:
        if parameters.shape[-1] == 4:
            return self._equations.log_integral(envelopes, len(parameters))
        matrix, vector = self._equations.by_walker(envelopes, len(parameters))
        directions = self._directions(parameters)
        if parameters.shape[-1] == 6:
            return amplitudes.log_integral(directions.mT @ matrix @ directions, _apply(directions.mT, vector))
        known = directions[..., ::2].sum(-1)
        return ((vector - 0.5 * _apply(matrix, known)) * known).sum(-1)

    def _directions(self, parameters: Floats) -> Floats:
        """The map (point, 4n, 2n) from each source's one complex amplitude to its four real ones."""
        count, sources, known = parameters.shape
        strength, phase = (parameters[..., 6] / self.band.scale, parameters[..., 7]) if known == 8 else (1, 0)
        shape = complex_amplitudes(strength, parameters[..., 4], parameters[..., 5], phase)
        blocks = np.stack([shape.view(float), (1j * shape).view(float)], axis=-1)
        return np.einsum("psij,st->psitj", blocks, np.eye(sources)).reshape(count, 4 * sources, 2 * sources)

    def _complete(self, parameters: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """The table of all eight parameters, and the node values of the first point's signal."""
        count, sources, known = parameters.shape
        envelopes = self.response.envelopes(parameters[..., :4])
        matrix, vector = self._equations.by_walker(envelopes, count)
        if known == 4:
            drawn = amplitudes.draw(matrix, vector, noise.reshape(count, -1))
            extrinsic = extrinsic_parameters(_complex(self.band.scale * drawn, sources))
        elif known == 6:
            directions = self._directions(parameters)
            reduced = directions.mT @ matrix @ directions, _apply(directions.mT, vector)
            drawn = amplitudes.draw(*reduced, noise[..., :2].reshape(count, -1))
            own = _complex(self.band.scale * drawn, sources)
            extrinsic = np.concatenate([np.abs(own), parameters[..., 4:], -np.angle(own) % (2 * np.pi)], -1)
        else:
            extrinsic = parameters[..., [6, 4, 5, 7]]
        first = complex_amplitudes(*extrinsic[0].T).ravel() / self.band.scale
        envelope = np.tensordot(first, by_walker(envelopes[:, :, :1], 1)[0], 1)
        return np.concatenate([parameters[..., :4], extrinsic], axis=-1), to_real(envelope)


def _apply(matrix: Floats, vector: Floats) -> Floats:
    return (matrix @ vector[..., None])[..., 0]


def _complex(values: Floats, sources: int) -> Complexes:
    return np.ascontiguousarray(values).view(complex).reshape(len(values), sources, -1)
