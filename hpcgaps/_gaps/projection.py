"""The inner products of many signals at once, with some gaps integrated out.

With Q = AᵀA the inverse covariance of an autoregression and g the missing samples, the observed samples have the
inverse covariance Q − Q[:, g] Q[g, g]⁻¹ Q[g, :]. Q[g, g] is banded, so its Cholesky factor is made block by block.
"""

import numpy as np
from scipy import linalg

from hpcgaps._intervals import join_runs, run_indices
from hpcgaps._parallel import stop
from hpcgaps._types import Floats, Ints

_SMALLEST_BLOCK = 256  # missing samples; with fewer, the loop would cost more than the algebra


def gram_without_gaps(white: Floats, taps: Floats, segments: Ints, missing: Ints) -> Floats:
    """Return the Gram matrix of signals h in the samples that are not `missing`, given `white` = A h (signal, sample).

    Row t of A is the filter `taps[segments[t]]`. `missing` are rising indices.
    """
    gram, order = white @ white.T, taps.shape[1] - 1
    size, padded = max(order, _SMALLEST_BLOCK), np.pad(taps, ((0, 0), (0, 1)))
    last: tuple[Ints, Floats, Floats, Floats] | None = None
    for start in range(0, len(missing), size):  # a block is so long that it touches only the one before it
        stop.check()
        block = missing[start : start + size]
        rows = run_indices(join_runs(np.column_stack([block, block + order + 1]).clip(max=len(segments)))[0])
        lags = rows[:, None] - block
        columns = padded[segments[rows, None], np.where(lags > order, -1, lags).clip(-1)]  # those of A
        precision, products = columns.T @ columns, columns.T @ white[:, rows].T
        if last:
            last_rows, last_columns, last_factor, last_solved = last
            _, there, here = np.intersect1d(last_rows, rows, assume_unique=True, return_indices=True)
            link = linalg.solve_triangular(last_factor, last_columns[there].T @ columns[here], lower=True)
            precision, products = precision - link.T @ link, products - link.T @ last_solved
        factor = linalg.cholesky(precision, lower=True)
        solved = linalg.solve_triangular(factor, products, lower=True)
        gram, last = gram - solved.T @ solved, (rows, columns, factor, solved)
    return gram
