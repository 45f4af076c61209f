"""This module holds the form that a narrow band's likelihood takes under every treatment of the gaps.

A band's signal is h(t) = Re[Σₖ zₖ Eₖ(t) exp(2πi f t)], with a carrier f in Hz, K basis envelopes E, and t in seconds
from the first sample. With z as its K real and then its K imaginary parts, h = B z for a real matrix B (sample, 2K).
Data d with the inverse covariance W then enter only through the projection b = BᵀW d and the Gram matrix G = BᵀW B.
z is in the data's units, b in their inverse, and G in their inverse square.

The functions at the end give rows of B, and sums over them, for the treatments that work in the time domain.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._data.panels import Panels
from hpcgaps._instrument.basis import Basis, gauss_rule
from hpcgaps._types import Complexes, Floats

Pairs = list[tuple[int, int]]
"""Each pair (i, j) numbers two bases whose G = B_iᵀ W B_j is wanted."""
ProjectionsAndGrams = tuple[list[Floats], list[Floats]]
"""This holds b for each basis, and G for each of the pairs."""


@dataclass(frozen=True)
class QuadraticLikelihood:
    """This is ln L = Σ over channels of bᵀz − ½ zᵀGz, relative to noise alone."""

    projection: Floats
    """This is b, of shape (channel, 2K)."""
    gram: Floats
    """This is G, of shape (channel, 2K, 2K)."""
    stationary: bool = False
    """If true, zᵀGz does not depend on the carrier's phase, which halves the work."""

    def without(self, envelope: Floats) -> "QuadraticLikelihood":
        """Return the likelihood of the data less the signal z = `envelope` (channel, 2K), which has b − G z."""
        return replace(self, projection=self.projection - (self.gram @ envelope[..., None])[..., 0])

    def stationary_if_within(self, tolerance: float, signal: Floats) -> "QuadraticLikelihood":
        """Drop the part of G that depends on the carrier's phase, if it is within `tolerance` of G in every channel.

        That part comes from the gaps' edges. What is kept is the mean of G over the phase, and the two are compared by
        their Frobenius norms. It is then rescaled so that z = `signal` (channel, 2K) keeps its SNR², zᵀGz.
        """
        (a, b), (c, d) = (np.split(half, 2, axis=2) for half in np.split(self.gram, 2, axis=1))
        kept = np.block([[a + d, b - c], [c - b, a + d]]) / 2
        widths = np.tile(np.sqrt(gauss_rule(a.shape[1])[1][0]), 2)  # the roots of the nodes' quadrature weights
        scale = np.outer(widths, widths)  # over which G is about a multiple of the identity
        left_out, whole = (np.linalg.norm(matrix / scale, axis=(1, 2)) for matrix in (self.gram - kept, kept))
        if (left_out > tolerance * whole).any():
            return self
        exact, rough = (np.vdot(signal, matrix @ signal[..., None]) for matrix in (self.gram, kept))
        return QuadraticLikelihood(self.projection, kept * (exact / rough if rough > 0 else 1), stationary=True)

    def of_channels(self, kept: list[bool]) -> "QuadraticLikelihood":
        """Return the likelihood with b and G set to zero in the channels that are not `kept`."""
        weights = np.array(kept, float)[:, None]
        return replace(self, projection=weights * self.projection, gram=weights[..., None] * self.gram)


def to_real(values: Complexes) -> Floats:
    """Turn complex values (…, K) into their real and then their imaginary parts (…, 2K)."""
    return np.concatenate([values.real, values.imag], axis=-1)


def to_complex(values: Floats) -> Complexes:
    """Undo `to_real`."""
    real, imaginary = np.split(values, 2, axis=-1)
    return real + 1j * imaginary


def real_form(hermitian: Complexes, symmetric: Complexes | float = 0.0) -> Floats:
    """Return the M (…, 2K, 2K) with to_real(x)ᵀ M to_real(y) = Re(xᴴ hermitian y + xᵀ symmetric y)."""
    plus, minus = hermitian + symmetric, hermitian - symmetric
    return np.block([[plus.real, -plus.imag], [minus.imag, minus.real]])


def panels_for(size: int, dt: float, *bases: Basis) -> Panels:
    """Return a quadrature rule over `size` samples that resolves the product of two signals from these `bases`."""
    return Panels(size, dt, 2 * max(basis.half_width for basis in bases), size * dt / bases[0].duration)


def project(panels: Panels, series: Floats, envelopes: Complexes, carrier: float) -> Floats:
    """Return Bᵀ series (2K), where B has the `envelopes` (offset, K) at `panels.offsets` and the `carrier` (Hz)."""
    return to_real((panels.weights(series, carrier) @ envelopes).conj())


def gram(
    panels: Panels, weight: Floats | None, left: tuple[Complexes, float], right: tuple[Complexes, float]
) -> Floats:
    """Return B_leftᵀ diag(weight) B_right, of shape (2K_left, 2K_right), for a `weight` (sample) or None for ones.

    Each side is its envelopes (offset, K) at `panels.offsets` and its carrier in Hz. A product of two real signals has
    one term at the difference of the carriers and one at their sum.
    """
    at_difference = panels.weights(weight, right[1] - left[1])
    at_sum = panels.weights(weight, right[1] + left[1])
    return real_form((left[0].conj().T * at_difference) @ right[0], (left[0].T * at_sum) @ right[0]) / 2


def samples(envelopes: Complexes, carrier: float, offsets: Floats) -> Floats:
    """Return the rows (offset, 2K) of B at the times `offsets` (s), given its `envelopes` (offset, K) there."""
    return to_real((envelopes * np.exp(2j * np.pi * (carrier * offsets % 1))[:, None]).conj())
