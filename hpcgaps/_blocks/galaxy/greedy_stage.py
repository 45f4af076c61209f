"""This module steers the greedy stage, which gives the Galaxy's two reversible-jump chains their starts.

Each round of the first fit fits the PSD to the residual, and then adds the F-statistic's peaks down to a threshold in
SNR. The threshold falls from round to round, and so does the PSD as sources leave the residual. That fit is then set
aside, and a second one is made from nothing, against the last PSD. The last rounds reconcile the two.
"""

from dataclasses import replace

import numpy as np

from hpcgaps._blocks.galaxy.crowds import is_searchable
from hpcgaps._blocks.galaxy.expected import in_range, lookalikes, sources_of_band
from hpcgaps._blocks.galaxy.fdot_prior import GivenFdots
from hpcgaps._blocks.galaxy.prior import DISTINCT_SNR
from hpcgaps._blocks.galaxy.scheduler import TileScheduler
from hpcgaps._blocks.galaxy.sources import at_epoch
from hpcgaps._blocks.galaxy.state import Search
from hpcgaps._blocks.galaxy.tasks import Named, Round
from hpcgaps._blocks.galaxy.tiles import Windows, windows_around
from hpcgaps._data.series import Observation
from hpcgaps._gaps.coupling import Coupling
from hpcgaps._inference.summary import Description
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._random import Purpose
from hpcgaps._residual.changes import find_changes, most_probable_noise, steady_within
from hpcgaps._residual.noise_fit import NoiseFit
from hpcgaps._residual.notches import Notches, flatten, ignore_surroundings, loud_sources
from hpcgaps._residual.regions import Region
from hpcgaps._residual.residual import Residual
from hpcgaps._types import Floats, Ints

# The thresholds fall so that loud sources are out before faint ones are sought. The last round is repeated while the
# PSD falls. The tail of fdot is scanned only for sources so loud that their parts could pass for others.
_FIRST_ROUNDS = (
    Round(threshold=100, scans_tail=True),
    Round(threshold=30, scans_tail=True),
    Round(threshold=12, untangles=True, scans_tail=True),
    Round(threshold=8),
    Round(threshold=7),
)
_LATER_ROUNDS = (
    Round(threshold=30, scans_tail=True),
    Round(threshold=12, scans_tail=True),
    Round(threshold=7),
    Round(threshold=7, untangles=True),
    Round(threshold=7, reconciles=True),  # once for each tiling
    Round(threshold=7, reconciles=True, collects_peaks=True),
)
_MOST_ROUNDS = 12  # bounds the time of the first fit; the chain can add the sources that it leaves
# One more round is worth its time while the root of the PSD falls by this share, in a tenth of the cells or more.
_FALL, _FASTEST_CELLS = 0.025, 0.9
_FEWEST_OF_A_GALAXY = 3  # with fewer sources in the windows, there are too few around them to raise the PSD
_THRESHOLD_STEP = 2.0  # the factor in SNR between thresholds while the loudest sources are taken out
_LOUD_SNR = 60.0  # below which the copies that gaps make of a source do no harm
_CHANGES_ROUND = 3  # which looks for changes of the noise, once the loud sources, with seasons of their own, are out


def open_windows(
    regions: list[Region], noise: NoiseFit, residual: Residual, coupling: Coupling, highest: float, fdots: GivenFdots
) -> tuple[Windows, NoiseFit]:
    """Return the windows of frequency in which sources are fitted, and the noise without its notches.

    The windows hold the `regions`, those of the named binaries included, so that none of their signals is left as
    noise. They also hold any source so loud that its copies in those regions, made by the gaps, could pass for sources.
    """
    searchable = [region for region in regions if not region.basis or is_searchable(region.basis)]
    ranges = [region.frequency for region in searchable if region.frequency]
    Notches([[] for _ in residual.names], [np.empty(0) for _ in residual.names]).apply(residual)
    leaking = []
    for frequency, snr in zip(*loud_sources(residual, noise.values), strict=True):
        line = frequency + modulation_width(frequency) * np.array([-1, 1])
        if snr * coupling.between(np.array(ranges), line).max() > DISTINCT_SNR and line[1] < highest:
            leaking.append((float(frequency), float(frequency)))
    grid = residual.padded_grid
    windows = windows_around(ranges + leaking, grid.size * grid.dt, highest, fdots)
    return windows, replace(noise, notches=Notches(), loud_sources=[])


