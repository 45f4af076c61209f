"""The inner products that give one source's likelihood in a tile, as pieces of compiled kernels.

Arrays are (block, channel, row × LANES), for blocks of LANES times. The rows of `data` are the real and imaginary parts
of `StripData.residual`, and its weight. Those of a `wave`, which `fill_wave` makes, are the real and imaginary parts of
the right-handed and then of the left-handed wave. `right` and `left` are the complex amplitudes of those two.
"""

from typing import NamedTuple

import numpy as np

from hpcgaps._instrument.response import LANES, in_blocks
from hpcgaps._jit import inline
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Floats


class Fit(NamedTuple):
    """The b and the Hermitian G of ln L = Re(aᴴb) − ½ aᴴGa, for the amplitudes a = (right, left) of one wave."""

    b0: complex
    b1: complex
    g00: float
    g11: float
    g01: complex


def packed(data: StripData) -> Floats:
    """Return a strip's data in the kernels' layout."""
    return in_blocks(np.stack([data.residual.real, data.residual.imag, data.weight], axis=1))


def unpacked(data: Floats) -> StripData:
    """Return the strip's data that `packed` has laid out."""
    rows = np.moveaxis(data.reshape(*data.shape[:2], 3, LANES), 0, 2).reshape(data.shape[1], 3, -1)
    return StripData(rows[:, 0] + 1j * rows[:, 1], rows[:, 2])


@inline
def fit_of(data: Floats, wave: Floats) -> Fit:
    n = LANES
    b0_re = b0_im = b1_re = b1_im = g00 = g11 = g01_re = g01_im = 0.0
    for block in range(wave.shape[0]):
        for channel in range(wave.shape[1]):
            for w in range(n):
                p, q = wave[block, channel, w], wave[block, channel, n + w]
                r, s = wave[block, channel, 2 * n + w], wave[block, channel, 3 * n + w]
                x, y, weight = data[block, channel, w], data[block, channel, n + w], data[block, channel, 2 * n + w]
                b0_re += p * x + q * y
                b0_im += p * y - q * x
                b1_re += r * x + s * y
                b1_im += r * y - s * x
                g00 += weight * (p * p + q * q)
                g11 += weight * (r * r + s * s)
                g01_re += weight * (p * r + q * s)
                g01_im += weight * (p * s - q * r)
    return Fit(complex(b0_re, b0_im), complex(b1_re, b1_im), g00, g11, complex(g01_re, g01_im))


@inline
def subtract(data: Floats, wave: Floats, right: complex, left: complex) -> None:
    """Subtract a wave with these amplitudes from the residual in `data`, in place."""
    n = LANES
    for block in range(wave.shape[0]):
        for channel in range(wave.shape[1]):
            for w in range(n):
                p, q = wave[block, channel, w], wave[block, channel, n + w]
                r, s = wave[block, channel, 2 * n + w], wave[block, channel, 3 * n + w]
                weight = data[block, channel, 2 * n + w]
                data[block, channel, w] -= weight * (right.real * p - right.imag * q + left.real * r - left.imag * s)
                data[block, channel, n + w] -= weight * (
                    right.real * q + right.imag * p + left.real * s + left.imag * r
                )


@inline
def cross(data: Floats, first: Floats, second: Floats, row: int, column: int) -> complex:
    """Return the inner product of polarization `row` of the first wave with polarization `column` of the second."""
    n, real, imaginary = LANES, 0.0, 0.0
    i, j = 2 * n * (row > 0), 2 * n * (column > 0)
    for block in range(first.shape[0]):
        for channel in range(first.shape[1]):
            for w in range(n):
                p, q = first[block, channel, i + w], first[block, channel, i + n + w]
                r, s = second[block, channel, j + w], second[block, channel, j + n + w]
                real += data[block, channel, 2 * n + w] * (p * r + q * s)
                imaginary += data[block, channel, 2 * n + w] * (p * s - q * r)
    return complex(real, imaginary)


@inline
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag


@inline
def snr_squared(fit: Fit, right: complex, left: complex) -> float:
    return fit.g00 * squared(right) + fit.g11 * squared(left) + 2 * (right.conjugate() * fit.g01 * left).real


@inline
def projection(fit: Fit, right: complex, left: complex) -> complex:
    """Return aᴴb. Turning both amplitudes by its phase fits them best."""
    return right.conjugate() * fit.b0 + left.conjugate() * fit.b1


@inline
def log_likelihood(fit: Fit, right: complex, left: complex) -> float:
    return projection(fit, right, left).real - 0.5 * snr_squared(fit, right, left)


@inline
def restored(fit: Fit, right: complex, left: complex) -> Fit:
    """Return the fit as it was before its wave, with these amplitudes, was subtracted from the data."""
    b0, b1, g00, g11, g01 = fit
    return Fit(b0 + g00 * right + g01 * left, b1 + g01.conjugate() * right + g11 * left, g00, g11, g01)


@inline
def solve(fit: Fit, b0: complex, b1: complex) -> tuple[complex, complex]:
    """Return G⁻¹b, for the fit's G and this b."""
    inverse = 1 / (fit.g00 * fit.g11 - squared(fit.g01))
    return (fit.g11 * b0 - fit.g01 * b1) * inverse, (fit.g00 * b1 - fit.g01.conjugate() * b0) * inverse
