"""A tempered ptemcee ensemble, advanced a block of steps at a time. The only code that knows ptemcee."""

import functools
import importlib
import math
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcgaps._parallel import stop
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats, Ints

LogLikelihood = Callable[[Floats], Floats]
Move = Callable[[Floats, Floats, Floats, Prior, np.random.Generator], tuple[Floats, Floats]]

_ADAPTATION_TIME, _ADAPTATION_LAG = 2, 40  # steps; short, as each step measures many swaps
_STRETCH = 2.0


@dataclass(frozen=True)
class Ladder:
    walkers: Floats
    """(temperature, walker, dimension), the cold ones first."""
    betas: Floats
    adapted: int = 0
    """Steps of adaptation so far."""
    tags: Ints | None = None
    """(temperature, walker), which follow the swaps: twice a walker's number, plus 1 if it has been at the last rung
    since it was last at the first."""

    def tagged(self) -> Ints:
        """The tags. Walkers that have none yet are numbered as they stand."""
        count = self.walkers[..., 0].size
        tags = 2 * np.arange(count).reshape(self.walkers.shape[:2]) if self.tags is None else self.tags
        return tags.astype(np.min_scalar_type(2 * count))


@dataclass(frozen=True)
class Block:
    """How to spend one iteration."""

    steps: int
    settle: int
    """Steps that pass unrecorded, while the walkers catch up with newly imputed data."""
    thin: int
    adapt: bool
    moves: Sequence[Move]


@dataclass(frozen=True)
class BlockRecord:
    """What a block recorded."""

    cold: Floats
    """(point, dimension), the last step's walkers first."""
    cold_walkers: Ints
    """The number of the walker at each of those points."""
    log_likelihoods: Floats
    """(temperature, sample)."""
    swap_rates: Floats
    descents: int
    """How many walkers reached the first rung from the last."""


def fewest_walkers(dimensions: int) -> int:
    """Each half of an ensemble must span the space."""
    return 2 * dimensions + 2


def default_temperatures(dimensions: int, peak: float) -> int:
    """Enough rungs for about half of the swaps to pass, given the highest ln L."""
    return min(40, math.ceil(4 + 0.25 * max(3, dimensions) * math.log(max(peak, 0) + 3)))


def start(
    peaks: Floats,
    heights: Floats,
    reach: Floats,
    prior: Prior,
    shape: tuple[int, int],
    random: np.random.Generator,
) -> Ladder:
    """A ladder of `shape` (temperatures, walkers), scattered about the peaks that matter at each rung."""
    top = max(heights.max(), 10.0)
    betas = np.r_[np.geomspace(1, 1 / top, shape[0] - 1), 0] if shape[0] > 1 else np.ones(1)
    walkers = prior.draw(shape, random)
    for beta, rung in zip(betas, walkers, strict=True):
        if beta * heights.max() > 4:
            weights = np.exp(beta * (heights - heights.max()))
            chosen = peaks[random.choice(len(peaks), len(rung), p=weights / weights.sum())]
            scattered = chosen + 0.3 * reach / math.sqrt(beta * top) * random.standard_normal(rung.shape)
            scattered = prior.relabel(1 - np.abs(1 - np.abs(scattered)))
            rung[:] = np.where(prior.contains(scattered)[:, None], scattered, rung)
    return Ladder(walkers, betas)


