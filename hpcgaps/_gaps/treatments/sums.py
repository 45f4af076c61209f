"""Weighted sums of basis functions over the samples, for the methods that work in the time domain."""

import numpy as np

from hpcgaps._data.panels import Panels
from hpcgaps._gaps.reduction import real_form, to_real
from hpcgaps._lisa.basis import Basis
from hpcgaps._types import Complexes, Floats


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
