"""From a problem to a sampler that is ready to iterate."""

import logging
from collections.abc import Callable
from dataclasses import replace

from hpcgaps._blocks.bands.survey import Survey, survey
from hpcgaps._blocks.galaxy.crowds import has_crowd
from hpcgaps._errors import InputError
from hpcgaps._gaps.coupling import warn_of_leaks
from hpcgaps._parallel.team import Team
from hpcgaps._problem.descriptions import describe_bands
from hpcgaps._problem.fdot import warn_of_fixed_fdot
from hpcgaps._problem.problem import Problem
from hpcgaps._residual.noise_fit import Cleaned, NoiseFit, pilot
from hpcgaps._residual.notches import Notches
from hpcgaps._residual.residual import Residual
from hpcgaps._sampler.gibbs import Gibbs
from hpcgaps._sampler.start import first_state
from hpcgaps._sampler.state import State

_log = logging.getLogger(__name__)

Keep = Callable[[State], None]


def begin(
    problem: Problem, data: Residual, team: Team, stored: State | None = None, keep: Keep = lambda state: None
) -> Gibbs:
    """Go on from a `stored` state, or else fit a pilot PSD and search every band.

    `keep` is given the state after each round of a search's greedy stage.
    """
    if stored:
        Notches(stored.plan.notches, stored.line_values).apply(data)
        if stored.plan.changes:
            stored.plan.changes.apply(data)
        if stored.search:
            stored.search.apply(data)
    state = stored or _start(problem, data, team)
    if state.search and not state.iteration:
        from hpcgaps._job.greedy_stage import go_on  # most runs do without its code

        found, greedy = go_on(problem, state, data, team, keep)
        state = _first_state(problem, found, data, team, greedy)
    state.observation = problem.observation
    setup = problem.as_surveyed(state.plan.drifting, state.plan.changes).sampler_setup(bool(state.search))
    return Gibbs(setup, data, team, state)


def _start(problem: Problem, data: Residual, team: Team) -> State:
    config = problem.config
    noise = pilot(data, config.sampler.neighbours, config.seed)
    cleaned = Cleaned(NoiseFit(noise, [[] for _ in noise], []), Notches([], []), None)
    if not problem.searched:
        found = survey(problem.bands, data, noise, problem.noise_freedom, config.seed, team)
        if not _needs_neighbours(problem, found, data, team):
            return _first_state(problem, found, data, team)
        cleaned = replace(cleaned, fit=found.noise, notches=found.notches, changes=found.changes)
    from hpcgaps._job.greedy_stage import start

    return start(problem, cleaned, data, team)


def _needs_neighbours(problem: Problem, found: Survey, data: Residual, team: Team) -> bool:
    """A user's model may have its signal anywhere, so a search could take that for neighbours, and is refused."""
    config, bands = problem.config, problem.bands.with_drift(found.drifting)
    if not (config.sampler.crowd and bands.binaries) or problem.series.noiseless:
        return False
    if not has_crowd(bands, found, data, config.seed, team):
        return False
    if len(bands.binaries) < len(bands):
        raise InputError(
            "there are unnamed sources around the binaries' bands, which cannot be fitted beside a band with its own "
            "`model`. Give each kind of band its own run, or count the sources as noise with sampler.crowd = false."
        )
    if problem.sampler_setup(searching=True).treatment.keeps_imputing:
        _log.info("There are unnamed sources around the bands, so those are fitted too.")
        return True
    _log.warning(
        'there are unnamed sources around the bands, which count as noise under method = "%s", and may bias or take '
        "the place of a band's own. The default method fits them.",
        config.sampler.method,
    )
    return False


def _first_state(problem: Problem, found: Survey, data: Residual, team: Team, greedy: State | None = None) -> State:
    problem = problem.as_surveyed(found.drifting, found.changes)
    setup = problem.sampler_setup(searching=bool(greedy))
    if not setup.treatment.tapered:  # a taper couples more than the gaps do, and its treatment warns of that
        bases = {band.name: band.basis for band in problem.bands.binaries}
        warn_of_leaks(bases, found.noise.sources, problem.bands.coupling)
    warn_of_fixed_fdot(problem, found.signals)
    return first_state(setup, found, describe_bands(problem), data, team, greedy)
