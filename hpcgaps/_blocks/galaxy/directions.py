"""A proposal of positions on the sky that is roughly their prior, as pieces of compiled kernels.

Where the data leave a source several modes, the prior decides between them. This proposal reaches the modes in the
Galaxy even if no peak of the F-statistic marks them. In each of its parts, the sine of the galactic latitude and the
galactic longitude are independent, and have Laplace distributions that are cut at their limits.
"""

import math

import numpy as np

from hpcgaps._blocks.galaxy.population import AHEAD, CENTRE, POLE, galactic_direction
from hpcgaps._jit import inline
from hpcgaps._types import Floats

# Each part's share, and its scales in the sine of the latitude and in the longitude (rad).
_SHARES, _HEIGHTS, _WIDTHS = np.transpose(
    [
        (0.25, 0.045, 0.06),  # the bulge
        (0.25, 0.03, 0.4),  # the inner disc
        (0.3, 0.06, 10.0),  # the whole plane
        (0.2, 10.0, 10.0),  # nearly isotropic
    ]
).copy()


@inline
def _draw_laplace(scale: float, limit: float, random: np.random.Generator) -> float:
    signed = 2 * random.random() - 1
    return math.copysign(scale * math.log1p(abs(signed) * math.expm1(-limit / scale)), signed)


@inline
def _laplace_density(scale: float, limit: float, value: float) -> float:
    return math.exp(-abs(value) / scale) / (-2 * scale * math.expm1(-limit / scale))


@inline
def draw_direction(point: Floats, random: np.random.Generator) -> None:
    """Give the `point` a new ecliptic latitude and longitude."""
    part, chance = 0, random.random()
    while part < len(_SHARES) - 1 and chance > _SHARES[part]:
        part, chance = part + 1, chance - _SHARES[part]
    up, along = _draw_laplace(_HEIGHTS[part], 1.0, random), _draw_laplace(_WIDTHS[part], math.pi, random)
    inward, ahead = math.sqrt(1 - up * up) * math.cos(along), math.sqrt(1 - up * up) * math.sin(along)
    x = inward * CENTRE[0] + ahead * AHEAD[0] + up * POLE[0]
    y = inward * CENTRE[1] + ahead * AHEAD[1] + up * POLE[1]
    z = inward * CENTRE[2] + ahead * AHEAD[2] + up * POLE[2]
    point[2], point[3] = math.atan2(z, math.hypot(x, y)), math.atan2(y, x)


@inline
def density_of_direction(point: Floats) -> float:
    """Return the density of `draw_direction`, per unit of ecliptic latitude and of longitude."""
    inward, ahead, up = galactic_direction(point)
    along, total = math.atan2(ahead, inward), 0.0
    for part in range(len(_SHARES)):
        density = _laplace_density(_HEIGHTS[part], 1.0, up) * _laplace_density(_WIDTHS[part], math.pi, along)
        total += _SHARES[part] * density
    return total * math.cos(point[2])
