"""When to compute ESS and R-hat, which models still need work, and when the run is over."""

import math

import numpy as np

from hpcgaps._blocks.galaxy.state import RECORDS
from hpcgaps._inference.verdict import Mixing, Targets, Verdict, has_mixed
from hpcgaps._sampler.state import Model, State

_FIRST_VERDICT = 6  # iterations after the burn-in


def capacity(targets: Targets, ensembles: int, bands: int) -> int:
    """Draws that each ensemble may keep. Thinning leaves at least half of them."""
    draws = max(16384 if bands <= 32 else 0, 6 * targets.effective_samples)
    return max(64, draws // ensembles)


def active_bands(state: State, targets: Targets, coupled: list[list[int]]) -> set[int]:
    """The bands to advance: those with a model that has not converged, and all that they take turns with."""
    if targets.iterations:
        return set(range(len(state.bands)))
    active = {
        index for index, band in enumerate(state.bands) if not all(targets.are_met(own.verdict) for own in band.models)
    }
    queue = list(active)
    while queue:
        fresh = set(coupled[queue.pop()]) - active
        active |= fresh
        queue += fresh
    return active


def needs_verdict(model: Model, state: State, targets: Targets) -> bool:
    """Whether to compute this model's ESS and R-hat now. One that has passed and moved on is judged again."""
    if state.iteration < state.plan.recording + _FIRST_VERDICT or model.records.last < state.iteration - 1:
        return False
    if targets.iterations:
        return state.iteration >= min(model.verdict.due, targets.iterations)
    return state.iteration >= min(model.verdict.due, targets.max_iterations) or targets.are_met(model.verdict)


def verdict_of(mixing: Mixing, descents: int | None, span: int, iteration: int, targets: Targets) -> Verdict:
    """The verdict on draws that `span` so many iterations. The next is due when its target is nearly in sight."""
    known = math.isfinite(mixing.rhat)
    ess = min(mixing.ess, 1e12) if known else 0.0
    if targets.iterations:
        wait = float(span)
    else:
        wait = np.clip(0.8 * span * (targets.effective_samples / max(ess, 1) - 1), 1 + span / 20, 1 + span / 3)
    wait = max(wait, (targets.iterations_kept - span) * 10 / 9)
    return Verdict(
        ess=ess,
        rhat=mixing.rhat if known else None,
        iterations=span,
        due=iteration + math.ceil(wait),
        mixed=has_mixed(mixing.memory, descents),
    )


def outcome(state: State, targets: Targets) -> str | None:
    """How the run has ended: "converged", "completed" (the iterations asked for), "capped", or None if it has not."""
    if targets.iterations:
        return "completed" if state.iteration >= targets.iterations else None
    search = state.search
    if all(targets.are_met(model.verdict) for model in state.models) and (not search or search.is_over(targets.draws)):
        return "converged" if not search or search.is_converged(targets.draws) else "capped"
    return "capped" if state.iteration >= targets.max_iterations else None


def iterations_left(state: State, targets: Targets) -> int:
    """An estimate, from how far the ESS has come."""
    if targets.iterations:
        return max(0, targets.iterations - state.iteration)
    left = 0.0
    if state.search and not state.search.is_over(targets.draws):
        burning = max(state.plan.recording - state.iteration, 0)
        left = burning + max((targets.draws - state.search.kept) / RECORDS, 1)
    for verdict in (model.verdict for model in state.models):
        if not targets.are_met(verdict):
            span = max(targets.iterations_kept, verdict.iterations * targets.effective_samples / max(verdict.ess, 1))
            left = max(left, state.plan.recording + span * 10 / 9 - state.iteration, verdict.due - state.iteration, 1)
    return max(0, min(math.ceil(left), targets.max_iterations - state.iteration))
