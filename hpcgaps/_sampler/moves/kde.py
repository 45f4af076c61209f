"""An independence proposal from a kernel density estimate (Tierney 1994, Ann. Statist. 22, 1701, section 2.3)."""

import math

import numpy as np

from hpcgaps._sampler.moves.fits import local_fits
from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats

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
