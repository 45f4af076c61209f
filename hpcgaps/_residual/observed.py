"""What each band sees of the observed samples, at a fixed PSD: its (b, G), made on the pool by a gap treatment."""

from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._gaps.likelihood import QuadraticLikelihood
from hpcgaps._instrument.basis import Basis
from hpcgaps._parallel.team import Team
from hpcgaps._residual.channel import Channel
from hpcgaps._residual.narrow_bands import subtract_bands
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import BandSignal
from hpcgaps._residual.treatments import GapTreatment, Observed, Pairs, ProjectionsAndGrams, Reducer, Taper
from hpcgaps._types import Floats

_NODES_AT_A_TIME = 1024
_NEGLIGIBLE = 1e-3  # beside the error of an estimated PSD


@dataclass(frozen=True, kw_only=True)
class Frozen:
    """What a likelihood of the observed samples holds fixed."""

    noise: Floats
    """The noise models' values (channel, value)."""
    reference_signals: list[BandSignal]
    """Each band's mean signal."""
    loud_sources: list[list[float]]


@dataclass(frozen=True)
class _ReductionTask:
    reducer: Reducer
    bases: list[Basis]
    pairs: Pairs


class ObservedBands:
    """Each narrow band's reduction, with the other bands' signals subtracted.

    Those are held at their means, whose uncertainty reaches a band only in second order. The bands `coupled`
    to it follow their draws, through the cross terms of G.
    """

    def __init__(
        self, residual: Residual, treatment: GapTreatment, frozen: Frozen, coupled: list[list[int]], team: Team
    ) -> None:
        self._coupled = coupled
        self._anchors = [anchor.values for anchor in frozen.reference_signals]
        self._envelopes = list(self._anchors)
        self._reductions: dict[int, QuadraticLikelihood] = {}
        self._grams: dict[tuple[int, int], Floats] = {}
        subtract_bands(residual, frozen.reference_signals)
        residual.subtract_ahead()
        count = len(residual.names)
        prepared = residual.channels.call(
            _prepare, [treatment] * count, list(frozen.noise), [frozen.loud_sources] * count
        )
        reducers, tapers = zip(*prepared, strict=True)
        self.tapers = {name: taper for name, taper in zip(residual.names, tapers, strict=True) if taper}
        """The taper of each channel, if the treatment has any."""
        self._reduce(list(reducers), dict(enumerate(residual.bases)), bool(frozen.noise.size), team)

    def of(self, bands: list[int]) -> list[QuadraticLikelihood]:
        return [self._of(band) for band in bands]

    def update(self, band: int, signal: BandSignal) -> None:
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
    channel: Channel, treatment: GapTreatment, noise: Floats, loud_sources: list[list[float]]
) -> tuple[Reducer, Taper | None]:
    return treatment.prepare(
        Observed(channel, channel.subtract_ahead()[: channel.padded_grid.size], noise, loud_sources)
    )


def _reduce(task: _ReductionTask) -> ProjectionsAndGrams:
    return task.reducer.reduce(task.bases, task.pairs)


def _batches(bases: dict[int, Basis]) -> list[list[int]]:
    indices = np.array(list(bases))
    labels = np.cumsum([basis.size for basis in bases.values()]) // _NODES_AT_A_TIME
    return [indices[labels == label].tolist() for label in np.unique(labels)]
