"""A parallel-tempered ensemble of walkers: how it starts, steps and travels between ranks, and the evidence it gives.

The data and the PSD change between the iterations of the Gibbs sampler, so a `Ladder` holds positions and no
likelihoods. In each iteration, `advance` builds a ptemcee ensemble from it and takes some steps.
"""

import math
import pickle
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NewType

import numpy as np

from hpcgaps._inference.ensemble import Move, make_ensemble
from hpcgaps._inference.moves import stretch_move
from hpcgaps._inference.prior import Prior
from hpcgaps._parallel import stop
from hpcgaps._types import Floats, Ints

LogLikelihood = Callable[[Floats], Floats]
"""A function that returns ln L for points (point, dimension) of the prior's cube."""
PackedLadder = NewType("PackedLadder", bytes)
"""A ladder as bytes, which the coordinator keeps and passes on without unpacking."""

_LEAST_TEMPERED_PEAK = 4  # in β ln L; a lower peak holds little of its rung's mass, so the rung starts from the prior
_START_SCATTER = 0.3  # of a peak's tempered width, so that the walkers start well within the peak


@dataclass(frozen=True)
class Ladder:
    """The state of a tempered ensemble. Its rungs sample prior × L^β, from the posterior at β = 1 downwards."""

    walkers: Floats
    """The points (temperature, walker, dimension) in the prior's cube, the cold rung first."""
    betas: Floats
    adapted: int = 0
    """The number of steps in which the temperatures have adapted so far."""
    tags: Ints | None = None
    """A tag (temperature, walker) follows its walker through the swaps. It is twice the walker's number, plus 1 if
    the walker has visited the hottest rung since it last was on the cold one."""

    def tagged(self) -> Ints:
        """Return the tags in the smallest integer type. Walkers that have none yet are numbered as they stand."""
        count = self.walkers[..., 0].size
        tags = 2 * np.arange(count).reshape(self.walkers.shape[:2]) if self.tags is None else self.tags
        return tags.astype(np.min_scalar_type(2 * count))


@dataclass(frozen=True)
class Steps:
    """The steps that one ensemble takes in one iteration of the Gibbs sampler."""

    steps: int
    settle: int
    """The first so many steps go unrecorded, while the walkers catch up with newly imputed data."""
    thin: int
    """The cold walkers are recorded once in so many steps, counted back from the last."""
    adapt: bool
    """Whether the temperatures adapt, which is right only during burn-in."""
    moves: Sequence[Move]
    """These moves take turns to follow ptemcee's step. Without any, every step is ptemcee's own code."""
    whole_ladder_every: int = 1
    """One step in so many moves the whole ladder. The others are one of the `moves` on the cold rung alone."""
    first_move: int = 0
    """The index in the cycle of `moves` to begin at, so that short iterations get to all of them."""
    stretch: Move = stretch_move
    """The stretch move of ptemcee's step, which a model may take in coordinates of its own."""


@dataclass(frozen=True)
class StepRecord:
    """What one ensemble recorded during its steps of one iteration."""

    cold: Floats
    """The cold rung's points (point, dimension), those of the last step first."""
    cold_walkers: Ints
    """The number of the walker at each of those points."""
    log_likelihoods: Floats
    """ln L (temperature, sample) of all walkers, after each recorded step of the whole ladder."""
    swap_rates: Floats
    """The share of the swaps that passed, for each pair of neighbouring rungs."""
    descents: int
    """The number of walkers that reached the cold rung from the hottest."""


def fewest_walkers(dimensions: int) -> int:
    """Return the smallest ensemble of which each half spans the space."""
    return 2 * dimensions + 2


def default_temperatures(dimensions: int, peak: float) -> int:
    """Return enough rungs for about half of the swaps to pass, given the highest ln L, `peak`; at most 40."""
    return min(40, math.ceil(4 + 0.25 * max(3, dimensions) * math.log(max(peak, 0) + 3)))


