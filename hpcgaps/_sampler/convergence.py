"""When to look at ESS and R-hat, which models still need work, and when the run is over."""

import math

import numpy as np

from hpcgaps._config.schema import Config, Sampler
from hpcgaps._draws.verdict import FEWEST_ITERATIONS, has_mixed, judge
from hpcgaps._parallel.team import Team
from hpcgaps._sampler.state import Model, State, Verdict


def capacity(sampler: Sampler, ensembles: int, bands: int) -> int:
    """Draws that each ensemble may keep. Thinning leaves at least half of them."""
    return max(64, max(16384 * (bands <= 32), 6 * sampler.effective_samples) // ensembles)


def is_converged(verdict: Verdict, sampler: Sampler) -> bool:
    enough = verdict.iterations >= FEWEST_ITERATIONS and verdict.ess >= sampler.effective_samples
    return enough and verdict.mixed and verdict.rhat is not None and verdict.rhat < sampler.rhat


def active_bands(state: State, sampler: Sampler, neighbours: list[list[int]]) -> set[int]:
    """The bands to advance: those with a model that has not converged, and all that they take turns with."""
    active = {
        index
        for index, band in enumerate(state.bands)
        if sampler.iterations or not all(is_converged(model.verdict, sampler) for model in band.models)
    }
    queue = list(active)
    while queue:
        fresh = set(neighbours[queue.pop()]) - active
        active |= fresh
        queue += fresh
    return active


def assess(state: State, config: Config, team: Team) -> None:
    """Renew the verdicts that are due, on the pool. Each is next due when its target is nearly in sight."""
    sampler = config.sampler
    due = [(band, model) for band in state.bands for model in band.models if _needs_look(model, state, sampler)]
    tables = [model.settled() for _, model in due]
    equatorial = config.output.frame == "equatorial"
    tasks = [(band.description, table, equatorial) for (band, _), table in zip(due, tables, strict=True)]
    for (_, model), table, mixing in zip(due, tables, team.map(judge, tasks), strict=True):
        span = int(table.iterations[-1] - table.iterations[0]) + 1
        known = math.isfinite(mixing.rhat)
        ess = min(mixing.ess, 1e12) if known else 0.0
        wait = span if sampler.iterations else 0.8 * span * (sampler.effective_samples / max(ess, 1) - 1)
        wait = max(
            np.clip(wait, 1 + span / 20, span if sampler.iterations else 1 + span / 3),
            (FEWEST_ITERATIONS - span) * 10 / 9,
        )
        model.verdict = Verdict(
            ess=ess,
            rhat=mixing.rhat if known else None,
            iterations=span,
            due=state.iteration + math.ceil(wait),
            mixed=has_mixed(mixing.memory, model.descents),
        )


def _needs_look(model: Model, state: State, sampler: Sampler) -> bool:
    """Whenever a model has moved since a look is due, or since it passed: a verdict in force is never stale."""
    if state.iteration < state.plan.recording + 6 or model.records.last < state.iteration - 1:
        return False
    if sampler.iterations:
        return state.iteration >= min(model.verdict.due, sampler.iterations)
    return state.iteration >= min(model.verdict.due, sampler.max_iterations) or is_converged(model.verdict, sampler)


def outcome(state: State, sampler: Sampler) -> str | None:
    """ "converged", "completed" (the iterations asked for) or "capped"; None while there is more to do."""
    if sampler.iterations:
        return "completed" if state.iteration >= sampler.iterations else None
    if all(is_converged(model.verdict, sampler) for band in state.bands for model in band.models):
        return "converged"
    return "capped" if state.iteration >= sampler.max_iterations else None


def iterations_left(state: State, sampler: Sampler) -> int:
    """An estimate, from how far the ESS has come."""
    if sampler.iterations:
        return max(0, sampler.iterations - state.iteration)
    left = 0.0
    for model in (model for band in state.bands for model in band.models):
        verdict = model.verdict
        if not is_converged(verdict, sampler):
            span = max(FEWEST_ITERATIONS, verdict.iterations * sampler.effective_samples / max(verdict.ess, 1))
            left = max(left, state.plan.recording + span * 10 / 9 - state.iteration, verdict.due - state.iteration, 1)
    return max(0, min(math.ceil(left), sampler.max_iterations - state.iteration))
