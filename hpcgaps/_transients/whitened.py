"""One channel whitened as if its gaps were not there.

The gaps are filled with their conditional mean. That leaves the whitened series with the χ² of the observed samples,
and no ringing at a gap's edge (Zackay et al. 2019, arXiv:1908.05644).
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcgaps._data.circle import Circle
from hpcgaps._data.spectrum import probe_spectrum
from hpcgaps._gaps.imputation.filler import Filler
from hpcgaps._noise.autoregression import whitening_filter
from hpcgaps._noise.segments import Segments
from hpcgaps._types import Bools, Floats

_MEMORY = 2560.0  # seconds that the filter spans
_ORDERS = (32, 256)
_UNRESOLVED_BINS = 4
_FLOOR = 1e-10  # of the highest PSD
_BLOCK = 2**13


def fit_filter(values: Floats, dt: float) -> Floats | None:
    """The whitening filter of the median spectrum. None if the gaps leave no stretch to take it from."""
    spectrum = probe_spectrum(values, dt, fewest=int(np.clip(len(values) // 2048, 5, 64)), most=200)
    if spectrum is None or not spectrum.psd.any():
        return None
    # What the stretches do not resolve is taken as a random walk with an offset. Too little would ring at each gap.
    psd, low = spectrum.psd.copy(), np.arange(_UNRESOLVED_BINS).clip(1)
    psd[:_UNRESOLVED_BINS] = np.maximum(psd[:_UNRESOLVED_BINS], psd[_UNRESOLVED_BINS] * (_UNRESOLVED_BINS / low) ** 2)
    covariance = fft.irfft(psd + _FLOOR * psd.max()) / (2 * dt)
    order = min(int(np.clip(_MEMORY / dt, *_ORDERS)), len(covariance) // 8)
    offset = np.nanquantile(np.abs(values[:: len(values) // 10_000 + 1]), 0.9)
    return whitening_filter(covariance[: order + 1] + 10 * offset**2)


@dataclass(frozen=True)
class Whitened:
    filled: Floats
    """The series, with as many samples as the filter remembers before and after it."""
    taps: Floats

    @classmethod
    def of(cls, values: Floats, missing: Bools, taps: Floats, dt: float) -> "Whitened":
        circle, order = Circle.around(len(values), dt), len(taps) - 1
        series = np.zeros(circle.length)
        np.copyto(series[: len(values)], values, where=~missing)
        Filler(circle.gaps(missing), Segments.one(circle.length), taps[None]).fill(series)
        return cls(np.concatenate([series[-order:], series[: len(values) + order]]), taps)

    def forward(self) -> Floats:
        """Each sample less its prediction from the past: a transient shows from its start, and lingers."""
        return _convolve(self.filled[: 1 - len(self.taps)], self.taps)

    def backward(self) -> Floats:
        """Each sample less its prediction from the future: a transient shows until its end, and before its start."""
        return _convolve(self.filled[len(self.taps) - 1 :], self.taps[::-1])


def _convolve(values: Floats, taps: Floats) -> Floats:
    """Where the filter lies wholly within the values. Blocks keep the rounding of a loud glitch away from the rest."""
    order, transfer = len(taps) - 1, fft.rfft(taps, _BLOCK)
    result = np.empty(len(values) - order)
    for start in range(0, len(result), _BLOCK - order):
        part = result[start : start + _BLOCK - order]
        part[:] = fft.irfft(transfer * fft.rfft(values[start : start + _BLOCK], _BLOCK))[order : order + len(part)]
    return result
