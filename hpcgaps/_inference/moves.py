"""The Metropolis–Hastings proposals of a tempered ensemble.

A move proposes new points for one half of the ensemble, `walkers`, and may look at the other half, `others`. Both have
the shape (temperature, walker, dimension), and lie in the prior's unit cube. It returns the proposals and their log
Hastings ratios ln q(back) − ln q(forth), of shape (temperature, walker). Points outside the prior are rejected.

The other half stands still meanwhile, so a proposal may depend on it in any way without breaking detailed balance
(Foreman-Mackey et al. 2013, PASP 125, 306, section 2). Three moves are independence proposals (Tierney 1994,
Ann. Statist. 22, 1701, section 2.3): their density q ignores the walker, and the Hastings ratio is q(old) / q(new).
"""

import math

import numpy as np
from numpy.random import Generator

from hpcgaps._inference.prior import Prior
from hpcgaps._types import Floats

Proposals = tuple[Floats, Floats]
"""The proposed points (temperature, walker, dimension), and their log Hastings ratios (temperature, walker)."""

LARGEST_STRETCH = 2.0  # the largest factor of a stretch move, which is ptemcee's default
_FULL_STEP_SHARE = 0.3  # of the differential steps; full ones hop between modes, and shorter ones pass more often
_KDE_BANDWIDTHS = np.array([1.2, 0.6, 0.2])  # in standard deviations of a local fit; several, as modes differ in width
_DEGREES = 8  # of freedom of the Student proposals, whose tails must outlast the posterior's
_WIDENING = 1.2  # of the cold and the local fits, since too narrow a proposal traps the walkers in its tails
_CLUSTERS = 6  # local fits in a mixture; more cover more modes, and each costs a Cholesky factorisation
_JITTER = 1e-13  # renews a point's last bits, from which the physical prior's integral takes its random numbers


