"""What gaps take from b and G, where a few columns can stand for all of B.

Across a gap, or a cluster of them, every column of Q B is a carrier times a polynomial of low degree. And Q is the same
in all lone gaps, so the Cholesky factor of the longest begins with that of any other, and one solve serves them all.

The likelihood of the observed samples, with the missing ones integrated out.

With Q the inverse covariance of the whole series and m the missing samples, the observed ones have the
inverse covariance P = Q − Q_·m Q_mm⁻¹ Q_m·. Q is that of an autoregression, so it is banded; the series has
two open ends and no bridge.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpcgaps._gaps import likelihood
from hpcgaps._gaps.likelihood import Pairs, Reduced, real_form
from hpcgaps._gaps.precision import CHUNK, Precision, Weighted, forward_solve
from hpcgaps._instrument.basis import Basis, gauss_rule, lagrange
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._types import Bools, Floats, Ints

_SHORTEST = 32  # samples; the rows of a shorter gap are hardly more than its polynomials
_SMALLEST_CLUSTER = 1000  # samples
_LONGEST_CLUSTER = 1 / 16  # of the series
_SPREAD = 4  # of the lengths in a group
_FEWEST_NODES = 10


@dataclass(frozen=True)
class Group:
    """Its members are lone gaps of similar length, the shortest first, or else one cluster of gaps within P samples."""

    gaps: Ints
    """(start, stop)."""
    starts: Ints
    counts: Ints
    """Each member's missing samples."""
    missing: Ints
    """Those of the last member."""


def group_gaps(gaps: Ints, precision: Precision) -> tuple[list[Group], Ints]:
    """Also the gaps that are in no group."""
    order, lone, groups, others = precision.order, [gaps[:0]], [], [gaps[:0]]
    for cluster in np.split(gaps, 1 + np.flatnonzero(gaps[1:, 0] - gaps[:-1, 1] >= order)) if len(gaps) else []:
        start, span, count = cluster[0, 0], cluster[-1, 1] - cluster[0, 0], np.diff(cluster).sum()
        room = precision.size - order - start if start >= order else 0
        if len(cluster) == 1 and _SHORTEST <= span <= room / _SPREAD:
            lone.append(cluster)
        elif count >= _SMALLEST_CLUSTER and span <= min(room, _LONGEST_CLUSTER * precision.size):
            groups.append(Group(cluster, cluster[:1, 0], np.array([count]), run_indices(cluster)))
        else:
            others.append(cluster)
    left = np.vstack(lone)
    left = left[np.argsort(left[:, 1] - left[:, 0], kind="stable")]
    while len(left):
        lengths = left[:, 1] - left[:, 0]
        cut = np.searchsorted(lengths, lengths[-1] / _SPREAD)
        groups.append(Group(left[cut:], left[cut:, 0], lengths[cut:], np.arange(*left[-1])))
        left = left[:cut]
    return groups, np.vstack(others)


def lost_in(group: Group, series: Floats, precision: Precision, weighted: list[Weighted], pairs: Pairs) -> Reduced:
    """What one group takes from each b and each G. `series` is zero in all gaps."""
    counts, places = group.counts, group.missing - group.starts[-1]
    local = [_Local(own, group.starts, int(places[-1])) for own in weighted]
    pulled = np.zeros((len(counts), len(places)))
    pulled[np.arange(len(places)) < counts[:, None]] = precision.times_at(series, group.gaps)

    def rows_of(rows: slice) -> Floats:
        return np.hstack([*(own.rows(places[rows]) for own in local), pulled.T[rows]])

    cuts = np.cumsum([2 * own.size for own in local])
    projections = [np.zeros((len(counts), 2 * own.size)) for own in local]
    running = [np.zeros((2 * local[i].size, 2 * local[j].size)) for i, j in pairs]
    grams = [np.empty((len(counts), *own.shape)) for own in running]
    done = 0
    for solved in forward_solve(precision, group.missing, rows_of):
        *columns, data = np.split(solved, cuts, axis=1)
        within = data * (done + np.arange(len(solved))[:, None] < counts)
        for projection, own in zip(projections, columns, strict=True):
            projection += within.T @ own
        for start, end in itertools.pairwise(np.unique(np.r_[0, (counts - done).clip(0, len(solved))])):
            ending = counts == done + end
            for total, gram, (i, j) in zip(running, grams, pairs, strict=True):
                total += columns[i][start:end].T @ columns[j][start:end]
                gram[ending] = total
        done += len(solved)
    return (
        [np.tensordot(projection, own.coefficients(), 2) for projection, own in zip(projections, local, strict=True)],
        [
            np.tensordot(local[i].coefficients(), gram @ local[j].coefficients(), ((0, 1), (0, 1)))
            for gram, (i, j) in zip(grams, pairs, strict=True)
        ],
    )


class _Local:
    """A band's columns of Q B in each member, as the same few `rows` times that member's `coefficients`."""

    def __init__(self, weighted: Weighted, starts: Ints, last_place: int) -> None:
        self._weighted, self._span = weighted, last_place * weighted.dt
        self._starts = weighted.dt * (weighted.first + starts)
        self.size = _FEWEST_NODES + math.ceil(2 * math.pi * weighted.basis.half_width * self._span)

    def rows(self, places: Ints) -> Floats:
        offsets = self._weighted.dt * places
        polynomials = lagrange(self.size, 2 * offsets / self._span - 1).astype(complex)
        return likelihood.samples(polynomials, self._weighted.basis.carrier, offsets)

    def coefficients(self) -> Floats:
        """(member, local column, column of B)."""
        nodes = self._starts[:, None] + self._span * (gauss_rule(self.size)[0] + 1) / 2
        envelopes = self._weighted.envelopes(nodes.ravel()).reshape(*nodes.shape, -1)
        phases = np.exp(2j * np.pi * (self._weighted.basis.carrier * self._starts % 1))
        return real_form(envelopes * phases[:, None, None])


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
    panels = likelihood.panels_for(len(inner), dt, basis)
    envelopes = weighted.envelopes(start + panels.offsets) * np.exp(2j * np.pi * basis.carrier * start)
    return projection + likelihood.project(panels, inner, envelopes, basis.carrier)


def _complete_gram(left: Weighted, right: Weighted, precision: Precision, dt: float) -> Floats:
    """B_leftᵀ Q B_right."""
    gram = left.plain_ends.T @ right.weighted_ends
    inner = precision.size - 2 * precision.order
    if inner <= 0:
        return gram
    start = (left.first + precision.order) * dt
    if inner < 4 * CHUNK:
        offsets = start + dt * np.arange(inner)
        plain = likelihood.samples(left.basis.matrix(offsets), left.basis.carrier, offsets)
        return gram + plain.T @ right.rows(precision.order + np.arange(inner))
    panels = likelihood.panels_for(inner, dt, left.basis, right.basis)
    sides = [
        (envelopes(start + panels.offsets) * np.exp(2j * np.pi * basis.carrier * start), basis.carrier)
        for envelopes, basis in ((left.basis.matrix, left.basis), (right.envelopes, right.basis))
    ]
    return gram + likelihood.gram(panels, None, *sides)
