"""What the reader masks: the opening transient of TDI filters, and samples above `glitch_threshold`."""

import numpy as np

from hpcgaps._data.spectrum import Spectrum
from hpcgaps._intervals import find_runs
from hpcgaps._types import Bools, Floats

_HEAD = 8192
_ONSET = 1000
"""A transient begins within this many samples."""
_QUIET = 100
"""It is over after this many ordinary samples."""
_WHITENING_ORDER = 128
_GLITCH_MARGIN = 32


def opening_transient(values: Floats) -> int:
    """How many samples at the start to leave out; usually none.

    The first samples are compared with those that follow, so whatever is stationary sets the scale.
    Both the values and their steps must stand out: red noise drifts, but it does so in small steps.
    """
    index = np.flatnonzero(~np.isnan(values[: 64 * _HEAD]))[:_HEAD]
    half = len(index) // 2
    if half < 32:
        return 0
    head = values[index]
    offsets = np.abs(head - np.median(head[half:]))
    steps = np.abs(np.diff(head, prepend=head[0])) / np.diff(index, prepend=index[0] - 1)
    offset_scale, step_scale = _sigma(offsets[half:]), _sigma(steps[half:])
    startling = ((offsets > 100 * offset_scale) & (steps > 20 * step_scale))[: min(half, _ONSET)]
    if step_scale == 0 or not startling.any():
        return 0
    loud = np.flatnonzero(((offsets > 6 * offset_scale) | (steps > 6 * step_scale))[:half])
    loud = loud[loud >= np.flatnonzero(startling)[-1]]
    last = loud[np.argmax(np.diff(loud, append=2 * _HEAD) > _QUIET)]
    # The margin lets a decaying tail sink well below the noise.
    return int(index[min(last + last // 2 + 8, len(index) - 1)])


def find_glitches(values: Floats, spectrum: Spectrum, threshold: float) -> Bools:
    """The samples near which the whitened series exceeds `threshold` standard deviations."""
    glitches = np.zeros(len(values), bool)
    for start, stop in find_runs(_whitened_magnitudes(values, spectrum) > threshold):
        glitches[max(start - _GLITCH_MARGIN, 0) : stop + _GLITCH_MARGIN] = True
    return glitches


def _whitened_magnitudes(values: Floats, spectrum: Spectrum) -> Floats:
    """How far each sample lies from its prediction, in standard deviations; NaN where there is none."""
    taps = _whitening_filter(spectrum, _WHITENING_ORDER)
    order = len(taps) - 1
    white = np.abs(np.convolve(values, taps)[: len(values)])
    white[:order] = np.nan
    # Just after a gap there is no past to predict from, so predict from the future.
    for start, stop in find_runs(np.isnan(white) & ~np.isnan(values)):
        if len(ahead := values[start : stop + order]) > order:
            backward = np.abs(np.correlate(ahead, taps))
            white[start : start + len(backward)] = backward
    sample = white[~np.isnan(white)]
    white /= _sigma(sample[:: len(sample) // 100_000 + 1]) or np.inf
    return white


def _sigma(magnitudes: Floats) -> float:
    """The standard deviation of a Gaussian with the same median magnitude."""
    return float(np.median(magnitudes)) / 0.6745


def _whitening_filter(spectrum: Spectrum, order: int) -> Floats:
    """The error filter of the best linear prediction, from the Yule–Walker equations."""
    covariance = np.fft.irfft(spectrum.psd / max(spectrum.psd.max(), 1e-300) + 1e-10)
    lags = np.arange(min(order, len(covariance) // 8))
    weights = np.linalg.solve(covariance[np.abs(lags[:, None] - lags)], covariance[lags + 1])
    return np.concatenate([[1.0], -weights])
