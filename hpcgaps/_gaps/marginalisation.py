"""This module gives the exact likelihood of the observed samples, with the missing ones integrated out.

Q is the inverse covariance of the whole series, an autoregression of order P with two ends and no padding, and m are
the missing samples. The observed samples then have the inverse covariance W = Q − Q_·m Q_mm⁻¹ Q_m·. With a band's basis
B and the data d, as in `likelihood.py`, b = BᵀW d and G = BᵀW B are their values for complete data less the gaps' loss.
With L Lᵀ = Q_mm, U = L⁻¹ (Q B)_m and v = L⁻¹ (Q d)_m, the loss is Uᵀv in b and UᵀU in G.

Two things make that cheap. Across one gap, or one cluster of gaps, a few polynomials times the carrier span all 2K
columns of Q B. And the L of the longest lone gap begins with that of any shorter one, so one solve serves them all.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpcgaps._gaps import likelihood
from hpcgaps._gaps.likelihood import Pairs, ProjectionsAndGrams, real_form
from hpcgaps._gaps.precision import CHUNK, Precision, WeightedBasis, forward_solve
from hpcgaps._instrument.basis import Basis, gauss_rule, lagrange
from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._types import Bools, Floats, Ints

_SHORTEST = 32  # samples; a shorter lone gap has hardly more rows than polynomials, so grouping it saves nothing
_SMALLEST_CLUSTER = 1000  # missing samples; a smaller cluster does not repay the set-up of a group of its own
_LONGEST_CLUSTER = 1 / 16  # of the series; a longer cluster needs too many polynomials to gain much over B itself
_SPREAD = 4  # a group's longest gap over its shortest, at most, since every member costs as much as the longest
_FEWEST_NODES = 10  # polynomials across a gap, to which each radian that an envelope can turn there adds one
_FEWEST_FOR_PANELS = 4 * CHUNK  # samples; a shorter series is summed row by row, in place of a quadrature


@dataclass(frozen=True)
class Group:
    """A group shares one solve. Its members are lone gaps of similar length, shortest first, or it is one cluster."""

    gaps: Ints
    """These are the (start, stop) of all its gaps."""
    starts: Ints
    """Each member begins at this sample."""
    counts: Ints
    """Each member has so many missing samples."""
    missing: Ints
    """These are the missing samples of the last member, which is the longest."""


def group_gaps(gaps: Ints, precision: Precision) -> tuple[list[Group], Ints]:
    """Return the groups among the sorted `gaps` (start, stop), and the gaps that are in no group.

    Gaps within P samples of each other form a cluster. A group stays clear of the P samples at either end, where Q
    differs, even if each of its members were as long as the longest.
    """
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
    rest = np.vstack(lone)
    rest = rest[np.argsort(rest[:, 1] - rest[:, 0], kind="stable")]
    while len(rest):
        lengths = rest[:, 1] - rest[:, 0]
        cut = np.searchsorted(lengths, lengths[-1] / _SPREAD)
        groups.append(Group(rest[cut:], rest[cut:, 0], lengths[cut:], np.arange(*rest[-1])))
        rest = rest[:cut]
    return groups, np.vstack(others)


def _loss_in_group(
    group: Group, series: Floats, precision: Precision, weighted: list[WeightedBasis], pairs: Pairs
) -> ProjectionsAndGrams:
    """Return the group's Uᵀv (2K) for each basis and UᵀU (2K, 2K) for each pair. `series` is zero in all gaps.

    The sums run over the local polynomials, each member's up to its own length, and are then taken to B's columns.
    """
    counts, places = group.counts, group.missing - group.starts[-1]
    bases = [_LocalBasis(basis, group.starts, int(places[-1])) for basis in weighted]
    weighted_data = np.zeros((len(counts), len(places)))
    weighted_data[np.arange(len(places)) < counts[:, None]] = precision.times_at(series, group.gaps)

    def rows_of(rows: slice) -> Floats:
        return np.hstack([*(basis.rows(places[rows]) for basis in bases), weighted_data.T[rows]])

    sizes = [2 * basis.size for basis in bases]
    projections = [np.zeros((len(counts), size)) for size in sizes]
    running = [np.zeros((sizes[i], sizes[j])) for i, j in pairs]
    grams = [np.empty((len(counts), *total.shape)) for total in running]
    done = 0
    for solved in forward_solve(precision, group.missing, rows_of):
        *columns, data = np.split(solved, np.cumsum(sizes), axis=1)
        within = data * (done + np.arange(len(solved))[:, None] < counts)
        for projection, column in zip(projections, columns, strict=True):
            projection += within.T @ column
        for start, end in itertools.pairwise(np.unique(np.r_[0, (counts - done).clip(0, len(solved))])):
            ending = counts == done + end
            for total, gram, (i, j) in zip(running, grams, pairs, strict=True):
                total += columns[i][start:end].T @ columns[j][start:end]
                gram[ending] = total
        done += len(solved)
    return (
        [np.tensordot(local, basis.coefficients(), 2) for local, basis in zip(projections, bases, strict=True)],
        [
            np.tensordot(bases[i].coefficients(), local @ bases[j].coefficients(), ((0, 1), (0, 1)))
            for local, (i, j) in zip(grams, pairs, strict=True)
        ],
    )


class _LocalBasis:
    """This writes Q B in each member of a group as `rows` @ that member's `coefficients`, with the same few rows.

    The members begin at the samples `starts`, and the longest ends `last_place` samples later.
    """

    def __init__(self, weighted: WeightedBasis, starts: Ints, last_place: int) -> None:
        self._weighted, self._span = weighted, last_place * weighted.dt
        self._starts = weighted.dt * (weighted.first + starts)
        self.size = _FEWEST_NODES + math.ceil(2 * math.pi * weighted.basis.half_width * self._span)

    def rows(self, places: Ints) -> Floats:
        """Return the carrier times `size` Lagrange polynomials (place, 2 size), at `places` samples into a member."""
        offsets = self._weighted.dt * places
        polynomials = lagrange(self.size, 2 * offsets / self._span - 1).astype(complex)
        return likelihood.samples(polynomials, self._weighted.basis.carrier, offsets)

    def coefficients(self) -> Floats:
        """Return the envelopes of Q B at each member's nodes, in the real form (member, 2 size, 2K)."""
        nodes = self._starts[:, None] + self._span * (gauss_rule(self.size)[0] + 1) / 2
        envelopes = self._weighted.envelopes(nodes.ravel()).reshape(*nodes.shape, -1)
        phases = np.exp(2j * np.pi * (self._weighted.basis.carrier * self._starts % 1))
        return real_form(envelopes * phases[:, None, None])


