"""Cholesky factors of the inverse covariance among missing samples, which is zero beyond lag P.

A factor is stored row by row, each from its first non-zero column to its diagonal.

Solving within a gap of any length, in O(length × P) time and with P × P matrices only.

Solving with the inverse covariance among some gaps of one segment, each kind of gap on its own.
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
class Rows:
    """The shape of a factor."""

    positions: Ints
    widths: Ints
    """Entries to the left of the diagonal."""
    starts: Ints
    """Where each row begins among the factor's values."""

    @classmethod
    def joint(cls, gaps: Ints, order: int) -> "Rows":
        positions = run_indices(gaps)
        widths = np.arange(len(positions)) - np.searchsorted(positions, positions - order)
        return cls(positions, widths, np.cumsum(widths + 1) - widths - 1)

    @classmethod
    def single(cls, gaps: Ints, order: int) -> "Rows":
        """Each gap on its own. A gap's factor is the top of any longer gap's, so they share their values."""
        depths = run_indices(gaps - gaps[:, :1])
        widths = np.minimum(depths, order)
        return cls(run_indices(gaps), widths, widths * (widths + 1) // 2 + (depths - widths) * (order + 1))

    @property
    def entries(self) -> int:
        return int((self.starts + self.widths).max(initial=-1)) + 1

    def solve(self, factor: Floats, vector: Floats, noise: Floats | None = None) -> Floats:
        """Q⁻¹ vector; with unit `noise`, a draw of that mean and of covariance Q⁻¹."""
        result = vector.copy()
        _solve(self.widths, self.starts, factor, result, np.zeros(len(vector)) if noise is None else noise)
        return result


def factorise(rows: Rows, precision: Floats) -> Floats:
    """The factor for `Rows.joint`, where `precision[d]` is the inverse covariance at lag d."""
    factor = np.empty(rows.entries)
    if len(factor):
        _cholesky(rows.positions, rows.widths, rows.starts, precision, factor)
    return factor


def factorise_single(length: int, precision: Floats) -> Floats:
    """The factor for `Rows.single` and gaps up to `length`, by Schur's algorithm in O(length × P)."""
    rows = Rows.single(np.array([[0, length]]), len(precision) - 1)
    factor = np.empty(rows.entries)
    _schur(rows.starts + rows.widths, precision, factor)
    return factor


@inline
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@inline
def _four_dots(first: Floats, second: Floats) -> tuple[float, float, float, float]:
    """`_dot` with `second` from its entries 0, 1, 2 and 3 on. Sharing the loads nearly halves the time."""
    a = b = c = d = 0.0
    next_b, next_c, next_d = second[1:], second[2:], second[3:]
    for k in range(len(first)):
        value = first[k]
        a, b, c, d = a + value * second[k], b + value * next_b[k], c + value * next_c[k], d + value * next_d[k]
    return a, b, c, d


def correlate_at(series: Floats, starts: Ints, taps: Floats) -> Floats:
    """The inner products of `taps` with the stretches of `series` that begin at `starts`."""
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
    """Undo the causal filter `taps` in place, starting from rest."""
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
    for i in range(len(positions)):
        row = factor[starts[i] : starts[i] + widths[i] + 1]
        for column in range(widths[i] + 1):
            j = i - widths[i] + column
            diagonal = starts[j] + widths[j]
            rest = precision[positions[i] - positions[j]] - _dot(row[:column], factor[diagonal - column :])
            row[column] = math.sqrt(rest) if j == i else rest / factor[diagonal]


@kernel("void(i8[::1], f8[::1], f8[::1])")
def _schur(diagonals: Ints, precision: Floats, factor: Floats) -> None:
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


class Solver:
    """The kinds are those of a `Parcel`."""

    def __init__(self, single: Ints, joint: Ints, long: Ints, order: int) -> None:
        self.longest_single = int(np.diff(single).max(initial=0))
        self._single, self._joint = Rows.single(single, order), Rows.joint(joint, order)
        self._lengths = np.diff(long).ravel()
        cuts = np.cumsum([0, len(self._single.positions), len(self._joint.positions), *self._lengths])
        self._parts = [slice(*ends) for ends in itertools.pairwise(cuts.tolist())]

    def prepare(self, taps: Floats, precision: Floats, shared: Floats) -> None:
        """`precision` is the inverse covariance by lag, and `shared` the factor of the single gaps."""
        self._shared = shared
        self._factor = factorise(self._joint, precision)
        self.symmetric = np.concatenate([precision[:0:-1], precision])
        self.long = [LongGap(length, taps) for length in self._lengths]

    def solve(self, vector: Floats, noise: Floats | None = None) -> Floats:
        """Q⁻¹ vector. Unit `noise` makes that a draw, but for the long gaps."""
        single, joint, *long = (vector[part] for part in self._parts)
        noises = [None if noise is None else noise[part] for part in self._parts[:2]]
        return np.concatenate(
            [
                self._single.solve(self._shared, single, noises[0]),
                self._joint.solve(self._factor, joint, noises[1]),
                *(gap.solve(part) for gap, part in zip(self.long, long, strict=True)),
            ]
        )
