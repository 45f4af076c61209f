"""From a problem to a sampler that is ready to iterate."""

from hpcgaps._gaps.completed import CompletedData
from hpcgaps._gaps.leaks import warn_of_leaks
from hpcgaps._gaps.notches import Notches
from hpcgaps._gaps.pilot import pilot
from hpcgaps._parallel.team import Team
from hpcgaps._problem.descriptions import describe_bands
from hpcgaps._problem.fdot import warn_of_fixed_fdot
from hpcgaps._problem.problem import Problem
from hpcgaps._sampler.gibbs import Gibbs
from hpcgaps._sampler.start import first_state
from hpcgaps._sampler.state import State
from hpcgaps._search.survey import survey


def begin(problem: Problem, data: CompletedData, team: Team, stored: State | None = None) -> Gibbs:
    """Go on from a `stored` state, or else fit a pilot PSD and search every band."""
    if stored:
        Notches(stored.plan.notches, stored.line_values).apply(data)
        if stored.plan.changes:
            stored.plan.changes.apply(data)
    state = stored or _start(problem, data, team)
    return Gibbs(problem.as_surveyed(state.plan.drifting, state.plan.changes).sampler_setup(), data, team, state)


def _start(problem: Problem, data: CompletedData, team: Team) -> State:
    config = problem.config
    noise = pilot(data, config.sampler.neighbours, config.seed)
    found = survey(problem.bands, data, noise, problem.noise_freedom, config.seed, team)
    problem = problem.as_surveyed(found.drifting, found.changes)
    setup = problem.sampler_setup()
    if not setup.treatment.tapered:  # a taper couples more than the gaps do, and its treatment warns of that
        bases = {band.name: band.basis for band in problem.bands.binaries}
        warn_of_leaks(bases, found.noise.sources, problem.bands.coupling)
    warn_of_fixed_fdot(problem, found.signals)
    return first_state(setup, found, describe_bands(problem), data, team)
