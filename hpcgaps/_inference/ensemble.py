"""ptemcee's tempered ensemble (Vousden, Farr and Mandel 2016), with tags and further moves. Only this file uses it.

A step is always ptemcee's `Ensemble.step`: stretch moves, swaps between rungs, and the adaptation of the temperatures.
Its public arguments and attributes serve for everything but three things, for which private methods are overridden:

- `_evaluate` passes all points to the likelihood as one array. The public `mapper` can do that too, but its results are
  read back number by number, which slows the steps on a cheap likelihood by about 5%.
- Tags must follow the walkers through `_temperature_swaps`, which does not say whom it swapped. They cannot ride as an
  extra coordinate beyond `ndim_ensemble`, since the stretch move would count it in its Jacobian z^d.
- `_stretch` and `_temperature_swaps` loop over the rungs in Python, which takes a third of a step. They have no public
  hook, so a second subclass replaces them. `sampler.moves = "stretch"` does not use that subclass.

The further moves cannot go through `extra_proposal_jump`, which sees no other walker and takes no Hastings term.
"""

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
"""A function that returns ln L and ln prior of points (…, dimension). ln L is finite even outside the prior."""
Move = Callable[[Floats, Floats, Floats, Prior, np.random.Generator], tuple[Floats, Floats]]
"""A proposal, with the arguments and results that the module `moves` describes."""

# The temperatures adapt at the rate LAG / (step + LAG) / TIME. Both are in steps, and far shorter than ptemcee's
# defaults, as a burn-in is short and every step measures many swaps.
_ADAPTATION_TIME, _ADAPTATION_LAG = 2, 40


def make_ensemble(
    walkers: Floats,
    betas: Floats,
    evaluate: Evaluate,
    prior: Prior,
    random: np.random.Generator,
    *,
    adapt: bool,
    vectorised: bool,
) -> Any:
    """Return an ensemble of `walkers` (temperature, walker, dimension), whose `tags` the caller must set.

    Unless `vectorised`, its stretch moves and swaps are ptemcee's own code.
    """
    config = load_ptemcee().ensemble.EnsembleConfiguration(_ADAPTATION_LAG, _ADAPTATION_TIME, LARGEST_STRETCH, evaluate)
    ensemble = _ensemble_classes()[vectorised](
        config=config,
        betas=betas.copy(),
        x=np.ascontiguousarray(walkers),  # ptemcee writes through reshaped views
        adaptive=adapt,
        random=np.random.RandomState(random.bit_generator),
    )
    ensemble.prior, ensemble.generator, ensemble.stretch = prior, random, stretch_move
    return ensemble


@functools.cache
def load_ptemcee() -> Any:
    """Import ptemcee without MPI. Its pool, which we do not use, would start MPI, or fail where there is none."""
    hidden = "mpi4py.MPI" not in sys.modules
    if hidden:
        sys.modules["mpi4py.MPI"] = None  # type: ignore[assignment]
    try:
        return importlib.import_module("lisabeta_ptemcee")
    finally:
        if hidden:
            del sys.modules["mpi4py.MPI"]


@functools.cache
def _ensemble_classes() -> tuple[Any, Any]:
    """Return the two subclasses of ptemcee's ensemble. They are defined late, so that only its users import it."""

    class TaggedEnsemble(load_ptemcee().ensemble.Ensemble):  # type: ignore[misc]
        """ptemcee's ensemble, with an integer tag (temperature, walker) that follows each walker through the swaps."""

        tags: Ints
        logl: Floats
        logP: Floats

        def metropolis(self, move: Move, rungs: int | None = None) -> None:
            """Take a Metropolis–Hastings step with each half of the walkers, on all rungs or on the coldest `rungs`."""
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

    class VectorisedEnsemble(TaggedEnsemble):
        """An ensemble whose stretch moves and swaps follow ptemcee's laws, but take all rungs at once."""

        def _stretch(self, *state: Any) -> None:
            self.metropolis(self.stretch)

        def _temperature_swaps(self, x: Floats, *rest: Any) -> Floats:
            """Offer every walker a swap with a random one of the next rung, from the hottest pair to the coldest.

            The pairing ignores the walkers' positions and a swap undoes itself, so detailed balance holds if it passes
            with the probability exp[(β_cold − β_hot) (ln L_hot − ln L_cold)].
            """
            logs = self.logl.ravel()
            origins = self.generator.permuted(np.arange(logs.size).reshape(self.logl.shape), axis=1)
            thresholds, spacings = -self.generator.standard_exponential(origins[1:].shape), -np.diff(self.betas)
            accepted = np.empty(thresholds.shape, bool)
            for cold in reversed(range(len(spacings))):
                colder, hotter = origins[cold], origins[cold + 1]
                accepted[cold] = swap = spacings[cold] * (logs[hotter] - logs[colder]) > thresholds[cold]
                origins[cold], origins[cold + 1] = np.where(swap, hotter, colder), np.where(swap, colder, hotter)
            self.swaps_accepted = accepted.sum(axis=1, dtype=float)
            self.logl, self.tags = logs.take(origins), self.tags.take(origins)
            self.logP = self.betas[:, None] * self.logl  # the prior is flat
            return x.reshape(-1, x.shape[-1]).take(origins, axis=0)

    return TaggedEnsemble, VectorisedEnsemble
