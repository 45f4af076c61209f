"""The ranges of frequency that are searched: those that were asked for, and a guard to either side.

Frequencies of a window hold at the middle of the data.

How the searched frequencies are cut into cells, and the cells paired into tiles.

There are two tilings, half a tile apart, so that no source is always near an edge. Within one, tiles take two turns,
and those of a turn share no signal.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._instrument.response import LANES
from hpcgaps._instrument.source import physical_range
from hpcgaps._residual.strips import OVERSAMPLING, Strip, longer
from hpcgaps._types import Floats, Ints

FEWEST_CYCLES = 600
"""Below this, a tile is too wide beside its frequency."""

Windows = list[list[float]]

_GUARD = 4  # spreads
_NARROWEST = 384  # bins, which give the PSD to 5%
_CLOSEST = 200  # bins between two windows


def spread(frequency: float, duration: float) -> float:
    """How far any source's signal reaches from its frequency at the middle of the data."""
    return modulation_width(frequency) + max(map(abs, physical_range(frequency))) * duration / 2


def at_the_middle(low: float, high: float, lead: float) -> tuple[float, float]:
    """Where sources of this range at the epoch can be, `lead` seconds later."""
    return low + min(fdot * lead for fdot in physical_range(low)), high + max(
        fdot * lead for fdot in physical_range(high)
    )


def windows_around(ranges: list[tuple[float, float]], duration: float, highest: float) -> Windows:
    """No signal reaches above the `highest` frequency."""
    windows: Windows = []
    for low, high in sorted(ranges):
        guard = max(_GUARD * spread(high, duration), (_NARROWEST / duration - (high - low)) / 2)
        low = max(low - guard, FEWEST_CYCLES / 2 / duration)
        high = min(high + guard, highest - spread(highest, duration))
        if windows and low < windows[-1][1] + _CLOSEST / duration + 2 * guard:
            windows[-1] = [min(windows[-1][0], low), max(windows[-1][1], high)]
        elif high > low + _GUARD * spread(high, duration):
            windows.append([low, high])
    return windows


def inner_bins(windows: Windows, padded_grid: PaddedGrid) -> Ints:
    """The runs of bins that no source outside the windows reaches."""
    duration = padded_grid.size * padded_grid.dt
    inner = [[low + spread(low, duration), high - spread(high, duration)] for low, high in windows]
    return np.rint(np.array(inner) / padded_grid.resolution).astype(int)


_NARROWEST_CELL = 48  # bins
_FADE_BINS = 100  # which the fade of a signal adds to either side
_WIDEST_REGION = 0.1  # of its frequency


@dataclass(frozen=True)
class Tile:
    cells: tuple[int, int]
    """Its first and its last, which are the same at some ends of a window."""
    low: float
    split: float
    """Where its last cell begins."""
    high: float

    def strip(self, padded_grid: PaddedGrid, padding: float = 0.0) -> Strip:
        """For its sources, and for any that lie within the `padding` (Hz) of it."""
        resolution = longer(padded_grid).resolution
        reach = ((self.high - self.low) / 2 + padding + spread(self.high + padding, 1 / resolution)) / resolution
        blocks = math.ceil(max(OVERSAMPLING * reach, 2 * (reach + _FADE_BINS)) / LANES)
        return Strip(round((self.low + self.high) / 2 / resolution), LANES * fft.next_fast_len(blocks))


class Cells:
    def __init__(self, windows: Windows, duration: float) -> None:
        self._edges = [_cut(low, high, duration) for low, high in windows]
        self.lows = np.concatenate([edges[:-1] for edges in self._edges])
        self.highs = np.concatenate([edges[1:] for edges in self._edges])
        self.regions = np.concatenate([_regions(edges) for edges in self._edges]).cumsum() - 1
        """The region of each cell. Within one, sources are taken to be equally dense."""
        self._tiles: dict[tuple[int, int], list[Tile]] = {}

    def __len__(self) -> int:
        return len(self.lows)

    def of(self, frequencies: Floats) -> Ints:
        """The cells that hold these."""
        return self.lows.searchsorted(frequencies, "right") - 1

    def tiles(self, tiling: int, turn: int) -> list[Tile]:
        """Those of an even or an odd `tiling`."""
        own = tiling % 2, turn
        if own not in self._tiles:
            self._tiles[own] = self._paired(*own)
        return self._tiles[own]

    def _paired(self, tiling: int, turn: int) -> list[Tile]:
        tiles, first = [], 0
        for edges in self._edges:
            count = len(edges) - 1
            for start in range(2 * turn - tiling, count, 4):
                own = first + max(start, 0), first + min(start + 1, count - 1)
                tiles.append(Tile(own, *map(float, (self.lows[own[0]], self.lows[own[1]], self.highs[own[1]]))))
            first += count
        return tiles


def _cut(low: float, high: float, duration: float) -> Floats:
    """Each cell is at least as wide as a signal's spread."""
    edges = [low]
    while edges[-1] < high:
        edges.append(edges[-1] + max(_NARROWEST_CELL / duration, 1.1 * spread(edges[-1], duration)))
    kept = np.array(edges[:-1] if len(edges) > 2 else edges)
    return np.interp(kept, kept[[0, -1]], [low, high])


def _regions(edges: Floats) -> Floats:
    """1 for each cell that begins a region."""
    span = np.log(edges / edges[0])
    numbers = np.floor(span[:-1] / span[-1] * math.ceil(span[-1] / _WIDEST_REGION))
    return np.diff(numbers, prepend=-1).astype(bool).astype(int)
