"""The linear part of the likelihood: normal equations for the amplitudes, and their Gaussian integral.

Amplitudes are in units of their prior's width, ordered (Re a+, Im a+, Re a×, Im a×) for each source.
"""

import math

import numpy as np

from hpcgaps._gaps.likelihood import QuadraticLikelihood
from hpcgaps._instrument.response import LANES
from hpcgaps._jit import inline, kernel
from hpcgaps._types import Floats


class NormalEquations:
    """ln L = pᵀa − ½ aᵀNa for amplitudes a, from one matrix product per batch of walkers."""

    def __init__(self, reduction: QuadraticLikelihood) -> None:
        self._projection, self._stationary = np.ascontiguousarray(reduction.projection), reduction.stationary
        real, imaginary = np.split(reduction.gram, 2, axis=2)
        if reduction.stationary:  # Re G is symmetric and Im G antisymmetric, so their sum holds both at half the cost
            self._operator = np.add(*np.split(real, 2, axis=1))[:, None]
        else:  # G is also needed on each envelope times i
            self._operator = np.concatenate([reduction.gram, np.concatenate([imaginary, -real], 2)], 1)[:, None]

    def in_lanes(self, envelopes: Floats) -> Floats:
        """(block, n + 1, n, LANES): the lower triangle of N, then p as a last row."""
        channels, _, blocks, columns, _ = envelopes.shape
        products = self._operator @ envelopes.reshape(channels, -1, self._operator.shape[-1], blocks * columns * LANES)
        out = np.zeros((blocks, 2 * columns + 1, 2 * columns, LANES))
        inner_products = _stationary_products if self._stationary else _general_products
        inner_products(envelopes, products.reshape(channels, -1, blocks, columns, LANES), self._projection, out)
        return out

    def by_walker(self, envelopes: Floats, count: int) -> tuple[Floats, Floats]:
        """N (walker, n, n) and p (walker, n)."""
        table = self.in_lanes(envelopes).transpose(0, 3, 1, 2)
        table = table.reshape(-1, *table.shape[2:])[:count]
        return np.tril(table[:, :-1]) + np.tril(table[:, :-1], -1).mT, table[:, -1]

    def log_integral(self, envelopes: Floats, count: int) -> Floats:
        """ln ∫ L(a) N(a; 0, 1) da for each walker."""
        table = self.in_lanes(envelopes)
        out = np.empty(len(table) * LANES)
        _integrate(table, out)
        return out[:count]


def log_integral(matrix: Floats, vector: Floats) -> Floats:
    """The same integral in NumPy, for N (walker, n, n) and p (walker, n)."""
    factor = np.linalg.cholesky(matrix + np.eye(matrix.shape[-1]))
    whitened = np.linalg.solve(factor, vector[..., None])[..., 0]
    return 0.5 * (whitened**2).sum(-1) - np.log(factor.diagonal(0, -2, -1)).sum(-1)


def draw(matrix: Floats, vector: Floats, noise: Floats) -> Floats:
    """Amplitudes from their Gaussian conditional, given unit `noise`."""
    factor = np.linalg.cholesky(matrix + np.eye(matrix.shape[-1]))
    return np.linalg.solve(factor.mT, np.linalg.solve(factor, vector[..., None]) + noise[..., None])[..., 0]


_PRODUCTS = "void(f8[:, :, :, :, ::1], f8[:, :, :, :, ::1], f8[:, ::1], f8[:, :, :, ::1])"


@inline
def _add_projection(real: Floats, imaginary: Floats, data_re: float, data_im: float, sums: Floats) -> None:
    """One node's part of p."""
    for b in range(len(real)):
        for w in range(LANES):
            z_re, z_im = real[b, w], imaginary[b, w]
            sums[2 * b, w] += data_re * z_re + data_im * z_im
            sums[2 * b + 1, w] += data_im * z_re - data_re * z_im


