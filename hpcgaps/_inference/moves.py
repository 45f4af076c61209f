"""Metropolis–Hastings proposals that run between ptemcee's steps.

Each moves one half of the walkers with a proposal built from the other half, which stands still. That keeps
detailed balance however the proposal is built (Foreman-Mackey et al. 2013, PASP 125, 306, section 2).
Walkers have the shape (temperature, walker, dimension). A proposal comes with ln q(back) − ln q(forth).
"""

import math

import numpy as np

from hpcgaps._inference.prior import Prior
from hpcgaps._types import Floats

_FREEDOM = 8  # of the Student distributions, whose tails outlast the posterior's
_SHARES = np.array([0.6, 0.25, 0.15])  # a fit at this temperature; the cold fit, widened; the prior


def independent(
    walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Fresh points from a mixture (Tierney 1994, Ann. Statist. 22, 1701, section 2.3).

    The fit decorrelates a walker in one step. The other two parts carry walkers between a narrow peak and
    the bulk of the prior, which stretch moves seldom do and on which the evidence depends.
    """
    temperatures, count, dimensions = walkers.shape
    centres = others.mean(axis=1, keepdims=True)
    spread = others - centres
    covariance = spread.mT @ spread / count
    covariance += np.eye(dimensions) * (1e-9 * covariance + 1e-30)
    factors = np.linalg.cholesky(covariance)
    widening = 1.2 / np.sqrt(np.maximum(betas, 1e-12))[:, None, None]
    centres = np.stack([centres, np.broadcast_to(centres[0], centres.shape)])
    factors = np.stack([factors, factors[0] * widening])

    steps = random.standard_normal(walkers.shape)
    steps *= np.sqrt(_FREEDOM / random.chisquare(_FREEDOM, (temperatures, count, 1)))
    fitted, widened = centres + steps @ factors.mT
    part = random.random((temperatures, count, 1))
    anywhere = prior.draw((temperatures, count), random)
    proposals = np.where(part < _SHARES[0], fitted, np.where(part < 1 - _SHARES[2], widened, anywhere))

    whitened = (np.concatenate([walkers, proposals], axis=1) - centres) @ np.linalg.inv(factors).mT
    constant = math.lgamma((_FREEDOM + dimensions) / 2) - math.lgamma(_FREEDOM / 2)
    constant -= dimensions / 2 * math.log(_FREEDOM * math.pi)
    logs = -(_FREEDOM + dimensions) / 2 * np.log1p(np.einsum("...i,...i", whitened, whitened) / _FREEDOM)
    logs += constant - np.log(factors.diagonal(0, -2, -1)).sum(-1, keepdims=True)
    density = np.log(
        _SHARES[0] * np.exp(logs[0]) + _SHARES[1] * np.exp(logs[1]) + _SHARES[2] * math.exp(prior.log_density)
    )
    return proposals, density[:, :count] - density[:, count:]


def differential(
    walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: np.random.Generator
) -> tuple[Floats, Floats]:
    """Add the difference of two other walkers (ter Braak 2006, Stat. Comput. 16, 239).

    At full length this hops between modes. With several sources, half the time only one of them moves.
    """
    shape = walkers.shape[:2]
    first, second = random.integers(shape[1], size=(2, *shape, 1))
    steps = np.take_along_axis(others, first, 1) - np.take_along_axis(others, second, 1)
    steps *= np.where(random.random((*shape, 1)) < 0.3, 1, 10 ** random.uniform(-1.5, 0, (*shape, 1)))
    chosen = random.integers(-prior.sources, prior.sources, (*shape, 1))
    moves = (chosen < 0) | (chosen == np.arange(prior.dimensions) // prior.width)
    return walkers + steps * moves, np.zeros(shape)


def leap(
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
    return prior.relabel(cube.reshape(walkers.shape)), np.zeros(shape)


CYCLE = (independent, leap, independent, independent, independent, differential, independent, independent)
"""The move that follows each ptemcee step, in turn."""
