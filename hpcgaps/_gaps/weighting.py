"""Weighting a band's bins in time, where the noise changes.

With R the root of the mean PSD's precision, a band's inverse covariance is R W R. W takes the band's bins to times
around the circle, divides by the noise's level there, and takes them back. b and G share it, so they agree exactly.
"""

import numpy as np
from scipy import fft

from hpcgaps._noise.segments import Segments
from hpcgaps._types import Complexes, Floats


def weights_in_time(segments: Segments, levels: Floats, bins: int) -> Floats:
    """For a band of so many `bins` in which the segments have these ln `levels`.

    A band resolves a few hours. The level is averaged over twice that, so a loud segment is kept out of a quiet one.
    """
    return 1 / segments.local_means(np.exp(levels), fft.next_fast_len(bins))


def in_time(bins: Complexes, weights: Floats) -> Complexes:
    """The root of W times the `bins` (bin, …), at the times of the `weights`."""
    series = fft.ifft(bins, len(weights), axis=0, norm="ortho")
    return np.ascontiguousarray((series.T * np.sqrt(weights)).T)


def weighted(bins: Complexes, weights: Floats) -> Complexes:
    """W times the `bins`."""
    return fft.fft(fft.ifft(bins, len(weights)) * weights.astype(bins.real.dtype), overwrite_x=True)[: len(bins)]
