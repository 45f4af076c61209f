"""This module packs the gaps into parcels, the independent units of work of the imputation step.

A gap depends on P samples to either side. Gaps that lie within P samples of each other form a cluster, and must be
drawn together. Cheap clusters share a parcel, and any other has one to itself. Each parcel has its own random stream,
and the packing never depends on the number of ranks, so neither do the draws. Costs are counts of multiplications.
"""

from dataclasses import dataclass

import numpy as np

from hpcgaps._intervals import run_indices
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Bools, Ints

_DIRECT_COST = 3e7  # up to this cost, factorising a cluster whole beats conjugate gradients
_ITERATIVE_FACTOR = 10  # conjugate gradients are taken to cost this many direct solves, for dealing parcels to ranks
# Smaller parcels spread more evenly over the ranks, but each has the overhead of a random stream and of some calls.
_SMALLEST_PARCEL = 2e6  # a cost
_MOST_PARCELS = 256  # that clusters share


@dataclass(frozen=True)
class Parcel:
    """A parcel's vector holds its clusters end to end, each with its P neighbours on either side.

    Its gaps are rows (start, stop) within that vector, and are of three kinds.
    """

    number: int
    spans: Ints
    """The vector is made of these runs (start, stop) of the padded grid, modulo its length."""
    single: Ints
    """These gaps are solved one by one, with the leading rows of a shared Cholesky factor."""
    joint: Ints
    """These gaps have one Cholesky factor together."""
    long: Ints
    """These gaps are too long to factorise, and are solved by recursion."""
    coupled: bool
    """If true, those separate solves neglect something, and only precondition conjugate gradients."""
    closed: bool
    """If true, the vector is the whole padded grid, and so is periodic."""
    cost: float
    cuts: Ints
    """The vector's pieces begin at these places, the first at 0."""
    segments: Ints
    """Each piece lies in the noise's segment of this number. Only a parcel of one cluster has several."""

    def missing(self) -> Ints:
        """Return the places of the missing samples in the vector, in the order in which their draws are returned."""
        return run_indices(np.concatenate([self.single, self.joint, self.long]))

    def observed(self) -> Bools:
        """Return a mask of the vector that is true at the observed samples."""
        observed = np.ones(np.diff(self.spans).sum(), bool)
        observed[self.missing()] = False
        return observed


def pack(gaps: Ints, segments: Segments, order: int) -> list[Parcel]:
    """Pack the sorted `gaps` (start, stop) of the padded grid into parcels, for P = `order` neighbours a side."""
    # Find the clusters, with the gaps rotated so that the first gap begins one.
    length = segments.length
    ends_cluster = (np.roll(gaps[:, 0], -1) - gaps[:, 1]) % length >= order
    closed = not ends_cluster.any()
    rotation = len(gaps) - 1 if closed else (np.flatnonzero(ends_cluster)[-1] + 1) % len(gaps)
    gaps = np.concatenate([gaps[rotation:], gaps[:rotation] + length])
    first_gaps = np.r_[0, np.flatnonzero(np.roll(ends_cluster, -rotation)[:-1]) + 1]
    members = np.diff(first_gaps, append=len(gaps))
    cluster, starts = np.repeat(np.arange(len(members)), members), gaps[first_gaps, 0]
    spans = np.stack([starts - order, gaps[first_gaps + members - 1, 1] + order], axis=1)
    if closed:
        spans[0] = starts[0], starts[0] + length

    # The whitening filter's outputs that involve a cluster run from its first missing sample to the end of its span.
    segment = segments.of(starts)
    room = (segments.edges[segment + 1] - starts - 1) % length + 1
    straddles = (starts + room < spans[:, 1]) & (len(segments) > 1)

    # Choose each cluster's method, and estimate its cost. A long gap's factor would pass 64 MB and P² numbers, or cost
    # more than recursion. A factor of n rows and bandwidth w costs n w² / 2 to make.
    sizes = gaps[:, 1] - gaps[:, 0]
    missing = np.add.reduceat(sizes, first_gaps).astype(float)
    short, long = sizes <= order // 2, sizes > max(order, min(16 * order, 8_000_000 // order))
    bandwidth = np.minimum(missing, order * np.minimum(1, 2 * missing / (spans[:, 1] - spans[:, 0] - 2 * order)))
    factorising = missing * bandwidth**2 / 2
    has_long = np.logical_or.reduceat(long, first_gaps)
    direct = (np.logical_and.reduceat(short, first_gaps) | (factorising < _DIRECT_COST)) & ~has_long
    coupled = ((members > 1) & ~direct) | closed | straddles
    joint = np.where(coupled[cluster], short, members[cluster] > 1)
    cost = 2 * missing * (order + bandwidth) + np.where((members > 1) & direct, factorising, 0)
    cost = np.where(has_long, 2 * cost + order**3, cost) * np.where(coupled, _ITERATIVE_FACTOR, 1)

    # Label each cluster with its parcel. Consecutive cheap clusters of one segment share a label.
    alone = coupled | has_long
    shared = np.cumsum(np.where(alone, 0, cost))
    labels = (shared // max(_SMALLEST_PARCEL, shared[-1] / _MOST_PARCELS)).astype(int) * len(segments) + segment
    labels[alone] = labels.max() + 1 + np.arange(alone.sum())

    parcels = []
    for number, label in enumerate(np.unique(labels)):
        chosen = labels == label
        lengths, inside = np.where(chosen, spans[:, 1] - spans[:, 0], 0), chosen[cluster]
        in_vector = gaps + (np.cumsum(lengths) - spans[:, 1])[cluster, None]
        kinds = (in_vector[inside & ~joint & ~long], in_vector[inside & joint], in_vector[inside & long])
        cuts, pieces = np.zeros(1, int), segment[chosen][:1]
        if straddles[chosen].any():
            start, stop = spans[chosen][0]
            cuts = np.unique(np.r_[0, (np.array(segments.starts) - start) % length])
            cuts = cuts[cuts < stop - start]
            pieces = segments.of(start + cuts)
        is_coupled = bool(coupled[chosen].any())
        parcels.append(Parcel(number, spans[chosen], *kinds, is_coupled, closed, cost[chosen].sum(), cuts, pieces))
    return parcels


def deal(costs: list[float], workers: int) -> list[list[int]]:
    """Return the numbers of each worker's items. The dearest go first, each to the worker with least to do."""
    loads = np.zeros(workers)
    shares: list[list[int]] = [[] for _ in range(workers)]
    for item in sorted(range(len(costs)), key=lambda item: -costs[item]):
        worker = loads.argmin()
        shares[worker].append(item)
        loads[worker] += costs[item]
    return shares
