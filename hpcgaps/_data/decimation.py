"""Keeping one sample in so many, behind an anti-aliasing filter.

The samples are cut into cells, one for each sample that is kept. A kept sample is a weighted sum over 24 cells, and is
missing if any sample in them is. So nothing is made up, and each gap grows by 23 cells.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcgaps._data.files.table import MAX_SAMPLES
from hpcgaps._data.sampling import TileGrid
from hpcgaps._instrument.constants import HIGHEST_FREQUENCY
from hpcgaps._types import Bools, Floats

PASSBAND = 0.3
"""The share of the new sampling rate up to which the gain is 1, and all that would alias is cut, to 3e-7."""
FINEST_USEFUL_DT = 2.5

_CELLS, _KAISER_BETA = 24, 14.5
_LONGEST_DT = 30.0  # beyond this the gaps would grow by over ten minutes
_MANY_SAMPLES, _FEWEST_KEPT = 2**23, 4096
_HEADROOM = 1.05  # over the highest band, for its drift and its Doppler shift


def default_factor(grid: TileGrid, highest: float | None) -> int:
    """The factor that suits bands up to the `highest` frequency, or signals at any frequency if that is None."""
    oversampled = grid.dt < FINEST_USEFUL_DT or grid.size > _MANY_SAMPLES
    if grid.size <= MAX_SAMPLES and (highest is None or not oversampled):
        return 1
    dt = min(PASSBAND / (_HEADROOM * min(highest or HIGHEST_FREQUENCY, HIGHEST_FREQUENCY)), _LONGEST_DT)
    return max(1, int(min(dt / grid.dt + 1e-9, grid.size // _FEWEST_KEPT)))


@dataclass(frozen=True)
class Decimation:
    factor: int = 1

    @property
    def span(self) -> int:
        """The cells that make one kept sample."""
        return _CELLS if self.factor > 1 else 1

    def grid(self, fine: TileGrid) -> TileGrid:
        """That of the kept samples."""
        dt = fine.dt * self.factor
        return TileGrid(fine.t0 + self.span // 2 * dt, dt, fine.size // self.factor - self.span + 1)

    def spoiled(self, cells: Bools, size: int) -> Bools:
        """Which of the `size` kept samples depend on these cells."""
        if self.factor == 1:
            return cells
        counts = np.r_[0, np.cumsum(cells, dtype=np.int32)]
        return counts[self.span : self.span + size] > counts[:size]

    def folded(self, psd: Callable[[Floats], Floats], dt: float, frequencies: Floats) -> Floats:
        """What becomes of a `psd` in samples kept every `dt`. It changes only above the passband."""
        result = psd(frequencies)
        if self.factor > 1 and (edge := frequencies * dt > PASSBAND).any():
            shares = np.minimum(frequencies[edge] * dt, 0.5)
            own, mirrored = (np.interp(share, *_power_gain(self.factor)) for share in (shares, 1 - shares))
            result[edge] = own * result[edge] + mirrored * psd((1 - shares) / dt)
        return result


class Decimator:
    """Takes a series in consecutive pieces of any length."""

    def __init__(self, decimation: Decimation) -> None:
        self._factor = decimation.factor
        self._left_over: Floats = np.empty(0)
        self._unfinished: Floats = np.zeros(_CELLS - 1)
        self._to_skip = _CELLS - 1  # the sums that reach back before the first sample

    def add(self, values: Floats) -> Floats:
        """The kept samples that these `values` complete."""
        if self._factor == 1:
            return values
        wanted = -len(self._left_over) % self._factor
        head, values = np.r_[self._left_over, values[:wanted]], values[wanted:]
        if len(head) % self._factor:
            self._left_over = head
            return np.empty(0)
        whole = len(values) - len(values) % self._factor
        self._left_over = values[whole:].copy()
        sums = self._sums([head, values[:whole]])
        skipped = min(self._to_skip, len(sums))
        self._to_skip -= skipped
        return sums[skipped:]

    def _sums(self, pieces: list[Floats]) -> Floats:
        """For each new cell, the weighted sum that ends with it."""
        with np.errstate(invalid="ignore", over="ignore"):
            products = np.vstack([piece.reshape(-1, self._factor) @ _weights(self._factor) for piece in pieces])
            # Row k holds each cell's part in the k-th sum that it reaches. Reading rows one shorter shifts it by k.
            parts = np.zeros((_CELLS, len(products) + _CELLS))
            parts[:, : len(products)] = products.T
            sums = parts.ravel()[:-_CELLS].reshape(_CELLS, -1).sum(axis=0)
            sums[: _CELLS - 1] += self._unfinished
        self._unfinished = sums[len(products) :]
        return sums[: len(products)]


@functools.cache
def _weights(factor: int) -> Floats:
    """The taps (sample of a cell, cell), from the last cell to the first."""
    return _taps(factor).reshape(_CELLS, -1)[::-1].T.copy()


@functools.cache
def _taps(factor: int) -> Floats:
    """A Kaiser-windowed sinc, symmetric about the first sample of the middle cell."""
    length = _CELLS * factor
    taps = (np.sinc((np.arange(length + 1) - length // 2) / factor) * np.kaiser(length + 1, _KAISER_BETA))[:-1]
    return taps / taps.sum()


@functools.cache
def _power_gain(factor: int) -> tuple[Floats, Floats]:
    """Frequencies from 0 to the new sampling rate, in shares of it, and the squared gain at each."""
    points = 1024
    gain = np.fft.fft(_taps(factor), points * factor)[: points + 1]
    return np.linspace(0, 1, points + 1), np.abs(gain) ** 2
