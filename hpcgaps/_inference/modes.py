"""Two ways to sort a posterior's draws: which source is which, and which mode a draw belongs to.

`consistent_order` undoes label switching between interchangeable sources. Each label gets a Student distribution over
the whole source, and each draw the labelling that fits those best. The two steps alternate until nothing changes
(after Stephens 2000, J. R. Statist. Soc. B 62, 795).

`find_modes` cuts the draws in two wherever their density, along a parameter or a principal axis, falls far below what
it is on either side, and then tries each part again. Densities come from the spacing of sorted draws, so a narrow mode
is found beside a wide one.
"""

import itertools

import numpy as np

from hpcgaps._inference.moves import fit_gaussian
from hpcgaps._types import Bools, Floats, Ints

_DEGREES = 5  # of freedom of a label's Student distribution; few, so that one stray source does not decide a labelling
_FITTED_DRAWS = 2000  # at most, to which the labels are fitted; more would cost time and barely change the fit
_MOST_ROUNDS = 12  # of fitting and relabelling, which bounds the time if the labels never settle
_CLEARLY_TIGHTER = 0.3  # in the mean ln of a label's volume; a smaller gain is no reason to leave the given order
_DRAWS_AT_A_TIME = 10_000  # which bounds the memory, as every permutation is tried for every draw

_MOST_MODES = 8  # which bounds the time, and the length of the tables
_SEARCHED_DRAWS = 4000  # at most, in which valleys are sought; more would find lighter modes, and take longer
_STEP = 4  # draws between the quantiles whose spacings are compared, as single spacings are too noisy
_FEWEST_STEPS = 4  # on either side of a cut, so that a few outliers are no mode
_DEPTH = 8  # the ratio of densities that makes a valley; two equal Gaussians reach it when they are 4.7 σ apart
_CHANCE_DEPTH = 100  # over the number of steps on the lighter side, it is added to that ratio to allow for their noise

Clusters = tuple[Floats, Floats]
"""Each label's centre (label, 1, feature), and the Cholesky factor of its covariance (label, feature, feature)."""


