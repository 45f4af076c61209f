"""What each band sees of the observed samples, at a fixed PSD: its (b, G), made on the pool by a gap treatment."""

from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._gaps.likelihood import QuadraticLikelihood
from hpcgaps._instrument.basis import Basis
from hpcgaps._parallel.team import Team
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import Signal, end_to_end
from hpcgaps._residual.treatments import GapTreatment, Observed, Pairs, Reduced, Reducer, Taper
from hpcgaps._types import Floats

_NODES_AT_A_TIME = 1024
_NEGLIGIBLE = 1e-3  # beside the error of an estimated PSD


@dataclass(frozen=True, kw_only=True)
class Frozen:
    """What a likelihood of the observed samples holds fixed."""

    noise: Floats
    """The noise models' values (channel, value)."""
    anchors: list[Signal]
    """Each band's mean signal."""
    loud_sources: list[list[float]]


@dataclass(frozen=True)
class _ReductionTask:
    reducer: Reducer
    bases: list[Basis]
    pairs: Pairs


class ObservedBands:
    """Each narrow band's reduction, with the other bands' signals subtracted.

    Those are held at their anchors; their own uncertainty reaches a band only in second order. The bands `coupled`
    to it follow their draws, through the cross terms of G.
    """

    def __init__(
        self, data: Residual, treatment: GapTreatment, frozen: Frozen, coupled: list[list[int]], team: Team
    ) -> None:
        self._coupled = coupled
        self._anchors = [anchor.values for anchor in frozen.anchors]
        self._envelopes = list(self._anchors)
        self.tapers: dict[str, Taper] = {}
        """By channel."""
        self._reductions: dict[int, QuadraticLikelihood] = {}
        self._grams: dict[tuple[int, int], Floats] = {}
        if bases := {index: basis for index, basis in enumerate(data.bases) if basis}:
            count = len(data.names)
            arguments = [treatment] * count, end_to_end(frozen.anchors, count), list(frozen.noise)
            reducers, tapers = zip(
                *data.channels.call(_prepare, *arguments, [frozen.loud_sources] * count), strict=True
            )
            self.tapers = {name: taper for name, taper in zip(data.names, tapers, strict=True) if taper}
            self._reduce(list(reducers), bases, bool(frozen.noise.size), team)

    def of(self, bands: list[int]) -> list[QuadraticLikelihood]:
        return [self._of(band) for band in bands]

    def update(self, band: int, signal: Signal) -> None:
        self._envelopes[band] = signal.values

    def _of(self, band: int) -> QuadraticLikelihood:
        reduction = self._reductions[band]
        moved = [self._grams[band, j] @ (self._envelopes[j] - self._anchors[j])[..., None] for j in self._coupled[band]]
        return replace(reduction, projection=reduction.projection - sum(each[..., 0] for each in moved))

    def _reduce(self, reducers: list[Reducer], bases: dict[int, Basis], psd_is_estimated: bool, team: Team) -> None:
        tasks, contents = [], []
        for reducer in reducers:
            for own in _batches(bases):
                pairs = [(i, j) for i in own for j in (i, *self._coupled[i])]
                members = sorted({j for _, j in pairs})
                local = [(members.index(i), members.index(j)) for i, j in pairs]
                tasks.append(_ReductionTask(reducer, [bases[j] for j in members], local))
                contents.append((own, members, pairs))

        projections: dict[int, list[Floats]] = {}
        grams: dict[tuple[int, int], list[Floats]] = {}
        for (own, members, pairs), (vectors, matrices) in zip(contents, team.map(_reduce, tasks), strict=True):
            for i in own:
                projections.setdefault(i, []).append(vectors[members.index(i)])
            for pair, matrix in zip(pairs, matrices, strict=True):
                grams.setdefault(pair, []).append(matrix)
        for i, each in projections.items():
            gram = np.array(grams.pop((i, i)))
            of_residual = QuadraticLikelihood(np.array(each), (gram + gram.mT) / 2)
            if psd_is_estimated:  # an error in the residual's G then changes widths by that share, and moves no peak
                of_residual = of_residual.stationary_if_within(_NEGLIGIBLE, self._anchors[i])
            self._reductions[i] = of_residual.without(-self._anchors[i])
        self._grams = {pair: np.array(each) for pair, each in grams.items()}


def _prepare(
    channel: Channel, treatment: GapTreatment, anchors: Floats, noise: Floats, loud_sources: list[list[float]]
) -> tuple[Reducer, Taper | None]:
    return treatment.prepare(
        Observed(channel, channel.subtract(anchors)[: channel.padded_grid.size], noise, loud_sources)
    )


def _reduce(task: _ReductionTask) -> Reduced:
    return task.reducer.reduce(task.bases, task.pairs)


def _batches(bases: dict[int, Basis]) -> list[list[int]]:
    indices = np.array(list(bases))
    labels = np.cumsum([basis.size for basis in bases.values()]) // _NODES_AT_A_TIME
    return [indices[labels == label].tolist() for label in np.unique(labels)]
