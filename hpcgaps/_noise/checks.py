"""Tests of a whitened residual, octave by octave: for whiteness, for stationarity, and for Gaussian tails.

A year has so many samples that any real noise departs from any model. So a test fails only on a departure that is both
significant and large enough to matter.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Bools, Complexes, Floats

_FALSE_ALARMS = 3e-4  # for each test of each channel
_COLOUR_TOLERANCE, _LEVEL_TOLERANCE = 1.1, 1.2  # in power
_HARMLESS_SHARE = 0.01  # of an octave's power, in outliers or in one stretch's excess; half of it reaches a width
_SHORTEST_WINDOW = 16
_TAIL_CHANCES = 10.0 ** -np.arange(2, 14)


@dataclass(frozen=True)
class Octave:
    first: int
    """Its first Fourier bin."""
    white: Complexes
    """The residual's coefficients over their standard deviation, and zero where they are ignored."""
    in_bands: Bools
    """The bins that whiteness leaves to the bands' own test."""
    levels: Floats
    """Each segment's PSD over the mean one."""


class _Finding(NamedTuple):
    """The worst of some trials."""

    chance: float
    trials: int
    text: str


def inflation(levels: Floats, segments: Segments) -> float:
    """Changing `levels` correlate Fourier bins. Their summed power scatters as that of so many times fewer."""
    return float((levels**3 @ segments.shares) / (levels**2 @ segments.shares))


def failed_checks(octaves: list[Octave], segments: Segments, padded_grid: PaddedGrid, t0: float) -> Iterator[str]:
    """A sentence for each test that fails, on its worst place."""
    colours, levels, tails = [], [], []
    for octave in octaves:
        if np.count_nonzero(octave.white) < _SHORTEST_WINDOW:
            continue
        colours.append(_colour(octave, inflation(octave.levels, segments), padded_grid))
        power = np.square(np.abs(fft.ifft(octave.white)), dtype=float)
        power /= segments.local_means(octave.levels, len(power))
        power /= power.mean()
        between = _frequencies(octave.first, octave.first + len(power), padded_grid)
        edges = t0 + padded_grid.dt * np.linspace(0, padded_grid.length, len(power) + 1).clip(max=padded_grid.size)
        levels.append(_level(power, edges, between))
        tails.append(_tails(power, edges, between))
    for findings in (colours, levels, tails):
        if findings and min(findings).chance * sum(own.trials for own in findings) < _FALSE_ALARMS:
            yield min(findings).text


def _frequencies(start: int, stop: int, padded_grid: PaddedGrid) -> str:
    low, high = 1000 * padded_grid.resolution * start, 1000 * padded_grid.resolution * stop
    digits = 2 + int(np.log10(high / (high - low)) + 0.7)
    return f"from {low:.{digits}g} to {high:.{digits}g} mHz"


def _worst_window(power: Floats, weights: Floats, tolerance: float, harmless: float) -> tuple[float, int, slice, float]:
    """Of windows of all lengths: the least chance, their number, that window, and its power over its weights.

    The power may be off by the factor `tolerance`, or by the amount `harmless`.
    """
    powers, counts = (np.r_[0, np.cumsum(own)] for own in (power, weights))
    lengths = [*(_SHORTEST_WINDOW * 4 ** np.arange(12)).tolist(), len(power)]
    windows = [
        (starts := np.arange(0, len(power) - length + 1, length // 2), starts + length)
        for length in lengths
        if length <= len(power)
    ]
    starts, stops = (np.concatenate(own) for own in zip(*windows, strict=True))
    total, count = powers[stops] - powers[starts], counts[stops] - counts[starts]
    ratio = (total + 1e-9) / (count + 1e-9)
    beyond = np.maximum(ratio / tolerance, 1) * np.minimum(ratio * tolerance, 1)
    beyond[np.abs(total - count) <= harmless] = 1
    worst = np.argmax(count * (beyond - 1 - np.log(beyond)))  # the likelihood ratio; chances soon underflow
    tail = special.gammaincc if beyond[worst] > 1 else special.gammainc
    chance = 1.0 if beyond[worst] == 1 else float(tail(count[worst], count[worst] * beyond[worst]))
    return chance, 2 * len(starts), slice(starts[worst], stops[worst]), float(ratio[worst])


def _colour(octave: Octave, inflated: float, padded_grid: PaddedGrid) -> _Finding:
    kept = (octave.white != 0) & ~octave.in_bands
    power = kept * np.square(np.abs(octave.white), dtype=float)
    chance, trials, window, ratio = _worst_window(power / inflated, kept / inflated, _COLOUR_TOLERANCE, 0)
    between = _frequencies(octave.first + window.start, octave.first + window.stop, padded_grid)
    text = f"the residual is not white: {between}, over the whole series, its power is {ratio:.3g} times the PSD."
    return _Finding(chance, trials, f"{text} Errors there may be wrong; try more noise.knots, or another noise model.")


def _level(power: Floats, edges: Floats, between: str) -> _Finding:
    weights, harmless = np.ones(len(power)), _HARMLESS_SHARE * len(power)
    chance, trials, window, ratio = _worst_window(power, weights, _LEVEL_TOLERANCE, harmless)
    when = f"from t = {edges[window.start]:.8g} to {edges[window.stop]:.8g} s"
    text = f"the residual is not stationary: {when}, its power {between} is {ratio:.3g} times the usual."
    return _Finding(chance, trials, f"{text} Errors may be wrong; transients.add can mask that stretch.")


def _tails(power: Floats, edges: Floats, between: str) -> _Finding:
    thresholds = -_LEVEL_TOLERANCE * np.log(_TAIL_CHANCES)
    outliers = power[power > thresholds[0]]
    beyond = outliers[:, None] > thresholds
    counts, shares = beyond.sum(axis=0), outliers @ beyond / len(power)
    chances = np.where(shares > _HARMLESS_SHARE, special.gammainc(counts.clip(1), len(power) * _TAIL_CHANCES), 1)
    text = (
        f"the residual is not Gaussian: {between} it has too many outliers, the largest of "
        f"{np.sqrt(2 * power.max()):.0f} standard deviations near t = {edges[power.argmax()]:.8g} s."
    )
    return _Finding(float(chances.min()), len(chances), f"{text} They raise the noise; see [transients].")
