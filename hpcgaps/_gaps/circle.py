"""The series closed into a circle by a bridge of missing samples, and Fourier transforms on it.

The two ends of real data do not meet, and that jump would leak like a gap. So it is treated as one.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcgaps._intervals import find_runs
from hpcgaps._types import Bools, Complexes, Floats, Ints

_SHORTEST_BRIDGE = 2048


@dataclass(frozen=True)
class Circle:
    """`size` samples of data, then a bridge, `length` samples in all."""

    size: int
    length: int
    dt: float

    @classmethod
    def around(cls, size: int, dt: float, lowest: float = math.inf) -> "Circle":
        """The bridge takes 1% of the data or more, and 20 periods of the `lowest` frequency of interest."""
        bridge = max(size / 100 + 2, 20 / (lowest * dt), _SHORTEST_BRIDGE)
        return cls(size, 64 * fft.next_fast_len(math.ceil((size + bridge) / 64), real=True), dt)

    @property
    def resolution(self) -> float:
        return 1 / (self.length * self.dt)

    @property
    def bins(self) -> int:
        return self.length // 2 + 1

    def frequencies(self, bins: Ints) -> Floats:
        """The frequencies at which bins read a PSD. Bin 0 borrows that of bin 1, as red noise has none."""
        return np.maximum(bins, 1) * self.resolution

    def precision(self, psd: Floats) -> Floats:
        """One over the expected squared modulus of a Fourier coefficient."""
        return 2 * self.dt / (self.length * psd)

    def gaps(self, missing: Bools) -> Ints:
        """The gaps as (start, stop), the bridge last. Its stop passes `length` if the data open on a gap."""
        runs = find_runs(np.concatenate([missing, np.ones(self.length - self.size, bool)]))
        if runs[0, 0] == 0:
            runs[-1, 1] += runs[0, 1]
            return runs[1:]
        return runs


class Transform:
    """The real FFT of a circle in two passes of many short transforms, which SciPy runs with SIMD."""

    def __init__(self, length: int, dtype: type) -> None:
        self._rows, self._columns = 64, length // 64
        step = np.exp(-2j * np.pi / length * np.arange(self._columns))
        self._twiddle = np.ones((self._rows // 2 + 1, self._columns), np.result_type(dtype, 1j))
        power = step
        for row in self._twiddle[1:]:
            row[:] = power
            power = power * step

    def forward(self, series: Floats) -> Complexes:
        rows, half, columns = self._rows, self._rows // 2, self._columns
        partial = fft.rfft(series.reshape(rows, columns), axis=0)
        partial *= self._twiddle
        partial = fft.fft(partial, axis=1, overwrite_x=True)  # [r, c] is bin r + rows × c
        kept = columns // 2 + 1
        spectrum = np.empty((kept, rows), partial.dtype)
        spectrum[:, : half + 1] = partial[:, :kept].T
        np.conjugate(partial[half - 1 : 0 : -1, ::-1][:, :kept].T, out=spectrum[:, half + 1 :])
        return spectrum.ravel()[: rows * columns // 2 + 1]

    def inverse(self, lowest_bins: Complexes) -> Floats:
        """The series whose spectrum starts with `lowest_bins` and is zero above them."""
        rows, half, columns = self._rows, self._rows // 2, self._columns
        table = np.zeros((-(-len(lowest_bins) // rows), rows), self._twiddle.dtype)
        table.ravel()[: len(lowest_bins)] = lowest_bins
        # This builds the conjugate of the partial transform, so that the forward twiddles serve.
        partial = np.zeros_like(self._twiddle)
        partial[1:, ::-1][:, : len(table)] = table[:, : half - 1 : -1].T
        partial[0, :0:-1][: len(table) - 1] = table[1:, 0]
        partial[:, : len(table)] += table[:, : half + 1].T.conj()
        if len(lowest_bins) == rows * columns // 2 + 1:  # the Nyquist bin is its own mirror image
            partial[columns % 2 * half, columns // 2] /= 2
        partial = fft.fft(partial, axis=1, overwrite_x=True, norm="forward")
        partial *= self._twiddle
        return fft.irfft(np.conjugate(partial, out=partial), rows, axis=0, overwrite_x=True).ravel()
