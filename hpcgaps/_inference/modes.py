"""Which source is which, in each draw of several interchangeable sources.

Each label gets a Student distribution over the whole source, and each draw the labelling that fits those best. The
two steps alternate until nothing changes (after Stephens 2000, J. R. Statist. Soc. B 62, 795).

The separate modes of a posterior, from its draws.

Draws are cut in two wherever their density, along a parameter or a principal axis, falls far below what it is on
either side. Each part is then tried again. Densities come from the spacing of sorted draws, so a narrow mode is
found beside a wide one.
"""

import itertools

import numpy as np

from hpcgaps._types import Bools, Floats, Ints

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


MOST_MODES = 8
_SEARCHED_DRAWS = 4000
_STEP = 4  # draws between the quantiles whose spacings are compared
_FEWEST_STEPS = 4  # on either side of a cut
_DEPTH = 8  # of a valley; two equal Gaussians reach it when they are 4.7 σ apart
_CHANCE_DEPTH = 100  # over the steps on the lighter side: what is added for their noise


def find_modes(features: Floats, periods: list[float | None]) -> Ints:
    """The mode of each row of `features` (draw, feature). Modes are numbered from 0, the heaviest."""
    modes = np.zeros(len(features), int)
    untried, count = [0], 1
    while untried and count < MOST_MODES:
        mode = untried.pop(0)
        members = np.flatnonzero(modes == mode)
        beyond = _split(features[members], periods)
        if beyond is not None:
            modes[members[beyond]] = count
            untried, count = [*untried, mode, count], count + 1
    return np.argsort(np.argsort(-np.bincount(modes), kind="stable"))[modes]


def _split(features: Floats, periods: list[float | None]) -> Bools | None:
    """The draws beyond the deepest valley, if there is one."""
    columns = [_opened(values, period) for values, period in zip(features.T, periods, strict=True)]
    columns = [(values - values.mean()) / values.std() for values in columns if np.ptp(values) > 0]
    if not columns:
        return None
    table = np.array(columns)
    variances, axes = np.linalg.eigh(table @ table.T / len(features))
    lines = np.concatenate([table, axes.T[variances > 1e-10] @ table])
    # A walker that stays put repeats itself, which must not count as a peak.
    distinct = np.sort(np.unique(table[0], return_index=True)[1])
    searched = distinct[:: 1 + len(distinct) // _SEARCHED_DRAWS]
    depths, cuts = np.transpose([_deepest_valley(np.sort(line[searched])) for line in lines])
    best = depths.argmax()
    return lines[best] > cuts[best] if depths[best] > 1 else None


def _opened(values: Floats, period: float | None) -> Floats:
    """Angles on a line, whose ends lie where the draws are sparsest."""
    if period is None:
        return values
    ordered = np.sort(values % period)
    reach = 1 + len(ordered) // 50
    around = np.r_[ordered, ordered[:reach] + period]
    start = (around[reach:] - ordered).argmax()
    return (values - _widest_gap(around[start : start + reach + 1])) % period


def _widest_gap(ordered: Floats) -> float:
    """The middle of the widest gap between sorted values."""
    at = np.diff(ordered).argmax()
    return float(ordered[at] + ordered[at + 1]) / 2


def _deepest_valley(ordered: Floats) -> tuple[float, float]:
    """The depth of the deepest valley in sorted values, over the depth that counts; and its place.

    A side's density is that of its densest quarter to half, so a spike of few draws is no peak.
    """
    quantiles = ordered[::_STEP]
    steps = len(quantiles) - 1
    places = np.arange(_FEWEST_STEPS + 1, steps - _FEWEST_STEPS)
    if not len(places):
        return 0.0, 0.0
    lighter = np.minimum(places, steps - places)
    reach = 1 + lighter // 64
    starts, ends = places - reach, places + reach
    valley = (quantiles[ends] - quantiles[starts]) / (2 * reach)
    peaks = np.maximum(_least_spacing(quantiles, starts), _least_spacing(-quantiles[::-1], steps - ends))
    depths = valley / np.maximum(peaks, 1e-300) / (_DEPTH + _CHANCE_DEPTH / lighter)
    best = depths.argmax()
    return float(depths[best]), _widest_gap(ordered[_STEP * starts[best] : _STEP * ends[best] + 1])


def _least_spacing(quantiles: Floats, counts: Ints) -> Floats:
    """For each count, the mean spacing over the densest quarter to half of that many first steps."""
    windows = 2 ** (np.log2(counts).astype(int) - 1)
    least = np.empty(len(counts))
    for window in np.unique(windows):
        spacings = np.minimum.accumulate(quantiles[window:] - quantiles[:-window]) / window
        least[windows == window] = spacings[counts[windows == window] - window]
    return least
