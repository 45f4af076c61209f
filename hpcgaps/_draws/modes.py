"""The separate modes of a posterior, from its draws.

Draws are cut in two wherever their density, along a parameter or a principal axis, falls far below what it is on
either side. Each part is then tried again. Densities come from the spacing of sorted draws, so a narrow mode is
found beside a wide one.
"""

import numpy as np

from hpcgaps._types import Bools, Floats, Ints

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
