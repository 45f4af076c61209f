"""The search of every band, from a pilot PSD to the first signals and the PSD that they leave."""

import logging
from dataclasses import dataclass

import numpy as np

from hpcgaps._blocks.bands.peaks import Found, SearchTask, search
from hpcgaps._blocks.binaries.band import BinaryBand
from hpcgaps._blocks.binaries.band_set import BandSet
from hpcgaps._parallel.team import Team
from hpcgaps._random import Purpose
from hpcgaps._residual.changes import Changes
from hpcgaps._residual.narrow_bands import CompletedBands
from hpcgaps._residual.noise_fit import Cleaned, NoiseFit, NoiseOptions, clean, fit_noise, refit
from hpcgaps._residual.notches import Notches
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.signals import Signal
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_MISLEADING_LEAK = 1 / 5  # of a band's own SNR
_OUTAGE = 1 / 50  # of the data: a week in a year, over which the antenna pattern begins to change
# Random streams, beyond those of the pilot.
_AFTER_FIRST_PASS, _AFTER_LAST_PASS, _FOR_CLEANING, _AFTER_CLEANING = 100, 101, 102, 103
_CLEANED_SWEEPS = (20, 21, 22)


@dataclass(frozen=True)
class Survey:
    found: list[list[Found]]
    """For each band and each of its numbers of sources."""
    drifting: list[int]
    """The bands whose fdot must be sampled, because their signals turned out loud."""
    noise: NoiseFit
    notches: Notches
    changes: Changes | None
    """None if the noise is stationary."""

    @property
    def signals(self) -> list[Signal]:
        return [own[-1].signal for own in self.found]


def survey(bands: BandSet, data: Residual, noise: Floats, freedom: NoiseOptions, seed: int, team: Team) -> Survey:
    """`data` were last imputed without signals, with these values of the noise models."""
    found: dict[int, list[Found]] = {}

    def search_some(chosen: set[int], sweep: int) -> list[Signal]:
        found.update(search_bands(bands, chosen, data, noise, (seed, Purpose.SEARCH, sweep), team))
        return [found[index][-1].signal for index in range(len(bands))]

    signals = search_some(set(range(len(bands))), 0)
    drifting = _loud_enough_to_drift(bands, signals)
    bands = bands.with_drift(drifting)
    if again := _bands_to_search_again(bands, signals) | set(drifting):
        data.impute(signals, noise, (seed, Purpose.PILOT, _AFTER_FIRST_PASS))
        signals = search_some(again, 1)
    data.impute(signals, noise, (seed, Purpose.PILOT, _AFTER_LAST_PASS))
    fit = fit_noise(data)
    for name, lines in zip(data.names, fit.lines, strict=True):
        if lines:
            _log.info("Channel %s: the noise model ignores %d loud lines.", name, len(lines))
    cleaned = clean(data, signals, fit, freedom, (seed, Purpose.PILOT, _FOR_CLEANING))
    if cleaned.notches.runs or cleaned.changes:  # the sources now stand out more
        noise = cleaned.fit.values
        signals = search_some(set(range(len(bands))), 2)
        if louder := _loud_enough_to_drift(bands, signals):
            bands, drifting = bands.with_drift(louder), sorted(drifting + louder)
            signals = search_some(set(louder), 3)
        cleaned = refit(cleaned, data, signals, (seed, Purpose.PILOT, _AFTER_CLEANING))
    return Survey(
        [found[index] for index in range(len(bands))], drifting, cleaned.fit, cleaned.notches, cleaned.changes
    )


def survey_cleaned(bands: BandSet, data: Residual, cleaned: Cleaned, seed: int, team: Team) -> Survey:
    """The same where the noise has been fitted, and the bands' neighbours subtracted, by a search."""
    noise, found, drifting = cleaned.fit.values, dict[int, list[Found]](), list[int]()
    for sweep in _CLEANED_SWEEPS if len(bands) else ():
        signals = [own[-1].signal for _, own in sorted(found.items())]
        louder = _loud_enough_to_drift(bands, signals) if signals else []
        bands, drifting = bands.with_drift(louder), sorted(drifting + louder)
        data.impute(signals, noise, (seed, Purpose.SEARCH, sweep))
        found = search_bands(bands, set(range(len(bands))), data, noise, (seed, Purpose.SEARCH, sweep), team)
    return Survey([own for _, own in sorted(found.items())], drifting, cleaned.fit, cleaned.notches, cleaned.changes)


def search_bands(
    bands: BandSet, chosen: set[int], data: Residual, noise: Floats, key: tuple[int, ...], team: Team
) -> dict[int, list[Found]]:
    """For each of the `chosen` bands, what is found for each of its numbers of sources."""
    seen, found = CompletedBands(data), {}
    seen.refresh(noise)
    outages = _outages(data)
    for turn in bands.turns:
        indices = [index for index in turn if index in chosen]
        tasks = [
            SearchTask(bands[index], own, count, (*key, index, count), outages)
            for index, own in zip(indices, seen.of(indices), strict=True)
            for count in bands[index].counts
        ]
        results = iter(team.map(search, tasks))
        for index in indices:
            found[index] = [next(results) for _ in bands[index].counts]
            seen.update(index, found[index][-1].signal)
    return found


def _outages(data: Residual) -> list[list[float]]:
    """The times (s) of the stretches that are missing in every channel, and long enough to mislead a band's search."""
    long = data.common_gaps[np.diff(data.common_gaps).ravel() > _OUTAGE * data.padded_grid.size]
    return (data.padded_grid.dt * (long + np.array([-0.5, 0.5]))).tolist()


def _loud_enough_to_drift(bands: BandSet, signals: list[Signal]) -> list[int]:
    """The bands whose fdot, so far held at zero, must be sampled."""
    drifting = []
    for index, (band, signal) in enumerate(zip(bands.bands, signals, strict=True)):
        if isinstance(band, BinaryBand) and band.possible_drift and signal.snr > band.possible_drift.snr:
            _log.info("Band %s: at an SNR of %.0f a drift would show, so fdot is sampled.", band.name, signal.snr)
            drifting.append(index)
    return drifting


def _bands_to_search_again(bands: BandSet, signals: list[Signal]) -> set[int]:
    """Those whose search a coupled band or a bright source elsewhere may have misled."""
    snr = np.array([signal.snr for signal in signals])
    return {
        index
        for index, coupled in enumerate(bands.coupled)
        if coupled or bands.overlaps(index) @ snr > _MISLEADING_LEAK * snr[index]
    }
