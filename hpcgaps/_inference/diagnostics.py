"""The effective sample size (ESS) and R-hat of walkers that are not independent.

Walkers interact within an ensemble, and all ensembles share the imputed data. So an ensemble counts as one chain, and
errors come from the scatter of whole iterations' means. The rest follows Vehtari et al. 2021, Bayesian Anal. 16, 667.

Draws have the shape (chain, draw). `iterations` (draw) gives the iteration of each, in rising order. `walkers`
(chain, draw) gives the walker that made it, followed through the swaps of the ladder, or −1 if that is unknown.
"""

import functools
import math

import numpy as np
from scipy import special

from hpcgaps._types import Floats, Ints

_FEWEST_ITERATIONS = 4  # which give Geyer's sum two pairs of lags
_SIGNIFICANT = 2.5  # standard errors, which a sum of autocorrelations seldom exceeds by chance


def convergence(draws: Floats, iterations: Ints, walkers: Ints | None = None) -> tuple[float, float]:
    """Return the bulk ESS and the rank-normalised split R-hat, or NaNs if there are too few iterations."""
    if len(np.unique(iterations)) < _FEWEST_ITERATIONS:
        return math.nan, math.nan
    scores = normal_scores(draws)
    folded = normal_scores(np.abs(draws - np.median(draws)))
    variance = _variance_of_mean_score(scores, iterations)
    if walkers is not None and walkers.min() >= 0:  # a mean over walkers hides the correlation along each
        variance = max(variance, np.square(_sum_by_walker(scores, walkers)).sum() / scores.size**2)
    ess = min(float(draws.size), 1 / max(variance, 1e-300))
    return ess, max(_rhat(scores), _rhat(folded))


def memory(values: Floats, iterations: Ints, walkers: Ints) -> float:
    """Return the correlation between a walker's draws in the first third of the run and in the last.

    It is near zero if walkers mix. Walkers that stay in their modes raise it, however alike the ensembles are.
    """
    known = walkers[0] >= 0
    values, iterations, walkers = values[:, known], iterations[known], walkers[:, known]
    if not known.any() or not values.std():
        return 0.0
    values, third = (values - values.mean()) / values.std(), (iterations[-1] - iterations[0]) / 3
    early, late = iterations <= iterations[0] + third, iterations >= iterations[-1] - third
    products = _sum_by_walker(values * early, walkers) @ _sum_by_walker(values * late, walkers)
    counts = [_sum_by_walker(np.broadcast_to(part, values.shape).astype(float), walkers) for part in (early, late)]
    return float(products) / max(float(counts[0] @ counts[1]), 1.0)


def _sum_by_walker(values: Floats, walkers: Ints) -> Floats:
    """Return the sum of `values` over the draws of each walker of each chain, as a flat array."""
    labels = walkers + (walkers.max() + 1) * np.arange(len(walkers))[:, None]
    return np.bincount(labels.ravel(), values.ravel()).astype(float)


def variance_of_mean(values: Floats, iterations: Ints) -> float:
    """Return the Monte Carlo variance of the overall mean: the larger of what the chains show pooled and apart."""
    if len(np.unique(iterations)) < _FEWEST_ITERATIONS:
        return math.nan
    return max(_geyer_variance(means) for means in _iteration_means(values, iterations))


