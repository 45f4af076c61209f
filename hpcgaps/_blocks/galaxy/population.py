"""The prior of a binary's position on the sky and of its drift, given its frequency and its amplitude.

The binaries belong to an isotropic part, or to three parts that are shaped like the Galaxy. The isotropic share is
sampled, so a population that is isotropic, or a lone source, is not drawn to the Galaxy. Most binaries lie within
degrees of the Galactic centre, and two that overlap in frequency often share their direction. An isotropic prior would
call that a rare chance, and take such a pair for one source.

A part's density on the sky is proportional to sech²(sin b / height) exp(concentration × cos θ), where b is the
galactic latitude and θ is the angle from the Galactic centre. Its distances are log-normal.

A chirp mass M gives an amplitude in proportion to M^(5/3) / distance, and a drift in proportion to M^(5/3). So a binary
too loud for the Galactic centre is near, and otherwise a louder one drifts faster. Three logarithms express this:
the `heaviness` ln (M / M☉)^(5/3), ln of the distance in kpc, and the `loudness`, which is the first less the second.
"""

import math

import numpy as np

from hpcgaps._blocks.galaxy.fdot_prior import RADIATIVE_SHARE, fdot_limits, free_density, is_given
from hpcgaps._instrument.constants import PARSEC
from hpcgaps._instrument.sky import EQUATORIAL_TO_ECLIPTIC, GALACTIC_TO_EQUATORIAL
from hpcgaps._instrument.source import physical_range, radiation_amplitude, radiation_drift
from hpcgaps._jit import inline, kernel
from hpcgaps._types import Floats

# The parts are those of a Galaxy whose centre is 8.5 kpc away. Its disc has a scale height of 0.3 kpc and a scale
# length of 2.5 kpc, and its bulge a standard deviation of 0.5 kpc. A concentration is one over a squared angle. The
# last two columns are the median distance in kpc of all stars in a part's directions, and the scatter of its logarithm.
_HEIGHTS, _CONCENTRATIONS, _DISTANCES, _DEPTHS = np.transpose(
    [
        (math.inf, 0.0, 2.5, 1.2),  # isotropic
        (0.3 / 4, 1.0, 6.5, 0.7),  # the disc around the Sun
        (0.3 / 8.5, (8.5 / 2.5) ** 2 / 2, 9.0, 0.4),  # the disc around the centre
        (math.inf, (8.5 / 0.5) ** 2, 8.5, 0.25),  # the bulge
    ]
).copy()
_LOG_DISTANCES = np.log(_DISTANCES)
PARTS = len(_HEIGHTS)
ISOTROPIC = np.eye(PARTS)[0]
"""The shares of a sky without a Galaxy."""
GALACTIC = np.array([0.0, 0.1, 0.6, 0.3])
"""The shares that describe all of that Galaxy's stars.

They are not sampled. Faint sources lie where the prior puts them, so a share that fell by chance would stay low.
"""

# The isotropic and the Galactic share have a beta prior of these weights, as if three isotropic sources had been seen.
# A few sources that lie in the Galactic plane by chance then change little, while a dozen near its centre decide.
_PRIOR_WEIGHTS = np.array([3.0, 0.1])
_SWEEPS = 20  # of the Gibbs sampler in one update, since a share that is near zero takes several to recover

CENTRE, AHEAD, POLE = (EQUATORIAL_TO_ECLIPTIC @ GALACTIC_TO_EQUATORIAL).T.copy()
"""The galactic axes, in the ecliptic frame."""

# A chirp mass exceeds the lightest by a log-normal amount. Its median and its 95th percentile, 0.59 M☉, are those of
# population syntheses above 1 mHz. The law is cut at the top of the ordinary range of fdot, which is 1.21 M☉.
_LIGHTEST, _MEDIAN_MASS = 0.17, 0.23
_MASS_SCATTER = math.log((0.59 - _LIGHTEST) / (_MEDIAN_MASS - _LIGHTEST)) / 1.645
_UNIT_DRIFT, _UNIT_AMPLITUDE = radiation_drift(1.0, 1.0), radiation_amplitude(1.0, 1.0, 1000 * PARSEC)  # at 1 Hz
_HEAVINESSES = 5 / 3 * math.log(_LIGHTEST), math.log(physical_range(1.0)[1] / _UNIT_DRIFT)

