"""What gaps take from b and G, where a few columns can stand for all of B.

Across a gap, or a cluster of them, every column of Q B is a carrier times a polynomial of low degree. And Q is the same
in all lone gaps, so the Cholesky factor of the longest begins with that of any other, and one solve serves them all.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from hpcgaps._gaps.reduction import real_form
from hpcgaps._gaps.treatments import sums
from hpcgaps._gaps.treatments.precision import Precision, Weighted, forward_solve
from hpcgaps._gaps.treatments.treatment import Pairs, Reduced
from hpcgaps._intervals import run_indices
from hpcgaps._lisa.basis import gauss_rule, lagrange
from hpcgaps._types import Floats, Ints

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
        return sums.samples(polynomials, self._weighted.basis.carrier, offsets)

    def coefficients(self) -> Floats:
        """(member, local column, column of B)."""
        nodes = self._starts[:, None] + self._span * (gauss_rule(self.size)[0] + 1) / 2
        envelopes = self._weighted.envelopes(nodes.ravel()).reshape(*nodes.shape, -1)
        phases = np.exp(2j * np.pi * (self._weighted.basis.carrier * self._starts % 1))
        return real_form(envelopes * phases[:, None, None])
