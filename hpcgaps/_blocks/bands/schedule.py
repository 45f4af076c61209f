"""How many steps a model's ensembles take in each iteration, and when their convergence is measured."""

import math
from typing import TYPE_CHECKING

import numpy as np

from hpcgaps._blocks.bands.models import Model
from hpcgaps._fit.state import FitState, Plan
from hpcgaps._inference import moves
from hpcgaps._inference.ladder import Steps
from hpcgaps._inference.verdict import Mixing, Targets, Verdict, has_mixed

if TYPE_CHECKING:  # only the coordinator loads pydantic
    from hpcgaps._config.schema import Sampler

_STEPS = 8  # in which one source's walkers forget the last imputation, if few samples are missing
_SMALL_MISSING_SHARE = 0.05  # below which an imputation shifts the posterior by under a quarter of its width
EVIDENCE_BATCHES = 12
"""The batches of steps whose scatter gives the evidence's error, to about 20%."""
_SETTLING_BATCHES = 3  # before those, in which walkers adjust from the completed data to the observed samples
_FEWEST_EVIDENCE_STEPS, _MOST_EVIDENCE_STEPS = 3, 64  # in a batch, for each source
_ITERATIONS_PER_EVIDENCE_STEP = 25  # so that the evidence takes a steady share of a longer run, and gains from it
_FIRST_VERDICT = 6  # iterations after the burn-in; with fewer, an ESS cannot even say when to look again
_KEPT_SHARE = 0.9  # of the iterations after the burn-in; see `Trace.settled`


def steps_of(
    plan: Plan, iteration: int, settings: "Sampler", missing_share: float, sources: int, coupled: bool, hard: bool
) -> Steps:
    """Return the steps of a model with this many `sources`, whose band may be `coupled` to other signals.

    Hot rungs find modes and give the evidence, which takes fewer steps than the draws do, unless mixing is `hard`.
    """
    imputes, burning, cycle = plan.imputes(iteration), iteration < plan.burn_in, _moves(settings)
    adapt = burning if imputes else iteration < plan.recording
    # Walkers must forget the last imputation and the coupled bands' last signals, the more so the more those weigh.
    steady = missing_share < _SMALL_MISSING_SHARE or not imputes
    easy = steady and sources == 1 and not coupled
    steps = settings.steps or (_STEPS if easy else 2 * sources * _STEPS)
    if hard or settings.steps or not cycle:
        steps, whole_ladder_every = max(steps, adapt * 2 * _STEPS * sources**2), 1
    elif burning:
        steps, whole_ladder_every = _STEPS * sources**2, 1
    elif plan.switch is None:
        whole_ladder_every = steps // (2 * sources)
    else:  # before the switch its draws only give its mean signal, and after it there is no imputation to forget
        steps = _STEPS * sources // (1 if coupled or sources > 1 else 2)
        whole_ladder_every = steps // sources
    return Steps(
        steps=steps,
        settle=steps // 2 if imputes or adapt else 0,
        thin=max(2, steps // 4),
        adapt=adapt,
        moves=cycle,
        whole_ladder_every=whole_ladder_every,
        first_move=iteration * steps // whole_ladder_every,
    )


def evidence_steps(settings: "Sampler", model: Model) -> Steps:
    """Return the steps that give the evidence of a model whose sampling is over."""
    wanted = math.ceil(model.verdict.iterations / _ITERATIONS_PER_EVIDENCE_STEP)
    batch = model.sources * int(np.clip(wanted, _FEWEST_EVIDENCE_STEPS, _MOST_EVIDENCE_STEPS))
    return Steps(
        steps=batch * (_SETTLING_BATCHES + EVIDENCE_BATCHES),
        settle=batch * _SETTLING_BATCHES,
        thin=batch,
        adapt=False,
        moves=_moves(settings),
    )


def _moves(settings: "Sampler") -> tuple:
    return moves.CYCLE if settings.moves == "all" else ()


def forgets_draws(plan: Plan, iteration: int) -> bool:
    """Return whether earlier draws are dropped now. Those between the burn-in and the switch give the mean signals."""
    for_mean_signals = plan.imputes(iteration) and iteration > plan.burn_in
    return iteration <= plan.recording and not for_mean_signals


def needs_verdict(model: Model, fit: FitState, targets: Targets) -> bool:
    """Return whether to compute this model's ESS and R-hat now. One that has passed but still moves is judged again."""
    if fit.iteration < fit.plan.recording + _FIRST_VERDICT or model.records.last < fit.iteration - 1:
        return False
    if targets.iterations:
        return fit.iteration >= min(model.verdict.due, targets.iterations)
    return fit.iteration >= min(model.verdict.due, targets.max_iterations) or targets.are_met(model.verdict)


def verdict_of(mixing: Mixing, descents: int | None, span: int, iteration: int, targets: Targets) -> Verdict:
    """Return the verdict on draws that `span` so many iterations.

    The next is due when 80% of the way to the target ESS should be done, but after a run has grown by no less than a
    twentieth, since a verdict is dear, and no more than a third, since the ESS so far is uncertain.
    """
    known = math.isfinite(mixing.rhat)
    ess = min(mixing.ess, 1e12) if known else 0.0  # JSON cannot hold the infinite ESS of a model with nothing to sample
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


def iterations_left(verdict: Verdict, fit: FitState, targets: Targets) -> float:
    """Estimate the iterations until a model meets its targets, from how far its ESS has come."""
    span = max(targets.iterations_kept, verdict.iterations * targets.effective_samples / max(verdict.ess, 1))
    return max(fit.plan.recording + span / _KEPT_SHARE - fit.iteration, verdict.due - fit.iteration, 1)