# Loudnesses are held within these limits. They are those of the lightest pair at 80 kpc, and the heaviest at 10 pc.
_QUIETEST, _LOUDEST, _TABLE_STEP = -7.35, 4.95, 0.01
_TYPICAL_MASSES = 0.21, 0.65  # about the medians of the binaries that are too faint, and too loud, for the centre


@inline
def _mass_density(heaviness: float) -> float:
    """Return the share of the binaries per unit of heaviness, before the law is cut."""
    mass = math.exp(0.6 * heaviness)
    pull = math.log((mass - _LIGHTEST) / (_MEDIAN_MASS - _LIGHTEST)) / _MASS_SCATTER
    return 0.6 * mass / (mass - _LIGHTEST) * math.exp(-0.5 * pull * pull) / (math.sqrt(2 * math.pi) * _MASS_SCATTER)


def _sky_normalisations() -> Floats:
    """Return one over each part's integral on the sphere. That over the galactic longitude is a Bessel function."""
    sines = (np.arange(4000)[:, None] + 0.5) / 4000
    rings = np.exp(-_CONCENTRATIONS) * np.i0(_CONCENTRATIONS * np.sqrt(1 - sines**2)) / np.cosh(sines / _HEIGHTS) ** 2
    return 1 / (4 * np.pi * rings.mean(axis=0))


def _abundances() -> Floats:
    """Return a table (loudness, part) of the density of the loudness in each part, times √2π."""
    edges = np.interp(np.linspace(0, 1, 101) ** 2, (0, 1), _HEAVINESSES)  # closest where the law rises steeply
    middles = (edges[1:] + edges[:-1]) / 2
    shares = np.diff(edges) * [_mass_density(heaviness) for heaviness in middles]
    loudnesses = np.arange(_QUIETEST, _LOUDEST + 1.5 * _TABLE_STEP, _TABLE_STEP)
    pulls = (middles - loudnesses[:, None, None] - _LOG_DISTANCES[:, None]) / _DEPTHS[:, None]
    return np.exp(-0.5 * pulls**2) @ shares / _DEPTHS


_SKY_NORMS, _ABUNDANCES = _sky_normalisations(), _abundances()


@inline
def _loudness(frequency: float, amplitude: float) -> float:
    return min(max(math.log(amplitude / _UNIT_AMPLITUDE) - 2 / 3 * math.log(frequency), _QUIETEST), _LOUDEST)


@inline
def _abundance(part: int, loudness: float) -> float:
    place = (loudness - _QUIETEST) / _TABLE_STEP
    row = int(place)
    return _ABUNDANCES[row, part] + (place - row) * (_ABUNDANCES[row + 1, part] - _ABUNDANCES[row, part])


@inline
def galactic_direction(point: Floats) -> tuple[float, float, float]:
    """Return the components of a point's direction along the three galactic axes."""
    x, y, z = math.cos(point[2]) * math.cos(point[3]), math.cos(point[2]) * math.sin(point[3]), math.sin(point[2])
    return (
        x * CENTRE[0] + y * CENTRE[1] + z * CENTRE[2],
        x * AHEAD[0] + y * AHEAD[1] + z * AHEAD[2],
        x * POLE[0] + y * POLE[1] + z * POLE[2],
    )