def start(
    peaks: Floats, peak_logs: Floats, widths: Floats, prior: Prior, shape: tuple[int, int], random: np.random.Generator
) -> Ladder:
    """Return a ladder of `shape` (temperatures, walkers), scattered about the peaks that matter at each rung.

    The `peaks` (peak, dimension) have the log-likelihoods `peak_logs`, and the `widths` (dimension) at an SNR of one.
    β falls geometrically from 1 to where the highest peak has β ln L = 1, and the last rung is the prior.
    """
    highest = max(peak_logs.max(), 10.0)  # the ladder spans at least a decade
    betas = np.r_[np.geomspace(1, 1 / highest, shape[0] - 1), 0] if shape[0] > 1 else np.ones(1)
    walkers = prior.draw(shape, random)
    for beta, rung in zip(betas, walkers, strict=True):
        if beta * peak_logs.max() > _LEAST_TEMPERED_PEAK:
            weights = np.exp(beta * (peak_logs - peak_logs.max()))
            points = peaks[random.choice(len(peaks), len(rung), p=weights / weights.sum())]
            points += _START_SCATTER * widths / math.sqrt(beta * highest) * random.standard_normal(rung.shape)
            points = prior.relabel(1 - np.abs(1 - np.abs(points)))  # reflected at the cube's faces
            rung[:] = np.where(prior.contains(points)[:, None], points, rung)
    return Ladder(walkers, betas)


