"""How well one model's draws have mixed: ESS, R-hat, and what walkers remember."""

import math
from dataclasses import dataclass

import numpy as np

from hpcgaps._inference import diagnostics
from hpcgaps._inference.summary import Description, SourceDraws, name_draws, unwrap
from hpcgaps._types import Floats, Ints

FEWEST_ITERATIONS = 24
"""Errors come from the scatter between iterations, which fewer do not measure."""
MOST_MEMORY = 0.1
FEWEST_DESCENTS = 10
_LIGHTEST_MODE = 0.005  # of the modes that walkers must be seen to leave


@dataclass(frozen=True)
class Draws:
    """A model's settled draws."""

    table: Floats
    """(chain, draw, source × column)."""
    iterations: Ints
    """(draw)."""
    walkers: Ints
    """(chain, draw): which of its ladder's walkers made each, or −1 if that was not recorded."""


@dataclass(frozen=True)
class Mixing:
    ess: float
    rhat: float
    memory: float
    """The correlation between a walker's early and late draws."""


@dataclass(frozen=True)
class Verdict:
    """The worst ESS and R-hat of a model when they were last computed, over that many `iterations`."""

    ess: float = 0.0
    rhat: float | None = None
    iterations: int = 0
    due: int = 0
    """The iteration at which to compute them again."""
    mixed: bool = True
    """Whether walkers forget where they were, and come down the ladder."""


@dataclass(frozen=True, kw_only=True)
class Targets:
    """When a run is over. The first four are the keys of [sampler]."""

    effective_samples: int
    rhat: float
    max_iterations: int
    iterations: int | None
    draws: int = 128
    """Of a search. The default is for one that only fits the neighbours of bands."""
    iterations_kept: int = FEWEST_ITERATIONS
    memory: float = MOST_MEMORY
    descents: int = FEWEST_DESCENTS

    def are_met(self, verdict: Verdict) -> bool:
        """Whether a model has converged."""
        enough = verdict.iterations >= self.iterations_kept and verdict.ess >= self.effective_samples
        return enough and verdict.mixed and verdict.rhat is not None and verdict.rhat < self.rhat


def of_parameter(description: Description, name: str, values: Floats, draws: Draws) -> Mixing:
    line = unwrap(values, description.period(name))
    ess, rhat = diagnostics.convergence(line, draws.iterations, draws.walkers)
    return Mixing(ess, rhat, diagnostics.memory(diagnostics.normal_scores(line), draws.iterations, draws.walkers))


def of_modes(source: SourceDraws, draws: Draws) -> float:
    """The most that walkers remember of which mode they were in."""
    weighty = np.flatnonzero((source.weights >= _LIGHTEST_MODE) & (source.weights < 1))
    inside = [(source.modes == mode).astype(float) for mode in weighty]
    return max((diagnostics.memory(own, draws.iterations, draws.walkers) for own in inside), default=0.0)


def worst(parameters: list[Mixing], sources: list[SourceDraws], draws: Draws) -> Mixing:
    """The lowest ESS, the highest R-hat and the longest memory. A NaN among them stays."""
    ess, rhat, memory = np.array([(own.ess, own.rhat, own.memory) for own in parameters] or [(math.inf, 1, 0)]).T
    between_modes = max(of_modes(source, draws) for source in sources)
    return Mixing(float(ess.min()), float(rhat.max()), max(float(memory.max()), between_modes))


def judge(task: tuple[Description, Draws, bool]) -> Mixing:
    """The worst mixing in a model. The flag adds the equatorial coordinates."""
    description, draws, equatorial = task
    sources = name_draws(description, draws.table, equatorial)
    parameters = [
        of_parameter(description, name, values, draws)
        for source in sources
        for name, values in source.parameters.items()
    ]
    return worst(parameters, sources, draws)


def has_mixed(memory: float, descents: int | None) -> bool:
    """Whether walkers forget where they were, and come down the ladder. None stands for no ladder."""
    return memory < MOST_MEMORY and (descents is None or descents >= FEWEST_DESCENTS)
