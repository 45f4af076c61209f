"""A narrow-band signal as a carrier times a smooth envelope, which its values at K nodes determine."""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre, polynomial

from hpcgaps._instrument.constants import ARM_TIME, ASTRONOMICAL_UNIT, LIGHT_SPEED, ORBITAL_RATE, YEAR
from hpcgaps._types import Complexes, Floats

_AT_A_NODE = 1e-200  # a distance at which the node has all the weight
_DOPPLER = ASTRONOMICAL_UNIT * ORBITAL_RATE / LIGHT_SPEED


def modulation_width(frequency: float) -> float:
    """How far the orbit spreads a line to either side: the Doppler shift and the harmonics of a year.

    The antenna pattern has four harmonics, and the Doppler sidebands trail off over a few more.
    """
    return _DOPPLER * frequency + (4 + 1.5 * (_DOPPLER * frequency * YEAR) ** (1 / 3)) / YEAR


def nodes_needed(half_width: float, span: float) -> int:
    """The K at which an envelope that holds frequencies up to `half_width` has a mismatch under 1e-7."""
    phase = math.pi * half_width * span
    return 4 * math.ceil((phase + max(7, 1.9 * phase ** (1 / 3))) / 4)


def tdi_factor(frequency: Floats, tdi: float) -> Complexes:
    """The round trip of an arm, and the differences that TDI takes of it."""
    delay = np.exp(-2j * np.pi * frequency * ARM_TIME)
    return (1 + delay) * (1 - delay**2) * (1 - delay**4 if tdi == 2 else 1)


@functools.lru_cache(maxsize=64)
def gauss_rule(size: int) -> tuple[Floats, Floats]:
    """Gauss–Legendre nodes, and the matrix from values there to Legendre coefficients."""
    nodes, weights = legendre.leggauss(size)
    return nodes, (np.arange(size) + 0.5)[:, None] * legendre.legvander(nodes, size - 1).T * weights


def lagrange(size: int, points: Floats) -> Floats:
    """The matrix (points, K) that interpolates from the Gauss–Legendre nodes of [−1, 1]."""
    points = np.asarray(points, float)
    nodes, weights = gauss_rule(size)[0], _barycentric_weights(size)
    offsets = points[..., None] - nodes
    offsets[offsets == 0] = _AT_A_NODE
    terms = np.divide(weights, offsets, out=offsets)
    terms /= terms.sum(axis=-1, keepdims=True)
    return terms


@functools.lru_cache(maxsize=64)
def _barycentric_weights(size: int) -> Floats:
    """Those of the Gauss–Legendre nodes."""
    nodes, to_coefficients = gauss_rule(size)
    return (-1) ** np.arange(size) * np.sqrt((1 - nodes**2) * to_coefficients[0])


def times_complex(real: Floats, other: Complexes) -> Complexes:
    """A real matrix times a complex one, at half the cost of promoting it."""
    return (real @ np.ascontiguousarray(other).view(float)).view(complex)


@functools.lru_cache(maxsize=8)
def _delays(size: int, step: float, count: int) -> Floats:
    """The matrices (K, count, K) that delay an envelope by 0, 1, … `count` − 1 steps."""
    return np.stack([lagrange(size, gauss_rule(size)[0] - delay * step) for delay in range(count)], axis=1)


@dataclass(frozen=True)
class Basis:
    """The signal of node values z is Re[(matrix(t) @ z) · exp(2πi carrier (t − origin))]."""

    origin: float
    """Time of the first sample."""
    duration: float
    margin: float
    """How far the nodes reach beyond either end of the data."""
    carrier: float
    """The carrier's frequency at the middle of the data."""
    size: int
    tdi: float
    drift: float = 0.0
    """The carrier's frequency derivative, which keeps K small for sources that chirp."""
    half_width: float = 0.0
    """How far from `carrier` the frequency of a signal can be."""

    @property
    def span(self) -> float:
        return self.duration + 2 * self.margin

    @property
    def frequencies(self) -> Floats:
        """The lowest and the highest frequency that a signal can hold."""
        return self.carrier + self.half_width * np.array([-1, 1])

    def nodes(self) -> Floats:
        return self.origin + self.duration / 2 + self.span / 2 * gauss_rule(self.size)[0]

    def carrier_at(self, times: Floats | float) -> Floats | float:
        return self.carrier + self.drift * (times - self.origin - self.duration / 2)

    def chirp(self, offsets: Floats) -> Complexes:
        """The carrier's drift as a phasor, at times counted from the origin."""
        return np.exp(1j * np.pi * self.drift * (offsets - self.duration / 2) ** 2)

    def polynomials(self, offsets: Floats) -> Floats:
        """The Lagrange polynomials (offsets, K) of the nodes."""
        return lagrange(self.size, (2 * offsets - self.duration) / self.span)

    def matrix(self, offsets: Floats) -> Complexes:
        """Envelopes (offsets, K) of the basis, at times counted from the origin."""
        return self.chirp(offsets)[:, None] * times_complex(self.polynomials(offsets), self.tdi_filter())

    def tdi_filter(self) -> Complexes:
        """What TDI does to an envelope, beyond what it does to the carrier.

        Node values apply the TDI delays to the carrier alone. Delaying the envelope as well is linear and
        the same for every source, so it is done here, once, and costs the kernel nothing.
        """
        return np.einsum("jd,jdk->jk", *self.tdi_delays())

    def tdi_delays(self) -> tuple[Complexes, Floats]:
        """That filter's parts: the weight (K, delay) of each delay at each node, and the delays (K, delay, K)."""
        taps = polynomial.polymul([1, 1], [1, 0, -1])
        if self.tdi == 2:
            taps = polynomial.polymul(taps, [1, 0, 0, 0, -1])
        lags = ARM_TIME * np.arange(len(taps))
        weights = taps * np.exp(-2j * np.pi * np.outer(self.carrier_at(self.nodes()), lags))
        return weights / weights.sum(axis=1, keepdims=True), _delays(self.size, 2 * ARM_TIME / self.span, len(taps))