def advance(
    ladder: Ladder, log_likelihood: LogLikelihood, prior: Prior, plan: Steps, random: np.random.Generator
) -> tuple[Ladder, StepRecord]:
    """Take the steps of one iteration, and return the new ladder with what was recorded on the way."""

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
    vectorised = bool(plan.moves)
    ensemble = make_ensemble(walkers, ladder.betas, evaluate, prior, random, adapt=plan.adapt, vectorised=vectorised)
    ensemble.time, ensemble.tags = ladder.adapted, ladder.tagged()
    ensemble.stretch = plan.stretch
    cold, cold_walkers, log_likelihoods, swaps = [], [], [], []
    whole_steps = descents = 0
    for step in range(plan.steps):
        stop.check()
        whole = (step - plan.settle) % plan.whole_ladder_every == 0
        if whole:
            descents += _step_whole_ladder(ensemble, plan.moves, plan.first_move + whole_steps)
            whole_steps += 1
        else:
            ensemble.metropolis(plan.moves[(plan.first_move + step) % len(plan.moves)], rungs=1)
        if step >= plan.settle and whole:
            log_likelihoods.append(ensemble.logl.copy())
            swaps.append(ensemble.swaps_accepted / ensemble.nwalkers)
        if step >= plan.settle and (plan.steps - 1 - step) % plan.thin == 0:
            cold.append(ensemble.x[0].copy())
            cold_walkers.append(ensemble.tags[0] // 2)
    advanced = Ladder(ensemble.x, ensemble.betas, ladder.adapted + plan.adapt * whole_steps, ensemble.tags)
    return advanced, StepRecord(
        cold=np.concatenate(cold[::-1]),
        cold_walkers=np.concatenate(cold_walkers[::-1]),
        log_likelihoods=np.hstack(log_likelihoods),
        swap_rates=np.mean(swaps, axis=0),
        descents=descents,
    )


def _step_whole_ladder(ensemble: Any, moves: Sequence[Move], number: int) -> int:
    """Take ptemcee's step and then the move of this `number`. Return the number of `descents` in that step."""
    ensemble.step()
    if len(ensemble.betas) > 1:
        ensemble.tags[-1] |= 1
    descended = ensemble.tags[0] & 1
    ensemble.tags[0] -= descended
    if moves:
        ensemble.metropolis(moves[number % len(moves)])
    return int(descended.sum())


def pack(ladder: Ladder) -> PackedLadder:
    """Return the ladder as bytes, without the walkers at β = 0, which `advance` draws anew.

    No bit may be lost, as a walker's estimate of the likelihood is keyed by its coordinates. The two high bytes of
    numbers between 0 and 1 vary little and are compressed. The six low bytes are random, and follow as they are.
    """
    kept = np.ascontiguousarray(ladder.walkers[ladder.betas > 0])
    digits = kept.view(np.uint8).reshape(*kept.shape, 8)
    high_bytes = np.moveaxis(digits[..., -2:], -1, 0).copy()
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    head = compressor.compress(pickle.dumps((high_bytes, ladder.betas, ladder.adapted, ladder.tagged())))
    return PackedLadder(head + compressor.flush() + digits[..., :-2].tobytes())


def unpack(packed: PackedLadder) -> Ladder:
    """Return the ladder that `pack` was given, with zeros for the walkers at β = 0."""
    decompressor = zlib.decompressobj()
    high_bytes, betas, adapted, tags = pickle.loads(decompressor.decompress(packed))
    low_bytes = np.frombuffer(decompressor.unused_data, np.uint8).reshape(*high_bytes.shape[1:], 6)
    digits = np.ascontiguousarray(np.concatenate([low_bytes, np.moveaxis(high_bytes, 0, -1)], axis=-1))
    walkers = np.zeros((len(betas), *high_bytes.shape[2:]))
    walkers[betas > 0] = digits.view(float)[..., 0]
    return Ladder(walkers, betas, adapted, tags)


def _thermodynamic(betas: Floats, log_likelihoods: Floats) -> float:
    """Return ln Z = ∫ ⟨ln L⟩ dβ, by the trapezoid rule with end corrections from d⟨ln L⟩/dβ = Var(ln L).

    The variable is ln β, in which a Gaussian peak's integrand is constant. The last interval, to β = 0, is a stepping
    stone: a prior that allows loud signals gives ln L a mean and a variance there that no quadrature can follow.
    """
    positive, mean, variance = betas[:-1], log_likelihoods[:-1].mean(axis=1), log_likelihoods[:-1].var(axis=1)
    spacings, integrand = -np.diff(np.log(positive)), positive * (mean - mean[0])
    slopes = integrand + positive**2 * variance
    deficit = np.sum(spacings * (integrand[:-1] + integrand[1:]) / 2 + spacings**2 * np.diff(slopes) / 12)
    return float((1 - positive[-1]) * mean[0] + deficit) + _stepping_stone(betas[-2:], log_likelihoods[-2:])


def _stepping_stone(betas: Floats, log_likelihoods: Floats) -> float:
    """Return ln Z = Σ ln ⟨L^Δβ⟩ over neighbouring rungs, with each mean taken on the hotter one (Xie et al. 2011)."""
    exponents = -np.diff(betas)[:, None] * log_likelihoods[1:]
    highest = exponents.max(axis=1, keepdims=True)  # SciPy's logsumexp would take as long as a step of the ladder
    return float(np.sum(highest[:, 0] + np.log(np.exp(exponents - highest).mean(axis=1))))


def estimates(betas: Floats, log_likelihoods: Floats) -> Floats:
    """Return three estimates of ln Z from ln L (temperature, sample) on a ladder from β = 1 to 0; NaN for one rung.

    They are thermodynamic integration over all rungs, the same over every other rung, and stepping-stone sampling. The
    difference of the first two measures the error of the quadrature, as in Baghi et al. 2019.
    """
    if len(betas) == 1:
        return np.full(3, np.nan)
    rungs = np.unique(np.r_[0 : len(betas) : 2, len(betas) - 2, len(betas) - 1])
    coarse = _thermodynamic(betas[rungs], log_likelihoods[rungs])
    return np.array([_thermodynamic(betas, log_likelihoods), coarse, _stepping_stone(betas, log_likelihoods)])
