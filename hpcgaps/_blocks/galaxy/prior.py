"""The prior of the Galaxy's binaries: a Poisson process.

Sources are uniform in frequency within a cell, and isotropic in orientation. population.py gives their
positions and drifts. Their number above an amplitude A falls as A^(−slope). Those whose strength √(|a+|² + |a×|²) is
under a floor count as noise. The rate and the slope have Gibbs steps of their own, for each region of frequency.
"""

import math

import numpy as np

from hpcgaps._blocks.galaxy.fdot_prior import fdot_limits, fdot_settings
from hpcgaps._blocks.galaxy.population import ISOTROPIC, density_of_point, usual_fdot
from hpcgaps._blocks.galaxy.products import squared
from hpcgaps._blocks.galaxy.tiles import Tile
from hpcgaps._jit import inline
from hpcgaps._types import Floats, Ints

FLOOR_SNR = 3.0
"""The SNR of a source at the floor, in an average direction.

Nobody can find so faint a source. But noise lifts some of them to an SNR of 7, and others pull a neighbour's fit.
A prior without them would make both the probabilities and the errors too confident.
"""
DISTINCT_SNR = 6.0
"""The SNR from which a source begins to stand out of the noise's peaks. Such sources are counted, and moved more."""

# A prior is an array with these indices, so that kernels can read it. The first three are a `Tile`'s edges. The next
# three are followed by their values in the tile's last cell. SCALE is the rate times the slope's entry in _NORMS.
LOW, SPLIT, HIGH, FLOOR, SLOPE, SCALE = 0, 1, 2, 3, 5, 7
# Only a named binary has a range of A, a LEAD from the epoch at which LOW and HIGH hold, and four flags for the
# columns of its point that are HELD. The `fdot_settings` begin at FDOT, and the shares of the sky's parts at SKY.
AMPLITUDES, LEAD, HELD, FDOT, SKY = 9, 11, 12, 16, 19

SLOPES = np.geomspace(0.25, 4, 49)
"""The slopes that the prior allows, all equally likely. They enclose 1 for a disc and 3 for a uniform ball."""

_COSINES = (np.arange(1000) + 0.5) / 1000  # of the inclination, for the midpoint rule
_STRENGTHS = np.sqrt(1 + 6 * _COSINES**2 + _COSINES**4)  # a source's strength over its A
_MEAN_STRENGTH = _STRENGTHS.mean()
_NORMS = SLOPES / np.mean(_STRENGTHS ** SLOPES[:, None], axis=1)  # make the density above the floor integrate to 1
_RATE_SHAPE, _RATE_BINS = 0.5, 5.0  # the rate's gamma prior, which weighs no more than half a source in five bins


def tile_priors(
    tiles: list[Tile], floors: Floats, rates: Floats, slopes: Ints, sky_shares: Floats, duration: float
) -> Floats:
    """Return a prior for each tile, from each cell's floor, its rate of sources per hertz, and its index in SLOPES."""
    cells = np.array([tile.cells for tile in tiles], int).reshape(-1, 2)
    edges = np.reshape([(tile.low, tile.split, tile.high) for tile in tiles], (-1, 3))
    amplitudes = floors[cells], SLOPES[slopes[cells]], rates[cells] * _NORMS[slopes[cells]]
    unnamed = [0, np.inf, 0, 0, 0, 0, 0]
    return np.hstack([edges, *amplitudes, [[*unnamed, *fdot_settings(duration, t.fdots), *sky_shares] for t in tiles]])


def named_prior(
    frequencies: Floats, fdots: Floats, amplitudes: tuple[float, float], lead: float, held: list[bool]
) -> Floats:
    """Return a prior that is isotropic, and flat in these ranges of frequency, fdot and ln A. Its floor is unset.

    The frequencies hold `lead` seconds before the middle of the data. `held` flags the columns that must not move.
    """
    prior = np.zeros(SKY + len(ISOTROPIC))
    prior[[LOW, SPLIT, HIGH]], prior[SCALE : SCALE + 2] = frequencies[[0, 1, 1]], 1
    prior[AMPLITUDES:] = *amplitudes, lead, *held, *fdots, 0, *ISOTROPIC
    return prior


