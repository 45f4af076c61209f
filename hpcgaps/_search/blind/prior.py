"""The prior of the search: a Poisson process of sources.

They are even in frequency within a cell, isotropic in position and orientation, and flat in fdot over its physical
range. The amplitude has the density A⁻² of sources in a disc. Those under a floor in strength count as noise.
"""

import math

import numpy as np

from hpcgaps._jit import inline, subroutine
from hpcgaps._lisa.drift import physical_range
from hpcgaps._search.blind.products import squared
from hpcgaps._search.blind.tiles import Tile
from hpcgaps._types import Floats

FLOOR_SNR = 6.0
"""That of a source at the floor, in an average direction."""

# The entries of a tile's prior. The last two have a second entry each, for its last cell.
LOW, SPLIT, HIGH, FLOOR, RATE = 0, 1, 2, 3, 5

_COSINES = (np.arange(1000) + 0.5) / 1000
_MEAN_STRENGTH = float(np.sqrt(1 + 6 * _COSINES**2 + _COSINES**4).mean())  # over A
_RATE_SHAPE, _RATE_BINS = 0.5, 5.0  # of the gamma prior on the number of sources in a bin

fdot_range = inline(physical_range)


def tile_prior(tile: Tile, floors: Floats, rates: Floats) -> Floats:
    """From each cell's floor, and its expected number of sources per hertz."""
    cells = list(tile.cells)
    return np.array([tile.low, tile.split, tile.high, *floors[cells], *rates[cells]])


def draw_rates(counts: Floats, widths: Floats, duration: float, random: np.random.Generator) -> Floats:
    """Sources per hertz, given the `counts` in regions of these `widths` (Hz)."""
    return random.gamma(_RATE_SHAPE + counts) / (_RATE_BINS / duration + widths)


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
    floor = floor_at(prior, point[0])
    if squared(right) + squared(left) < 2 * floor * floor:
        return -math.inf
    root_right, root_left = math.sqrt(math.sqrt(squared(right))), math.sqrt(math.sqrt(squared(left)))
    amplitude = (root_right + root_left) ** 2 / 4
    jacobian = 4 * (root_right * root_left) ** 3  # from A, cos ι and two phases to the linear amplitudes
    density = floor / _MEAN_STRENGTH / amplitude**2 / (8 * math.pi**2) / jacobian
    return math.log(prior[RATE + int(point[0] >= prior[SPLIT])] * density) + log_density_of_point(point)
