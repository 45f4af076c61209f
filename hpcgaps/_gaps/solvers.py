"""This module solves with Q_mm, the inverse covariance of an autoregression of order P among its missing samples.

For the whitening filter a, in 1 / data, Q at lag d is `precision[d]` = Σₖ a[k] a[k + d], and is zero beyond lag P. So
the Cholesky factor L of Q_mm = L Lᵀ is banded. It is stored row after row, each from its first non-zero column to its
diagonal. A gap too long for such a factor is solved by recursion, in `LongGap`. `GapSolver` joins the two methods.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from hpcgaps._intervals import run_indices
from hpcgaps._jit import inline, kernel
from hpcgaps._types import Floats, Ints


@dataclass(frozen=True)
class FactorLayout:
    """This says where the rows of a banded Cholesky factor lie in a flat array, with a row for each missing sample."""

    positions: Ints
    """Each row belongs to this sample."""
    widths: Ints
    """Each row has so many entries to the left of its diagonal."""
    starts: Ints
    """Each row begins at this place in the array."""

    @classmethod
    def joint(cls, gaps: Ints, order: int) -> "FactorLayout":
        """Lay out one factor for all the `gaps` (start, stop) together."""
        positions = run_indices(gaps)
        widths = np.arange(len(positions)) - np.searchsorted(positions, positions - order)
        return cls(positions, widths, np.cumsum(widths + 1) - widths - 1)

    @classmethod
    def single(cls, gaps: Ints, order: int) -> "FactorLayout":
        """Lay out a factor for each gap alone. That is the top of any longer gap's factor, so all share one array."""
        depths = run_indices(gaps - gaps[:, :1])
        widths = np.minimum(depths, order)
        return cls(run_indices(gaps), widths, widths * (widths + 1) // 2 + (depths - widths) * (order + 1))

    @property
    def entries(self) -> int:
        """Return the length of the array."""
        return int((self.starts + self.widths).max(initial=-1)) + 1

    def solve(self, factor: Floats, vector: Floats, noise: Floats | None = None) -> Floats:
        """Return L⁻ᵀ (L⁻¹ vector + noise): Q_mm⁻¹ vector, plus a draw of covariance Q_mm⁻¹ for unit white `noise`."""
        result = vector.copy()
        _solve(self.widths, self.starts, factor, result, np.zeros(len(vector)) if noise is None else noise)
        return result


def factorise_single(length: int, precision: Floats) -> Floats:
    """Return the factor that `FactorLayout.single` describes, for gaps of up to `length` samples, in O(length × P)."""
    layout = FactorLayout.single(np.array([[0, length]]), len(precision) - 1)
    factor = np.empty(layout.entries)
    _schur(layout.starts + layout.widths, precision, factor)
    return factor


@inline
def _dot(first: Floats, second: Floats) -> float:
    """Return Σₖ first[k] second[k], over the length of `first`."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@inline
def _four_dots(first: Floats, second: Floats) -> tuple[float, float, float, float]:
    """Return `_dot(first, second[s:])` for s = 0, 1, 2 and 3. Sharing the loads nearly halves the time."""
    a = b = c = d = 0.0
    next_b, next_c, next_d = second[1:], second[2:], second[3:]
    for k in range(len(first)):
        value = first[k]
        a, b, c, d = a + value * second[k], b + value * next_b[k], c + value * next_c[k], d + value * next_d[k]
    return a, b, c, d


def correlate_at(series: Floats, starts: Ints, taps: Floats) -> Floats:
    """Return Σₖ taps[k] series[start + k] for each of the `starts`."""
    out = np.empty(len(starts))
    _correlate_at(series, starts, taps, out)
    return out


@kernel("void(f8[::1], i8[::1], f8[::1], f8[::1])")
def _correlate_at(series: Floats, starts: Ints, taps: Floats, out: Floats) -> None:
    i = 0
    while i < len(starts):
        at = starts[i]
        if i + 3 < len(starts) and (starts[i + 1], starts[i + 2], starts[i + 3]) == (at + 1, at + 2, at + 3):
            out[i], out[i + 1], out[i + 2], out[i + 3] = _four_dots(taps, series[at:])
            i += 4
        else:
            out[i] = _dot(taps, series[at:])
            i += 1


@kernel("void(f8[::1], f8[::1])")
def recurse(taps: Floats, series: Floats) -> None:
    """Replace the `series` y by the x that solves Σₖ taps[k] x[t − k] = y[t], with x = 0 before its start.

    After a head that is solved sample by sample, four samples share each pass over the taps.
    """
    order = len(taps) - 1
    gain, backwards = 1 / taps[0], np.zeros(order + 3)
    backwards[3:] = taps[:0:-1]
    head = min(len(series), order + (len(series) - order) % 4)
    for t in range(head):
        reach = min(t, order)
        series[t] = (series[t] - _dot(series[t - reach : t], backwards[order + 3 - reach :])) * gain
    first, second, third = backwards[-1], backwards[-2], backwards[-3]
    for t in range(head, len(series), 4):
        d, c, b, a = _four_dots(series[t - order : t], backwards)
        a = series[t] = (series[t] - a) * gain
        b = series[t + 1] = (series[t + 1] - b - first * a) * gain
        c = series[t + 2] = (series[t + 2] - c - second * a - first * b) * gain
        series[t + 3] = (series[t + 3] - d - third * a - second * b - first * c) * gain


@kernel("void(i8[::1], i8[::1], i8[::1], f8[::1], f8[::1])")
def _cholesky(positions: Ints, widths: Ints, starts: Ints, precision: Floats, factor: Floats) -> None:
    """Fill in the `factor` of a `FactorLayout.joint`, row by row: L[i, j] L[j, j] = Q[i, j] − Σₖ L[i, k] L[j, k]."""
    for i in range(len(positions)):
        row = factor[starts[i] : starts[i] + widths[i] + 1]
        for column in range(widths[i] + 1):
            j = i - widths[i] + column
            diagonal = starts[j] + widths[j]
            rest = precision[positions[i] - positions[j]] - _dot(row[:column], factor[diagonal - column :])
            row[column] = math.sqrt(rest) if j == i else rest / factor[diagonal]


@kernel("void(i8[::1], f8[::1], f8[::1])")
def _schur(diagonals: Ints, precision: Floats, factor: Floats) -> None:
    """Fill in the `factor` of one gap, whose Q is Toeplitz, column by column with Schur's hyperbolic rotations.

    `diagonals` holds the place in `factor` of each row's diagonal entry.
    """
    column = precision / math.sqrt(precision[0])
    excess = column.copy()
    for j in range(len(diagonals)):
        for d in range(min(len(column), len(diagonals) - j)):
            factor[diagonals[j + d] - d] = column[d]
        reflection = excess[1] / column[0]
        shrink = math.sqrt((1 - reflection) * (1 + reflection))
        for d in range(len(column)):
            ahead = excess[d + 1] if d + 1 < len(column) else 0.0
            column[d] = (column[d] - reflection * ahead) / shrink
            excess[d] = shrink * ahead - reflection * column[d]


@kernel("void(i8[::1], i8[::1], f8[::1], f8[::1], f8[::1])")
def _solve(widths: Ints, starts: Ints, factor: Floats, vector: Floats, noise: Floats) -> None:
    """Replace `vector` by L⁻ᵀ (L⁻¹ vector + noise), by forward and back substitution."""
    for i in range(len(vector)):
        known = _dot(vector[i - widths[i] : i], factor[starts[i] :])
        vector[i] = (vector[i] - known) / factor[starts[i] + widths[i]]
    for i in range(len(vector)):
        vector[i] += noise[i]
    for i in range(len(vector) - 1, -1, -1):
        row, earlier = factor[starts[i] :], vector[i - widths[i] : i]
        value = vector[i] = vector[i] / row[widths[i]]
        for k in range(len(earlier)):
            earlier[k] -= value * row[k]


class LongGap:
    """This solves with Q = AᵀA + TᵀT in one gap of `length` ≥ P samples, in O(length × P) and with P × P matrices.

    A is the whitening filter `taps` (P + 1) inside the gap, which is triangular, so recursion undoes it. T (P, length)
    holds the filter's P outputs past the gap's end. With Σ = (AᵀA)⁻¹, the covariance of noise that starts from rest and
    runs free, Woodbury's identity gives Q⁻¹ = Σ − Σ Tᵀ (I + T Σ Tᵀ)⁻¹ T Σ.
    """

    def __init__(self, length: int, taps: Floats) -> None:
        order = len(taps) - 1
        self._taps = taps
        impulse = np.zeros(length + order)
        impulse[0] = 1
        recurse(taps, impulse[:length])

        # T reads only the last P × P corner of Σ. A step down any diagonal of Σ adds one product of the impulse
        # response, so T Σ Tᵀ follows from three vectors.
        last_column = correlate_at(impulse, np.arange(order)[::-1].copy(), impulse[:length])
        last_column[-1] /= 2  # it lies in the last row too
        tail, corner = impulse[length - order + 1 : length + 1], np.eye(1, order, order - 1)[0]
        inner = np.empty((order, order))
        _sum_diagonals(self._spill(tail), self._spill(last_column), self._spill(corner), inner)
        inner.flat[:: order + 1] += 1
        self._factor = linalg.cho_factor(inner.T, lower=True, overwrite_a=True, check_finite=False)

    def solve(self, vector: Floats) -> Floats:
        """Return Q⁻¹ `vector`, of shape (length)."""
        free = self._free_covariance_times(vector)
        return free - self._correction(self._spill(free), len(vector))

    def draw(self, before: Floats, after: Floats, noise: Floats) -> Floats:
        """Draw the gap (length), given the P samples `before` and `after` it and unit white `noise` (length + P).

        The noise first runs free from `before`. It is then corrected by the mismatch between the last P values of
        `noise` and the filter's outputs at `after`. Zero `noise` gives the conditional mean.
        """
        order, taps = len(before), self._taps
        values, spare = np.split(noise.copy(), [-order])
        values[:order] -= self._spill(before)
        recurse(taps, values)
        mismatch = spare - self._spill(values) - np.convolve(taps, after)[:order]
        return values + self._correction(mismatch, len(values))

    def _spill(self, vector: Floats) -> Floats:
        """Return T `vector` (P): what its last P samples add to the filter's next P outputs."""
        order = len(self._taps) - 1
        return np.convolve(self._taps, vector[-order:])[order:]

    def _correction(self, mismatch: Floats, length: int) -> Floats:
        """Return Q⁻¹ Tᵀ mismatch = Σ Tᵀ (I + T Σ Tᵀ)⁻¹ mismatch, of shape (length), for a `mismatch` (P)."""
        vector, order = np.zeros(length), len(mismatch)
        solved = linalg.cho_solve(self._factor, mismatch, check_finite=False)
        vector[-order:] = np.convolve(solved, self._taps[:0:-1])[:order]
        return self._free_covariance_times(vector)

    def _free_covariance_times(self, vector: Floats) -> Floats:
        """Return Σ `vector` = A⁻¹ A⁻ᵀ vector, by one recursion backwards and one forwards."""
        for _ in range(2):
            vector = vector[::-1].copy()
            recurse(self._taps, vector)
        return vector


@kernel("void(f8[::1], f8[::1], f8[::1], f8[:, ::1])")
def _sum_diagonals(u: Floats, v: Floats, w: Floats, out: Floats) -> None:
    """Fill `out` with C[i, j] = C[i + 1, j + 1] + v[i] w[j] + w[i] v[j] − u[i] u[j], where C is 0 beyond its end."""
    size = len(u)
    for i in range(size - 1, -1, -1):
        for j in range(size):
            out[i, j] = v[i] * w[j] + w[i] * v[j] - u[i] * u[j]
        if i + 1 < size:
            for j in range(size - 1):
                out[i, j] += out[i + 1, j + 1]


class GapSolver:
    """This solves with Q_mm for gaps (start, stop) in one segment of the noise, of the three kinds of a `Parcel`.

    Each `single` gap, each `long` gap, and the `joint` gaps as a whole are taken to be independent of all others.
    """

    def __init__(self, single: Ints, joint: Ints, long: Ints, order: int) -> None:
        self.longest_single = int(np.diff(single).max(initial=0))
        self._single, self._joint = FactorLayout.single(single, order), FactorLayout.joint(joint, order)
        self._lengths = np.diff(long).ravel()
        cuts = np.cumsum([0, len(self._single.positions), len(self._joint.positions), *self._lengths])
        self._parts = [slice(*ends) for ends in itertools.pairwise(cuts.tolist())]

    def prepare(self, taps: Floats, precision: Floats, shared: Floats) -> None:
        """Factorise for the whitening `taps`, given their `precision` by lag and the factor `shared` by single gaps."""
        self._shared, self._factor = shared, np.empty(self._joint.entries)
        if len(self._factor):
            _cholesky(self._joint.positions, self._joint.widths, self._joint.starts, precision, self._factor)
        self.precision_row = np.concatenate([precision[:0:-1], precision])
        """This is a row of Q, from lag −P to P."""
        self.long = [LongGap(length, taps) for length in self._lengths]

    def solve(self, vector: Floats, noise: Floats | None = None) -> Floats:
        """Return Q_mm⁻¹ `vector`. Unit white `noise` adds a draw of covariance Q_mm⁻¹, but not in long gaps."""
        single, joint, *long = (vector[part] for part in self._parts)
        noises = [None if noise is None else noise[part] for part in self._parts[:2]]
        parts = [self._single.solve(self._shared, single, noises[0]), self._joint.solve(self._factor, joint, noises[1])]
        return np.concatenate([*parts, *map(LongGap.solve, self.long, long)])