def cut_to(tile_prior: Floats, low: float, high: float) -> Floats:
    """Return the part of a tile's prior that lies between these frequencies."""
    part = tile_prior.copy()
    part[LOW], part[HIGH] = max(part[LOW], low), min(part[HIGH], high)
    return part


def around_named(tile_prior: Floats, named: Floats, margin: float) -> Floats:
    """Return a tile's prior, cut to the frequencies within `margin` Hz of a binary of the `named` prior."""
    drifts = named[LEAD] * named[FDOT : FDOT + 2]
    return cut_to(tile_prior, named[LOW] + drifts.min() - margin, named[HIGH] + drifts.max() + margin)


def draw_rates(counts: Floats, widths: Floats, duration: float, random: np.random.Generator) -> Floats:
    """Draw each region's rate of sources per hertz, given its number of sources and its width in Hz."""
    return random.gamma(_RATE_SHAPE + counts) / (_RATE_BINS / duration + widths)


def draw_slopes(counts: Floats, excesses: Floats, random: np.random.Generator) -> Ints:
    """Draw each region's index in SLOPES, given its number of sources and their sum of ln(A / floor)."""
    log_odds = np.outer(counts, np.log(_NORMS)) - np.outer(excesses, SLOPES)
    return np.argmax(log_odds + random.gumbel(size=log_odds.shape), axis=1)


@inline
def floor_at(prior: Floats, frequency: float) -> float:
    return prior[FLOOR + int(frequency >= prior[SPLIT])]


@inline
def least_strength(prior: Floats, frequency: float) -> float:
    """Return the floor, or zero for a named binary, which may be fainter."""
    return floor_at(prior, frequency) if prior[SLOPE] else 0.0


@inline
def holds_any(prior: Floats) -> bool:
    return bool(prior[HELD] + prior[HELD + 1] + prior[HELD + 2] > 0)


@inline
def typical_snr(prior: Floats, frequency: float, right: complex, left: complex) -> float:
    """Return the SNR that a source of these amplitudes would have in an average direction."""
    return FLOOR_SNR * math.sqrt((squared(right) + squared(left)) / 2) / floor_at(prior, frequency)


@inline
def allows(prior: Floats, point: Floats) -> bool:
    if not prior[LOW] <= point[0] - prior[LEAD] * point[1] < prior[HIGH] or not abs(point[2]) < math.pi / 2:
        return False
    lowest, _, highest = fdot_limits(prior[FDOT:], point[0])
    return bool(lowest <= point[1] <= highest)


@inline
def usual_fdot_at(prior: Floats, frequency: float, snr: float) -> tuple[float, float]:
    """Return the `usual_fdot` of a source of this SNR."""
    amplitude = snr * floor_at(prior, frequency) / (FLOOR_SNR * _MEAN_STRENGTH)
    return usual_fdot(prior[FDOT:], frequency, amplitude)


@inline
def log_intensity(prior: Floats, point: Floats, right: complex, left: complex) -> float:
    """Return ln of the expected number of sources per unit of all eight columns, at a point that the prior allows."""
    cell = int(point[0] >= prior[SPLIT])
    floor = prior[FLOOR + cell]
    if squared(right) + squared(left) < 2 * least_strength(prior, point[0]) ** 2:
        return -math.inf
    root_right, root_left = math.sqrt(math.sqrt(squared(right))), math.sqrt(math.sqrt(squared(left)))
    amplitude = (root_right + root_left) ** 2 / 4
    if not prior[AMPLITUDES] <= amplitude <= prior[AMPLITUDES + 1]:
        return -math.inf
    jacobian = 4 * (root_right * root_left) ** 3  # from A, cos ι and two phases to the linear amplitudes
    of_point = math.cos(point[2]) * density_of_point(prior[SKY:], prior[FDOT:], point, amplitude)
    at_the_floor = math.log(prior[SCALE + cell] / (8 * math.pi**2 * amplitude * jacobian)) + math.log(of_point)
    return at_the_floor + prior[SLOPE + cell] * math.log(floor / amplitude)
