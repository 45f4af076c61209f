"""How the gaps are packed for imputation. The packing never depends on the number of ranks.

Gaps within one neighbourhood of each other form a cluster and are drawn jointly. Clusters are packed into
parcels, each with a random stream of its own. Only a parcel of one cluster may span several segments of the noise.
"""

import heapq
from dataclasses import dataclass

import numpy as np

from hpcgaps._intervals import run_indices
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Bools, Ints

_DIRECT_COST = 3e7  # multiplications up to which factorising a cluster whole beats iterating
_SMALLEST_PARCEL = 2e6
_MOST_PARCELS = 256


@dataclass(frozen=True)
class Parcel:
    """Clusters laid end to end with their neighbourhoods. Gaps are (start, stop) within that vector."""

    number: int
    spans: Ints
    """Where on the circle the vector comes from."""
    single: Ints
    """Gaps that use the leading rows of one shared factor."""
    joint: Ints
    """Gaps that are factorised together."""
    long: Ints
    """Gaps too long to factorise."""
    coupled: bool
    """Whether those pieces are neighbours, so that solving them apart is only a preconditioner."""
    closed: bool
    """Whether the vector is the whole circle."""
    cost: float
    cuts: Ints
    """Where in the vector each of its `segments` begins."""
    segments: Ints

    def missing(self) -> Ints:
        """Where the drawn values go in the vector, in the order in which they are returned."""
        return run_indices(np.concatenate([self.single, self.joint, self.long]))

    def observed(self) -> Bools:
        """Which samples of the vector are given."""
        observed = np.ones(np.diff(self.spans).sum(), bool)
        observed[self.missing()] = False
        return observed


def longest_factorised(order: int) -> int:
    """The longest gap whose banded factor is cheaper, and no larger than 64 MB or P² numbers."""
    return max(order, min(16 * order, 8_000_000 // order))


def pack(gaps: Ints, segments: Segments, order: int) -> list[Parcel]:
    """Parcels for the sorted `gaps` of a circle, with `order` neighbours a side."""
    length = segments.length
    apart = (np.roll(gaps[:, 0], -1) - gaps[:, 1]) % length >= order
    closed = not apart.any()
    # Turn the circle so that no cluster straddles the start.
    first = len(gaps) - 1 if closed else (np.flatnonzero(apart)[-1] + 1) % len(gaps)
    gaps = np.concatenate([gaps[first:], gaps[:first] + length])
    starts = np.r_[0, np.flatnonzero(np.roll(apart, -first)[:-1]) + 1]
    members = np.diff(starts, append=len(gaps))
    cluster = np.repeat(np.arange(len(starts)), members)
    spans = np.stack([gaps[starts, 0] - order, gaps[starts + members - 1, 1] + order], axis=1)
    if closed:
        spans[0] = gaps[0, 0], gaps[0, 0] + length

    # The filter's rows that hold a cluster run from its first missing sample to the end of its span.
    own_segment = segments.of(gaps[starts, 0])
    room = (segments.edges[own_segment + 1] - gaps[starts, 0] - 1) % length + 1
    straddles = (gaps[starts, 0] + room < spans[:, 1]) & (len(segments) > 1)

    sizes = gaps[:, 1] - gaps[:, 0]
    total = np.add.reduceat(sizes, starts).astype(float)
    short, long = sizes <= order // 2, sizes > longest_factorised(order)
    width = np.minimum(total, order * np.minimum(1, 2 * total / (spans[:, 1] - spans[:, 0] - 2 * order)))
    factorising = total * width**2 / 2
    has_long = np.logical_or.reduceat(long, starts)
    direct = (np.logical_and.reduceat(short, starts) | (factorising < _DIRECT_COST)) & ~has_long
    coupled = ((members > 1) & ~direct) | closed | straddles
    joint = np.where(coupled[cluster], short, members[cluster] > 1)
    cost = 2 * total * (order + width) + np.where((members > 1) & direct, factorising, 0)
    cost = np.where(has_long, 2 * cost + order**3, cost) * np.where(coupled, 10, 1)

    alone = coupled | has_long
    shared = np.cumsum(np.where(alone, 0, cost))
    labels = (shared // max(_SMALLEST_PARCEL, shared[-1] / _MOST_PARCELS)).astype(int) * len(segments) + own_segment
    labels[alone] = labels.max() + 1 + np.arange(alone.sum())

    parcels = []
    for number, label in enumerate(np.unique(labels)):
        chosen = labels == label
        lengths = np.where(chosen, spans[:, 1] - spans[:, 0], 0)
        local = gaps + (np.cumsum(lengths) - spans[:, 1])[cluster, None]
        mine = chosen[cluster]
        kinds = (local[mine & ~joint & ~long], local[mine & joint], local[mine & long])
        is_coupled = bool(coupled[chosen].any())
        cuts, own = np.zeros(1, int), own_segment[chosen][:1]
        if straddles[chosen].any():
            cuts, own = _segments_within(spans[chosen][0], segments)
        parcels.append(Parcel(number, spans[chosen], *kinds, is_coupled, closed, cost[chosen].sum(), cuts, own))
    return parcels


def _segments_within(span: Ints, segments: Segments) -> tuple[Ints, Ints]:
    cuts = np.unique(np.r_[0, (np.array(segments.starts) - span[0]) % segments.length])
    cuts = cuts[cuts < span[1] - span[0]]
    return cuts, segments.of(span[0] + cuts)


def deal(costs: list[float], workers: int) -> list[list[int]]:
    """Share items among workers: the dearest first, each to the worker with least to do."""
    loads = [(0.0, worker) for worker in range(workers)]
    shares: list[list[int]] = [[] for _ in range(workers)]
    for item in sorted(range(len(costs)), key=lambda item: -costs[item]):
        load, worker = heapq.heappop(loads)
        shares[worker].append(item)
        heapq.heappush(loads, (load + costs[item], worker))
    return shares
