"""What a band's likelihood needs to know of the data, whichever way the gaps are treated.

Weighted sums of basis functions over the samples, for the methods that work in the time domain.
"""

from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._data.panels import Panels
from hpcgaps._instrument.basis import Basis, gauss_rule
from hpcgaps._types import Complexes, Floats

Pairs = list[tuple[int, int]]
Reduced = tuple[list[Floats], list[Floats]]
"""b for each basis, and G for each pair of them."""


@dataclass(frozen=True)
class QuadraticLikelihood:
    """ln L = Σ over channels of bᵀz − ½ zᵀGz, relative to noise alone.

    z holds an envelope's K real parts and then its K imaginary parts.
    """

    projection: Floats
    """b, of shape (channel, 2K)."""
    gram: Floats
    """G, of shape (channel, 2K, 2K)."""
    stationary: bool = False
    """Whether zᵀGz ignores the carrier's phase, which halves the work."""

    def without(self, envelope: Floats) -> "QuadraticLikelihood":
        """The reduction of the data less the signal of `envelope` (channel, 2K)."""
        return replace(self, projection=self.projection - (self.gram @ envelope[..., None])[..., 0])

    def stationary_if_within(self, tolerance: float, signal: Floats) -> "QuadraticLikelihood":
        """Without the part of G that depends on the carrier's phase, if that is under this share of G.

        That part comes from the gaps' edges. The rest is rescaled so that the `signal` keeps its SNR.
        """
        (a, b), (c, d) = (np.split(half, 2, axis=2) for half in np.split(self.gram, 2, axis=1))
        kept = np.block([[a + d, b - c], [c - b, a + d]]) / 2
        size = a.shape[1]
        widths = np.tile(np.sqrt(gauss_rule(size)[1][0]), 2)  # in which G is about a multiple of one
        left_out, whole = (
            np.linalg.norm(own / np.outer(widths, widths), axis=(1, 2)) for own in (self.gram - kept, kept)
        )
        if (left_out > tolerance * whole).any():
            return self
        exact, rough = (np.vdot(signal, own @ signal[..., None]) for own in (self.gram, kept))
        return QuadraticLikelihood(self.projection, kept * (exact / rough if rough > 0 else 1), stationary=True)

    def of_channels(self, kept: list[bool]) -> "QuadraticLikelihood":
        """The same with no weight on the others."""
        weights = np.array(kept, float)[:, None]
        return replace(self, projection=weights * self.projection, gram=weights[..., None] * self.gram)


def to_real(values: Complexes) -> Floats:
    """Real parts and then imaginary parts, along the last axis."""
    return np.concatenate([values.real, values.imag], axis=-1)


def to_complex(values: Floats) -> Complexes:
    real, imaginary = np.split(values, 2, axis=-1)
    return real + 1j * imaginary


def real_form(hermitian: Complexes, symmetric: Complexes | float = 0.0) -> Floats:
    """The matrix of Re(xᴴ hermitian y + xᵀ symmetric y), in terms of `to_real` of x and y."""
    plus, minus = hermitian + symmetric, hermitian - symmetric
    return np.block([[plus.real, -plus.imag], [minus.imag, minus.real]])


def panels_for(size: int, dt: float, *bases: Basis) -> Panels:
    """Panels that resolve the product of two signals from these bases."""
    return Panels(size, dt, 2 * max(basis.half_width for basis in bases), size * dt / bases[0].duration)


def project(panels: Panels, series: Floats, envelopes: Complexes, carrier: float) -> Floats:
    """Bᵀ series, where B has the `envelopes` (offset, K) on the `carrier`."""
    return to_real((panels.weights(series, carrier) @ envelopes).conj())


def gram(
    panels: Panels, weight: Floats | None, left: tuple[Complexes, float], right: tuple[Complexes, float]
) -> Floats:
    """B_leftᵀ diag(weight) B_right, each side given as envelopes (offset, K) and a carrier. None is all ones."""
    beat = panels.weights(weight, right[1] - left[1])
    double = panels.weights(weight, right[1] + left[1])
    return real_form((left[0].conj().T * beat) @ right[0], (left[0].T * double) @ right[0]) / 2


def samples(envelopes: Complexes, carrier: float, offsets: Floats) -> Floats:
    """The rows of B at `offsets`, where it has these envelopes."""
    return to_real((envelopes * np.exp(2j * np.pi * (carrier * offsets % 1))[:, None]).conj())
