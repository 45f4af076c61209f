"""From one pass's triggers to the pieces that it masks.

A loud spike fills every tile that holds it, however long. So the shortest tiles go first, and a longer one waits for
the next pass unless it holds far more than they do.
"""

from dataclasses import dataclass

import numpy as np

from hpcgaps._intervals import join_runs
from hpcgaps._transients.tiles import Triggers

_TOUCHING = 4  # samples
_FAR_MORE = 30


@dataclass(frozen=True)
class Sighting:
    channel: str
    forward: bool
    triggers: Triggers


@dataclass(frozen=True, kw_only=True)
class Piece:
    start: int
    stop: int
    excess: float
    channels: frozenset[str]
    both_ways: bool
    """Whether the forward and the backward filter see it. What only one sees may be the echo of another piece."""


def choose_pieces(sightings: list[Sighting], memory: int) -> list[Piece]:
    """A transient echoes for `memory` samples in a whitened series."""
    chosen: list[Piece] = []
    for length in sorted({own.triggers.length for own in sightings}):
        pieces = _pieces([own for own in sightings if own.triggers.length == length])
        for both_ways in (True, False):
            starts, stops, excess = np.reshape([(own.start, own.stop, own.excess) for own in chosen], (-1, 3)).T
            chosen += [
                piece
                for piece in pieces
                if piece.both_ways == both_ways
                and piece.excess
                > _FAR_MORE * excess[(starts < piece.stop + memory) & (stops > piece.start - memory)].sum()
            ]
    return chosen


def _pieces(sightings: list[Sighting]) -> list[Piece]:
    """Triggers that touch are one piece. It runs from the first forward trigger to the last backward one."""
    runs = np.concatenate([own.triggers.runs for own in sightings])
    excess = np.concatenate([own.triggers.excess for own in sightings])
    origins = np.repeat(np.arange(len(sightings)), [len(own.triggers.runs) for own in sightings])
    forward = np.array([own.forward for own in sightings])[origins]
    joined, places = join_runs(runs + np.array([0, _TOUCHING]))
    pieces = []
    for place in range(len(joined)):
        own = places == place
        ends = runs[own, 0].min(), runs[own, 1].max()
        both_ways = bool(forward[own].any() and not forward[own].all())
        if both_ways:
            first, last = runs[own & forward, 0].min(), runs[own & ~forward, 1].max()
            ends = min(first, last - 1), max(first + 1, last)
        channels = frozenset(sightings[origin].channel for origin in origins[own])
        pieces.append(
            Piece(
                start=int(ends[0]), stop=int(ends[1]), excess=excess[own].max(), channels=channels, both_ways=both_ways
            )
        )
    return pieces
