"""Independence proposals from mixtures of Student distributions (Tierney 1994, Ann. Statist. 22, 1701, section 2.3)."""

import math

import numpy as np

from hpcgaps._sampler.moves.fits import fit, local_fits
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats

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
