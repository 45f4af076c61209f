"""The proposal for a source's amplitudes, which is near their conditional posterior.

It is the likelihood's Gaussian, but for the weaker polarization. Isotropic orientations give that a density |a|^(−3/2),
whose peak at zero is a face-on orbit, so a part of the draws has this shape.
"""

import math

import numpy as np

from hpcgaps._jit import inline, subroutine
from hpcgaps._search.blind.products import Fit, solve, squared

_PEAK_RADIUS = 1.5  # standard deviations
_PEAK_SHARE = 0.6  # where the likelihood is centred on it


@inline
def _shape(fit: Fit) -> tuple[bool, complex, complex, float, float, complex, float]:
    """Whether the left is the weaker. Its mean and the other's, its marginal precision and the other's conditional
    one, the other's slope against it, and the share of the peak.
    """
    right, left = solve(fit, fit[0], fit[1])
    determinant = fit[2] * fit[3] - squared(fit[4])
    left_is_weaker = squared(left) * fit[3] < squared(right) * fit[2]
    if left_is_weaker:
        weak, strong, conditional, coupling = left, right, fit[2], fit[4]
    else:
        weak, strong, conditional, coupling = right, left, fit[3], fit[4].conjugate()
    marginal = determinant / conditional
    distance = max(math.sqrt(squared(weak) * marginal) - _PEAK_RADIUS / 2, 0.0)
    share = _PEAK_SHARE * math.exp(-0.5 * distance * distance)
    return left_is_weaker, weak, strong, marginal, conditional, coupling * (-1 / conditional), share


@inline
def _normal(precision: float, random: np.random.Generator) -> complex:
    return complex(random.standard_normal(), random.standard_normal()) * (1 / math.sqrt(precision))


@subroutine
def draw_amplitudes(fit: Fit, random: np.random.Generator) -> tuple[complex, complex]:
    left_is_weaker, weak_mean, strong_mean, marginal, conditional, slope, share = _shape(fit)
    if random.random() < share:
        radius = _PEAK_RADIUS / math.sqrt(marginal) * (1 - random.random()) ** 2
        angle = 2 * math.pi * random.random()
        weak = complex(radius * math.cos(angle), radius * math.sin(angle))
    else:
        weak = weak_mean + _normal(marginal, random)
    strong = strong_mean + slope * (weak - weak_mean) + _normal(conditional, random)
    return (strong, weak) if left_is_weaker else (weak, strong)


@subroutine
def log_density_of_amplitudes(fit: Fit, right: complex, left: complex) -> float:
    left_is_weaker, weak_mean, strong_mean, marginal, conditional, slope, share = _shape(fit)
    weak, strong = (left, right) if left_is_weaker else (right, left)
    of_weak = math.log((1 - share) * marginal / (2 * math.pi)) - 0.5 * marginal * squared(weak - weak_mean)
    radius = math.sqrt(squared(weak) * marginal)
    if radius < _PEAK_RADIUS and share > 0:
        of_weak = np.logaddexp(
            of_weak, math.log(share * marginal / (4 * math.pi * math.sqrt(_PEAK_RADIUS * radius**3)))
        )
    off = strong - strong_mean - slope * (weak - weak_mean)
    return of_weak + math.log(conditional / (2 * math.pi)) - 0.5 * conditional * squared(off)
