"""The linear part of the likelihood: normal equations for the amplitudes, and their Gaussian integral.

Amplitudes are in units of their prior's width, ordered (Re a+, Im a+, Re a×, Im a×) for each source.
"""

import math

import numpy as np

from hpcgaps._gaps.reduction import Reduction
from hpcgaps._jit import kernel
from hpcgaps._lisa.response import LANES
from hpcgaps._types import Floats


class NormalEquations:
    """ln L = pᵀa − ½ aᵀNa for amplitudes a, from one matrix product per batch of walkers."""

    def __init__(self, reduction: Reduction) -> None:
        self._projection = np.ascontiguousarray(reduction.projection)
        self._operator = reduction.gram
        if not reduction.stationary:  # G is also needed on each envelope times i
            real, imaginary = np.split(reduction.gram, 2, axis=2)
            self._operator = np.concatenate([reduction.gram, np.concatenate([imaginary, -real], 2)], 1)

    def in_lanes(self, envelopes: Floats) -> Floats:
        """(block, n + 1, n, LANES): the lower triangle of N, then p as a last row."""
        channels, rows, blocks, columns, _ = envelopes.shape
        products = self._operator @ envelopes.reshape(channels, rows, -1)
        out = np.zeros((blocks, 2 * columns + 1, 2 * columns, LANES))
        _inner_products(envelopes, products.reshape(channels, -1, blocks, columns, LANES), self._projection, out)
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
    """Amplitudes from their Gaussian conditional, given unit `noise`; zeros give the mean."""
    factor = np.linalg.cholesky(matrix + np.eye(matrix.shape[-1]))
    return np.linalg.solve(factor.mT, np.linalg.solve(factor, vector[..., None]) + noise[..., None])[..., 0]


@kernel("void(f8[:, :, :, :, ::1], f8[:, :, :, :, ::1], f8[:, ::1], f8[:, :, :, ::1])")
def _inner_products(envelopes: Floats, products: Floats, projection: Floats, out: Floats) -> None:
    channels, rows, blocks, columns, _ = envelopes.shape
    size, turned = rows // 2, products.shape[1] // rows
    for block in range(blocks):
        for channel in range(channels):
            for j in range(size):
                real, imaginary = envelopes[channel, j, block], envelopes[channel, size + j, block]
                data_re, data_im = projection[channel, j], projection[channel, size + j]
                for b in range(columns):
                    sums = out[block, 2 * columns]
                    for w in range(LANES):
                        z_re, z_im = real[b, w], imaginary[b, w]
                        sums[2 * b, w] += data_re * z_re + data_im * z_im
                        sums[2 * b + 1, w] += data_im * z_re - data_re * z_im
                    for a in range(b, columns):
                        for turn in range(turned):
                            sums = out[block, 2 * a + turn]
                            left_re = products[channel, turn * rows + j, block, a]
                            left_im = products[channel, turn * rows + size + j, block, a]
                            for w in range(LANES):
                                z_re, z_im, g_re, g_im = real[b, w], imaginary[b, w], left_re[w], left_im[w]
                                sums[2 * b, w] += g_re * z_re + g_im * z_im
                                sums[2 * b + 1, w] += g_im * z_re - g_re * z_im
        if turned == 1:  # a stationary G commutes with multiplication by i
            for a in range(columns):
                for b in range(a + 1):
                    for w in range(LANES):
                        out[block, 2 * a + 1, 2 * b, w] = -out[block, 2 * a, 2 * b + 1, w]
                        out[block, 2 * a + 1, 2 * b + 1, w] = out[block, 2 * a, 2 * b, w]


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
