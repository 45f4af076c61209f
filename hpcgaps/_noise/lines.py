"""Loud lines in a spectrum: sources that must not raise the estimate of the noise."""

import math

import numpy as np

from hpcgaps._intervals import find_runs, run_indices
from hpcgaps._types import Floats, Ints

_HIGHEST_FREQUENCY = 0.03
_LOUD = 45  # times the local level, which noise never reaches
_BLOCK = 256  # bins that share a level


def loud_lines(power: Floats, resolution: float) -> tuple[Ints, Floats]:
    """The runs of bins that sources fill, tails included; and the frequency and the SNR of each one's peak."""
    searched = min(len(power), int(_HIGHEST_FREQUENCY / resolution)) // _BLOCK * _BLOCK
    blocks = power[:searched].reshape(-1, _BLOCK)
    levels = np.partition(blocks[:, ::3], _BLOCK // 6, axis=1)[:, _BLOCK // 6, None] / math.log(2)
    ratios = (blocks / np.maximum(levels, 1e-30)).ravel()
    ratios[:_BLOCK] = 0  # the red tail is too steep there for a level
    peaks = np.flatnonzero(ratios > _LOUD)
    reach = (4 + np.sqrt(ratios[peaks]).clip(max=1000)).astype(int)
    flags = np.zeros(len(ratios), bool)
    flags[run_indices(np.stack([peaks - reach, peaks + reach + 1], 1).clip(0, len(flags)))] = True
    lines = find_runs(flags)
    sources = np.empty((len(lines), 2))
    for source, (start, stop) in zip(sources, lines, strict=True):
        line = ratios[start:stop]
        source[:] = (start + line.argmax()) * resolution, math.sqrt(2 * max((line - 1).sum(), 0))
    return lines, sources
