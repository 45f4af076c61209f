"""Gaussian fits to walkers, from which moves build their proposals."""

import numpy as np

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
