"""The paper's year and its variations, built in this process as a run builds them."""

from hpcgaps._config.load import EXAMPLE, load_config
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem, define
from hpcgaps._sampler.completion import Completion
from hpcgaps._sampler.start import start
from hpcgaps._sources.binaries import BinaryLikelihood
from hpcgaps._types import Floats

COMPLETE = "simulation.gaps=none"
KNOWN_PSD = "noise.model=instrument"


def example(*overrides: str) -> Problem:
    return define(load_config(EXAMPLE, overrides))


def one_rank() -> Team:
    return Team(plan(1, 1, None))


def started(problem: Problem) -> tuple[Completion, Floats]:
    """The gaps, dealt with the neighbours that a run chooses, and the first PSD's spline values."""
    team = one_rank()
    completion = Completion(problem, team)
    state = start(problem, completion, team)
    completion.scatter(state.plan.neighbours)
    return completion, state.noise


def completed_likelihood(problem: Problem) -> BinaryLikelihood:
    """The first band's likelihood of the completed data."""
    completion, noise = started(problem)
    data = completion.for_bands(completion.impute([], noise, (0,)), noise)
    return problem.binaries[0].likelihood(data.of(0))
