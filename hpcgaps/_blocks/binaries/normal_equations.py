"""The normal equations of binaries' linear amplitudes, and the likelihood's integral over a Gaussian prior of them.

At fixed frequency, drift and sky position, a source is linear in four amplitudes, so ln L = pᵀa − ½ aᵀNa.
The n amplitudes a are in units of the Gaussian prior's width, ordered (Re a+, Im a+, Re a×, Im a×) for each source.
If the columns of Z are their signals at the band's K nodes, then p = Zᵀb and N = ZᵀGZ, summed over the channels, with
the b and G of `QuadraticLikelihood`.

Kernels take the walkers in groups of LANES, which lie side by side on an array's last axis so that loops use SIMD.
`envelopes` are the complex signals of a+ = 1 and a× = 1, as `Response.envelopes` gives them: their shape is
(channel, 2K, group, 2 × source, LANES), with the K real parts before the K imaginary parts.
"""

import math

import numpy as np

from hpcgaps._gaps.likelihood import QuadraticLikelihood
from hpcgaps._instrument.response import LANES
from hpcgaps._jit import inline, kernel
from hpcgaps._types import Floats

_PRODUCTS = (
    "void(f8[:, :, :, :, ::1], f8[:, :, :, :, ::1], f8[:, ::1], f8[:, :, :, ::1])"  # the signature of two kernels
)


class NormalEquations:
    """N and p for batches of walkers, each from one matrix product and one kernel."""

    def __init__(self, likelihood: QuadraticLikelihood) -> None:
        self._projection, self._stationary = np.ascontiguousarray(likelihood.projection), likelihood.stationary
        real, imaginary = np.split(likelihood.gram, 2, axis=2)
        if likelihood.stationary:  # Re G is symmetric and Im G antisymmetric, so their sum holds both at half the cost
            self._operator = np.add(*np.split(real, 2, axis=1))[:, None]
        else:  # G is also needed on each envelope times i
            self._operator = np.concatenate([likelihood.gram, np.concatenate([imaginary, -real], 2)], 1)[:, None]

    def in_lanes(self, envelopes: Floats) -> Floats:
        """Return a table (group, n + 1, n, LANES) that holds the lower triangle of N, and then p as a last row."""
        channels, _, groups, columns, _ = envelopes.shape
        products = self._operator @ envelopes.reshape(channels, -1, self._operator.shape[-1], groups * columns * LANES)
        out = np.zeros((groups, 2 * columns + 1, 2 * columns, LANES))
        inner_products = _stationary_products if self._stationary else _general_products
        inner_products(envelopes, products.reshape(channels, -1, groups, columns, LANES), self._projection, out)
        return out

    def by_walker(self, envelopes: Floats, count: int) -> tuple[Floats, Floats]:
        """Return N (walker, n, n) and p (walker, n) of the first `count` walkers."""
        table = self.in_lanes(envelopes).transpose(0, 3, 1, 2)
        table = table.reshape(-1, *table.shape[2:])[:count]
        return np.tril(table[:, :-1]) + np.tril(table[:, :-1], -1).mT, table[:, -1]

    def log_integral(self, envelopes: Floats, count: int) -> Floats:
        """Return ln ∫ L(a) Normal(a; 0, I) da for the first `count` walkers, from a kernel."""
        table = self.in_lanes(envelopes)
        out = np.empty(len(table) * LANES)
        _integrate(table, out)
        return out[:count]


def log_integral(matrix: Floats, vector: Floats) -> Floats:
    """Return ln ∫ L(a) Normal(a; 0, I) da = ½ pᵀ(N + I)⁻¹p − ½ ln det(N + I), for N (…, n, n) and p (…, n)."""
    factor = np.linalg.cholesky(matrix + np.eye(matrix.shape[-1]))
    whitened = np.linalg.solve(factor, vector[..., None])[..., 0]
    return 0.5 * (whitened**2).sum(-1) - np.log(factor.diagonal(0, -2, -1)).sum(-1)


def draw(matrix: Floats, vector: Floats, noise: Floats) -> Floats:
    """Return amplitudes (walker, n) from Normal((N + I)⁻¹p, (N + I)⁻¹), given standard normal `noise` of that shape."""
    factor = np.linalg.cholesky(matrix + np.eye(matrix.shape[-1]))
    return np.linalg.solve(factor.mT, np.linalg.solve(factor, vector[..., None]) + noise[..., None])[..., 0]


