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
        impulse = np.zeros(length + order)
        impulse[0] = 1
        recurse(taps, impulse[:length])

        # Σ is the covariance of the gap's last P samples, were the process started from rest at its first. A step down
        # any diagonal of Σ adds one product of the impulse response, so T Σ Tᵀ follows from three vectors.
        last_column = correlate_at(impulse, np.arange(order)[::-1].copy(), impulse[:length])
        last_column[-1] /= 2  # it lies in the last row too
        tail, corner = impulse[length - order + 1 : length + 1], np.eye(1, order, order - 1)[0]
        inner = np.empty((order, order))
        _sum_diagonals(self._overrun(tail), self._overrun(last_column), self._overrun(corner), inner)
        inner.flat[:: order + 1] += 1
        self._factor = linalg.cho_factor(inner.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, vector: Floats) -> Floats:
        free = self._colour(vector)
        return free - self._pull(self._overrun(free), len(vector))

    def draw(self, before: Floats, after: Floats, noise: Floats) -> Floats:
        """The gap between P known samples on either side, for unit `noise` of the gap's length plus P.

        The process runs on from `before`, and is then corrected by what it would make of `after`.
        """
        order, taps = len(before), self._taps
        values, spare = np.split(noise.copy(), [-order])
        values[:order] -= self._overrun(before)
        recurse(taps, values)
        surprise = spare - self._overrun(values) - np.convolve(taps, after)[:order]
        return values + self._pull(surprise, len(values))

    def _overrun(self, vector: Floats) -> Floats:
        """T vector: what its last P samples add to the filter's next P outputs."""
        order = len(self._taps) - 1
        return np.convolve(self._taps, vector[-order:])[order:]

    def _pull(self, surprise: Floats, length: int) -> Floats:
        """Q⁻¹ Tᵀ surprise."""
        vector, order = np.zeros(length), len(surprise)
        solved = linalg.cho_solve(self._factor, surprise, check_finite=False)
        vector[-order:] = np.convolve(solved, self._taps[:0:-1])[:order]
        return self._colour(vector)

    def _colour(self, vector: Floats) -> Floats:
        """(AᵀA)⁻¹ vector."""
        for _ in range(2):
            vector = vector[::-1].copy()
            recurse(self._taps, vector)
        return vector


@kernel("void(f8[::1], f8[::1], f8[::1], f8[:, ::1])")
def _sum_diagonals(u: Floats, v: Floats, w: Floats, out: Floats) -> None:
    """Fill in the matrix C with C[i, j] = C[i + 1, j + 1] + v[i] w[j] + w[i] v[j] − u[i] u[j], and 0 beyond its end."""
    size = len(u)
    for i in range(size - 1, -1, -1):
        for j in range(size):
            out[i, j] = v[i] * w[j] + w[i] * v[j] - u[i] * u[j]
        if i + 1 < size:
            for j in range(size - 1):
                out[i, j] += out[i + 1, j + 1]
