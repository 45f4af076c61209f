"""Jumps between modes that the signal's symmetries make."""

import numpy as np

from hpcgaps._sources.prior import Prior
from hpcgaps._types import Floats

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
