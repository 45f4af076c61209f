"""Which source is which, in each draw of several interchangeable sources.

Each label gets a Student distribution over the whole source, and each draw the labelling that fits those best. The
two steps alternate until nothing changes (after Stephens 2000, J. R. Statist. Soc. B 62, 795).
"""

import itertools

import numpy as np

from hpcgaps._types import Floats, Ints

_FREEDOM = 5
_FITTED_DRAWS = 2000
_MOST_ROUNDS = 12
_CLEARLY_TIGHTER = 0.3  # in the mean ln of a source's volume
_AT_A_TIME = 10_000  # draws

Clusters = tuple[Floats, Floats]
"""Each label's centre (label, feature), and the Cholesky factor of its covariance."""


def consistent_order(features: Floats) -> Ints:
    """For `features` (draw, source, feature), the source (draw, label) that each label takes in each draw.

    The search starts from the order given. That stands unless sorting by some feature leads to clearly tighter
    sources, so sources that nothing tells apart keep it.
    """
    features = features[..., np.ptp(features, axis=(0, 1)) > 0]
    if not features.size:
        return np.tile(np.arange(features.shape[1]), (len(features), 1))
    features = (features - features.mean(axis=(0, 1))) / features.std(axis=(0, 1))
    sample = features[:: 1 + len(features) // _FITTED_DRAWS]
    best = _refine(sample)
    for column in range(features.shape[-1]):
        sorted_sample = _ordered(sample, np.argsort(sample[..., column], axis=1))
        if _log_volume(_fit(sorted_sample)) < _log_volume(best) - _CLEARLY_TIGHTER:
            best = _refine(sorted_sample)
    parts = np.array_split(features, 1 + len(features) // _AT_A_TIME)
    return np.concatenate([_best_order(part, best) for part in parts])


def _refine(features: Floats) -> Clusters:
    for _ in range(_MOST_ROUNDS):
        clusters = _fit(features)
        order = _best_order(features, clusters)
        if (order == np.arange(features.shape[1])).all():
            break
        features = _ordered(features, order)
    return clusters


def _ordered(features: Floats, order: Ints) -> Floats:
    return np.take_along_axis(features, order[..., None], axis=1)


def _fit(features: Floats) -> Clusters:
    centres = features.mean(axis=0)
    offsets = (features - centres).swapaxes(0, 1)
    covariance = offsets.mT @ offsets / len(features)
    covariance += np.eye(features.shape[-1]) * (1e-3 * covariance + 1e-14)  # a unit vector's is nearly singular
    return centres, np.linalg.cholesky(covariance)


def _log_volume(clusters: Clusters) -> float:
    return float(np.log(clusters[1].diagonal(0, -2, -1)).sum(axis=-1).mean())


def _best_order(features: Floats, clusters: Clusters) -> Ints:
    draws, sources, width = features.shape
    centres, factors = clusters
    whitened = (features.reshape(-1, width) - centres[:, None]) @ np.linalg.inv(factors).mT
    costs = np.log1p(np.square(whitened).sum(axis=-1) / _FREEDOM).reshape(sources, draws, sources)
    orders = np.array(list(itertools.permutations(range(sources))))
    totals = np.sum([costs[label][:, orders[:, label]] for label in range(sources)], axis=0)
    return orders[totals.argmin(axis=1)]