def _local_fits(others: Floats, number: int, random: Generator) -> tuple[Floats, Floats]:
    """Fit Gaussians to the nearest neighbours of a `number` of random walkers, on each rung.

    The means and Cholesky factors have the shape (fit, temperature, …). The neighbourhoods have a random size.
    """
    count, dimensions = others.shape[1:]
    seeds = others[:, random.permutation(count)[:number]].swapaxes(0, 1)
    size = min(count, random.integers(2 * dimensions, max(2 * dimensions, count // 3) + 1))
    nearest = np.square(others - seeds[:, :, None]).sum(-1).argsort(-1)[..., :size]
    return fit_gaussian(np.take_along_axis(others[None], nearest[..., None], 2))


def fit_gaussian(points: Floats, ridge: float = 1e-9, floor: float = 1e-30) -> tuple[Floats, Floats]:
    """Return the mean (…, 1, dimension) of `points` (…, point, dimension), and the Cholesky factor of their covariance.

    Each variance grows by the share `ridge` of itself and by `floor`, so that points in a subspace have a factor too.
    """
    centres = points.mean(axis=-2, keepdims=True)
    spread = points - centres
    covariance = spread.mT @ spread / points.shape[-2]
    covariance += np.eye(points.shape[-1]) * (ridge * covariance + floor)
    return centres, np.linalg.cholesky(covariance)


def stretch_move(walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: Generator) -> Proposals:
    """Scale each walker's distance from another walker by a factor z (Goodman and Weare 2010, CAMCoS 5, 65).

    ln z is flat about zero, as in ptemcee, so the move back by 1 / z is as likely. Detailed balance then needs only the
    Jacobian z^d, in d dimensions.
    """
    temperatures, count, dimensions = walkers.shape
    partners = others[np.arange(temperatures)[:, None], random.integers(count, size=(temperatures, count))]
    logs = random.uniform(-1, 1, (temperatures, count)) * math.log(LARGEST_STRETCH)
    return partners + np.exp(logs)[..., None] * (walkers - partners), dimensions * logs


def differential_move(walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: Generator) -> Proposals:
    """Add the difference of two other walkers (differential evolution; ter Braak 2006, Stat. Comput. 16, 239).

    A step has full length, or is shortened by up to 1.5 decades. Half the time only one of several sources moves. The
    two walkers are as likely to be drawn in the opposite order, which gives the step back. The proposal is therefore
    symmetric, and keeps detailed balance with a Hastings ratio of one.
    """
    shape = walkers.shape[:2]
    first, second = random.integers(shape[1], size=(2, *shape, 1))
    steps = np.take_along_axis(others, first, 1) - np.take_along_axis(others, second, 1)
    steps *= np.where(random.random((*shape, 1)) < _FULL_STEP_SHARE, 1, 10 ** random.uniform(-1.5, 0, (*shape, 1)))
    chosen = random.integers(-prior.sources, prior.sources, (*shape, 1))
    moves = (chosen < 0) | (chosen == np.arange(prior.dimensions) // prior.width)
    return walkers + steps * moves, np.zeros(shape)


def kde_move(walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: Generator) -> Proposals:
    """Draw from a kernel density estimate of the other walkers, so that one walker in a new mode draws others in.

    The kernels are Gaussians with the shape of one local fit, at several bandwidths. This is an independence proposal,
    which keeps detailed balance since q sums over all walkers and bandwidths that could have been drawn.
    """
    temperatures, count, dimensions = walkers.shape
    factors = _local_fits(others, 1, random)[1][0]
    centres = np.take_along_axis(others, random.integers(count, size=(temperatures, count, 1)), 1)
    steps = random.choice(_KDE_BANDWIDTHS, (temperatures, count, 1)) * random.standard_normal(walkers.shape)
    proposals = centres + steps @ factors.mT

    points = (np.concatenate([walkers, proposals, others], axis=1) - others[:, :1]) @ np.linalg.inv(factors).mT
    points, centres = points[:, : 2 * count], points[:, 2 * count :]
    squares = np.square(points).sum(-1)[..., None] + np.square(centres).sum(-1)[:, None] - 2 * points @ centres.mT
    nearest = squares.min(axis=-1, keepdims=True)
    logs = [
        np.log(np.exp(np.maximum((nearest - squares) / (2 * bandwidth**2), -50)).sum(-1))
        - (nearest[..., 0] / (2 * bandwidth**2) + dimensions * math.log(bandwidth))
        for bandwidth in _KDE_BANDWIDTHS
    ]
    density = np.logaddexp.reduce(logs)
    return proposals, density[:, :count] - density[:, count:]


def independence_move(walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: Generator) -> Proposals:
    """Draw from a mixture of a fit to this rung (60%), the cold rung's fit widened by 1 / √β (25%), and the prior.

    The first decorrelates a walker in one step. The other two carry walkers between a narrow peak and the bulk of the
    prior, which stretch moves seldom do and on which the evidence depends. This is an independence proposal, which
    keeps detailed balance since only the other half is fitted, and q is the density of the whole mixture.
    """
    centres, factors = fit_gaussian(others)
    widening = _WIDENING / np.sqrt(np.maximum(betas, 1e-12))[:, None, None]
    centres = np.stack([centres, np.broadcast_to(centres[0], centres.shape)])
    return _from_mixture(walkers, centres, np.stack([factors, factors[0] * widening]), [0.6, 0.25], prior, random)


def cluster_move(walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: Generator) -> Proposals:
    """Draw from a mixture of fits around a few other walkers (95%) and the prior, which moves weight between modes.

    This is an independence proposal, which keeps detailed balance since the neighbourhoods come from the other half
    alone, and q is the density of the whole mixture.
    """
    centres, factors = _local_fits(others, _CLUSTERS, random)
    return _from_mixture(walkers, centres, _WIDENING * factors, [0.95 / len(centres)] * len(centres), prior, random)


def _from_mixture(
    walkers: Floats, centres: Floats, factors: Floats, shares: list[float], prior: Prior, random: Generator
) -> Proposals:
    """Return independence proposals from a mixture, and their log Hastings ratios.

    Its parts are Student distributions, with `centres` and Cholesky `factors` (part, temperature, …) and the weights
    `shares`. The prior has the remaining weight.
    """
    temperatures, count, dimensions = walkers.shape
    steps = random.standard_normal(walkers.shape)
    steps *= np.sqrt(_DEGREES / random.chisquare(_DEGREES, (temperatures, count, 1)))
    options = np.concatenate([centres + steps @ factors.mT, prior.draw((1, temperatures, count), random)])
    part = np.cumsum(shares).searchsorted(random.random((temperatures, count)))
    proposals = options[part, np.arange(temperatures)[:, None], np.arange(count)]

    whitened = (np.concatenate([walkers, proposals], axis=1) - centres) @ np.linalg.inv(factors).mT
    constant = math.lgamma((_DEGREES + dimensions) / 2) - math.lgamma(_DEGREES / 2)
    constant -= dimensions / 2 * math.log(_DEGREES * math.pi)
    logs = -(_DEGREES + dimensions) / 2 * np.log1p(np.einsum("...i,...i", whitened, whitened) / _DEGREES)
    logs += constant - np.log(factors.diagonal(0, -2, -1)).sum(-1, keepdims=True)
    density = np.log(np.einsum("p,ptw->tw", shares, np.exp(logs)) + (1 - sum(shares)) * math.exp(prior.log_density))
    return proposals, density[:, :count] - density[:, count:]


def symmetry_move(walkers: Floats, others: Floats, betas: Floats, prior: Prior, random: Generator) -> Proposals:
    """Mirror one source on the sky, draw it afresh from the prior, or exchange one coordinate with another source.

    The first and last jump between modes that the signal's symmetries make. Each of them undoes itself and keeps
    volume, a fresh draw has the same density everywhere, and the choice of move and sources ignores the walker's
    position. The proposal is therefore symmetric, and keeps detailed balance with a Hastings ratio of one.
    """
    shape = walkers.shape[:2]
    cube = prior.by_source(walkers.reshape(-1, prior.dimensions)).copy()
    rows = np.arange(len(cube))
    one, other = random.integers(prior.sources, size=(2, len(cube)))
    kind = random.integers(4 if prior.sources == 1 else 6, size=len(cube))  # 0–2 mirror, 3–4 redraw, 5 exchange
    moved = random.random((len(cube), prior.width))
    if prior.free_sky:
        moved = np.where(kind[:, None] < 3, prior.mirror(cube[rows, one], kind % 3), moved)
    exchanged = (kind[:, None] == 5) & (random.integers(prior.width, size=(len(cube), 1)) == np.arange(prior.width))
    first, second = cube[rows, one], cube[rows, other]
    cube[rows, other] = np.where(exchanged, first, second)
    cube[rows, one] = np.where(kind[:, None] == 5, np.where(exchanged, second, first), moved)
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
"""These moves take turns to follow ptemcee's step."""