def _variance_of_mean_score(scores: Floats, iterations: Ints) -> float:
    """Return the Monte Carlo variance of the mean of draws of unit variance, with less noise than `variance_of_mean`.

    Over two dozen iterations Geyer's sum is often three times too high by chance, so it counts only where the
    autocorrelation is significant. Elsewhere the rule of data augmentation holds: the correlation ρ of successive
    iterations is the share of the variance that lies between them (Liu, Wong and Kong 1994, Biometrika 81, 27). That
    raises the variance of the mean by (1 + ρ) / (1 − ρ). Moves that cross both steps make ρ less than that share, so
    it is capped at the most that the measured correlation allows.
    """
    variances = []
    per_chain = float(np.mean(1 / np.unique(iterations, return_counts=True)[1]))
    for means, noise in zip(_iteration_means(scores, iterations), (per_chain / len(scores), per_chain), strict=True):
        # Even independent draws give their mean the variance `noise`, which is large once a long run is thinned.
        scatter, measurable = float(means.var(ddof=1)), noise <= 0.5
        share = min(max((scatter - noise) / (1 - noise), 0.0), 0.99) if measurable else 0.0
        covariance = _autocovariance(means)
        allowed = max(covariance[1] / max(covariance[0], 1e-300), 0.0) + _SIGNIFICANT / math.sqrt(means.shape[1])
        correlation = min(share, allowed)
        variances.append(scatter / means.size * (1 + correlation) / (1 - correlation))
        if not measurable or _is_correlated(means):
            variances.append(_geyer_variance(means))
    return max(variances)


def _iteration_means(values: Floats, iterations: Ints) -> tuple[Floats, Floats]:
    """Return each iteration's mean, over all chains (1, iteration) and for each chain (chain, iteration)."""
    _, starts, counts = np.unique(iterations, return_index=True, return_counts=True)
    means = np.add.reduceat(values, starts, axis=1) / counts
    return means.mean(axis=0, keepdims=True), means


def _is_correlated(chains: Floats) -> bool:
    """Return whether the autocorrelation, summed up to any of the lags 1, 4, 16, …, stands out of its noise."""
    covariance = _autocovariance(chains)
    lags = 4 ** np.arange(1 + int(math.log(max(chains.shape[1] / 4, 1), 4)))
    sums = np.cumsum(covariance[1:])[lags - 1]
    return bool((sums > _SIGNIFICANT * covariance[0] * np.sqrt(lags / chains.size)).any())


def _autocovariance(chains: Floats) -> Floats:
    """Return the autocovariance at each lag, averaged over the `chains` (chain, iteration)."""
    count, length = chains.shape
    centred = chains - chains.mean(axis=1, keepdims=True)
    power = (np.abs(np.fft.rfft(centred, 2 * length)) ** 2).mean(axis=0)
    covariance = np.fft.irfft(power)[:length] / (length - 1)
    if count > 1:  # chains that disagree by more than chance are correlated at every lag
        covariance += max(0.0, chains.mean(axis=1).var(ddof=1) - covariance[0] / length)
    return covariance


def _geyer_variance(chains: Floats) -> float:
    """Return the variance of the mean of `chains` (chain, iteration), by Geyer's initial monotone sequence.

    The autocovariances are summed in pairs while those are positive, and each pair is capped by the one before.
    """
    covariance = _autocovariance(chains)
    pairs = np.minimum.accumulate(covariance[: len(covariance) // 2 * 2].reshape(-1, 2).sum(axis=1))
    return float(max(covariance[0], 2 * pairs[pairs > 0].sum() - covariance[0]) / chains.size)


def _rhat(scores: Floats) -> float:
    """Return √(total variance / variance within chains), with each chain split in two halves."""
    half = scores.shape[1] // 2
    chains = np.concatenate([scores[:, :half], scores[:, -half:]])
    within = chains.var(axis=1, ddof=1).mean()
    return math.sqrt((half - 1) / half + chains.mean(axis=1).var(ddof=1) / max(within, 1e-300))


def normal_scores(values: Floats) -> Floats:
    """Replace each value by the normal quantile of its rank. Tied values share their mean rank."""
    _, inverse, counts = np.unique(values, return_inverse=True, return_counts=True)
    return _scores_of_ranks(values.size)[2 * np.cumsum(counts) - counts - 1][inverse].reshape(values.shape)


@functools.lru_cache(maxsize=2)
def _scores_of_ranks(size: int) -> Floats:
    """Return Φ⁻¹((r − 3/8) / (size + 1/4)) for the ranks r = 1, 1½, 2, … `size`."""
    return special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))
