"""The likelihood of the observed samples, with the missing ones integrated out.

With Q the inverse covariance of the whole series and m the missing samples, the observed ones have the
inverse covariance P = Q − Q_·m Q_mm⁻¹ Q_m·. Q is that of an autoregression, so it is banded; the series has
two open ends and no bridge.
"""

import itertools

import numpy as np

from hpcgaps._gaps.treatments import sums
from hpcgaps._gaps.treatments.gap_groups import group_gaps, lost_in
from hpcgaps._gaps.treatments.precision import CHUNK, Precision, Weighted, forward_solve
from hpcgaps._gaps.treatments.treatment import Pairs, Reduced
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._lisa.basis import Basis
from hpcgaps._types import Bools, Floats, Ints


def marginalise(
    series: Floats,
    missing: Bools,
    dt: float,
    taps: Floats,
    bases: list[Basis],
    pairs: Pairs,
    first: int = 0,
) -> Reduced:
    """B_iᵀ P series for each basis, and B_iᵀ P B_j for each pair (i, j).

    The series begins with sample `first` of the data.
    """
    precision = Precision(taps, len(series))
    weighted = [Weighted(basis, precision, dt, first) for basis in bases]
    series = np.where(missing, np.float64(0), series)
    projections = [_complete_projection(columns, series, precision, dt) for columns in weighted]
    grams = [_complete_gram(weighted[i], weighted[j], precision, dt) for i, j in pairs]

    groups, others = group_gaps(find_runs(missing), precision)
    losses = (lost_in(group, series, precision, weighted, pairs) for group in groups)
    for vectors, matrices in itertools.chain(losses, [_lost_in_any(others, series, precision, weighted, pairs)]):
        for whole, part in zip(projections + grams, vectors + matrices, strict=True):
            whole -= part
    return projections, grams


def _lost_in_any(gaps: Ints, series: Floats, precision: Precision, weighted: list[Weighted], pairs: Pairs) -> Reduced:
    """What these gaps take from each b and each G, sample by sample."""
    missing, pulled = run_indices(gaps), precision.times_at(series, gaps)

    def rows_of(rows: slice) -> Floats:
        return np.hstack([*(own.rows(missing[rows]) for own in weighted), pulled[rows, None]])

    sizes = [2 * own.basis.size for own in weighted]
    projections: list[Floats] = [np.zeros(size) for size in sizes]
    grams: list[Floats] = [np.zeros((sizes[i], sizes[j])) for i, j in pairs]
    for solved in forward_solve(precision, missing, rows_of):
        *columns, data = np.split(solved, np.cumsum(sizes), axis=1)
        for projection, column in zip(projections, columns, strict=True):
            projection += data[:, 0] @ column
        for gram, (i, j) in zip(grams, pairs, strict=True):
            gram += columns[i].T @ columns[j]
    return projections, grams


def _complete_projection(weighted: Weighted, series: Floats, precision: Precision, dt: float) -> Floats:
    """Bᵀ Q series."""
    projection = series[weighted.ends] @ weighted.weighted_ends
    inner = series[precision.order : max(precision.size - precision.order, 0)]
    if len(inner) < 4 * CHUNK:
        return projection + inner @ weighted.rows(precision.order + np.arange(len(inner)))
    start, basis = (weighted.first + precision.order) * dt, weighted.basis
    panels = sums.panels_for(len(inner), dt, basis)
    envelopes = weighted.envelopes(start + panels.offsets) * np.exp(2j * np.pi * basis.carrier * start)
    return projection + sums.project(panels, inner, envelopes, basis.carrier)


def _complete_gram(left: Weighted, right: Weighted, precision: Precision, dt: float) -> Floats:
    """B_leftᵀ Q B_right."""
    gram = left.plain_ends.T @ right.weighted_ends
    inner = precision.size - 2 * precision.order
    if inner <= 0:
        return gram
    start = (left.first + precision.order) * dt
    if inner < 4 * CHUNK:
        offsets = start + dt * np.arange(inner)
        plain = sums.samples(left.basis.matrix(offsets), left.basis.carrier, offsets)
        return gram + plain.T @ right.rows(precision.order + np.arange(inner))
    panels = sums.panels_for(inner, dt, left.basis, right.basis)
    sides = [
        (envelopes(start + panels.offsets) * np.exp(2j * np.pi * basis.carrier * start), basis.carrier)
        for envelopes, basis in ((left.basis.matrix, left.basis), (right.envelopes, right.basis))
    ]
    return gram + sums.gram(panels, None, *sides)
