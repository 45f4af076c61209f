"""ptemcee's ensemble, with tags that follow the walkers, and further moves. The only code that knows ptemcee."""

import functools
import importlib
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from hpcgaps._inference.moves import LARGEST_STRETCH, stretch_move
from hpcgaps._inference.prior import Prior
from hpcgaps._types import Floats, Ints

Evaluate = Callable[[Floats], tuple[Floats, Floats]]
"""ln L and ln prior of points (…, dimension). ln L is finite even outside the prior."""
Move = Callable[[Floats, Floats, Floats, Prior, np.random.Generator], tuple[Floats, Floats]]

_ADAPTATION_TIME, _ADAPTATION_LAG = 2, 40  # steps; short, as each step measures many swaps


def make_ensemble(
    walkers: Floats,
    betas: Floats,
    evaluate: Evaluate,
    prior: Prior,
    random: np.random.Generator,
    *,
    adapt: bool,
    all_rungs_at_once: bool,
) -> Any:
    """Set its `tags` before the first step. Unless `all_rungs_at_once`, the step is ptemcee's own code."""
    settings = load_ptemcee().ensemble.EnsembleConfiguration(
        adaptation_lag=_ADAPTATION_LAG,
        adaptation_time=_ADAPTATION_TIME,
        scale_factor=LARGEST_STRETCH,
        evaluator=evaluate,
    )
    ensemble = _classes()[all_rungs_at_once](
        config=settings,
        betas=betas.copy(),
        x=np.ascontiguousarray(walkers),  # ptemcee writes through reshaped views
        adaptive=adapt,
        random=np.random.RandomState(random.bit_generator),
    )
    ensemble.prior, ensemble.generator = prior, random
    return ensemble


@functools.cache
def load_ptemcee() -> Any:
    """Its own pool, which we do not use, would start MPI on import, and fail where there is no MPI library."""
    hidden = "mpi4py.MPI" not in sys.modules
    if hidden:
        sys.modules["mpi4py.MPI"] = None  # type: ignore[assignment]
    try:
        return importlib.import_module("lisabeta_ptemcee")
    finally:
        if hidden:
            del sys.modules["mpi4py.MPI"]


def swapped_places(log_likelihoods: Floats, betas: Floats, random: np.random.Generator) -> tuple[Ints, Floats]:
    """Offer every walker a swap with one of the next rung, from the hottest pair of rungs to the coldest.

    Returns the walkers' old places (temperature, walker), counted through all rungs, and the swaps of each pair.
    """
    places = random.permuted(np.arange(log_likelihoods.size).reshape(log_likelihoods.shape), axis=1)
    logs = log_likelihoods.ravel()
    thresholds, steps = -random.standard_exponential(places[1:].shape), -np.diff(betas)
    accepted = np.empty(thresholds.shape, bool)
    for cold in reversed(range(len(betas) - 1)):
        colder, hotter = places[cold], places[cold + 1]
        accepted[cold] = swap = steps[cold] * (logs[hotter] - logs[colder]) > thresholds[cold]
        places[cold], places[cold + 1] = np.where(swap, hotter, colder), np.where(swap, colder, hotter)
    return places, accepted.sum(axis=1, dtype=float)


@functools.cache
def _classes() -> tuple[Any, Any]:
    class TaggedEnsemble(load_ptemcee().ensemble.Ensemble):  # type: ignore[misc]
        tags: Ints
        logl: Floats
        logP: Floats

        def metropolis(self, move: Move, rungs: int | None = None) -> None:
            """Move each half of the walkers in turn, on all rungs or on so many of the coldest."""
            for half in (0, 1):
                walkers, logl, tempered = (array[:rungs, half::2] for array in (self.x, self.logl, self.logP))
                others, betas = self.x[:rungs, 1 - half :: 2], self.betas[:rungs]
                proposals, log_ratio = move(walkers, others, betas, self.prior, self.generator)
                new_logl, log_prior = self._evaluate(proposals)
                new = betas[:, None] * new_logl + log_prior
                accepted = new - tempered + log_ratio > -self.generator.standard_exponential(new.shape)
                np.copyto(walkers, proposals, where=accepted[..., None])
                np.copyto(logl, new_logl, where=accepted)
                np.copyto(tempered, new, where=accepted)

        def _evaluate(self, x: Floats) -> tuple[Floats, Floats]:
            return self._config.evaluator(x)

        def _temperature_swaps(self, x: Floats, *rest: Any) -> Floats:
            swapped = super()._temperature_swaps(np.concatenate([x, self.tags[..., None]], axis=-1), *rest)
            x[:], self.tags[:] = swapped[..., :-1], swapped[..., -1]
            return x

    class QuickEnsemble(TaggedEnsemble):
        """The same stretch moves and swaps, without ptemcee's loops over the rungs, which take a third of a step."""

        def _stretch(self, *state: Any) -> None:
            self.metropolis(stretch_move)

        def _temperature_swaps(self, x: Floats, *rest: Any) -> Floats:
            places, self.swaps_accepted = swapped_places(self.logl, self.betas, self.generator)
            self.logl, self.tags = self.logl.take(places), self.tags.take(places)
            self.logP = self.betas[:, None] * self.logl  # the prior is flat
            return x.reshape(-1, x.shape[-1]).take(places, axis=0)

    return TaggedEnsemble, QuickEnsemble