@inline
def density_of_point(shares: Floats, fdot_settings: Floats, point: Floats, amplitude: float) -> float:
    """Return the density, per Hz/s and steradian, of the fdot and the position in `point`, within fdot's limits."""
    frequency, fdot = point[0], point[1]
    inward, _, height = galactic_direction(point)
    loudness, free = _loudness(frequency, amplitude), free_density(fdot_settings, frequency, fdot)
    heaviness, radiative = 0.0, 0.0
    if fdot > 0 and not is_given(fdot_settings):
        heaviness = math.log(fdot / _UNIT_DRIFT) - 11 / 3 * math.log(frequency)
        if _HEAVINESSES[0] + 1e-9 < heaviness < _HEAVINESSES[1]:
            radiative = RADIATIVE_SHARE * _mass_density(heaviness) / fdot
    total = of_this_loudness = 0.0
    for part in range(PARTS):
        abundance, pull = _abundance(part, loudness), (heaviness - loudness - _LOG_DISTANCES[part]) / _DEPTHS[part]
        in_fdot = free * abundance + radiative * math.exp(-0.5 * pull * pull) / _DEPTHS[part]
        on_the_sky = _SKY_NORMS[part] * math.exp(-_CONCENTRATIONS[part] * (1 - inward))
        if _HEIGHTS[part] < math.inf:
            on_the_sky /= math.cosh(height / _HEIGHTS[part]) ** 2
        total += shares[part] * on_the_sky * in_fdot
        of_this_loudness += shares[part] * abundance
    return total / of_this_loudness


@inline
def usual_fdot(fdot_settings: Floats, frequency: float, amplitude: float) -> tuple[float, float]:
    """Return roughly the middle and the standard deviation of fdot's prior at this amplitude, to shape proposals."""
    if is_given(fdot_settings):
        lowest, top, _ = fdot_limits(fdot_settings, frequency)
        return (lowest + top) / 2, (top - lowest) / math.sqrt(12)
    root = np.cbrt(frequency)
    if_at_the_centre = _DISTANCES[-1] * amplitude / (_UNIT_AMPLITUDE * root * root)
    lightest, heaviest = _TYPICAL_MASSES[0] ** (5 / 3), _TYPICAL_MASSES[1] ** (5 / 3)
    middle = _UNIT_DRIFT * frequency**3 * root * root * min(max(if_at_the_centre, lightest), heaviest)
    return middle, middle / 2


def draw_shares(
    shares: Floats, fdot_settings: Floats, points: Floats, amplitudes: Floats, random: np.random.Generator
) -> Floats:
    """Update the parts' `shares`, given the sources' points (source, 4) and their strain amplitudes.

    A sweep draws whether each source is of the isotropic population or of the Galaxy's. Its prior chance to be of one
    is that one's share times its abundance at the source's loudness, over the sum of both. An exponential variable for
    each source, with that sum as its rate, takes the denominator away. The two shares are then gamma variables.
    """
    populations, pair = np.array([ISOTROPIC, GALACTIC]), np.array([shares[0], shares[1:].sum()])
    densities, abundances = np.empty((2, len(points), 2))
    _fill_by_population(populations, fdot_settings, np.ascontiguousarray(points), amplitudes, densities, abundances)
    for _ in range(_SWEEPS):
        odds = pair * abundances * densities
        galactic = np.count_nonzero(random.random(len(points)) * odds.sum(axis=1) > odds[:, 0])
        rates = abundances @ pair * random.gamma(_PRIOR_WEIGHTS.sum())
        exposures = random.standard_exponential(len(points)) / rates @ abundances
        pair = random.gamma(_PRIOR_WEIGHTS + np.array([len(points) - galactic, galactic])) / (1 + exposures)
        pair /= pair.sum()
    return pair @ populations


@kernel("void(f8[:, ::1], f8[::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1])")
def _fill_by_population(
    populations: Floats,
    fdot_settings: Floats,
    points: Floats,
    amplitudes: Floats,
    densities: Floats,
    abundances: Floats,
) -> None:
    """Fill in each source's `density_of_point` and abundance (source, population), for rows of the parts' shares."""
    abundances[:] = 0
    for source in range(len(points)):
        loudness = _loudness(points[source, 0], amplitudes[source])
        for index, shares in enumerate(populations):
            densities[source, index] = density_of_point(shares, fdot_settings, points[source], amplitudes[source])
            for part in range(PARTS):
                abundances[source, index] += shares[part] * _abundance(part, loudness)
