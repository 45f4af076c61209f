"""Compare two independent greedy fits of a tile, and fit again only where they differ.

The two fits become the starts of the two chains. Where they differ, further fits are made from nothing until the best
one has been found twice, and both chains then start from it. But if a different fit is about as good, or the best one
never comes again, the second chain starts from the runner-up. The entries there settle only if the chains meet.
"""

import numpy as np

from hpcgaps._blocks.galaxy.greedy import Greedy
from hpcgaps._blocks.galaxy.sources import TileGrid, between, in_order
from hpcgaps._blocks.galaxy.tiles import Tile
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._types import Floats

_DISPUTED_SNR = 9.0  # from which fits must agree; the chain's births and deaths deal with fainter sources
_SAME = 20.0  # the SNR² of the difference of two signals that are one source: at an SNR of 10, the LDC's overlap of 0.9
_ABOUT_AS_GOOD = 10.0  # in the score, which is twice a log probability: odds of 150 to 1
_MOST_FITS = 8  # of one place; a fit that comes once in three tries has then come twice with a chance of 80%
_REACH = 2.5  # bins to either side of a disputed source, within which others can be confused with it
_CLEAR = 0.75  # bins between the edge of a disputed range and any source; two fits of one source differ by less


def reconcile(best: Greedy, other: Floats, grid: TileGrid, weight: Floats, tile: Tile) -> tuple[Greedy, Floats]:
    """Return the best fit of a tile, and the sources from which the second chain starts, given the `other` fit's.

    Only the middle half of the tile is looked at, since the other tiling has the rest in its middle.
    """
    disputed = _disputed(grid, weight, best.sources, other)
    for low, high in _ranges(disputed, np.r_[best.sources[:, 0], other[:, 0]], grid):
        if not tile.low < (tile.low + tile.split) / 2 <= (low + high) / 2 < (tile.split + tile.high) / 2:
            continue
        low, high = max(low, tile.low), min(high, tile.high)
        best, runner_up = _contest(best, best.replaced(low, high, between(other, low, high)), grid, weight, low, high)
        outside = other[(other[:, 0] < low) | (other[:, 0] >= high)]
        other = in_order(np.vstack([outside, between(in_order(runner_up.sources), low, high)]))
    return best, other


def _contest(
    first: Greedy, second: Greedy, grid: TileGrid, weight: Floats, low: float, high: float
) -> tuple[Greedy, Greedy]:
    """Return the best fit between these frequencies, and the fit from which the second chain starts."""
    fits = [first, second]
    while True:
        best, *others = sorted(fits, key=lambda fit: -fit.score)
        disputes = [_disputed(grid, weight, best.sources, fit.sources) for fit in others]
        rivals = [
            fit for fit, places in zip(others, disputes, strict=True) if np.any((places >= low) & (places < high))
        ]
        found_twice = len(rivals) < len(others)
        if found_twice or len(fits) == _MOST_FITS:
            break
        fits.append(best.afresh(low, high))
    if found_twice and not (rivals and rivals[0].score > best.score - _ABOUT_AS_GOOD):
        return best, best
    return best, rivals[0]


def _disputed(grid: TileGrid, weight: Floats, first: Floats, second: Floats) -> Floats:
    """Return the frequencies of the loud sources of either fit that the other lacks."""
    sources = np.vstack([first, second])
    signals = grid.signals(sources).reshape(len(sources), weight.size)
    products = ((signals.conj() * weight.ravel()) @ signals.T).real
    squared_snrs, count = products.diagonal(), len(first)
    same = squared_snrs[:count, None] + squared_snrs[count:] - 2 * products[:count, count:] < _SAME
    return sources[~np.r_[same.any(axis=1), same.any(axis=0)] & (squared_snrs > _DISPUTED_SNR**2), 0]


def _ranges(disputed: Floats, frequencies: Floats, grid: TileGrid) -> list[list[float]]:
    """Return ranges, in Hz, around the `disputed` frequencies, whose edges keep clear of all `frequencies`."""
    reach = max(_REACH / grid.duration + float(np.linalg.norm(grid.doppler)), modulation_width(grid.carrier) / 4)
    clear = _CLEAR / grid.duration
    ranges: list[list[float]] = []
    for frequency in np.sort(disputed).tolist():
        low, high = frequency - reach, frequency + reach
        while np.any(np.abs(frequencies - low) < clear):
            low -= clear
        while np.any(np.abs(frequencies - high) < clear):
            high += clear
        if ranges and low < ranges[-1][1]:
            ranges[-1][1] = max(ranges[-1][1], high)
        else:
            ranges.append([low, high])
    return ranges
