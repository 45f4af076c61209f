"""What a gap rank does. It keeps its parcels and their factors between calls."""

from dataclasses import dataclass

from hpcgaps._gaps.imputation.conditional import Conditional
from hpcgaps._gaps.imputation.parcels import Parcel
from hpcgaps._random import stream
from hpcgaps._types import Floats

_held: list[tuple[list[Parcel], Conditional]] = []


@dataclass(frozen=True)
class Request:
    taps: list[Floats]
    """Each channel's whitening filter."""
    vectors: list[list[Floats]]
    """For each channel and parcel, the residual around the gaps."""
    key: tuple[int, ...]


def hold(shares: list[tuple[list[Parcel], int]]) -> None:
    """Take on, for each channel, some parcels and the number of neighbours."""
    _held[:] = [(parcels, Conditional(parcels, order)) for parcels, order in shares]


def factorise(taps: list[Floats]) -> None:
    for (_, conditional), own in zip(_held, taps, strict=True):
        conditional.prepare(own)


def draw(request: Request) -> list[list[Floats]]:
    factorise(request.taps)
    return [
        conditional.draw(vectors, [stream(*request.key, channel, parcel.number) for parcel in parcels])
        for channel, ((parcels, conditional), vectors) in enumerate(zip(_held, request.vectors, strict=True))
    ]