@inline
def _add_projection(real: Floats, imaginary: Floats, data_re: float, data_im: float, sums: Floats) -> None:
    """Add one node's part of p to `sums` (n, LANES), from the envelopes (2 × source, LANES) and b at that node."""
    for b in range(len(real)):
        for w in range(LANES):
            z_re, z_im = real[b, w], imaginary[b, w]
            sums[2 * b, w] += data_re * z_re + data_im * z_im
            sums[2 * b + 1, w] += data_im * z_re - data_re * z_im


@kernel(_PRODUCTS)
def _general_products(envelopes: Floats, products: Floats, projection: Floats, out: Floats) -> None:
    """Add N and p to the table `out`. The `products` are G times each envelope, and then G times i times each."""
    channels, rows, groups, columns, _ = envelopes.shape
    size = rows // 2
    for group in range(groups):
        for channel in range(channels):
            for j in range(size):
                real, imaginary = envelopes[channel, j, group], envelopes[channel, size + j, group]
                _add_projection(real, imaginary, projection[channel, j], projection[channel, size + j], out[group, -1])
                for b in range(columns):
                    for a in range(b, columns):
                        for part in range(2):
                            sums = out[group, 2 * a + part]
                            left_re = products[channel, part * rows + j, group, a]
                            left_im = products[channel, part * rows + size + j, group, a]
                            for w in range(LANES):
                                z_re, z_im, g_re, g_im = real[b, w], imaginary[b, w], left_re[w], left_im[w]
                                sums[2 * b, w] += g_re * z_re + g_im * z_im
                                sums[2 * b + 1, w] += g_im * z_re - g_re * z_im


@kernel(_PRODUCTS)
def _stationary_products(envelopes: Floats, products: Floats, projection: Floats, out: Floats) -> None:
    """Fill the table `out` with N and p, if G acts as a Hermitian K × K matrix on complex envelopes.

    The `products` are C = Re G + Im G times each envelope, and G = ((1 + i) C + (1 − i) Cᵀ) / 2.
    """
    channels, rows, groups, columns, _ = envelopes.shape
    size = rows // 2
    forms = np.empty((columns, 2 * columns, LANES))  # zᴴ C z, with real and imaginary parts side by side
    for group in range(groups):
        forms[:] = 0.0
        for channel in range(channels):
            for j in range(size):
                real, imaginary = envelopes[channel, j, group], envelopes[channel, size + j, group]
                _add_projection(real, imaginary, projection[channel, j], projection[channel, size + j], out[group, -1])
                right_re, right_im = products[channel, j, group], products[channel, size + j, group]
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
                    out[group, 2 * a, 2 * b, w] = out[group, 2 * a + 1, 2 * b + 1, w] = re
                    out[group, 2 * a + 1, 2 * b, w], out[group, 2 * a, 2 * b + 1, w] = im, -im


@kernel("void(f8[:, :, :, ::1], f8[::1])")
def _integrate(table: Floats, out: Floats) -> None:
    """Put ½ pᵀ(N + I)⁻¹p − ½ ln det(N + I) of each walker in `out`, by Gaussian elimination that overwrites `table`."""
    size = table.shape[2]
    determinant, quadratic = np.empty(LANES), np.empty(LANES)
    for group in range(len(table)):
        matrix = table[group]
        determinant[:], quadratic[:] = 1.0, 0.0
        for j in range(size):
            for w in range(LANES):
                # Rounding can take a degenerate direction of N below zero.
                pivot = max(matrix[j, j, w], 0.0) + 1
                matrix[j, j, w] = 1 / pivot
                determinant[w] *= pivot
                quadratic[w] += matrix[size, j, w] ** 2 / pivot
            for i in range(j + 1, size + 1):
                for k in range(j + 1, min(i + 1, size)):
                    for w in range(LANES):
                        matrix[i, k, w] -= matrix[i, j, w] * matrix[k, j, w] * matrix[j, j, w]
        for w in range(LANES):
            out[group * LANES + w] = 0.5 * (quadratic[w] - math.log(determinant[w]))
