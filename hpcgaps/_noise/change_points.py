"""Where the noise changes: the cuts that may part the circle into segments, and those that the data ask for."""

import numpy as np
from scipy import special

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Floats, Ints

_LONG_GAP = 3000.0  # seconds
_MOST_LONG_GAPS = 1000
_EVEN_CUTS = 256
_SHORTEST_CELL = 64  # samples
_OCTAVES = 1e-4 * 2.0 ** np.arange(9)
_FALSE_ALARMS = 1e-3


def long_gaps(gaps: Ints, padded_grid: PaddedGrid) -> Ints:
    """Those of `Circle.gaps` after which the instrument may well be another, the bridge last."""
    lengths = np.diff(gaps[:-1]).ravel()
    longest = np.sort(np.argsort(-lengths, kind="stable")[:_MOST_LONG_GAPS])
    return gaps[np.r_[longest[lengths[longest] * padded_grid.dt >= _LONG_GAP], -1]]


def cells(gaps: list[Ints], padded_grid: PaddedGrid) -> Segments:
    """The finest segments. Each starts with a long gap of some channel, or else on an even grid."""
    each = [long_gaps(own, padded_grid) for own in gaps]
    first = max(int(own[-1, 0]) for own in each) - padded_grid.length
    runs, step = np.concatenate(each), max(padded_grid.size // _EVEN_CUTS, _SHORTEST_CELL)
    even = np.arange(step, padded_grid.size, step)
    in_a_gap = ((runs[:, :1] < even + step // 2) & (runs[:, 1:] > even - step // 2)).any(axis=0)
    in_a_gap |= even - step // 2 < runs[:, 1].max() - padded_grid.length
    starts = np.unique(np.r_[even[~in_a_gap], *(own[:-1, 0] for own in each)])
    return Segments((first, *starts[starts < first + padded_grid.length].tolist()), padded_grid.length)


def by_octave(periodogram: Periodogram, psd: Floats, lowest: float) -> tuple[Floats, Floats]:
    """The counts and the sums (cell, octave) of a periodogram by cell, over a `psd`, from the `lowest` frequency."""
    firsts = np.unique(np.searchsorted(periodogram.frequencies, np.r_[0, _OCTAVES].clip(lowest)))
    firsts = firsts[firsts < len(psd)]
    return np.add.reduceat(periodogram.counts, firsts, axis=1), np.add.reduceat(periodogram.sums / psd, firsts, axis=1)


def join_cells(finest: Segments, counts: Floats, sums: Floats) -> Segments:
    """The segments that are likeliest with a level for each column, after a price for each that noise hardly pays.

    This is optimal partitioning (Jackson et al. 2005, arXiv:math/0309285).
    """
    price = special.chdtri(counts.shape[1], _FALSE_ALARMS / len(finest)) / 2
    counts, sums = (np.cumsum(np.pad(own, ((1, 0), (0, 0))), axis=0) for own in (counts, sums))
    best, first_cell = np.zeros(len(finest) + 1), np.zeros(len(finest) + 1, int)
    for end in range(1, len(finest) + 1):
        count, total = counts[end] - counts[:end], sums[end] - sums[:end]
        costs = best[:end] + (count * np.log((total + 1e-9) / (count + 1e-9))).sum(axis=1)
        first_cell[end] = costs.argmin()
        best[end] = costs.min() + price
    chosen = [first_cell[-1]]
    while chosen[-1]:
        chosen.append(first_cell[chosen[-1]])
    return Segments(tuple(finest.starts[cell] for cell in chosen[::-1]), finest.length)
