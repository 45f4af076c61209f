"""ESS and R-hat for walkers that are not independent.

Walkers interact within an ensemble, and all ensembles share the imputed data. So an ensemble counts as one
chain, and errors come from the scatter of whole iterations' means. Draws have the shape (chain, draw),
`iterations` gives the iteration of each draw, and `walkers` the walker that made it, followed through the swaps
of the ladder; −1 if unknown. The rest follows Vehtari et al. 2021, Bayesian Anal. 16, 667.
"""

import functools
import math

import numpy as np
from scipy import special

from hpcgaps._types import Floats, Ints

_SIGNIFICANT = 2.5  # standard errors


def convergence(draws: Floats, iterations: Ints, walkers: Ints | None = None) -> tuple[float, float]:
    """The bulk ESS and the rank-normalised split R-hat; NaN if there is too little to go on."""
    if len(np.unique(iterations)) < 4:
        return math.nan, math.nan
    scores = normal_scores(draws)
    folded = normal_scores(np.abs(draws - np.median(draws)))
    variance = _variance_of_score(scores, iterations)
    if walkers is not None and walkers.min() >= 0:  # a walker's own correlation, which a mean over walkers hides
        variance = max(variance, np.square(_by_walker(scores, walkers)).sum() / scores.size**2)
    ess = min(float(draws.size), 1 / max(variance, 1e-300))
    return ess, max(_rhat(scores), _rhat(folded))


def memory(values: Floats, iterations: Ints, walkers: Ints) -> float:
    """The correlation between a walker's draws in the first third of the run and in the last.

    It is near zero if walkers mix. Walkers that stay in their modes raise it, however alike the ensembles are.
    """
    known = walkers[0] >= 0
    values, iterations, walkers = values[:, known], iterations[known], walkers[:, known]
    if not known.any() or not values.std():
        return 0.0
    values, third = (values - values.mean()) / values.std(), (iterations[-1] - iterations[0]) / 3
    early, late = iterations <= iterations[0] + third, iterations >= iterations[-1] - third
    products = _by_walker(values * early, walkers) @ _by_walker(values * late, walkers)
    counts = [_by_walker(np.broadcast_to(part, values.shape).astype(float), walkers) for part in (early, late)]
    return float(products) / max(float(counts[0] @ counts[1]), 1.0)


def _by_walker(values: Floats, walkers: Ints) -> Floats:
    """The sum over the draws of each walker of each chain."""
    names = walkers + (walkers.max() + 1) * np.arange(len(walkers))[:, None]
    return np.bincount(names.ravel(), values.ravel()).astype(float)


def variance_of_mean(values: Floats, iterations: Ints) -> float:
    """The Monte Carlo variance of the overall mean: the larger of what chains show pooled and apart."""
    if len(np.unique(iterations)) < 4:
        return math.nan
    return max(_geyer(means) for means in _iteration_means(values, iterations))


def _variance_of_score(scores: Floats, iterations: Ints) -> float:
    """The same for draws of unit variance, with less noise.

    Over two dozen iterations Geyer's sum is often three times too high by chance, so it counts only where the
    autocorrelation is significant. Elsewhere the rule of data augmentation holds: iterations are as correlated as
    the share of the variance that lies between them (Liu, Wong and Kong 1994, Biometrika 81, 27).
    """
    variances = []
    per_chain = float(np.mean(1 / np.unique(iterations, return_counts=True)[1]))
    for means, noise in zip(_iteration_means(scores, iterations), (per_chain / len(scores), per_chain), strict=True):
        # Even independent draws give their mean the variance `noise`, which is large once a long run is thinned.
        scatter, measurable = float(means.var(ddof=1)), noise <= 0.5
        share = min(max((scatter - noise) / (1 - noise), 0.0), 0.99) if measurable else 0.0
        variances.append(scatter / means.size * (1 + share) / (1 - share))
        if not measurable or _is_correlated(means):
            variances.append(_geyer(means))
    return max(variances)


def _iteration_means(values: Floats, iterations: Ints) -> tuple[Floats, Floats]:
    """Each iteration's mean (chain, iteration): of all chains pooled, and of each."""
    _, starts, counts = np.unique(iterations, return_index=True, return_counts=True)
    means = np.add.reduceat(values, starts, axis=1) / counts
    return means.mean(axis=0, keepdims=True), means


def _is_correlated(chains: Floats) -> bool:
    """Whether the autocorrelation, summed up to any of a few lags, stands out of its noise."""
    covariance = _autocovariance(chains)
    lags = 4 ** np.arange(1 + int(math.log(max(chains.shape[1] / 4, 1), 4)))
    sums = np.cumsum(covariance[1:])[lags - 1]
    return bool((sums > _SIGNIFICANT * covariance[0] * np.sqrt(lags / chains.size)).any())


def _autocovariance(chains: Floats) -> Floats:
    count, length = chains.shape
    centred = chains - chains.mean(axis=1, keepdims=True)
    power = (np.abs(np.fft.rfft(centred, 2 * length)) ** 2).mean(axis=0)
    covariance = np.fft.irfft(power)[:length] / (length - 1)
    if count > 1:  # chains that disagree by more than chance are correlated at every lag
        covariance += max(0.0, chains.mean(axis=1).var(ddof=1) - covariance[0] / length)
    return covariance


def _geyer(chains: Floats) -> float:
    """The variance of the mean, summing autocovariances in pairs while they are positive and falling."""
    covariance = _autocovariance(chains)
    pairs = np.minimum.accumulate(covariance[: len(covariance) // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(max(covariance[0], 2 * pairs[pairs > 0].sum() - covariance[0]) / chains.size)


def _rhat(scores: Floats) -> float:
    half = scores.shape[1] // 2
    chains = np.concatenate([scores[:, :half], scores[:, -half:]])
    within = chains.var(axis=1, ddof=1).mean()
    return math.sqrt((half - 1) / half + chains.mean(axis=1).var(ddof=1) / within)


def normal_scores(values: Floats) -> Floats:
    """Tied values, as a stuck walker leaves, share their mean rank."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return _scores(values.size)[2 * np.cumsum(counts) - counts - 1][inverse].reshape(values.shape)


@functools.lru_cache(maxsize=2)
def _scores(size: int) -> Floats:
    """The normal quantiles of the ranks 1, 1½, 2, … `size`."""
    return special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
