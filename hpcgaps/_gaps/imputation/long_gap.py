"""Solving within a gap of any length, in O(length × P) time and with P × P matrices only."""

import numpy as np
from scipy import linalg

from hpcgaps._gaps.imputation.banded import correlate_at, recurse
from hpcgaps._jit import kernel
from hpcgaps._types import Floats


class LongGap:
    """The inverse of Q = AᵀA + TᵀT, for a gap no shorter than the filter.

    A is the whitening filter inside the gap, which recursion undoes. T holds the P rows by which the filter
    runs past the gap's end; Woodbury's identity takes care of them.
    """

    def __init__(self, length: int, taps: Floats) -> None:
        order = len(taps) - 1
        self._taps = taps
        impulse = np.zeros(length)
        impulse[0] = 1
        recurse(taps, impulse)

        # The covariance of the gap's last P samples, were the process started from rest at its first.
        lead = length - order
        covariance = np.empty((order, order))
        covariance[0] = correlate_at(impulse, np.arange(order), impulse[: lead + 1])
        _fill_diagonals(covariance, impulse[lead:])
        self._overrun = np.triu(linalg.toeplitz(taps[:0:-1]))
        inner = self._overrun @ covariance @ self._overrun.T
        inner.flat[:: order + 1] += 1
        self._factor = linalg.cho_factor(inner.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, vector: Floats) -> Floats:
        free = self._colour(vector)
        return free - self._pull(self._overrun @ free[-len(self._overrun) :], len(vector))

    def draw(self, before: Floats, after: Floats, noise: Floats) -> Floats:
        """The gap between P known samples on either side, for unit `noise` of the gap's length plus P.

        The process runs on from `before`, and is then corrected by what it would make of `after`.
        """
        order, taps = len(before), self._taps
        values, spare = np.split(noise.copy(), [-order])
        values[:order] -= self._overrun @ before
        recurse(taps, values)
        surprise = spare - self._overrun @ values[-order:] - np.convolve(taps, after)[:order]
        return values + self._pull(surprise, len(values))

    def _pull(self, surprise: Floats, length: int) -> Floats:
        """Q⁻¹ Tᵀ surprise."""
        vector = np.zeros(length)
        vector[-len(surprise) :] = linalg.cho_solve(self._factor, surprise, check_finite=False) @ self._overrun
        return self._colour(vector)

    def _colour(self, vector: Floats) -> Floats:
        """(AᵀA)⁻¹ vector."""
        for _ in range(2):
            vector = vector[::-1].copy()
            recurse(self._taps, vector)
        return vector


@kernel("void(f8[:, ::1], f8[::1])")
def _fill_diagonals(covariance: Floats, tail: Floats) -> None:
    """Complete the matrix from its first row: a step down a diagonal adds one product of the impulse's `tail`."""
    for i in range(1, len(tail)):
        covariance[i, 0] = covariance[0, i]
        for j in range(1, len(tail)):
            covariance[i, j] = covariance[i - 1, j - 1] + tail[i] * tail[j]
