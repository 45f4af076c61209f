"""The start of a run that searches: find all sources greedily, and then give each band its own."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from hpcgaps._blocks.bands.survey import Survey, survey_cleaned
from hpcgaps._blocks.galaxy.crowds import is_searchable
from hpcgaps._blocks.galaxy.expected import expected_points, in_range, lookalikes, own_sources
from hpcgaps._blocks.galaxy.greedy_stage import greedy_round
from hpcgaps._blocks.galaxy.prior import FLOOR_SNR
from hpcgaps._blocks.galaxy.scheduler import TileScheduler
from hpcgaps._blocks.galaxy.sources import at_epoch, strengths
from hpcgaps._blocks.galaxy.state import Search
from hpcgaps._blocks.galaxy.tasks import Named
from hpcgaps._blocks.galaxy.tiles import Cells, at_the_middle, inner_bins, windows_around
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._parallel.team import Team
from hpcgaps._problem.descriptions import describe_bands
from hpcgaps._problem.problem import Problem
from hpcgaps._problem.searched import highest_searchable
from hpcgaps._residual.noise_fit import Cleaned, NoiseFit
from hpcgaps._residual.notches import CLEARANCE, Notches, loud_sources
from hpcgaps._residual.residual import Residual
from hpcgaps._sampler.start import default_ensembles, greedy_state
from hpcgaps._sampler.state import State
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)


def start(problem: Problem, cleaned: Cleaned, data: Residual, team: Team) -> State:
    """Before the first round. Every band is searched too, so that no signal of its own is left as noise."""
    observation = problem.observation
    ranges = [tuple(band.basis.frequencies.tolist()) for band in problem.bands.binaries if is_searchable(band.basis)]
    if problem.searched:
        ranges.append(at_the_middle(problem.searched[0], problem.searched[1], observation.lead))
    Notches([[] for _ in data.names], [np.empty(0) for _ in data.names]).apply(data)
    cleaned = replace(cleaned, notches=Notches([], []))
    ranges += _leaking_into(ranges, problem, data, cleaned.fit.values)
    windows = windows_around(ranges, observation.duration, highest_searchable(problem.series))
    search = TileScheduler(observation, windows, data, team).empty(problem.searched)
    return greedy_state(search, cleaned, data, default_ensembles(problem.sampler_setup(), team.layout))


def _leaking_into(
    ranges: list[tuple[float, float]], problem: Problem, data: Residual, noise: Floats
) -> list[tuple[float, float]]:
    """The frequencies of sources whose copies in the `ranges` could pass for sources, so that they must be fitted."""
    found = []
    for frequency, snr in zip(*loud_sources(data, noise), strict=True):
        line = frequency + modulation_width(frequency) * np.array([-1, 1])
        leak = snr * problem.bands.coupling.between(np.array(ranges), line).max()
        if leak > FLOOR_SNR and line[1] < highest_searchable(problem.series):
            found.append((float(frequency), float(frequency)))
    return found


def go_on(
    problem: Problem, state: State, data: Residual, team: Team, keep: Callable[[State], None]
) -> tuple[Survey, State]:
    """The rounds that are left. `state` has been applied to the `data`."""
    search, plan, seed = state.search, state.plan, problem.config.seed
    assert search
    cleaned = Cleaned(NoiseFit(state.noise, plan.lines, []), Notches(plan.notches, state.line_values), plan.changes)
    data.scatter(plan.orders)
    turns = TileScheduler(problem.observation, search.windows, data, team)
    in_bands = np.array([band.basis.frequencies for band in problem.bands.binaries]).reshape(-1, 2)
    in_bands = (in_bands / data.padded_grid.resolution).astype(int) + np.array([-CLEARANCE, CLEARANCE])
    kept = np.vstack([inner_bins(search.windows, data.padded_grid), in_bands])
    each = zip(problem.bands.binaries, describe_bands(problem), strict=True)
    named = tuple(Named(band.basis.carrier, expected_points(own, problem.observation)) for band, own in each)
    while search.greedy:
        search, cleaned = greedy_round(search, cleaned, turns, data, kept, named, problem.noise_freedom, seed)
        _log.info(
            "Greedy round %d: %d sources, with those in the guards.", len(search.greedy_counts), len(search.sources)
        )
        state = greedy_state(search, cleaned, data, plan.ensembles)
        keep(state)
    if problem.bands.binaries:
        state = replace(state, search=turns.without(search, _of_the_bands(problem, search, named)))
    return survey_cleaned(problem.bands, data, cleaned, seed, team), state


def _of_the_bands(problem: Problem, search: Search, named: tuple[Named, ...]) -> list[int]:
    """The sources that the bands take over: those at their places, and failing that any that look like one there."""
    observation, taken = problem.observation, list[int]()
    cells = Cells(search.windows, observation.duration).of(search.sources[:, 0])
    points = at_epoch(search.sources, observation.lead)[:, :4]
    snrs = FLOOR_SNR * strengths(search.sources) / search.floors[cells]
    descriptions, lacking = describe_bands(problem), []
    for band, description in zip(problem.bands.bands, descriptions, strict=True):
        free = np.delete(np.arange(len(points)), taken)
        own = own_sources(description, band.counts[-1], points[free], snrs[free], observation.duration)
        taken += free[own].tolist()
        lacking.append(band.counts[-1] - len(own))
    for description, (_, expected), count in zip(descriptions, named, lacking, strict=True):
        if count:
            free = np.setdiff1d(np.flatnonzero(in_range(description, points, observation.duration)), taken)
            taken += free[lookalikes(expected, search.sources[free], observation)[:count]].tolist()
    return taken
