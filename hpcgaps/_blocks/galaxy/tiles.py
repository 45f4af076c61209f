"""Cuts the frequencies that are searched for the Galaxy's binaries into tiles, which are sampled side by side.

A window is a range that was asked for, with a guard to either side. Windows are cut into cells, and two neighbouring
cells make a tile. There are two tilings, one cell apart, so that no source is always near an edge. Within a tiling, odd
and even tiles take turns, so that those of one turn share no signal. Frequencies hold at the middle of the data.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcgaps._blocks.galaxy.fdot_prior import GivenFdots, ordinary_fdots
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._instrument.response import LANES
from hpcgaps._residual.strips import OVERSAMPLING, Strip, longer
from hpcgaps._types import Floats, Ints

FEWEST_CYCLES = 600
"""The fewest cycles that a searched frequency may have in the data. Below that, a tile is too wide beside it."""

Windows = list[list[float]]
"""The lowest and the highest frequency of each window, in Hz."""

_GUARD = 4  # in `spread`s: room for the sources that overlap those asked for, and for their neighbours in turn
_NARROWEST_WINDOW = 384  # in bins, which give the PSD to 5%
_CLOSEST_WINDOWS = 200  # in bins: closer windows are joined, as few bins between them would be left for the PSD
_NARROWEST_CELL = 48  # in bins; narrower cells would save little, as the fades set the size of their strips
_FADE_BINS = 100  # by which the fade of a signal beyond the data widens it to either side
_WIDEST_REGION = 0.1  # as a share of its frequency; wider ones hold more sources, but follow the Galaxy less closely


def spread(frequency: float, duration: float, fdots: GivenFdots = None) -> float:
    """Return how far, in Hz, drift and modulation can take a signal from its frequency at the middle of the data."""
    return modulation_width(frequency) + max(map(abs, ordinary_fdots(frequency, fdots))) * duration / 2


def at_the_middle(low: float, high: float, lead: float, fdots: GivenFdots = None) -> tuple[float, float]:
    """Return the range, in Hz, to which sources between `low` and `high` can drift in `lead` seconds."""
    least = min(fdot * lead for fdot in ordinary_fdots(low, fdots))
    return low + least, high + max(fdot * lead for fdot in ordinary_fdots(high, fdots))


def windows_around(
    ranges: list[tuple[float, float]], duration: float, highest: float, fdots: GivenFdots = None
) -> Windows:
    """Return windows that cover the `ranges` and their guards, and whose signals stay below `highest` Hz."""
    windows: Windows = []
    for low, high in sorted(ranges):
        guard = max(_GUARD * spread(high, duration, fdots), (_NARROWEST_WINDOW / duration - (high - low)) / 2)
        low = max(low - guard, FEWEST_CYCLES / 2 / duration)
        high = min(high + guard, highest - spread(highest, duration, fdots))
        if windows and low < windows[-1][1] + _CLOSEST_WINDOWS / duration + 2 * guard:
            windows[-1] = [min(windows[-1][0], low), max(windows[-1][1], high)]
        elif high > low + _GUARD * spread(high, duration, fdots):
            windows.append([low, high])
    return windows


def inner_bins(windows: Windows, padded_grid: PaddedGrid, fdots: GivenFdots = None) -> Ints:
    """Return the first and last Fourier bin (window, 2) that no source from outside each window reaches."""
    duration = padded_grid.size * padded_grid.dt
    inner = [[low + spread(low, duration, fdots), high - spread(high, duration, fdots)] for low, high in windows]
    return np.rint(np.array(inner) / padded_grid.resolution).astype(int)


@dataclass(frozen=True)
class Tile:
    cells: tuple[int, int]
    """The tile's first and last cell, which can be the same one at the end of a window."""
    low: float
    split: float
    """The frequency at which the last cell begins."""
    high: float
    fdots: GivenFdots = None

    def strip(self, padded_grid: PaddedGrid, padding: float = 0.0) -> Strip:
        """Return the strip of the spectrum that holds any source in the tile, or within `padding` Hz of it."""
        resolution = longer(padded_grid).resolution
        widest = spread(self.high + padding, 1 / resolution, self.fdots)
        reach = ((self.high - self.low) / 2 + padding + widest) / resolution
        blocks = math.ceil(max(OVERSAMPLING * reach, 2 * (reach + _FADE_BINS)) / LANES)
        return Strip(round((self.low + self.high) / 2 / resolution), LANES * fft.next_fast_len(blocks))


class Cells:
    """The cells of all windows, numbered in order of frequency, with their edges `lows` and `highs` in Hz."""

    def __init__(self, windows: Windows, duration: float, fdots: GivenFdots = None) -> None:
        self._fdots, self._edges = fdots, [_cut(low, high, duration, fdots) for low, high in windows]
        self.lows = np.concatenate([edges[:-1] for edges in self._edges])
        self.highs = np.concatenate([edges[1:] for edges in self._edges])
        self.regions = np.concatenate([_regions(edges) for edges in self._edges]).cumsum() - 1
        """The region of each cell. The cells of a region share the prior's rate and slope."""
        self._tiles: dict[tuple[int, int], list[Tile]] = {}

    def __len__(self) -> int:
        return len(self.lows)

    def of(self, frequencies: Floats) -> Ints:
        """Return the index of the cell that holds each frequency."""
        return self.lows.searchsorted(frequencies, "right") - 1

    def tiles(self, tiling: int, turn: int) -> list[Tile]:
        """Return the tiles of turn 0 or 1, in an even or an odd `tiling`."""
        key = tiling % 2, turn
        if key not in self._tiles:
            self._tiles[key] = self._paired(*key)
        return self._tiles[key]

    def _paired(self, tiling: int, turn: int) -> list[Tile]:
        tiles, first = [], 0
        for edges in self._edges:
            count = len(edges) - 1
            for start in range(2 * turn - tiling, count, 4):
                left, right = first + max(start, 0), first + min(start + 1, count - 1)
                low, split, high = map(float, (self.lows[left], self.lows[right], self.highs[right]))
                tiles.append(Tile((left, right), low, split, high, self._fdots))
            first += count
        return tiles


def _cut(low: float, high: float, duration: float, fdots: GivenFdots) -> Floats:
    """Return the edges of a window's cells, each of which is wider than a signal's spread."""
    edges = [low]
    while edges[-1] < high:
        edges.append(edges[-1] + max(_NARROWEST_CELL / duration, 1.1 * spread(edges[-1], duration, fdots)))
    kept = np.array(edges[:-1] if len(edges) > 2 else edges)
    return np.interp(kept, kept[[0, -1]], [low, high])


def _regions(edges: Floats) -> Floats:
    """Return 1 for each cell that begins a region, and 0 for the others."""
    span = np.log(edges / edges[0])
    numbers = np.floor(span[:-1] / span[-1] * math.ceil(span[-1] / _WIDEST_REGION))
    return np.diff(numbers, prepend=-1).astype(bool).astype(int)
