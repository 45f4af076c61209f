"""A tempered ptemcee ensemble, advanced a block of steps at a time.

Ladders between blocks: as bytes, which the coordinator keeps and passes on without a look.

ln Z from the log-likelihoods (temperature, sample) of a ladder that runs from β = 1 to β = 0.
"""

import math
import pickle
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NewType

import numpy as np

from hpcgaps._inference.ensemble import Move, make_ensemble
from hpcgaps._inference.prior import Prior
from hpcgaps._parallel import stop
from hpcgaps._types import Floats, Ints

LogLikelihood = Callable[[Floats], Floats]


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
class Steps:
    """How to spend one iteration."""

    steps: int
    settle: int
    """Steps that pass unrecorded, while the walkers catch up with newly imputed data."""
    thin: int
    adapt: bool
    moves: Sequence[Move]
    """Those that follow the stretch moves, one after each in turn. Without any, every step is ptemcee's own."""
    whole_every: int = 1
    """One step in so many moves the whole ladder. The others are one of the `moves` on the cold rung alone."""
    first_move: int = 0
    """Where the block begins in the `moves`, so that short blocks get to all of them."""


@dataclass(frozen=True)
class StepRecord:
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
    ladder: Ladder, log_likelihood: LogLikelihood, prior: Prior, block: Steps, random: np.random.Generator
) -> tuple[Ladder, StepRecord]:
    """Take a block of steps. Likelihoods are computed anew at its start, as the data and the PSD have changed."""

    def evaluate(points: Floats) -> tuple[Floats, Floats]:
        inside = prior.contains(points)
        logs = np.zeros(inside.shape)
        logs[inside] = log_likelihood(points[inside])
        if not math.isfinite(logs.sum()):
            raise FloatingPointError("the likelihood is not finite inside the prior")
        return logs, np.where(inside, 0.0, -np.inf)

    walkers = ladder.walkers
    if ladder.betas[-1] == 0:  # a Gibbs step: that rung's distribution is the prior
        fresh = prior.draw(walkers.shape[1:2], random)
        walkers = np.concatenate([walkers[:-1], fresh[None]])
    quick = bool(block.moves)
    ensemble = make_ensemble(walkers, ladder.betas, evaluate, prior, random, adapt=block.adapt, all_rungs_at_once=quick)
    ensemble.time, ensemble.tags = ladder.adapted, ladder.tagged()
    cold, cold_walkers, log_likelihoods, swaps, descents = [], [], [], [], 0
    whole_steps = 0
    for step in range(block.steps):
        stop.check()
        whole = (step - block.settle) % block.whole_every == 0
        if whole:
            descents += _step_whole_ladder(ensemble, block.moves, block.first_move + whole_steps)
            whole_steps += 1
        else:
            ensemble.metropolis(block.moves[(block.first_move + step) % len(block.moves)], rungs=1)
        if step >= block.settle and whole:
            log_likelihoods.append(ensemble.logl.copy())
            swaps.append(ensemble.swaps_accepted / ensemble.nwalkers)
        if step >= block.settle and (block.steps - 1 - step) % block.thin == 0:
            cold.append(ensemble.x[0].copy())
            cold_walkers.append(ensemble.tags[0] // 2)
    advanced = Ladder(ensemble.x, ensemble.betas, ladder.adapted + block.adapt * whole_steps, ensemble.tags)
    return advanced, StepRecord(
        cold=np.concatenate(cold[::-1]),
        cold_walkers=np.concatenate(cold_walkers[::-1]),
        log_likelihoods=np.hstack(log_likelihoods),
        swap_rates=np.mean(swaps, axis=0),
        descents=descents,
    )


def _step_whole_ladder(ensemble: Any, moves: Sequence[Move], number: int) -> int:
    """ptemcee's step, and then the move of this `number`. Returns how many walkers have come down from the prior."""
    ensemble.step()
    if len(ensemble.betas) > 1:
        ensemble.tags[-1] |= 1
    descended = ensemble.tags[0] & 1
    ensemble.tags[0] -= descended
    if moves:
        ensemble.metropolis(moves[number % len(moves)])
    return int(descended.sum())


PackedLadder = NewType("PackedLadder", bytes)


def pack(ladder: Ladder) -> PackedLadder:
    """All but the walkers at β = 0, which every block draws anew.

    No bit may be lost, as a walker's estimate of the likelihood is keyed by its coordinates.
    """
    kept = np.ascontiguousarray(ladder.walkers[ladder.betas > 0])
    # The last two bytes of numbers between 0 and 1 vary little.
    digits = kept.view(np.uint8).reshape(*kept.shape, 8)
    regular = pickle.dumps((np.moveaxis(digits[..., -2:], -1, 0).copy(), ladder.betas, ladder.adapted, ladder.tagged()))
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    return PackedLadder(compressor.compress(regular) + compressor.flush() + digits[..., :-2].tobytes())


def unpack(packed: PackedLadder) -> Ladder:
    decompressor = zlib.decompressobj()
    last, betas, adapted, tags = pickle.loads(decompressor.decompress(packed))
    first = np.frombuffer(decompressor.unused_data, np.uint8).reshape(*last.shape[1:], 6)
    digits = np.ascontiguousarray(np.concatenate([first, np.moveaxis(last, 0, -1)], axis=-1))
    walkers = np.zeros((len(betas), *last.shape[2:]))
    walkers[betas > 0] = digits.view(float)[..., 0]
    return Ladder(walkers, betas, adapted, tags)


def thermodynamic(betas: Floats, log_likelihoods: Floats) -> float:
    """∫ ⟨ln L⟩ dβ, by the trapezoid rule with its end corrections, since d⟨ln L⟩/dβ is the variance.

    The variable is ln β, in which a Gaussian peak's integrand is constant. The last step, to β = 0, is a stepping
    stone: a prior that allows loud signals gives ln L a mean and a variance there that no quadrature can follow.
    """
    warm, mean, variance = betas[:-1], log_likelihoods[:-1].mean(axis=1), log_likelihoods[:-1].var(axis=1)
    steps, values = -np.diff(np.log(warm)), warm * (mean - mean[0])
    slopes = values + warm**2 * variance
    deficit = np.sum(steps * (values[:-1] + values[1:]) / 2 + steps**2 * np.diff(slopes) / 12)
    return float((1 - warm[-1]) * mean[0] + deficit) + stepping_stone(betas[-2:], log_likelihoods[-2:])


def thermodynamic_coarse(betas: Floats, log_likelihoods: Floats) -> float:
    """The same on every other rung. The difference is the paper's measure of the ladder's error."""
    rungs = np.unique(np.r_[0 : len(betas) : 2, len(betas) - 2, len(betas) - 1])
    return thermodynamic(betas[rungs], log_likelihoods[rungs])


def stepping_stone(betas: Floats, log_likelihoods: Floats) -> float:
    """The product of the ratios of neighbouring rungs (Xie et al. 2011), which needs no quadrature."""
    exponents = -np.diff(betas)[:, None] * log_likelihoods[1:]
    highest = exponents.max(axis=1, keepdims=True)  # SciPy's logsumexp would take as long as a step of the ladder
    return float(np.sum(highest[:, 0] + np.log(np.exp(exponents - highest).mean(axis=1))))


def estimates(betas: Floats, log_likelihoods: Floats) -> Floats:
    """All three, or NaN without a ladder."""
    rules = (thermodynamic, thermodynamic_coarse, stepping_stone)
    return np.array([rule(betas, log_likelihoods) if len(betas) > 1 else np.nan for rule in rules])
