"""The whitening filter A on a parcel's vector, by FFT. It wraps around, which no gap of an open vector feels."""

import itertools

import numpy as np
from scipy import fft

from hpcgaps._types import Floats, Ints


class SteadyFilter:
    """The same taps throughout."""

    def __init__(self, taps: Floats, size: int, closed: bool) -> None:
        self.length = size if closed else fft.next_fast_len(size, real=True)
        self._transfer = fft.rfft(taps, self.length)
        self._power = np.abs(self._transfer) ** 2

    def pull(self, vector: Floats, noise: Floats | None) -> Floats:
        """Aᵀ (noise − A vector)."""
        excess = -self._transfer * fft.rfft(vector, self.length)
        if noise is not None:
            excess += fft.rfft(noise)
        return fft.irfft(self._transfer.conj() * excess, self.length)

    def precision_times(self, vector: Floats) -> Floats:
        return fft.irfft(self._power * fft.rfft(vector), self.length)


class PiecewiseFilter:
    """From each of the `cuts` on, the rows have other `taps` (piece, tap)."""

    def __init__(self, taps: Floats, cuts: Ints, size: int) -> None:
        self.length, self._order = size, taps.shape[1] - 1
        self._pieces = list(itertools.pairwise([*cuts.tolist(), size]))
        self._padded = [fft.next_fast_len(stop - start + self._order, real=True) for start, stop in self._pieces]
        self._transfers = [fft.rfft(own, padded) for own, padded in zip(taps, self._padded, strict=True)]

    def pull(self, vector: Floats, noise: Floats | None) -> Floats:
        """Aᵀ (noise − A vector)."""
        order = self._order
        wrapped, total = np.concatenate([vector[-order:], vector]), np.zeros(self.length + order)
        for (start, stop), padded, transfer in zip(self._pieces, self._padded, self._transfers, strict=True):
            rows = -fft.irfft(transfer * fft.rfft(wrapped[start : stop + order], padded), padded)
            rows[:order] = rows[stop - start + order :] = 0
            if noise is not None:
                rows[order : stop - start + order] += noise[start:stop]
            total[start : stop + order] += fft.irfft(transfer.conj() * fft.rfft(rows), padded)[: stop - start + order]
        total[-order:] += total[:order]
        return total[order:]

    def precision_times(self, vector: Floats) -> Floats:
        return -self.pull(vector, None)
