"""The search of each binary's band for the peaks of its likelihood, at which the walkers start."""

import copy
import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcgaps._blocks.bands.band import BandSet
from hpcgaps._blocks.bands.tasks import Peaks
from hpcgaps._blocks.binaries.amplitude_priors import AmplitudePrior, GaussianAmplitudes
from hpcgaps._blocks.binaries.band import BinaryBand, BinaryLikelihood
from hpcgaps._blocks.binaries.peaks import find_binaries
from hpcgaps._parallel.team import Team
from hpcgaps._random import Purpose, stream
from hpcgaps._residual.narrow_bands import CompletedBands, subtract_bands
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import BandSignal
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_MISLEADING_LEAK = 1 / 5  # of a band's own SNR; the side peaks of its likelihood are within about that of the highest
_OUTAGE = 1 / 50  # of the data: a week in a year, over which the antenna pattern begins to change


@dataclass(frozen=True)
class SearchTask:
    """The search of one band for one number of sources, which any rank can do."""

    band: BinaryBand
    data: Any
    """What the band sees of the residual."""
    sources: int
    key: tuple[int, ...]
    """Names the random stream."""
    outages: Sequence[Sequence[float]] = ()
    """The (start, stop) of the longest gaps, in seconds from the first sample. The search takes no notice of what they
    have been filled with: where that lacks the signal, another place on the sky can fit better than the true one."""
    known: Floats | None = None
    """Draws (draw, source, marginal) of an earlier fit."""


def search(task: SearchTask) -> Peaks:
    random, likelihood = stream(*task.key), task.band.likelihood(task.data)
    prior, searched = replace(task.band.prior, sources=task.sources), _outside(task.outages, likelihood)
    points, widths = find_binaries(_smooth(searched), prior, random)
    return Peaks.of(prior, points, widths, searched, likelihood, task.known, random)


def _outside(outages: Sequence[Sequence[float]], likelihood: BinaryLikelihood) -> BinaryLikelihood:
    """Return the likelihood of signals that vanish at the nodes within the `outages`."""
    basis, quadratic = likelihood.band.basis, likelihood.reduction
    observed = np.searchsorted(np.ravel(outages), (basis.nodes() - basis.origin).clip(0, basis.duration)) % 2 == 0
    if observed.all():
        return likelihood
    kept = np.tile(observed, 2)
    projection, gram = quadratic.projection * kept, quadratic.gram * np.outer(kept, kept)
    return likelihood.band.likelihood(replace(quadratic, projection=projection, gram=gram))


def _smooth(likelihood: BinaryLikelihood) -> BinaryLikelihood:
    """Return a likelihood without Monte Carlo noise, as a climb needs, by giving the amplitudes a Gaussian prior."""
    amplitudes = likelihood.band.amplitudes
    if not amplitudes.noisy:
        return likelihood
    assert isinstance(amplitudes, AmplitudePrior)
    gaussian = GaussianAmplitudes(scale=amplitudes.scale, limits=amplitudes.limits, oriented=amplitudes.oriented)
    return replace(likelihood.band, amplitudes=gaussian).likelihood(likelihood.reduction)


def with_drifts(bands: BandSet[BinaryBand], drifting: list[int]) -> BandSet[BinaryBand]:
    """Return the bands with fdot sampled in those that are `drifting`. That changes neither their bases nor turns."""
    changed = copy.copy(bands)
    changed.bands = [band.drifting() if index in drifting else band for index, band in enumerate(bands.bands)]
    return changed


class Survey:
    """The peaks found so far in all bands. Each pass searches some bands again, with the others' signals subtracted."""

    def __init__(
        self,
        bands: BandSet[BinaryBand],
        drifting: list[int],
        residual: Residual,
        noise: Floats,
        seed: int,
        team: Team,
        known: dict[tuple[str, int], Floats] | None = None,
    ) -> None:
        """`known` are draws of an earlier fit, by band's name and number of sources."""
        self.bands, self.drifting = with_drifts(bands, drifting), drifting
        """`drifting` lists the bands whose fdot is sampled because their signals turned out loud."""
        self._residual, self._noise, self.seed, self._team, self._known = residual, noise, seed, team, known or {}
        self.peaks: dict[int, list[Peaks]] = {}
        """By band, for each of its numbers of sources."""

    @property
    def signals(self) -> list[BandSignal]:
        return [self.peaks[index][-1].signal for index in sorted(self.peaks)]

    def search(self, number: int, chosen: set[int] | None = None) -> None:
        """Search the `chosen` bands, or all, on the last imputation. The pass's `number` names its random streams."""
        seen, residual = CompletedBands(self._residual), self._residual
        seen.refresh(self._noise)
        long = residual.common_gaps[np.diff(residual.common_gaps).ravel() > _OUTAGE * residual.padded_grid.size]
        outages = (residual.padded_grid.dt * (long + np.array([-0.5, 0.5]))).tolist()
        for turn in self.bands.turns:
            indices = [index for index in turn if chosen is None or index in chosen]
            tasks = [
                SearchTask(
                    self.bands[index],
                    data,
                    count,
                    (self.seed, Purpose.SEARCH, number, index, count),
                    outages,
                    self._known.get((self.bands[index].name, count)),
                )
                for index, data in zip(indices, seen.of(indices), strict=True)
                for count in self.bands[index].counts
            ]
            results = iter(self._team.map(search, tasks))
            for index in indices:
                self.peaks[index] = [next(results) for _ in self.bands[index].counts]
                seen.update(index, self.peaks[index][-1].signal)

    def impute(self, *key: int) -> None:
        """Draw the gaps again, given the signals found so far."""
        subtract_bands(self._residual, self.signals)
        self._residual.impute(self._noise, (self.seed, *key))

    def let_loud_bands_drift(self) -> set[int]:
        """Sample fdot from now on wherever it was held at zero and the signal is loud. Return those bands."""
        loud = []
        for index, signal in enumerate(self.signals):
            band = self.bands[index]
            if band.possible_drift and signal.snr > band.possible_drift.snr:
                _log.info("Band %s: at an SNR of %.0f a drift would show, so fdot is sampled.", band.name, signal.snr)
                loud.append(index)
        self.bands, self.drifting = with_drifts(self.bands, loud), sorted(self.drifting + loud)
        return set(loud)

    def misled_bands(self) -> set[int]:
        """Return the bands whose search a coupled band, or the leak of a bright one, may have misled."""
        snrs = np.array([signal.snr for signal in self.signals])
        return {
            index
            for index, coupled in enumerate(self.bands.coupled)
            if coupled or self.bands.overlaps(index) @ snrs > _MISLEADING_LEAK * snrs[index]
        }