def advance(
    ladder: Ladder, log_likelihood: LogLikelihood, prior: Prior, block: Block, random: np.random.Generator
) -> tuple[Ladder, BlockRecord]:
    """Take a block of steps. Likelihoods are computed anew at its start, as the data and the PSD have changed."""

    def evaluate(points: Floats) -> Floats:
        """(ln L, ln prior) on the last axis. ptemcee wants a finite ln L outside the prior."""
        inside = prior.contains(points)
        result = np.zeros((*inside.shape, 2))
        result[..., 0][inside] = log_likelihood(points[inside])
        if not math.isfinite(result.sum()):
            raise FloatingPointError("the likelihood is not finite inside the prior")
        result[..., 1] = np.where(inside, 0, -np.inf)
        return result

    if ladder.betas[-1] == 0:  # a Gibbs step: that rung's distribution is the prior
        fresh = prior.draw(ladder.walkers.shape[1:2], random)
        ladder = replace(ladder, walkers=np.concatenate([ladder.walkers[:-1], fresh[None]]))
    ensemble = _ensemble(ladder, evaluate, block.adapt, random)
    cold, cold_walkers, log_likelihoods, swaps, descents = [], [], [], [], 0
    for step in range(block.steps):
        stop.check()
        ensemble.step()
        if len(ladder.betas) > 1:
            ensemble.tags[-1] |= 1
        descended = ensemble.tags[0] & 1
        ensemble.tags[0] -= descended
        descents += int(descended.sum())
        if block.moves:
            _metropolis(ensemble, block.moves[step % len(block.moves)], evaluate, prior, random)
        if step >= block.settle:
            log_likelihoods.append(ensemble.logl.copy())
            swaps.append(ensemble.swaps_accepted / ensemble.nwalkers)
            if (block.steps - 1 - step) % block.thin == 0:
                cold.append(ensemble.x[0].copy())
                cold_walkers.append(ensemble.tags[0] // 2)
    advanced = Ladder(ensemble.x, ensemble.betas, ladder.adapted + block.adapt * block.steps, ensemble.tags)
    return advanced, BlockRecord(
        cold=np.concatenate(cold[::-1]),
        cold_walkers=np.concatenate(cold_walkers[::-1]),
        log_likelihoods=np.hstack(log_likelihoods),
        swap_rates=np.mean(swaps, axis=0),
        descents=descents,
    )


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


@functools.cache
def _tagged_ensemble() -> Any:
    class TaggedEnsemble(load_ptemcee().ensemble.Ensemble):  # type: ignore[misc]
        """ptemcee's ensemble, whose swaps also move the walkers' tags."""

        tags: Ints

        def _temperature_swaps(self, x: Floats, *rest: Any) -> Floats:
            swapped = super()._temperature_swaps(np.concatenate([x, self.tags[..., None]], axis=-1), *rest)
            x[:], self.tags[:] = swapped[..., :-1], swapped[..., -1]
            return x

    return TaggedEnsemble


def _ensemble(ladder: Ladder, evaluate: LogLikelihood, adapt: bool, random: np.random.Generator) -> Any:
    settings = load_ptemcee().ensemble.EnsembleConfiguration(
        adaptation_lag=_ADAPTATION_LAG, adaptation_time=_ADAPTATION_TIME, scale_factor=_STRETCH, evaluator=None
    )
    ensemble = _tagged_ensemble()(
        config=settings,
        betas=ladder.betas.copy(),
        x=np.ascontiguousarray(ladder.walkers),  # ptemcee writes through reshaped views
        adaptive=adapt,
        random=np.random.RandomState(random.bit_generator),
        mapper=lambda _, points: [evaluate(points).ravel().tolist()],  # a half-ensemble at once
    )
    ensemble.time, ensemble.tags = ladder.adapted, ladder.tagged()
    return ensemble


def _metropolis(ensemble: Any, move: Move, evaluate: LogLikelihood, prior: Prior, random: np.random.Generator) -> None:
    for half in (0, 1):
        walkers, logl, tempered = (array[:, half::2] for array in (ensemble.x, ensemble.logl, ensemble.logP))
        proposals, log_ratio = move(walkers, ensemble.x[:, 1 - half :: 2], ensemble.betas, prior, random)
        values = evaluate(proposals)
        new = ensemble.betas[:, None] * values[..., 0] + values[..., 1]
        accepted = new - tempered + log_ratio > -random.standard_exponential(new.shape)
        walkers[accepted], logl[accepted] = proposals[accepted], values[accepted, 0]
        tempered[accepted] = new[accepted]