def marginalise(
    series: Floats, missing: Bools, dt: float, taps: Floats, bases: list[Basis], pairs: Pairs, first: int = 0
) -> ProjectionsAndGrams:
    """Return b = B_iᵀ W series (2K) for each basis, and G = B_iᵀ W B_j (2K, 2K) for each pair (i, j).

    The series begins at sample `first` of the data, `dt` is in seconds, and the `taps` (P + 1) whiten its noise.
    """
    precision = Precision(taps, len(series))
    weighted = [WeightedBasis(basis, precision, dt, first) for basis in bases]
    series = np.where(missing, np.float64(0), series)
    projections = [_complete_projection(basis, series) for basis in weighted]
    grams = [_complete_gram(weighted[i], weighted[j]) for i, j in pairs]

    groups, others = group_gaps(find_runs(missing), precision)
    losses = (_loss_in_group(group, series, precision, weighted, pairs) for group in groups)
    for vectors, matrices in itertools.chain(losses, [_loss_by_sample(others, series, precision, weighted, pairs)]):
        for whole, part in zip(projections + grams, vectors + matrices, strict=True):
            whole -= part
    return projections, grams


def _loss_by_sample(
    gaps: Ints, series: Floats, precision: Precision, weighted: list[WeightedBasis], pairs: Pairs
) -> ProjectionsAndGrams:
    """Return Uᵀv and UᵀU for any `gaps` (start, stop), from the full rows of Q B. `series` is zero in all gaps."""
    missing, weighted_data = run_indices(gaps), precision.times_at(series, gaps)

    def rows_of(rows: slice) -> Floats:
        return np.hstack([*(basis.rows(missing[rows]) for basis in weighted), weighted_data[rows, None]])

    sizes = [2 * columns.basis.size for columns in weighted]
    projections: list[Floats] = [np.zeros(size) for size in sizes]
    grams: list[Floats] = [np.zeros((sizes[i], sizes[j])) for i, j in pairs]
    for solved in forward_solve(precision, missing, rows_of):
        *columns, data = np.split(solved, np.cumsum(sizes), axis=1)
        for projection, column in zip(projections, columns, strict=True):
            projection += data[:, 0] @ column
        for gram, (i, j) in zip(grams, pairs, strict=True):
            gram += columns[i].T @ columns[j]
    return projections, grams


def _complete_projection(weighted: WeightedBasis, series: Floats) -> Floats:
    """Return Bᵀ Q series (2K): the ends row by row, and the rest by quadrature."""
    order, dt, basis = weighted.precision.order, weighted.dt, weighted.basis
    projection = series[weighted.ends] @ weighted.weighted_ends
    inner = series[order : max(len(series) - order, 0)]
    if len(inner) < _FEWEST_FOR_PANELS:
        return projection + inner @ weighted.rows(order + np.arange(len(inner)))
    start = (weighted.first + order) * dt
    panels = likelihood.panels_for(len(inner), dt, basis)
    envelopes = weighted.envelopes(start + panels.offsets) * np.exp(2j * np.pi * basis.carrier * start)
    return projection + likelihood.project(panels, inner, envelopes, basis.carrier)


def _complete_gram(left: WeightedBasis, right: WeightedBasis) -> Floats:
    """Return B_leftᵀ Q B_right (2K_left, 2K_right): the ends row by row, and the rest by quadrature."""
    order, dt = left.precision.order, left.dt
    gram, inner = left.plain_ends.T @ right.weighted_ends, left.precision.size - 2 * order
    if inner <= 0:
        return gram
    start = (left.first + order) * dt
    if inner < _FEWEST_FOR_PANELS:
        offsets = start + dt * np.arange(inner)
        plain = likelihood.samples(left.basis.matrix(offsets), left.basis.carrier, offsets)
        return gram + plain.T @ right.rows(order + np.arange(inner))
    panels = likelihood.panels_for(inner, dt, left.basis, right.basis)
    sides = [
        (envelopes(start + panels.offsets) * np.exp(2j * np.pi * basis.carrier * start), basis.carrier)
        for envelopes, basis in ((left.basis.matrix, left.basis), (right.envelopes, right.basis))
    ]
    return gram + likelihood.gram(panels, None, *sides)
