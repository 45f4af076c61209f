"""Loud lines in a spectrum: sources, or the instrument's own, that must not raise the estimate of the noise."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._types import Bools, Floats, Ints

_LOUD = 45  # times the local level, which noise never reaches
_BLOCK = 256  # bins that share a level
_BROAD = 4  # times the level of the blocks around
_AROUND = 16  # blocks to either side


def loud_lines(power: Floats, resolution: float) -> tuple[Ints, Floats]:
    """The runs of bins that sources fill, tails included; and the frequency and the SNR of each one's peak."""
    searched = len(power) // _BLOCK * _BLOCK
    blocks = power[:searched].reshape(-1, _BLOCK)
    levels = np.partition(blocks[:, ::3], _BLOCK // 6, axis=1)[:, _BLOCK // 6] / math.log(2)
    surroundings = _surroundings(levels)
    broad = _broad_lines(levels, surroundings)
    ratios = (blocks / np.maximum(np.where(broad, surroundings, levels), 1e-30)[:, None]).ravel()
    ratios[:_BLOCK] = 0  # the red tail is too steep there for a level
    peaks = np.flatnonzero(ratios > _LOUD)
    reach = (4 + np.sqrt(ratios[peaks]).clip(max=1000)).astype(int)
    flags = np.repeat(broad, _BLOCK)
    flags[run_indices(np.stack([peaks - reach, peaks + reach + 1], 1).clip(0, len(flags)))] = True
    lines = find_runs(flags)
    sources = np.empty((len(lines), 2))
    for source, (start, stop) in zip(sources, lines, strict=True):
        line = ratios[start:stop]
        source[:] = (start + line.argmax()) * resolution, math.sqrt(2 * max((line - 1).sum(), 0))
    return lines, sources


def _surroundings(levels: Floats) -> Floats:
    """The higher of the medians to the left and to the right, so that neither a slope nor a dip stands out."""
    sides = np.median(sliding_window_view(np.pad(levels, _AROUND, "edge"), _AROUND), axis=1)
    return np.maximum(sides[: len(levels)], sides[_AROUND + 1 :])


def _broad_lines(levels: Floats, surroundings: Floats) -> Bools:
    """The blocks that a line fills, and so cannot stand out from, with its wings."""
    cores, broad = levels > _BROAD * surroundings, np.zeros(len(levels), bool)
    cores[:_AROUND] = False
    for start, stop in find_runs(levels > math.sqrt(_BROAD) * surroundings):
        broad[max(start - 1, 0) : stop + 1] |= cores[start:stop].any()
    return broad
