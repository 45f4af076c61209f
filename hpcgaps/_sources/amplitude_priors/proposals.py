"""The one-dimensional proposals of `particles`. Divisions and square roots bound their speed, so they take few.

They use Student's distribution with two degrees of freedom, of density (1 + x²)^(−3/2), whose integral has an inverse.
"""

import math

from hpcgaps._jit import inline
from hpcgaps._simd import exp, log1p


@inline
def _student_share(x: float) -> float:
    """The integral of the density from 0 to x."""
    return x / math.sqrt(1 + x * x)


@inline
def _student_quantile(share: float) -> float:
    return share / math.sqrt(max((1 - share) * (1 + share), 1e-30))


@inline
def draw_strain(
    precision: float, variance: float, modulus: float, low: float, high: float, log_range: float, uniform: float
) -> tuple[float, float]:
    """Draw A for a likelihood that is Gaussian about `modulus`. Returns A, and the proposal's density in ln A.

    `variance` is 1 / `precision`, and `log_range` is ln(high / low). Amplitudes that the noise hides come from the
    prior, and the others from a Student distribution cut to the limits.
    """
    sigma = math.sqrt(variance)
    hidden = min(log1p(max(1.5 * sigma / low, 1e-6)), log_range)  # both their weight and their range in ln A
    loudness = (0.2 * precision * modulus * modulus) ** 2
    visible = 0.8 * (1 + loudness * loudness)
    choice = uniform * (hidden + visible)

    centre = min(max(modulus, low), high)
    sharpness = 0.8 * precision * (sigma + abs(modulus - centre))
    start, end = _student_share((low - centre) * sharpness), _student_share((high - centre) * sharpness)
    from_prior = low * exp(min(choice, hidden))
    share = start + (end - start) * max(choice - hidden, 0.0) / visible
    from_peak = centre + _student_quantile(share) / sharpness
    amplitude = min(max(from_prior if choice < hidden else from_peak, low), high)

    square = 1 + ((amplitude - centre) * sharpness) ** 2
    density = visible * amplitude * sharpness / (square * math.sqrt(square) * (end - start))
    density += 1.0 if amplitude <= low + max(1.5 * sigma, 1e-6 * low) else 0.0
    return amplitude, density / (hidden + visible)


@inline
def draw_angle(precision: float, uniform: float) -> tuple[float, float]:
    """Draw the phase about its best fit, in cycles, given its `precision` in radians. Returns it, and its density.

    The Student distribution is cut at half a cycle, where x² is `edge`.
    """
    edge, share = (precision + 1e-6) * (math.pi / 1.3) ** 2, 2 * uniform - 1
    square = 1 + edge * (1 - share) * (1 + share)
    root = math.sqrt(square)
    return share / (2 * root), square * root / (1 + edge)


@inline
def face_on_cap(strong: float, pull: float, determinant: float, snr_squared: float) -> tuple[float, float]:
    """The extent in cos ι of the orientations that look face-on from one side, and how much they matter.

    `strong` and `pull` are the precision and the squared data vector of the polarization that dominates there.
    """
    ratio = min(2.5 / math.sqrt(determinant / strong * (pull / (strong * strong) + 1 / strong)), 1.0)
    root = math.sqrt(ratio)
    shortfall = max(snr_squared - pull / strong, 0.0) / 6
    return 2 * root / (1 + root), 1 / (1 + shortfall * shortfall)
