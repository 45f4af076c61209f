"""The prior of a binary's position on the sky: a mixture of an isotropic part and parts shaped like the Galaxy.

Most binaries lie within degrees of the Galactic centre, so two that overlap in frequency often share their direction.
An isotropic prior would call that a rare chance, and take such a pair for one source. The parts' shares are sampled, so
a population that is isotropic, or a lone source, is not drawn to the Galaxy.

A part's density is proportional to exp(−|sin b| / height + concentration × cos θ), where b is the galactic latitude and
θ is the angle from the Galactic centre.
"""

import math

import numpy as np

from hpcgaps._instrument.sky import EQUATORIAL_TO_ECLIPTIC, GALACTIC_TO_EQUATORIAL, unit_vector
from hpcgaps._jit import inline
from hpcgaps._types import Floats

# The angles are those of a Galaxy whose centre is 8.5 kpc away. Its disc has a scale height of 0.3 kpc and a scale
# length of 2.5 kpc, and its bulge a standard deviation of 0.5 kpc. A concentration is one over a squared angle.
_HEIGHTS, _CONCENTRATIONS = np.transpose(
    [
        (math.inf, 0.0),  # isotropic
        (0.3 / 2, 1.0),  # the disc within a few kpc of the Sun
        (0.3 / 8.5, (8.5 / 2.5) ** 2),  # the disc around the centre
        (math.inf, (8.5 / 0.5) ** 2),  # the bulge
    ]
).copy()
PARTS = len(_HEIGHTS)
ISOTROPIC = np.eye(PARTS)[0]
"""The shares of a sky without a Galaxy."""

# The shares have a Dirichlet prior of these weights, as if three isotropic sources had been seen. A few sources that
# lie in the Galactic plane by chance then change little, while a dozen near its centre decide.
_PRIOR_WEIGHTS = np.array([3.0, 0.03, 0.03, 0.03])
_SWEEPS = 20  # of the Gibbs sampler in one update, since a share that is near zero takes several to recover

_CENTRE, _, _POLE = (EQUATORIAL_TO_ECLIPTIC @ GALACTIC_TO_EQUATORIAL).T.copy()


def _normalisations() -> Floats:
    """Return one over each part's integral on the sphere. That over the galactic longitude is a Bessel function."""
    sines = (np.arange(4000)[:, None] + 0.5) / 4000
    rings = np.exp(-sines / _HEIGHTS - _CONCENTRATIONS) * np.i0(_CONCENTRATIONS * np.sqrt(1 - sines**2))
    return 1 / (4 * np.pi * rings.mean(axis=0))


_NORMS = _normalisations()


@inline
def sky_density(shares: Floats, latitude: float, longitude: float) -> float:
    """Return the mixture's density per steradian at this ecliptic position."""
    x, y, z = math.cos(latitude) * math.cos(longitude), math.cos(latitude) * math.sin(longitude), math.sin(latitude)
    height = abs(x * _POLE[0] + y * _POLE[1] + z * _POLE[2])
    from_centre = 1 - (x * _CENTRE[0] + y * _CENTRE[1] + z * _CENTRE[2])
    total = 0.0
    for part in range(PARTS):
        total += shares[part] * _NORMS[part] * math.exp(-height / _HEIGHTS[part] - _CONCENTRATIONS[part] * from_centre)
    return total


def draw_sky_shares(shares: Floats, positions: Floats, random: np.random.Generator) -> Floats:
    """Update the parts' `shares`, given the sources' ecliptic latitudes and longitudes (source, 2).

    A sweep draws the part that each source belongs to, and then the shares from their Dirichlet conditional.
    """
    directions = unit_vector(*positions.T)
    exponents = np.outer(np.abs(directions @ _POLE), 1 / _HEIGHTS) + np.outer(1 - directions @ _CENTRE, _CONCENTRATIONS)
    densities = _NORMS * np.exp(-exponents)
    for _ in range(_SWEEPS):
        cumulative = np.cumsum(shares * densities, axis=1)
        parts = (cumulative < random.random((len(positions), 1)) * cumulative[:, -1:]).sum(axis=1)
        shares = random.dirichlet(_PRIOR_WEIGHTS + np.bincount(parts, minlength=PARTS))
    return shares
