"""This module writes a narrow-band signal as a carrier times a smooth complex envelope.

The envelope is the polynomial through its values at K Gauss–Legendre nodes that span the data. So the response is
computed at K times only, and the signal is linear in these node values.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre, polynomial

from hpcgaps._instrument.constants import ARM_TIME, ASTRONOMICAL_UNIT, LIGHT_SPEED, ORBITAL_RATE, YEAR
from hpcgaps._types import Complexes, Floats

_AT_A_NODE = 1e-200  # replaces a distance of zero from a node, which then has all the weight but does not overflow
_DOPPLER = ASTRONOMICAL_UNIT * ORBITAL_RATE / LIGHT_SPEED  # v/c of the orbit around the Sun


def modulation_width(frequency: float) -> float:
    """Return how far, in Hz, the orbit spreads a line of this frequency to either side.

    That is the Doppler shift, plus four harmonics of a year for the antenna pattern, plus the few harmonics over which
    the Doppler sidebands trail off.
    """
    return _DOPPLER * frequency + (4 + 1.5 * (_DOPPLER * frequency * YEAR) ** (1 / 3)) / YEAR


def nodes_needed(half_width: float, span: float) -> int:
    """Return the K for a mismatch under 1e-7, in an envelope of frequencies within ±`half_width` Hz over `span` s."""
    phase = math.pi * half_width * span
    return 4 * math.ceil((phase + max(7, 1.9 * phase ** (1 / 3))) / 4)


def tdi_factor(frequency: Floats, tdi: float) -> Complexes:
    """Return (1 + D)(1 − D²), times 1 − D⁴ for TDI 2, where D = exp(−2πi f L/c) is the delay of one arm."""
    delay = np.exp(-2j * np.pi * frequency * ARM_TIME)
    return (1 + delay) * (1 - delay**2) * (1 - delay**4 if tdi == 2 else 1)


@functools.lru_cache(maxsize=64)
def gauss_rule(size: int) -> tuple[Floats, Floats]:
    """Return the K Gauss–Legendre nodes of [−1, 1], and the matrix from values there to Legendre coefficients."""
    nodes, weights = legendre.leggauss(size)
    return nodes, (np.arange(size) + 0.5)[:, None] * legendre.legvander(nodes, size - 1).T * weights


def lagrange(size: int, points: Floats) -> Floats:
    """Return the matrix (points, K) that interpolates from the K Gauss–Legendre nodes of [−1, 1] to `points`."""
    points = np.asarray(points, float)
    nodes, weights = gauss_rule(size)[0], _barycentric_weights(size)
    offsets = points[..., None] - nodes
    offsets[offsets == 0] = _AT_A_NODE
    terms = np.divide(weights, offsets, out=offsets)
    terms /= terms.sum(axis=-1, keepdims=True)
    return terms


@functools.lru_cache(maxsize=64)
def _barycentric_weights(size: int) -> Floats:
    """Return the weights (−1)ʲ √((1 − xⱼ²) wⱼ / 2) of barycentric interpolation, for the Gauss rule (xⱼ, wⱼ)."""
    nodes, to_coefficients = gauss_rule(size)
    return (-1) ** np.arange(size) * np.sqrt((1 - nodes**2) * to_coefficients[0])


def real_times_complex(real: Floats, other: Complexes) -> Complexes:
    """Return the product of a real matrix and a complex one, at half the cost of making both complex."""
    return (real @ np.ascontiguousarray(other).view(float)).view(complex)


@functools.lru_cache(maxsize=8)
def _delays(size: int, step: float, count: int) -> Floats:
    """Return the matrices (K, count, K) that delay node values by 0, 1, … `count` − 1 steps on [−1, 1]."""
    return np.stack([lagrange(size, gauss_rule(size)[0] - delay * step) for delay in range(count)], axis=1)


@dataclass(frozen=True)
class Basis:
    """A basis turns K node values z into the signal Re[(matrix(t − origin) @ z) · exp(2πi carrier (t − origin))].

    Times are in seconds and frequencies in Hz. The `offsets` of its methods are times since the origin.
    """

    origin: float  # the time of the first sample
    duration: float
    margin: float  # how far the nodes reach beyond either end of the data
    carrier: float  # the carrier's frequency at the middle of the data
    size: int  # K, the number of nodes
    tdi: float  # the TDI generation
    drift: float = 0.0  # the carrier's frequency derivative, which keeps K small for sources that chirp
    half_width: float = 0.0  # how far from `carrier` the frequency of a signal can be

    @property
    def span(self) -> float:
        return self.duration + 2 * self.margin

    @property
    def frequencies(self) -> Floats:
        """Return the lowest and the highest frequency that a signal can hold."""
        return self.carrier + self.half_width * np.array([-1, 1])

    def nodes(self) -> Floats:
        return self.origin + self.duration / 2 + self.span / 2 * gauss_rule(self.size)[0]

    def carrier_at(self, times: Floats | float) -> Floats | float:
        return self.carrier + self.drift * (times - self.origin - self.duration / 2)

    def chirp(self, offsets: Floats) -> Complexes:
        """Return the phasor exp(πi drift (t − middle of the data)²) by which the carrier drifts."""
        return np.exp(1j * np.pi * self.drift * (offsets - self.duration / 2) ** 2)

    def polynomials(self, offsets: Floats) -> Floats:
        """Return the Lagrange polynomials (offsets, K) of the nodes."""
        return lagrange(self.size, (2 * offsets - self.duration) / self.span)

    def matrix(self, offsets: Floats) -> Complexes:
        """Return the envelopes (offsets, K) of the basis functions, with the carrier's drift and the TDI filter."""
        return self.chirp(offsets)[:, None] * real_times_complex(self.polynomials(offsets), self.tdi_filter())

    def tdi_filter(self) -> Complexes:
        """Return the matrix (K, K) that applies the TDI delays to an envelope's node values.

        The response kernels apply the delays to the carrier alone. Delaying the envelope as well is linear and the same
        for every source, so it is done here, once, and costs the kernels nothing.
        """
        return np.einsum("jd,jdk->jk", *self.tdi_delays())

    def tdi_delays(self) -> tuple[Complexes, Floats]:
        """Return the terms of `tdi_filter`: the weights (K, delay) and the matrices (K, delay, K) of the delays."""
        taps = polynomial.polymul([1, 1], [1, 0, -1])
        if self.tdi == 2:
            taps = polynomial.polymul(taps, [1, 0, 0, 0, -1])
        lags = ARM_TIME * np.arange(len(taps))
        weights = taps * np.exp(-2j * np.pi * np.outer(self.carrier_at(self.nodes()), lags))
        return weights / weights.sum(axis=1, keepdims=True), _delays(self.size, 2 * ARM_TIME / self.span, len(taps))
