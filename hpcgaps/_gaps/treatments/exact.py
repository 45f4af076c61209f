"""Method "exact": the missing samples are integrated out, at a fixed PSD."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from hpcgaps._gaps import orders
from hpcgaps._gaps.channel import Channel
from hpcgaps._gaps.treatments.marginalisation import marginalise
from hpcgaps._gaps.treatments.treatment import GapTreatment, Observed, Pairs, Reduced
from hpcgaps._lisa.basis import Basis
from hpcgaps._types import Bools, Floats

ESTIMATED_PSD_TOLERANCE = 3e-3
_KNOWN_PSD_TOLERANCE = 3e-5
_CHANGING_PSD_TOLERANCE = 0.015  # a segment's level is known less well than that
_MOST_RESCALING = 1.05


class Marginalisation(GapTreatment):
    name: ClassVar[str] = "exact"

    def prepare(self, observed: Observed) -> tuple["ExactReducer", None]:
        tolerance = ESTIMATED_PSD_TOLERANCE if len(observed.noise) else _KNOWN_PSD_TOLERANCE
        return ExactReducer.of(observed, tolerance, self.order), None


@dataclass(frozen=True)
class _Segment:
    """The samples of one segment of the noise, with its filter."""

    first: int
    residual: Floats
    missing: Bools
    taps: Floats
    excess: dict[Basis, float]
    """The factor by which the filter's spectrum is too high in each band, which would take as much from its ln Z."""


@dataclass(frozen=True)
class ExactReducer:
    """Where the noise changes, its segments count as independent."""

    segments: list[_Segment]
    dt: float

    @classmethod
    def of(cls, observed: Observed, tolerance: float, order: int | None) -> "ExactReducer":
        """With filters of this `order`, or else ones that follow the PSD in the bands to the `tolerance`."""
        channel, noise, dt = observed.channel, observed.noise, observed.channel.circle.dt
        tolerance = _CHANGING_PSD_TOLERANCE if channel.noise_model.changes else tolerance
        order = orders.for_marginalisation(channel, noise, tolerance, order)
        phasors = np.exp(2j * np.pi * dt * np.outer(channel.carriers, np.arange(order + 1)))
        model = channel.noise_model
        psds = model.psd(noise, channel.carriers) * np.exp(model.levels(noise, channel.carriers).T)
        segments = []
        for taps, psd, piece in zip(channel.taps(noise, order), psds, _pieces(channel, order), strict=True):
            if piece is None:
                continue
            first, missing = piece
            excess = (2 * dt / (np.abs(phasors @ taps) ** 2 * psd)).clip(1 / _MOST_RESCALING, _MOST_RESCALING)
            by_basis = dict(zip(channel.bases.values(), excess.tolist(), strict=True))
            segments.append(_Segment(first, observed.residual[first : first + len(missing)], missing, taps, by_basis))
        return cls(segments, dt)

    def reduce(self, bases: list[Basis], pairs: Pairs) -> Reduced:
        vectors: list[Floats] = [np.zeros(2 * basis.size) for basis in bases]
        matrices: list[Floats] = [np.zeros((2 * bases[i].size, 2 * bases[j].size)) for i, j in pairs]
        for own in self.segments:
            projections, grams = marginalise(own.residual, own.missing, self.dt, own.taps, bases, pairs, own.first)
            for vector, projection, basis in zip(vectors, projections, bases, strict=True):
                vector += own.excess[basis] * projection
            for matrix, gram, (i, _) in zip(matrices, grams, pairs, strict=True):
                matrix += own.excess[bases[i]] * gram
        return vectors, matrices


def _pieces(channel: Channel, order: int) -> Iterator[tuple[int, Bools] | None]:
    """Each segment's first sample and its mask, or None if it has no observed sample.

    Gaps at its ends cost time and tell nothing, so they go, unless it would be too short for its filter.
    """
    if not (segments := channel.noise_model.changes):
        yield 0, channel.missing
        return
    for start, stop in itertools.pairwise(segments.edges.clip(0, channel.circle.size).tolist()):
        observed = start + np.flatnonzero(~channel.missing[start:stop])
        if not len(observed):
            yield None
            continue
        missing = np.ones(max(observed[-1] + 1 - observed[0], order), bool)
        first = min(int(observed[0]), channel.circle.size - len(missing))
        missing[observed - first] = False
        yield first, missing


TREATMENT = Marginalisation