@kernel(_PRODUCTS)
def _general_products(envelopes: Floats, products: Floats, projection: Floats, out: Floats) -> None:
    """The `products` are G times each envelope, and then G times i times each."""
    channels, rows, blocks, columns, _ = envelopes.shape
    size = rows // 2
    for block in range(blocks):
        for channel in range(channels):
            for j in range(size):
                real, imaginary = envelopes[channel, j, block], envelopes[channel, size + j, block]
                _add_projection(real, imaginary, projection[channel, j], projection[channel, size + j], out[block, -1])
                for b in range(columns):
                    for a in range(b, columns):
                        for turn in range(2):
                            sums = out[block, 2 * a + turn]
                            left_re = products[channel, turn * rows + j, block, a]
                            left_im = products[channel, turn * rows + size + j, block, a]
                            for w in range(LANES):
                                z_re, z_im, g_re, g_im = real[b, w], imaginary[b, w], left_re[w], left_im[w]
                                sums[2 * b, w] += g_re * z_re + g_im * z_im
                                sums[2 * b + 1, w] += g_im * z_re - g_re * z_im


@kernel(_PRODUCTS)
def _stationary_products(envelopes: Floats, products: Floats, projection: Floats, out: Floats) -> None:
    """The `products` are C = Re G + Im G times each envelope. G is then ((1 + i) C + (1 − i) Cᵀ) / 2."""
    channels, rows, blocks, columns, _ = envelopes.shape
    size = rows // 2
    forms = np.empty((columns, 2 * columns, LANES))  # zᴴ C z, with real and imaginary parts side by side
    for block in range(blocks):
        forms[:] = 0.0
        for channel in range(channels):
            for j in range(size):
                real, imaginary = envelopes[channel, j, block], envelopes[channel, size + j, block]
                _add_projection(real, imaginary, projection[channel, j], projection[channel, size + j], out[block, -1])
                right_re, right_im = products[channel, j, block], products[channel, size + j, block]
                for a in range(columns):
                    sums = forms[a]
                    for b in range(columns):
                        for w in range(LANES):
                            z_re, z_im, c_re, c_im = real[a, w], imaginary[a, w], right_re[b, w], right_im[b, w]
                            sums[2 * b, w] += z_re * c_re + z_im * c_im
                            sums[2 * b + 1, w] += z_re * c_im - z_im * c_re
        for a in range(columns):
            for b in range(a + 1):
                for w in range(LANES):
                    ab_re, ab_im = forms[a, 2 * b, w], forms[a, 2 * b + 1, w]
                    ba_re, ba_im = forms[b, 2 * a, w], forms[b, 2 * a + 1, w]
                    re, im = (ab_re - ab_im + ba_re - ba_im) / 2, (ab_re + ab_im - ba_re - ba_im) / 2
                    out[block, 2 * a, 2 * b, w] = out[block, 2 * a + 1, 2 * b + 1, w] = re
                    out[block, 2 * a + 1, 2 * b, w], out[block, 2 * a, 2 * b + 1, w] = im, -im


@kernel("void(f8[:, :, :, ::1], f8[::1])")
def _integrate(table: Floats, out: Floats) -> None:
    """Gaussian elimination on N + 1, bordered by p."""
    size = table.shape[2]
    volume, fit = np.empty(LANES), np.empty(LANES)
    for block in range(len(table)):
        matrix = table[block]
        volume[:], fit[:] = 1.0, 0.0
        for j in range(size):
            for w in range(LANES):
                # Rounding can take a degenerate direction of N below zero.
                pivot = max(matrix[j, j, w], 0.0) + 1
                matrix[j, j, w] = 1 / pivot
                volume[w] *= pivot
                fit[w] += matrix[size, j, w] ** 2 / pivot
            for i in range(j + 1, size + 1):
                for k in range(j + 1, min(i + 1, size)):
                    for w in range(LANES):
                        matrix[i, k, w] -= matrix[i, j, w] * matrix[k, j, w] * matrix[j, j, w]
        for w in range(LANES):
            out[block * LANES + w] = 0.5 * (fit[w] - math.log(volume[w]))
