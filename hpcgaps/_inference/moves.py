"""Gaussian fits to walkers, from which moves build their proposals.

The stretch move (Goodman and Weare 2010, CAMCoS 5, 65), with ptemcee's law for the factor.

Differential evolution (ter Braak 2006, Stat. Comput. 16, 239).

An independence proposal from a kernel density estimate (Tierney 1994, Ann. Statist. 22, 1701, section 2.3).

Independence proposals from mixtures of Student distributions (Tierney 1994, Ann. Statist. 22, 1701, section 2.3).

Jumps between modes that the signal's symmetries make.

Metropolis–Hastings proposals that run between ptemcee's steps.

Each moves one half of the walkers with a proposal built from the other half, which stands still. That keeps
detailed balance however the proposal is built (Foreman-Mackey et al. 2013, PASP 125, 306, section 2).
Walkers have the shape (temperature, walker, dimension). A proposal comes with ln q(back) − ln q(forth).
"""

import math

import numpy as np

from hpcgaps._inference.prior import Prior
from hpcgaps._types import Floats


def local_fits(others: Floats, number: int, random: np.random.Generator) -> tuple[Floats, Floats]:
    """Fits (part, temperature, …) to the nearest neighbours of a `number` of walkers."""
    count, dimensions = others.shape[1:]
    seeds = others[:, random.permutation(count)[:number]].swapaxes(0, 1)
    size = min(count, random.integers(2 * dimensions, max(2 * dimensions, count // 3) + 1))
    nearest = np.square(others - seeds[:, :, None]).sum(-1).argsort(-1)[..., :size]
    return fit(np.take_along_axis(others[None], nearest[..., None], 2))


def fit(points: Floats) -> tuple[Floats, Floats]:
    """The mean, and the Cholesky factor of the covariance, over the last axis but one."""
    centres = points.mean(axis=-2, keepdims=True)
    spread = points - centres
    covariance = spread.mT @ spread / points.shape[-2]
    covariance += np.eye(points.shape[-1]) * (1e-9 * covariance + 1e-30)
    return centres, np.linalg.cholesky(covariance)


LARGEST_STRETCH = 2.0


def stretch_move(
    walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Scale each walker's distance from another by a factor that is flat in its logarithm."""
    temperatures, count, dimensions = walkers.shape
    partners = others[np.arange(temperatures)[:, None], random.integers(count, size=(temperatures, count))]
    logs = random.uniform(-1, 1, (temperatures, count)) * math.log(LARGEST_STRETCH)
    return partners + np.exp(logs)[..., None] * (walkers - partners), dimensions * logs


def differential_move(
    walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Add the difference of two other walkers.

    At full length this hops between modes. With several sources, half the time only one of them moves.
    """
    shape = walkers.shape[:2]
    first, second = random.integers(shape[1], size=(2, *shape, 1))
    steps = np.take_along_axis(others, first, 1) - np.take_along_axis(others, second, 1)
    steps *= np.where(random.random((*shape, 1)) < 0.3, 1, 10 ** random.uniform(-1.5, 0, (*shape, 1)))
    chosen = random.integers(-prior.sources, prior.sources, (*shape, 1))
    moves = (chosen < 0) | (chosen == np.arange(prior.dimensions) // prior.width)
    return walkers + steps * moves, np.zeros(shape)


_DISTANCES = np.array([1.2, 0.6, 0.2])


def kde_move(
    walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Fresh points beside other walkers, at several distances, so that one walker in a new mode draws others in."""
    temperatures, count, dimensions = walkers.shape
    factors = local_fits(others, 1, random)[1][0]
    hosts = np.take_along_axis(others, random.integers(count, size=(temperatures, count, 1)), 1)
    steps = random.choice(_DISTANCES, (temperatures, count, 1)) * random.standard_normal(walkers.shape)
    proposals = hosts + steps @ factors.mT

    points = (np.concatenate([walkers, proposals, others], axis=1) - others[:, :1]) @ np.linalg.inv(factors).mT
    points, hosts = points[:, : 2 * count], points[:, 2 * count :]
    squares = np.square(points).sum(-1)[..., None] + np.square(hosts).sum(-1)[:, None] - 2 * points @ hosts.mT
    nearest = squares.min(axis=-1, keepdims=True)
    logs = [
        np.log(np.exp(np.maximum((nearest - squares) / (2 * distance**2), -50)).sum(-1))
        - (nearest[..., 0] / (2 * distance**2) + dimensions * math.log(distance))
        for distance in _DISTANCES
    ]
    density = np.logaddexp.reduce(logs)
    return proposals, density[:, :count] - density[:, count:]


_FREEDOM = 8  # of the Student distributions, whose tails outlast the posterior's
_CLUSTERS = 6


def independence_move(
    walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Fresh points from fits to all the other walkers, and from the prior.

    A fit at this temperature decorrelates a walker in one step. The widened cold fit and the prior carry
    walkers between a narrow peak and the bulk, which stretch moves seldom do and on which the evidence depends.
    """
    centres, factors = fit(others)
    widening = 1.2 / np.sqrt(np.maximum(betas, 1e-12))[:, None, None]
    centres = np.stack([centres, np.broadcast_to(centres[0], centres.shape)])
    return _from_mixture(walkers, centres, np.stack([factors, factors[0] * widening]), [0.6, 0.25], prior, random)


def cluster_move(
    walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """The same from fits to the neighbourhoods of a few walkers, which moves weight between separate modes."""
    centres, factors = local_fits(others, _CLUSTERS, random)
    return _from_mixture(walkers, centres, 1.2 * factors, [0.95 / len(centres)] * len(centres), prior, random)


def _from_mixture(
    walkers: Floats, centres: Floats, factors: Floats, shares: list[float], prior: Prior, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Student distributions (part, temperature, …) with these `shares`; the rest goes to the prior."""
    temperatures, count, dimensions = walkers.shape
    steps = random.standard_normal(walkers.shape)
    steps *= np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (temperatures, count, 1)))
    options = np.concatenate([centres + steps @ factors.mT, prior.draw((1, temperatures, count), random)])
    part = np.cumsum(shares).searchsorted(random.random((temperatures, count)))
    proposals = options[part, np.arange(temperatures)[:, None], np.arange(count)]

    whitened = (np.concatenate([walkers, proposals], axis=1) - centres) @ np.linalg.inv(factors).mT
    constant = math.lgamma((_FREEDOM + dimensions) / 2) - math.lgamma(_FREEDOM / 2)
    constant -= dimensions / 2 * math.log(_FREEDOM * math.pi)
    logs = -(_FREEDOM + dimensions) / 2 * np.log1p(np.einsum("...i,...i", whitened, whitened) / _FREEDOM)
    logs += constant - np.log(factors.diagonal(0, -2, -1)).sum(-1, keepdims=True)
    density = np.log(np.einsum("p,ptw->tw", shares, np.exp(logs)) + (1 - sum(shares)) * math.exp(prior.log_density))
    return proposals, density[:, :count] - density[:, count:]


_JITTER = 1e-13  # renews a point's last bits, from which the physical prior's integral takes its random numbers


def symmetry_move(
    walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Mirror one source on the sky, draw it afresh, or exchange one of its coordinates with another source.

    Each of these is its own inverse and keeps volume, or is a draw from the flat prior, so is symmetric.
    """
    shape = walkers.shape[:2]
    cube = prior.by_source(walkers.reshape(-1, prior.dimensions)).copy()
    rows = np.arange(len(cube))
    one, other = random.integers(prior.sources, size=(2, len(cube)))
    kind = random.integers(4 if prior.sources == 1 else 6, size=len(cube))
    moved = random.random((len(cube), prior.width))
    if prior.free_sky:
        moved = np.where(kind[:, None] < 3, prior.mirror(cube[rows, one], kind % 3), moved)
    exchanged = (kind[:, None] == 5) & (random.integers(prior.width, size=(len(cube), 1)) == np.arange(prior.width))
    mine, theirs = cube[rows, one], cube[rows, other]
    cube[rows, other] = np.where(exchanged, mine, theirs)
    cube[rows, one] = np.where(kind[:, None] == 5, np.where(exchanged, theirs, mine), moved)
    cube += _JITTER * random.standard_normal(cube.shape)
    return prior.relabel(cube.reshape(walkers.shape)), np.zeros(shape)


CYCLE = (
    independence_move,
    symmetry_move,
    kde_move,
    independence_move,
    differential_move,
    cluster_move,
    independence_move,
    independence_move,
)
"""The move that follows each ptemcee step, in turn."""
