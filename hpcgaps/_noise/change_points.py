"""This module finds the times at which the noise changes.

The padded grid is first cut into cells, at every place where a change is allowed. Neighbouring cells are then joined
into segments, unless their power differs by more than chance in some octaves.
"""

import numpy as np
from scipy import special

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._noise.periodogram import Periodogram
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Floats, Ints

LONG_GAP = 3000.0  # seconds; after so long an interruption, the instrument may come back with another noise level
# Joining costs the square of the number of cells, so these two trade the resolution in time against that cost.
_MOST_LONG_GAPS = 1000
_EVEN_CUTS = 256
_SHORTEST_CELL = 64  # samples between even cuts, so that a cell of a short series still has a periodogram
_OCTAVES = 1e-4 * 2.0 ** np.arange(9)  # Hz; they span LISA's band, as the knots of changing noise do
_FALSE_ALARMS = 1e-3  # the chance that stationary noise is cut; a needless cut only adds levels to sample


def long_gaps(gaps: Ints, padded_grid: PaddedGrid) -> Ints:
    """Return the rows (start, stop) of `PaddedGrid.gaps` that last LONG_GAP or more, and then the padding."""
    lengths = np.diff(gaps[:-1]).ravel()
    longest = np.sort(np.argsort(-lengths, kind="stable")[:_MOST_LONG_GAPS])
    return gaps[np.r_[longest[lengths[longest] * padded_grid.dt >= LONG_GAP], -1]]


def cells(gaps: list[Ints], padded_grid: PaddedGrid) -> Segments:
    """Return the finest segments allowed, given each channel's `gaps`.

    A cell starts where a long gap of some channel starts, or on an even grid, half a step or more from any long gap.
    """
    by_channel = [long_gaps(channel_gaps, padded_grid) for channel_gaps in gaps]
    first = max(int(long[-1, 0]) for long in by_channel) - padded_grid.length
    runs, step = np.concatenate(by_channel), max(padded_grid.size // _EVEN_CUTS, _SHORTEST_CELL)
    even = np.arange(step, padded_grid.size, step)
    near_a_gap = ((runs[:, :1] < even + step // 2) & (runs[:, 1:] > even - step // 2)).any(axis=0)
    near_a_gap |= even - step // 2 < runs[:, 1].max() - padded_grid.length  # the data may open on a gap
    starts = np.unique(np.r_[even[~near_a_gap], *(long[:-1, 0] for long in by_channel)])
    return Segments((first, *starts[starts < first + padded_grid.length].tolist()), padded_grid.length)


def by_octave(periodogram: Periodogram, psd: Floats, lowest: float) -> tuple[Floats, Floats]:
    """Return the totals (cell, octave) of a periodogram's counts and of its sums / `psd`, from `lowest` Hz up.

    The periodogram has the shape (cell, bin), and `psd` (bin) is relative to its reference spectrum.
    """
    firsts = np.unique(np.searchsorted(periodogram.frequencies, np.r_[0, _OCTAVES].clip(lowest)))
    firsts = firsts[firsts < len(psd)]
    return np.add.reduceat(periodogram.counts, firsts, axis=1), np.add.reduceat(periodogram.sums / psd, firsts, axis=1)


def join_cells(finest: Segments, counts: Floats, sums: Floats) -> Segments:
    """Join the cells into the segments of least cost, by optimal partitioning (Jackson et al. 2005, math/0309285).

    `counts` and `sums` have the shape (cell, octave), with the octaves of all channels side by side. A segment with
    totals n and s costs Σ n ln(s / n) over the octaves, which is minus its Whittle log-likelihood at the best levels.
    It also pays a penalty: half the χ², with a degree of freedom for each octave, that noise hardly reaches at any cut.
    """
    penalty = special.chdtri(counts.shape[1], _FALSE_ALARMS / len(finest)) / 2
    counts, sums = (np.cumsum(np.pad(table, ((1, 0), (0, 0))), axis=0) for table in (counts, sums))
    # For the first k cells: the least cost, and the cell with which the last segment then starts.
    least_cost, last_start = np.zeros(len(finest) + 1), np.zeros(len(finest) + 1, int)
    for end in range(1, len(finest) + 1):
        count, total = counts[end] - counts[:end], sums[end] - sums[:end]
        costs = least_cost[:end] + (count * np.log((total + 1e-9) / (count + 1e-9))).sum(axis=1)
        last_start[end] = costs.argmin()
        least_cost[end] = costs.min() + penalty
    chosen = [last_start[-1]]
    while chosen[-1]:
        chosen.append(last_start[chosen[-1]])
    return Segments(tuple(finest.starts[cell] for cell in chosen[::-1]), finest.length)
