"""The decision whether a model's draws have converged.

It rests on the worst effective sample size (ESS) and R-hat of any parameter. Those two pass walkers that are stuck in a
wrong mode, if each ensemble has as many. So walkers must also forget where they were ("memory"), and some must have
come down the ladder from the prior to the posterior ("descents").
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgaps._inference import diagnostics
from hpcgaps._inference.summary import Description, SourceDraws, split_sources, unwrap
from hpcgaps._types import Floats, Ints

FEWEST_ITERATIONS = 24  # errors come from the scatter between iterations, which fewer do not measure
MOST_MEMORY = 0.1  # a correlation; about this share of walkers may stay where they were throughout the run
FEWEST_DESCENTS = 10  # walkers that came from the prior to β = 1; a few show that the ladder is not cut in two
_LIGHTEST_MODE = 0.005  # the least weight of a mode that walkers must be seen to leave; lighter ones have few draws


@dataclass(frozen=True)
class Draws:
    """A model's draws after burn-in."""

    table: Floats
    """The parameters (chain, draw, source × column). A chain is one ensemble."""
    iterations: Ints
    """The iteration of each draw."""
    walkers: Ints
    """The number (chain, draw) of the walker that made each draw, or −1 if that is unknown."""


class Mixing(NamedTuple):
    """How well one parameter has mixed, or the worst of several."""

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
    """The conditions on which a run ends. The first four are the keys of [sampler]."""

    effective_samples: int
    rhat: float
    max_iterations: int
    iterations: int | None
    draws: int = 128
    """The draws that a blind search must keep. The default is for one that only fits the neighbours of bands."""
    samples_of_an_entry: int = 400
    """The effective sample size of an entry that has ladders of its own, such as a merger."""
    iterations_kept: int = FEWEST_ITERATIONS
    memory: float = MOST_MEMORY
    descents: int = FEWEST_DESCENTS

    def are_met(self, verdict: Verdict) -> bool:
        """Return whether the model of this verdict has converged."""
        enough = verdict.iterations >= self.iterations_kept and verdict.ess >= self.effective_samples
        return enough and verdict.mixed and verdict.rhat is not None and verdict.rhat < self.rhat


def parameter_mixing(description: Description, name: str, values: Floats, draws: Draws) -> Mixing:
    """Return the mixing of the parameter `name`, from its `values` (chain, draw)."""
    unwrapped = unwrap(values, description.period(name))
    ess, rhat = diagnostics.convergence(unwrapped, draws.iterations, draws.walkers)
    return Mixing(ess, rhat, diagnostics.memory(diagnostics.normal_scores(unwrapped), draws.iterations, draws.walkers))


def worst(parameters: list[Mixing], sources: list[SourceDraws], draws: Draws) -> Mixing:
    """Return the lowest ESS, the highest R-hat and the longest memory. A parameter's NaN stays.

    The memory includes that of which mode a walker was in.
    """
    ess, rhat, memory = np.array(parameters or [Mixing(math.inf, 1, 0)]).T
    mode_memories = [
        diagnostics.memory((source.modes == mode).astype(float), draws.iterations, draws.walkers)
        for source in sources
        for mode in np.flatnonzero((source.weights >= _LIGHTEST_MODE) & (source.weights < 1))
    ]
    return Mixing(float(ess.min()), float(rhat.max()), max(float(memory.max()), max(mode_memories, default=0.0)))


def judge(task: tuple[Description, Draws, bool]) -> Mixing:
    """Return the worst mixing of a model, from its description, its draws, and whether equatorial coordinates count."""
    description, draws, equatorial = task
    sources = split_sources(description, draws.table, equatorial)
    parameters = [
        parameter_mixing(description, name, values, draws)
        for source in sources
        for name, values in source.parameters.items()
    ]
    return worst(parameters, sources, draws)


def has_mixed(memory: float, descents: int | None) -> bool:
    """Return whether walkers forget where they were, and come down the ladder. `descents` is None without tempering."""
    return memory < MOST_MEMORY and (descents is None or descents >= FEWEST_DESCENTS)
