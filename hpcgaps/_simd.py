"""This module gives kernels elementary functions without a branch or a call, so that loops over them use SIMD."""

import math

import numpy as np

from hpcgaps._jit import inline

_LN2 = math.log(2)
_MANTISSA_BITS = 52  # of a float64
_EXPONENT_BIAS = 1023
_BITS_OF_SQRT_HALF = 0x3FE6A09E667F3BCD
_INTEGER_MAKER = 1.5 * 2**_MANTISSA_BITS  # adding it leaves a number's nearest integer in the lowest bits


@inline
def turn(cycles: float) -> tuple[float, float]:
    """Return cos and sin of 2π × cycles, to 1e-12, from Taylor series of a quarter of the angle, doubled twice."""
    x = (cycles - np.rint(cycles)) * (math.pi / 2)
    xx = x * x
    sine = 1 / 362880 + xx * (-1 / 39916800 + xx * (1 / 6227020800))
    sine = x * (1 + xx * (-1 / 6 + xx * (1 / 120 + xx * (-1 / 5040 + xx * sine))))
    cosine = 1 / 40320 + xx * (-1 / 3628800 + xx * (1 / 479001600))
    cosine = 1 + xx * (-1 / 2 + xx * (1 / 24 + xx * (-1 / 720 + xx * cosine)))
    cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine
    return 1 - 2 * sine * sine, 2 * sine * cosine


@inline
def exp(x: float) -> float:
    """Return eˣ = 2ⁿ eʸ to a relative 1e-8, from the Taylor series of eʸ, for x ≤ 700. Below −700, return e⁻⁷⁰⁰."""
    x = max(x, -700.0)
    halvings = np.rint(x / _LN2)
    y = x - halvings * _LN2
    series = 1 / 24 + y * (1 / 120 + y * (1 / 720 + y * (1 / 5040)))
    series = 1 + y * (1 + y * (1 / 2 + y * (1 / 6 + y * series)))
    exponent = np.float64(halvings + _INTEGER_MAKER).view(np.int64) + _EXPONENT_BIAS
    return float(series * np.int64(exponent << _MANTISSA_BITS).view(np.float64))


@inline
def log1p(x: float) -> float:
    """Return ln(1 + x) to a relative 1e-8, for x above 1e-7.

    With 1 + x = 2ⁿ m and m between √½ and √2, it is n ln 2 + 2 artanh((m − 1) / (m + 1)), summed as a series.
    """
    bits = np.float64(1 + x).view(np.int64)
    exponent = (bits - _BITS_OF_SQRT_HALF) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    y = (mantissa - 1) / (mantissa + 1)
    yy = y * y
    series = 2 * y * (1 + yy * (1 / 3 + yy * (1 / 5 + yy * (1 / 7 + yy * (1 / 9)))))
    return float(series + _LN2 * np.int32(exponent))
