"""Q, the inverse covariance of an autoregression with two open ends, and its products with a basis."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import linalg

from hpcgaps._gaps import likelihood
from hpcgaps._instrument.basis import Basis, gauss_rule, lagrange, times_complex
from hpcgaps._intervals import run_indices
from hpcgaps._parallel import stop
from hpcgaps._types import Complexes, Floats, Ints

CHUNK = 2048
"""Rows of Q B that are made at a time."""


class Precision:
    """Q for `size` consecutive samples: a Toeplitz band, less a corner at either end (Gohberg–Semencul)."""

    def __init__(self, taps: Floats, size: int) -> None:
        self.order, self.size = len(taps) - 1, size
        self.lags: Floats = np.correlate(taps, taps, "full")
        self._band = np.r_[self.lags[self.order :], 0.0]
        hankel = linalg.hankel(taps[1:])
        self._corner = hankel.T @ hankel  # written so, NumPy knows it to be symmetric

    def block(self, rows: Ints, columns: Ints) -> Floats:
        block = self._band.take(np.abs(rows[:, None] - columns), mode="clip")
        for i, j in ((rows, columns), (self.size - 1 - rows, self.size - 1 - columns)):
            near_i, near_j = i < self.order, j < self.order
            block[np.ix_(near_i, near_j)] -= self._corner[np.ix_(i[near_i], j[near_j])]
        return block

    def times_at(self, series: Floats, runs: Ints) -> Floats:
        """Q times a series, at the samples of these runs (start, stop), end to end."""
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


class Weighted:
    """The columns of Q B. Away from the ends they are again a carrier times polynomials."""

    def __init__(self, basis: Basis, precision: Precision, dt: float, first: int) -> None:
        self.basis, self.dt, self.first = basis, dt, first
        order, size = precision.order, precision.size
        self.ends = np.unique(np.r_[:order, size - order : size])
        reached = np.unique(np.r_[: min(2 * order, size), max(0, size - 2 * order) : size])
        rows = likelihood.samples(basis.matrix((first + reached) * dt), basis.carrier, (first + reached) * dt)
        self.plain_ends = rows[np.searchsorted(reached, self.ends)]
        products = []
        for part in filter(len, np.array_split(self.ends, 4)):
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
                row[:] = times_complex(basis.polynomials(node + shifts).T, chirped[:, None])[:, 0]
        self._values = values @ basis.tdi_filter()

    def envelopes(self, offsets: Floats) -> Complexes:
        """Valid between the ends."""
        polynomials = lagrange(self.basis.size, (offsets - self._centre) / self._radius)
        return self.basis.chirp(offsets)[:, None] * times_complex(polynomials, self._values)

    def rows(self, indices: Ints) -> Floats:
        at_end = np.isin(indices, self.ends)
        offsets = self.dt * (self.first + indices[~at_end])
        rows = np.empty((len(indices), 2 * self.basis.size))
        rows[~at_end] = likelihood.samples(self.envelopes(offsets), self.basis.carrier, offsets)
        rows[at_end] = self.weighted_ends[np.searchsorted(self.ends, indices[at_end])]
        return rows


def forward_solve(precision: Precision, missing: Ints, rows_of: Callable[[slice], Floats]) -> Iterator[Floats]:
    """Rows of L⁻¹ X, where L Lᵀ = Q_mm and `rows_of` gives those of X. Only two blocks of L exist at a time.

    A block spans less than P samples and the next starts P after it or later, so Q_mm is block-tridiagonal.
    """
    before = missing[:0]
    factor: Floats = np.empty((0, 0))
    solved = stock = factor
    done = made = 0
    while done < len(missing):
        stop.check()
        block = missing[done : np.searchsorted(missing, missing[done] + precision.order)]
        if len(stock) < len(block):
            fresh = rows_of(slice(made, made + max(CHUNK, len(block))))
            stock, made = np.vstack([stock, fresh]) if len(stock) else fresh, made + len(fresh)
        right, stock = stock[: len(block)], stock[len(block) :]
        square = precision.block(block, block)
        if len(before) and block[0] - before[-1] <= precision.order:
            near = np.searchsorted(before, block[0] - precision.order)
            coupling = _solve_lower(factor[near:, near:], precision.block(before[near:], block))
            square -= coupling.T @ coupling
            right = right - coupling.T @ solved[near:]
        factor = linalg.cholesky(square.T, lower=True, overwrite_a=True, check_finite=False)
        solved = _solve_lower(factor, right)
        yield solved
        before, done = block, done + len(block)


def _solve_lower(factor: Floats, right: Floats) -> Floats:
    return linalg.solve_triangular(factor, right, lower=True, check_finite=False)
