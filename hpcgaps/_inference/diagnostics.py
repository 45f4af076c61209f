"""ESS and R-hat for walkers that are not independent.

Walkers interact within an ensemble, and all ensembles share the imputed data. So an ensemble counts as one
chain, and errors come from the scatter of whole iterations' means. Draws have the shape (chain, draw), and
`iterations` gives the iteration of each draw. The rest follows Vehtari et al. 2021, Bayesian Anal. 16, 667.
"""

import functools
import math

import numpy as np
from scipy import special

from hpcgaps._types import Floats, Ints


def convergence(draws: Floats, iterations: Ints) -> tuple[float, float]:
    """The bulk ESS and the rank-normalised split R-hat; NaN if there is too little to go on."""
    if len(np.unique(iterations)) < 4:
        return math.nan, math.nan
    scores = _normal_scores(draws)
    folded = _normal_scores(np.abs(draws - np.median(draws)))
    ess = min(float(draws.size), 1 / max(variance_of_mean(scores, iterations), 1e-300))
    return ess, max(_rhat(scores), _rhat(folded))


def variance_of_mean(values: Floats, iterations: Ints) -> float:
    """The Monte Carlo variance of the overall mean: the larger of what chains show pooled and apart."""
    _, starts, counts = np.unique(iterations, return_index=True, return_counts=True)
    if len(starts) < 4:
        return math.nan
    means = np.add.reduceat(values, starts, axis=1) / counts
    return max(_geyer(means.mean(axis=0, keepdims=True)), _geyer(means))


def _geyer(chains: Floats) -> float:
    """The variance of the mean, summing autocovariances in pairs while they are positive and falling."""
    count, length = chains.shape
    centred = chains - chains.mean(axis=1, keepdims=True)
    power = (np.abs(np.fft.rfft(centred, 2 * length)) ** 2).mean(axis=0)
    covariance = np.fft.irfft(power)[:length] / (length - 1)
    if count > 1:  # chains that disagree by more than chance are correlated at every lag
        covariance += max(0.0, chains.mean(axis=1).var(ddof=1) - covariance[0] / length)
    pairs = np.minimum.accumulate(covariance[: length // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(max(covariance[0], 2 * pairs[pairs > 0].sum() - covariance[0]) / (count * length))


def _rhat(scores: Floats) -> float:
    half = scores.shape[1] // 2
    chains = np.concatenate([scores[:, :half], scores[:, -half:]])
    within = chains.var(axis=1, ddof=1).mean()
    return math.sqrt((half - 1) / half + chains.mean(axis=1).var(ddof=1) / within)


def _normal_scores(values: Floats) -> Floats:
    """Tied values, as a stuck walker leaves, share their mean rank."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return _scores(values.size)[2 * np.cumsum(counts) - counts - 1][inverse].reshape(values.shape)


@functools.lru_cache(maxsize=2)
def _scores(size: int) -> Floats:
    """The normal quantiles of the ranks 1, 1½, 2, … `size`."""
    return special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
