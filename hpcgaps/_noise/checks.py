"""This module tests a whitened residual, octave by octave, for whiteness, stationarity and Gaussian tails.

A year has so many samples that any real noise departs from any model. So a test fails only on a departure that is both
significant and large enough to matter. The last two tests take an octave's Fourier bins back to time, where the power
of Gaussian noise is exponentially distributed, as it is in frequency.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Bools, Complexes, Floats

_FALSE_ALARMS = 3e-4  # for each of the three tests, so that about one sound channel in 1000 gets a warning
# Power may be off by these factors, in a range of frequency and in a stretch of time. Errors change by half as much.
_COLOUR_TOLERANCE, _LEVEL_TOLERANCE = 1.1, 1.2
_HARMLESS_SHARE = 0.01  # of an octave's power, in outliers or in one stretch's excess; it widens errors by 0.5%
_SHORTEST_WINDOW = 16  # values; a shorter excess is left to the test of the tails
_TAIL_CHANCES = 10.0 ** -np.arange(2, 14)  # of one value, at the thresholds for outliers: from many mild to one loud


@dataclass(frozen=True)
class Octave:
    """This holds the residual in consecutive Fourier bins of the padded grid, from bin `first` on."""

    first: int
    white: Complexes
    """The residual's coefficients are divided by their standard deviation, and are zero where they are ignored."""
    in_bands: Bools
    """The test of whiteness skips these bins, since the bands have a test of their own."""
    levels: Floats
    """Each segment's PSD is this many times the mean PSD."""


class _Finding(NamedTuple):
    """This is the worst of a number of `trials`, with the `chance` of that one trial in noise, and its warning."""

    chance: float
    trials: int
    text: str


def inflation(levels: Floats, segments: Segments) -> float:
    """Return Σ w l³ / Σ w l², for segments with the shares w of the time and the PSDs l (`levels`) over the mean.

    Changing noise correlates Fourier bins. Their summed power is taken to scatter as that of so many times fewer.
    """
    return float((levels**3 @ segments.shares) / (levels**2 @ segments.shares))


def failed_checks(octaves: list[Octave], segments: Segments, padded_grid: PaddedGrid, t0: float) -> Iterator[str]:
    """Yield a warning for each test that fails, which names the worst place. The first sample is at `t0` seconds."""
    whiteness, stationarity, tails = [], [], []
    for octave in octaves:
        if np.count_nonzero(octave.white) < _SHORTEST_WINDOW:
            continue
        whiteness.append(_test_whiteness(octave, inflation(octave.levels, segments), padded_grid))
        power = np.square(np.abs(fft.ifft(octave.white)), dtype=float)
        power /= segments.local_means(octave.levels, len(power))
        power /= power.mean()
        between = _describe_bins(octave.first, octave.first + len(power), padded_grid)
        times = t0 + padded_grid.dt * np.linspace(0, padded_grid.length, len(power) + 1).clip(max=padded_grid.size)
        stationarity.append(_test_stationarity(power, times, between))
        tails.append(_test_tails(power, times, between))
    for findings in (whiteness, stationarity, tails):
        if findings and min(findings).chance * sum(finding.trials for finding in findings) < _FALSE_ALARMS:
            yield min(findings).text


def _describe_bins(start: int, stop: int, padded_grid: PaddedGrid) -> str:
    """Return "from … to … mHz", with enough digits to tell the two apart."""
    low, high = 1000 * padded_grid.resolution * start, 1000 * padded_grid.resolution * stop
    digits = 2 + int(np.log10(high / (high - low)) + 0.7)
    return f"from {low:.{digits}g} to {high:.{digits}g} mHz"


def _worst_window(
    power: Floats, expected: Floats, tolerance: float, harmless: float, describe: Callable[[int, int, float], str]
) -> _Finding:
    """Find the window in which `power` departs most from `expected`, of half-overlapping ones of 16, 64, … values.

    In noise, a window's power has a Gamma distribution whose shape is the expected power. It may be off by the factor
    `tolerance`, or by the amount `harmless`. `describe` words the warning, given the start, the stop and the ratio.
    """
    powers, counts = (np.r_[0, np.cumsum(values)] for values in (power, expected))
    lengths = [*(_SHORTEST_WINDOW * 4 ** np.arange(12)).tolist(), len(power)]
    by_length = [np.arange(0, len(power) - length + 1, length // 2) for length in lengths]
    starts = np.concatenate(by_length)
    stops = starts + np.repeat(lengths, list(map(len, by_length)))
    total, count = powers[stops] - powers[starts], counts[stops] - counts[starts]
    ratio = (total + 1e-9) / (count + 1e-9)
    beyond = np.maximum(ratio / tolerance, 1) * np.minimum(ratio * tolerance, 1)
    beyond[np.abs(total - count) <= harmless] = 1
    worst = np.argmax(count * (beyond - 1 - np.log(beyond)))  # by the likelihood ratio, since chances soon underflow
    tail = special.gammaincc if beyond[worst] > 1 else special.gammainc
    chance = 1.0 if beyond[worst] == 1 else float(tail(count[worst], count[worst] * beyond[worst]))
    return _Finding(chance, 2 * len(starts), describe(starts[worst], stops[worst], ratio[worst]))


def _test_whiteness(octave: Octave, inflated: float, padded_grid: PaddedGrid) -> _Finding:
    """Find the range of bins whose power is furthest from the PSD. `inflated` bins count as one independent bin."""

    def describe(start: int, stop: int, ratio: float) -> str:
        between = _describe_bins(octave.first + start, octave.first + stop, padded_grid)
        text = f"the residual is not white: {between}, over the whole series, its power is {ratio:.3g} times the PSD."
        return f"{text} Errors there may be wrong; try more noise.knots, or another noise model."

    kept = (octave.white != 0) & ~octave.in_bands
    power = kept * np.square(np.abs(octave.white), dtype=float)
    return _worst_window(power / inflated, kept / inflated, _COLOUR_TOLERANCE, 0, describe)


def _test_stationarity(power: Floats, times: Floats, between: str) -> _Finding:
    """Find the stretch in which an octave's `power`, of mean 1 at the `times` (s), is furthest from 1."""

    def describe(start: int, stop: int, ratio: float) -> str:
        when = f"from t = {times[start]:.8g} to {times[stop]:.8g} s"
        text = f"the residual is not stationary: {when}, its power {between} is {ratio:.3g} times the usual."
        return f"{text} Errors may be wrong; transients.add can mask that stretch."

    return _worst_window(power, np.ones(len(power)), _LEVEL_TOLERANCE, _HARMLESS_SHARE * len(power), describe)


def _test_tails(power: Floats, times: Floats, between: str) -> _Finding:
    """Find the threshold that an octave's `power`, of mean 1 at the `times` (s), passes most improbably often.

    Noise that is louder by the tolerance k passes −k ln p with the chance p, so the count is Poisson of mean N p.
    """
    thresholds = -_LEVEL_TOLERANCE * np.log(_TAIL_CHANCES)
    outliers = power[power > thresholds[0]]
    beyond = outliers[:, None] > thresholds
    counts, shares = beyond.sum(axis=0), outliers @ beyond / len(power)
    chances = np.where(shares > _HARMLESS_SHARE, special.gammainc(counts.clip(1), len(power) * _TAIL_CHANCES), 1)
    text = (
        f"the residual is not Gaussian: {between} it has too many outliers, the largest of "
        f"{np.sqrt(2 * power.max()):.0f} standard deviations near t = {times[power.argmax()]:.8g} s."
    )
    return _Finding(float(chances.min()), len(chances), f"{text} They raise the noise; see [transients].")
