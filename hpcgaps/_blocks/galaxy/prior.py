"""The prior of the search: a Poisson process of sources.

They are even in frequency within a cell, isotropic in position and orientation, and flat in fdot over its physical
range. Their number above an amplitude A falls as A^(−slope). Those under a floor in strength count as noise.
The rate and the slope are drawn too, for each region.
"""

import math

import numpy as np

from hpcgaps._blocks.galaxy.products import squared
from hpcgaps._blocks.galaxy.tiles import Tile
from hpcgaps._instrument.source import physical_range
from hpcgaps._jit import inline, subroutine
from hpcgaps._types import Floats, Ints

FLOOR_SNR = 6.0
"""That of a source at the floor, in an average direction."""

# The entries of a tile's prior. The last three have a second entry each, for its last cell.
LOW, SPLIT, HIGH, FLOOR, SLOPE, SCALE = 0, 1, 2, 3, 5, 7

SLOPES = np.geomspace(0.25, 4, 49)
"""All are equally likely. A disc has 1, a uniform ball 3."""

_COSINES = (np.arange(1000) + 0.5) / 1000
_STRENGTHS = np.sqrt(1 + 6 * _COSINES**2 + _COSINES**4)  # over A
_NORMS = SLOPES / np.mean(_STRENGTHS ** SLOPES[:, None], axis=1)
_RATE_SHAPE, _RATE_BINS = 0.5, 5.0  # of the gamma prior on the number of sources in a bin

fdot_range = inline(physical_range)


def tile_priors(tiles: list[Tile], floors: Floats, rates: Floats, slopes: Ints) -> Floats:
    """(tile, entry), from each cell's floor, its expected number of sources per hertz, and its index in SLOPES."""
    cells = np.array([tile.cells for tile in tiles], int).reshape(-1, 2)
    edges = np.reshape([(tile.low, tile.split, tile.high) for tile in tiles], (-1, 3))
    return np.hstack([edges, floors[cells], SLOPES[slopes[cells]], rates[cells] * _NORMS[slopes[cells]]])


def draw_rates(counts: Floats, widths: Floats, duration: float, random: np.random.Generator) -> Floats:
    """Sources per hertz, given the `counts` in regions of these `widths` (Hz)."""
    return random.gamma(_RATE_SHAPE + counts) / (_RATE_BINS / duration + widths)


def draw_slopes(counts: Floats, excesses: Floats, random: np.random.Generator) -> Ints:
    """Indices in SLOPES, given each region's number of sources and their sum of ln(A / floor)."""
    log_odds = np.outer(counts, np.log(_NORMS)) - np.outer(excesses, SLOPES)
    return np.argmax(log_odds + random.gumbel(size=log_odds.shape), axis=1)


@inline
def floor_at(prior: Floats, frequency: float) -> float:
    return prior[FLOOR + int(frequency >= prior[SPLIT])]


@subroutine
def allows(prior: Floats, point: Floats) -> bool:
    if not prior[LOW] <= point[0] < prior[HIGH] or not abs(point[2]) < math.pi / 2:
        return False
    lowest, highest = fdot_range(point[0])
    return bool(lowest <= point[1] <= highest)


@subroutine
def log_density_of_point(point: Floats) -> float:
    """In fdot, latitude and longitude."""
    lowest, highest = fdot_range(point[0])
    return math.log(math.cos(point[2]) / (4 * math.pi * (highest - lowest)))


@subroutine
def log_intensity(prior: Floats, point: Floats, right: complex, left: complex) -> float:
    """The expected number of sources per unit of all eight columns, at a point that the prior `allows`."""
    cell = int(point[0] >= prior[SPLIT])
    floor = prior[FLOOR + cell]
    if squared(right) + squared(left) < 2 * floor * floor:
        return -math.inf
    root_right, root_left = math.sqrt(math.sqrt(squared(right))), math.sqrt(math.sqrt(squared(left)))
    amplitude = (root_right + root_left) ** 2 / 4
    jacobian = 4 * (root_right * root_left) ** 3  # from A, cos ι and two phases to the linear amplitudes
    at_the_floor = math.log(prior[SCALE + cell] / (8 * math.pi**2 * amplitude * jacobian))
    return at_the_floor + prior[SLOPE + cell] * math.log(floor / amplitude) + log_density_of_point(point)
