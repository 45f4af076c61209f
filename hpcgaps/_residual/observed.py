"""Compute each narrow band's likelihood of the observed samples alone, at a fixed PSD.

That is ln L = bᵀz − ½ zᵀGz in the band's envelope z (see `_gaps/likelihood.py`). The gap treatment prepares each
channel on its gap rank, and the chain ranks then compute b and G, for one channel and a batch of bands at a time.
"""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._gaps.likelihood import Pairs, ProjectionsAndGrams, QuadraticLikelihood
from hpcgaps._instrument.basis import Basis
from hpcgaps._parallel.team import Team
from hpcgaps._residual.narrow_bands import subtract_bands
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import BandSignal
from hpcgaps._residual.treatments import GapTreatment, Reducer
from hpcgaps._types import Floats

_NODES_IN_A_BATCH = 1024  # a batch shares the work on the gaps, but larger ones take more memory and feed fewer ranks
_NEGLIGIBLE = 1e-3  # a relative error in G that is small beside the error of an estimated PSD


@dataclass(frozen=True, kw_only=True)
class HeldFixed:
    """What a likelihood of the observed samples holds fixed."""

    noise: Floats
    """The values (channel, value) of the noise models."""
    reference_signals: list[BandSignal]
    """Each band's mean signal."""
    loud_sources: list[list[float]]
    """The frequency (Hz) and the SNR of each loud line that no block fits."""


class ObservedBands:
    """The likelihoods of the narrow bands, each with the other bands' signals subtracted.

    The others are held at their reference signals r, whose uncertainty reaches a band only in second order. But each
    band j that is `coupled` to band i follows its draws, through a cross term: b_i falls by G_ij (z_j − r_j).
    """

    def __init__(
        self, residual: Residual, treatment: GapTreatment, frozen: HeldFixed, coupled: list[list[int]], team: Team
    ) -> None:
        self._coupled = coupled
        self._references = [signal.values for signal in frozen.reference_signals]
        self._envelopes = list(self._references)
        subtract_bands(residual, frozen.reference_signals)
        residual.subtract_ahead()
        loud_sources = [frozen.loud_sources] * len(residual.names)
        prepared = residual.channels.call(treatment.prepare, list(frozen.noise), loud_sources)
        reducers, tapers = zip(*prepared, strict=True)
        self.tapers = {name: taper for name, taper in zip(residual.names, tapers, strict=True) if taper}
        """The taper of each channel, if the treatment has any."""

        projections, grams = _reduce_on_pool(list(reducers), residual.bases, coupled, team)
        self._likelihoods: list[QuadraticLikelihood] = []
        for band, reference in enumerate(self._references):
            gram = np.array(grams.pop((band, band)))
            of_residual = QuadraticLikelihood(np.array(projections[band]), (gram + gram.mT) / 2)
            if frozen.noise.size:  # an error in the residual's G changes widths by that share, and moves no peak
                of_residual = of_residual.stationary_if_within(_NEGLIGIBLE, reference)
            self._likelihoods.append(of_residual.without(-reference))
        self._cross_grams = {pair: np.array(by_channel) for pair, by_channel in grams.items()}

    def of(self, bands: list[int]) -> list[QuadraticLikelihood]:
        """Return the likelihoods of these bands, given the latest signals of the bands that are coupled to them."""
        return [self._likelihood(band) for band in bands]

    def update(self, band: int, signal: BandSignal) -> None:
        """Let the bands that are coupled to this one see its new signal."""
        self._envelopes[band] = signal.values

    def _likelihood(self, band: int) -> QuadraticLikelihood:
        cross_terms = sum(
            (self._cross_grams[band, other] @ (self._envelopes[other] - self._references[other])[..., None])[..., 0]
            for other in self._coupled[band]
        )
        return replace(self._likelihoods[band], projection=self._likelihoods[band].projection - cross_terms)


def _reduce_on_pool(
    reducers: list[Reducer], bases: list[Basis], coupled: list[list[int]], team: Team
) -> tuple[dict[int, list[Floats]], dict[tuple[int, int], list[Floats]]]:
    """Return each channel's b by band, and its G by pair (i, j), where j is band i itself or is coupled to it."""
    batch_of_band = np.cumsum([basis.size for basis in bases]) // _NODES_IN_A_BATCH
    tasks, contents = [], []
    for reducer in reducers:
        for batch in np.unique(batch_of_band):
            pairs = [(i, j) for i in np.flatnonzero(batch_of_band == batch).tolist() for j in (i, *coupled[i])]
            members = sorted({j for _, j in pairs})
            local_pairs = [(members.index(i), members.index(j)) for i, j in pairs]
            tasks.append((reducer, [bases[j] for j in members], local_pairs))
            contents.append((members, pairs))

    projections, grams = defaultdict(list), defaultdict(list)
    for (members, pairs), (vectors, matrices) in zip(contents, team.map(_reduce, tasks), strict=True):
        for (i, j), matrix in zip(pairs, matrices, strict=True):
            grams[i, j].append(matrix)
            if i == j:
                projections[i].append(vectors[members.index(i)])
    return projections, grams


def _reduce(task: tuple[Reducer, list[Basis], Pairs]) -> ProjectionsAndGrams:
    reducer, bases, pairs = task
    return reducer(bases, pairs)
