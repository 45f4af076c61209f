"""This module multiplies and solves with Q, the inverse covariance of consecutive samples of an autoregression.

The series here has two ends and no padding. P is the autoregression's order, and Q is zero beyond lag P. B (sample, 2K)
is a band's basis, as in `likelihood.py`. Q is in 1 / data², and `marginalisation.py` builds the exact likelihood on it.
"""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from hpcgaps._gaps import likelihood
from hpcgaps._instrument.basis import Basis, gauss_rule, lagrange, real_times_complex
from hpcgaps._intervals import run_indices
from hpcgaps._parallel import stop
from hpcgaps._types import Complexes, Floats, Ints

CHUNK = 2048  # rows of Q B that are made at a time, which trades the overhead of calls against memory


class Precision:
    """This is Q for `size` samples of the noise that the `taps` a (P + 1) whiten, by the Gohberg–Semencul formula.

    Q[i, j] = Σₖ a[k] a[k + |i − j|], less HᵀH in the first P × P corner and its mirror image in the last, where
    H[i, j] = a[i + j + 1]. `lags` is a row of Q away from the ends, from lag −P to P.
    """

    def __init__(self, taps: Floats, size: int) -> None:
        self.order, self.size = len(taps) - 1, size
        self.lags: Floats = np.correlate(taps, taps, "full")
        self._band = np.r_[self.lags[self.order :], 0.0]
        hankel = linalg.hankel(taps[1:])
        self._corner = hankel.T @ hankel  # written so, NumPy knows it to be symmetric

    def block(self, rows: Ints, columns: Ints) -> Floats:
        """Return the submatrix of Q with these `rows` and `columns`."""
        block = self._band.take(np.abs(rows[:, None] - columns), mode="clip")
        for i, j in ((rows, columns), (self.size - 1 - rows, self.size - 1 - columns)):
            near_i, near_j = i < self.order, j < self.order
            block[np.ix_(near_i, near_j)] -= self._corner[np.ix_(i[near_i], j[near_j])]
        return block

    def times_at(self, series: Floats, runs: Ints) -> Floats:
        """Return Q `series` at the samples of the `runs` (start, stop), one run after another."""
        order, size, parts = self.order, self.size, [np.empty(0)]
        for start, end in runs.tolist():
            around = series[max(start - order, 0) : end + order]
            if start < order or end + order > size:
                around = np.pad(around, (max(order - start, 0), max(end + order - size, 0)))
            parts.append(np.correlate(around, self.lags, "valid"))
        product, indices = np.concatenate(parts), run_indices(runs)
        for places, values in ((indices, series), (size - 1 - indices, series[::-1])):
            near = places < order
            product[near] -= self._corner[places[near]] @ values[:order]
        return product


class WeightedBasis:
    """This gives Q B, for a series that begins at sample `first` of the data and is sampled every `dt` seconds.

    The P rows at either end, `ends`, are computed one by one. Between them Q is a convolution, so each column is again
    the carrier times a chirp times a polynomial, which its values at K Gauss–Legendre nodes determine.
    """

    def __init__(self, basis: Basis, precision: Precision, dt: float, first: int) -> None:
        self.basis, self.precision, self.dt, self.first = basis, precision, dt, first
        order, size = precision.order, precision.size
        self.ends = np.unique(np.r_[:order, size - order : size])
        reached = np.unique(np.r_[: min(2 * order, size), max(0, size - 2 * order) : size])
        rows = likelihood.samples(basis.matrix((first + reached) * dt), basis.carrier, (first + reached) * dt)
        self.plain_ends = rows[np.searchsorted(reached, self.ends)]
        """These are the rows (end, 2K) of B at the `ends`, and `weighted_ends` are those of Q B."""
        products = []
        for part in filter(len, np.array_split(self.ends, 4)):  # in parts, which skips most of Q's zeros
            near = slice(*reached.searchsorted([part[0] - order, part[-1] + order + 1]))
            products.append(precision.block(part, reached[near]) @ rows[near])
        self.weighted_ends = np.vstack(products)

        self._centre, self._radius = (2 * first + size - 1) * dt / 2, max(size - 2 * order, 1) * dt / 2
        shifts = dt * np.arange(-order, order + 1)
        taps = precision.lags * np.exp(2j * np.pi * basis.carrier * shifts)
        values = np.zeros((basis.size, basis.size), complex)
        if len(self.ends) < size:
            for row, node in zip(values, self._centre + self._radius * gauss_rule(basis.size)[0], strict=True):
                chirped = taps * basis.chirp(node + shifts) / basis.chirp(node)
                row[:] = real_times_complex(basis.polynomials(node + shifts).T, chirped[:, None])[:, 0]
        self._at_nodes = values @ basis.tdi_filter()

    def envelopes(self, offsets: Floats) -> Complexes:
        """Return the envelopes (offset, K) of Q B between the ends, at `offsets` seconds from the data's start."""
        polynomials = lagrange(self.basis.size, (offsets - self._centre) / self._radius)
        return self.basis.chirp(offsets)[:, None] * real_times_complex(polynomials, self._at_nodes)

    def rows(self, indices: Ints) -> Floats:
        """Return the rows (index, 2K) of Q B at these `indices` of the series."""
        at_end = np.isin(indices, self.ends)
        offsets = self.dt * (self.first + indices[~at_end])
        rows = np.empty((len(indices), 2 * self.basis.size))
        rows[~at_end] = likelihood.samples(self.envelopes(offsets), self.basis.carrier, offsets)
        rows[at_end] = self.weighted_ends[np.searchsorted(self.ends, indices[at_end])]
        return rows


def forward_solve(precision: Precision, missing: Ints, rows_of: Callable[[slice], Floats]) -> Iterator[Floats]:
    """Yield L⁻¹ X in consecutive blocks of rows, where L Lᵀ = Q_mm is Q among the sorted samples `missing`.

    `rows_of` returns a slice of the rows of X (missing, column). A block spans less than P samples and the next starts
    P after its start or later, so Q_mm is block-tridiagonal, and only two blocks of L exist at a time.
    """
    previous = missing[:0]
    factor: Floats = np.empty((0, 0))
    solved = waiting = factor
    done = made = 0  # rows of X that have been solved, and that have been made; the difference is `waiting`
    while done < len(missing):
        stop.check()
        block = missing[done : np.searchsorted(missing, missing[done] + precision.order)]
        if len(waiting) < len(block):
            fresh = rows_of(slice(made, made + max(CHUNK, len(block))))
            waiting, made = np.vstack([waiting, fresh]) if len(waiting) else fresh, made + len(fresh)
        right, waiting = waiting[: len(block)], waiting[len(block) :]
        diagonal = precision.block(block, block)
        if len(previous) and block[0] - previous[-1] <= precision.order:
            near = np.searchsorted(previous, block[0] - precision.order)
            coupling = _solve_lower(factor[near:, near:], precision.block(previous[near:], block))
            diagonal -= coupling.T @ coupling
            right = right - coupling.T @ solved[near:]
        factor = linalg.cholesky(diagonal.T, lower=True, overwrite_a=True, check_finite=False)
        solved = _solve_lower(factor, right)
        yield solved
        previous, done = block, done + len(block)


def _solve_lower(factor: Floats, right: Floats) -> Floats:
    return linalg.solve_triangular(factor, right, lower=True, check_finite=False)