def consistent_order(features: Floats) -> Ints:
    """Return the source (draw, label) that each label takes in each draw of `features` (draw, source, feature).

    The search starts from the order given. That stands unless sorting by some feature leads to clearly tighter sources,
    so sources that nothing tells apart keep it.
    """
    features = features[..., np.ptp(features, axis=(0, 1)) > 0]
    if not features.size:
        return np.tile(np.arange(features.shape[1]), (len(features), 1))
    features = (features - features.mean(axis=(0, 1))) / features.std(axis=(0, 1))
    sample = features[:: 1 + len(features) // _FITTED_DRAWS]
    best = _refine(sample)
    for column in range(features.shape[-1]):
        sorted_sample = _ordered(sample, np.argsort(sample[..., column], axis=1))
        if _log_volume(_fit_labels(sorted_sample)) < _log_volume(best) - _CLEARLY_TIGHTER:
            best = _refine(sorted_sample)
    parts = np.array_split(features, 1 + len(features) // _DRAWS_AT_A_TIME)
    return np.concatenate([_best_order(part, best) for part in parts])


def _refine(features: Floats) -> Clusters:
    """Alternate between fitting the labels and relabelling the draws, and return the last fit."""
    for _ in range(_MOST_ROUNDS):
        clusters = _fit_labels(features)
        order = _best_order(features, clusters)
        if (order == np.arange(features.shape[1])).all():
            break
        features = _ordered(features, order)
    return clusters


def _ordered(features: Floats, order: Ints) -> Floats:
    return np.take_along_axis(features, order[..., None], axis=1)


def _fit_labels(features: Floats) -> Clusters:
    return fit_gaussian(features.swapaxes(0, 1), ridge=1e-3, floor=1e-14)  # unit vectors are nearly in a subspace


def _log_volume(clusters: Clusters) -> float:
    """Return ln √det of the labels' covariances, averaged over the labels."""
    return float(np.log(clusters[1].diagonal(0, -2, -1)).sum(axis=-1).mean())


def _best_order(features: Floats, clusters: Clusters) -> Ints:
    """Return for each draw the likeliest of all permutations of its sources, as (draw, label)."""
    draws, sources, width = features.shape
    centres, factors = clusters
    whitened = (features.reshape(-1, width) - centres) @ np.linalg.inv(factors).mT
    costs = np.log1p(np.square(whitened).sum(axis=-1) / _DEGREES).reshape(sources, draws, sources)
    orders = np.array(list(itertools.permutations(range(sources))))
    totals = np.sum([costs[label][:, orders[:, label]] for label in range(sources)], axis=0)
    return orders[totals.argmin(axis=1)]


def find_modes(features: Floats, periods: list[float | None]) -> Ints:
    """Return the mode of each row of `features` (draw, feature). Modes are numbered from 0, the heaviest.

    `periods` gives the period of each feature, or None for a feature that has none.
    """
    modes = np.zeros(len(features), int)
    untried, count = [0], 1
    while untried and count < _MOST_MODES:
        mode = untried.pop(0)
        members = np.flatnonzero(modes == mode)
        beyond = _split(features[members], periods)
        if beyond is not None:
            modes[members[beyond]] = count
            untried, count = [*untried, mode, count], count + 1
    return np.argsort(np.argsort(-np.bincount(modes), kind="stable"))[modes]


def _split(features: Floats, periods: list[float | None]) -> Bools | None:
    """Return a mask of the draws beyond the deepest valley of the density, or None if no valley is deep enough."""
    columns = [_cut_open(values, period) for values, period in zip(features.T, periods, strict=True)]
    columns = [(values - values.mean()) / values.std() for values in columns if np.ptp(values) > 0]
    if not columns:
        return None
    table = np.array(columns)
    variances, axes = np.linalg.eigh(table @ table.T / len(features))
    projections = np.concatenate([table, axes.T[variances > 1e-10] @ table])
    # A walker that stays put repeats itself, which must not count as a peak.
    distinct = np.sort(np.unique(table[0], return_index=True)[1])
    searched = distinct[:: 1 + len(distinct) // _SEARCHED_DRAWS]
    depths, cuts = np.transpose([_deepest_valley(np.sort(projection[searched])) for projection in projections])
    best = depths.argmax()
    return projections[best] > cuts[best] if depths[best] > 1 else None


def _cut_open(values: Floats, period: float | None) -> Floats:
    """Return angles as positions on a line, by cutting their period where the draws are sparsest."""
    if period is None:
        return values
    ordered = np.sort(values % period)
    window = 1 + len(ordered) // 50
    around = np.r_[ordered, ordered[:window] + period]
    start = (around[window:] - ordered).argmax()
    return (values - _widest_gap(around[start : start + window + 1])) % period


def _widest_gap(ordered: Floats) -> float:
    """Return the middle of the widest gap between sorted values."""
    at = np.diff(ordered).argmax()
    return float(ordered[at] + ordered[at + 1]) / 2


def _deepest_valley(ordered: Floats) -> tuple[float, float]:
    """Return the depth and the position of the deepest valley in the density of sorted values.

    The depth is the ratio of the lower side's density to the valley's, scaled so that a valley counts from 1. A side's
    density is that of its densest quarter to half, so a spike of few draws is no peak.
    """
    quantiles = ordered[::_STEP]
    steps = len(quantiles) - 1
    cuts = np.arange(_FEWEST_STEPS + 1, steps - _FEWEST_STEPS)
    if not len(cuts):
        return 0.0, 0.0
    lighter = np.minimum(cuts, steps - cuts)
    half_width = 1 + lighter // 64
    starts, ends = cuts - half_width, cuts + half_width
    valley_spacing = (quantiles[ends] - quantiles[starts]) / (2 * half_width)
    peak_spacing = np.maximum(_least_spacing(quantiles, starts), _least_spacing(-quantiles[::-1], steps - ends))
    depths = valley_spacing / np.maximum(peak_spacing, 1e-300) / (_DEPTH + _CHANCE_DEPTH / lighter)
    best = depths.argmax()
    return float(depths[best]), _widest_gap(ordered[_STEP * starts[best] : _STEP * ends[best] + 1])


def _least_spacing(quantiles: Floats, counts: Ints) -> Floats:
    """Return for each count the mean spacing over the densest quarter to half of that many first `quantiles`."""
    windows = 2 ** (np.log2(counts).astype(int) - 1)
    least = np.empty(len(counts))
    for window in np.unique(windows):
        spacings = np.minimum.accumulate(quantiles[window:] - quantiles[:-window]) / window
        least[windows == window] = spacings[counts[windows == window] - window]
    return least
