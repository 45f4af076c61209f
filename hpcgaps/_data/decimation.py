"""Low-pass filter and downsample an oversampled series as it is read.

The samples are cut into cells, one for each sample that is kept. A kept sample is a weighted sum over 24 cells, and is
missing if any sample in them is. So nothing is made up, and each gap grows by 23 cells.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcgaps._data.files.table import MAX_SAMPLES
from hpcgaps._data.sampling import TimeGrid
from hpcgaps._instrument.constants import HIGHEST_FREQUENCY
from hpcgaps._types import Bools, Floats

PASSBAND = 0.3  # the share of the new sampling rate up to which the gain is 1, and aliases are cut, to 3e-7
FINEST_USEFUL_DT = 2.5  # s; its passband, up to 0.12 Hz, already holds all of LISA's band
_CELLS, _KAISER_BETA = 24, 14.5  # the length and window of a filter that reaches that 3e-7
_LONGEST_DT = 30.0  # s; beyond this the gaps would grow by over ten minutes
_MANY_SAMPLES = 2**23  # beyond which a file is decimated at any dt; that trades wider gaps for time and memory
_FEWEST_KEPT = 4096  # samples that the default leaves, since a shorter series has nothing to gain
_HEADROOM = 1.05  # over the highest band's frequency, for its drift and its Doppler shift


def default_factor(grid: TimeGrid, highest: float | None) -> int:
    """Return the factor that suits bands up to `highest` (Hz), or signals at any frequency if that is None."""
    oversampled = grid.dt < FINEST_USEFUL_DT or grid.size > _MANY_SAMPLES
    if grid.size <= MAX_SAMPLES and (highest is None or not oversampled):
        return 1
    dt = min(PASSBAND / (_HEADROOM * min(highest or HIGHEST_FREQUENCY, HIGHEST_FREQUENCY)), _LONGEST_DT)
    return max(1, int(min(dt / grid.dt + 1e-9, grid.size // _FEWEST_KEPT)))


@dataclass(frozen=True)
class Decimation:
    """The keeping of one sample in `factor`, behind the filter. A factor of 1 changes nothing."""

    factor: int = 1

    @property
    def span(self) -> int:
        """The number of cells that make one kept sample."""
        return _CELLS if self.factor > 1 else 1

    @property
    def gains(self) -> tuple[Floats, Floats] | None:
        """Frequencies up to the new sampling rate, in shares of it, and the filter's gain there; None for no filter."""
        if self.factor == 1:
            return None
        shares, power = _power_gain(self.factor)
        return shares, np.sqrt(power)

    def grid(self, fine: TimeGrid) -> TimeGrid:
        """Return the grid of the samples that are kept of the `fine` grid."""
        dt = fine.dt * self.factor
        return TimeGrid(fine.t0 + self.span // 2 * dt, dt, fine.size // self.factor - self.span + 1)

    def spoiled(self, cells: Bools, size: int) -> Bools:
        """Return, for each of the `size` kept samples, whether it depends on any of the marked `cells`."""
        if self.factor == 1:
            return cells
        counts = np.r_[0, np.cumsum(cells, dtype=np.int32)]
        return counts[self.span : self.span + size] > counts[:size]

    def folded(self, psd: Callable[[Floats], Floats], dt: float, frequencies: Floats) -> Floats:
        """Return the PSD, at `frequencies` (Hz), of samples kept every `dt` (s) from noise whose PSD was S = `psd`.

        With the filter's power gain G it is G(f) S(f) + G(1/dt − f) S(1/dt − f), which is S(f) in the passband.
        """
        result = psd(frequencies)
        if self.factor > 1 and (edge := frequencies * dt > PASSBAND).any():
            shares = np.minimum(frequencies[edge] * dt, 0.5)
            direct, mirrored = (np.interp(share, *_power_gain(self.factor)) for share in (shares, 1 - shares))
            result[edge] = direct * result[edge] + mirrored * psd((1 - shares) / dt)
        return result


class Decimator:
    """Low-pass filter and downsample a series that arrives in pieces of any length."""

    def __init__(self, decimation: Decimation) -> None:
        self._factor = decimation.factor
        self._left_over: Floats = np.empty(0)
        self._unfinished: Floats = np.zeros(_CELLS - 1)
        self._to_skip = _CELLS - 1  # the sums that reach back before the first sample

    def add(self, values: Floats) -> Floats:
        """Take the next piece, and return the kept samples that it completes."""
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
        """Return, for each new cell, the weighted sum that ends with it."""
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
    """Return the taps in the shape (sample of a cell, cell), from the last cell to the first."""
    return _taps(factor).reshape(_CELLS, -1)[::-1].T.copy()


@functools.cache
def _taps(factor: int) -> Floats:
    """Return the filter: a Kaiser-windowed sinc, symmetric about the first sample of the middle cell."""
    length = _CELLS * factor
    taps = (np.sinc((np.arange(length + 1) - length // 2) / factor) * np.kaiser(length + 1, _KAISER_BETA))[:-1]
    return taps / taps.sum()


@functools.cache
def _power_gain(factor: int) -> tuple[Floats, Floats]:
    """Return frequencies from 0 to the new sampling rate, in shares of it, and the squared gain at each."""
    points = 1024
    gain = np.fft.fft(_taps(factor), points * factor)[: points + 1]
    return np.linspace(0, 1, points + 1), np.abs(gain) ** 2