def greedy_round(
    search: Search,
    noise: NoiseFit,
    scheduler: TileScheduler,
    residual: Residual,
    fitted_bins: Ints,
    named: tuple[Named, ...],
    seed: int,
) -> tuple[Search, NoiseFit]:
    """Make the next round of the greedy stage.

    `fitted_bins` are the (start, stop) of the runs of bins in which some block fits signals. Elsewhere, whatever stands
    out of the PSD is flattened down to it, so that the gaps cannot spread it.
    """
    key = seed, Purpose.GREEDY, search.greedy_rounds
    if search.later_rounds is not None:
        return _later_round(search, search.later_rounds, scheduler, residual, noise.values, named, key), noise
    number = len(search.greedy_counts)
    noise = _refitted(noise, residual, fitted_bins, number, len(search.sources), key)
    settings = _FIRST_ROUNDS[min(number, len(_FIRST_ROUNDS) - 1)]
    floors = search.floors
    search = _fit(search, settings, scheduler, noise.values, named, key, after_the_loudest=number < _CHANGES_ROUND)
    counts = [*search.greedy_counts, len(search.sources)]
    goes_on = len(counts) < len(_FIRST_ROUNDS) or np.quantile(floors / search.floors, _FASTEST_CELLS) > 1 + _FALL
    if goes_on and len(counts) < _MOST_ROUNDS:
        return replace(search, greedy_counts=counts), noise
    alone = all(region.frequency for region in residual.regions)  # no block needs the noise at other frequencies
    if noise.changes and len(residual.segments) > 1 and alone and len(search.sources) >= _FEWEST_OF_A_GALAXY:
        residual.impute(noise.values, (*key, 5))
        noise = replace(noise, changes=steady_within(residual, noise.changes, fitted_bins))
        noise = replace(noise, values=most_probable_noise(residual))
    return replace(search, greedy_counts=counts, later_rounds=0), noise


def _later_round(
    search: Search,
    number: int,
    scheduler: TileScheduler,
    residual: Residual,
    noise: Floats,
    named: tuple[Named, ...],
    key: tuple[int, ...],
) -> Search:
    """Make a round of the second fit, or one that reconciles it with the first."""
    if not number:
        residual.impute(noise, None)
        search = scheduler.swapped(search, noise)
    search = replace(search, later_rounds=number + 1)
    search = _fit(search, _LATER_ROUNDS[number], scheduler, noise, named, key, after_the_loudest=not number)
    if number + 1 < len(_LATER_ROUNDS):
        return search
    return replace(scheduler.with_observed_snr_ratios(search, noise, (*key, 4)), greedy=False)


def _refitted(
    noise: NoiseFit, residual: Residual, fitted_bins: Ints, number: int, sources: int, key: tuple[int, ...]
) -> NoiseFit:
    """Return the noise for round `number` of the first fit, which has found so many `sources`."""
    notches, changes = noise.notches, noise.changes
    # Not in the first round, where the gaps' copies of a loud source would pass for sources outside the windows.
    if residual.options.notches and number:
        notches = flatten(residual, notches, fitted_bins, noise.values)
    residual.impute(noise.values, (*key, 0))
    if number == _CHANGES_ROUND and residual.options.changes and not changes:
        ignore_surroundings(residual, fitted_bins[:0])  # a narrow window alone is too little to show the seasons
        if found := find_changes(residual, most_probable_noise(residual), (*key, 1)):
            changes = found[0]
    sparse = number > _CHANGES_ROUND and sources < _FEWEST_OF_A_GALAXY
    lines = ignore_surroundings(residual, fitted_bins[:0] if sparse else fitted_bins, number <= _CHANGES_ROUND)
    return replace(noise, values=most_probable_noise(residual), lines=lines, notches=notches, changes=changes)


def _fit(
    search: Search,
    settings: Round,
    scheduler: TileScheduler,
    noise: Floats,
    named: tuple[Named, ...],
    key: tuple[int, ...],
    after_the_loudest: bool,
) -> Search:
    settings = replace(settings, named=named, found=(len(search.lines), len(search.sources)))
    if after_the_loudest:
        lowest = max(_THRESHOLD_STEP * settings.threshold, _LOUD_SNR)
        search = _take_out_the_loudest(search, scheduler, lowest, noise, (*key, 3))
    return scheduler.fit(search, settings, noise, (*key, 2))


def sources_to_hand_over(
    search: Search, observation: Observation, bands: list[Description], counts: list[int], named: tuple[Named, ...]
) -> list[int]:
    """Return the indices of the search's sources that the named `bands` take over, up to each band's count.

    A band takes the sources at its expected places, and failing that any whose signal looks like that of one there.
    """
    points, snrs = at_epoch(search.sources, observation.lead)[:, :4], search.typical_snrs(observation.duration)
    taken, lacking = list[int](), []
    for band, count in zip(bands, counts, strict=True):
        free = np.delete(np.arange(len(points)), taken)
        chosen = sources_of_band(band, count, points[free], snrs[free], observation.duration)
        taken += free[chosen].tolist()
        lacking.append(count - len(chosen))
    for band, (_, expected), count in zip(bands, named, lacking, strict=True):
        if count:
            free = np.setdiff1d(np.flatnonzero(in_range(band, points, observation.duration)), taken)
            taken += free[lookalikes(expected, search.sources[free], observation)[:count]].tolist()
    return taken


def _take_out_the_loudest(
    search: Search, scheduler: TileScheduler, lowest: float, noise: Floats, key: tuple[int, ...]
) -> Search:
    """Fit the sources above the `lowest` SNR, the loudest first.

    The threshold falls in steps so small that no tile takes the gaps' copy of another tile's source for a source.
    """
    threshold, step = scheduler.loudest(search, noise) / _THRESHOLD_STEP, 0
    while threshold > lowest:
        search = scheduler.fit(search, Round(threshold=threshold, scans_tail=True), noise, (*key, step))
        threshold, step = threshold / _THRESHOLD_STEP, step + 1
    return search
