"""The paper's year and its variations, built in this process as a run builds them."""

from hpcgaps._blocks.binaries.band import BinaryLikelihood
from hpcgaps._config.load import EXAMPLE, load_config
from hpcgaps._fit.sweep import Sweep
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem, define
from hpcgaps._residual.narrow_bands import CompletedBands, subtract_bands
from hpcgaps._residual.residual import Residual

COMPLETE = "simulation.gaps=none"
KNOWN_PSD = "noise.model=instrument"


def example(*overrides: str) -> Problem:
    return define(load_config(EXAMPLE, overrides))


def one_rank() -> Team:
    return Team(plan(1, 1, None))


def started(problem: Problem, team: Team | None = None) -> tuple[Residual, Sweep]:
    """The gaps, dealt with the neighbours that a run chooses, and the sampler before its first iteration."""
    team = team or one_rank()
    data = problem.new_residual(team)
    return data, Sweep(problem, data, team)


def completed_likelihood(problem: Problem) -> BinaryLikelihood:
    """The first band's likelihood of the completed data."""
    data, sweep = started(problem)
    subtract_bands(data, [])
    data.impute(sweep.state.noise.values, (0,))
    seen = CompletedBands(data)
    seen.refresh(sweep.state.noise.values)
    return problem.bands[0].likelihood(seen.of([0])[0])
