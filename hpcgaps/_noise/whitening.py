"""The autocovariance and the whitening filter of a noise model."""

import functools
from dataclasses import replace

import numpy as np

from hpcgaps._data.circle import Circle
from hpcgaps._noise import autoregression
from hpcgaps._noise.model import NoiseModel
from hpcgaps._types import Floats

_SHORTEST_CIRCLE = 2**18  # a short series is a cut of noise that goes on, whose covariance its own bins do not resolve


class Whitening:
    def __init__(self, noise_model: NoiseModel, circle: Circle) -> None:
        self._noise_model = noise_model
        self._circle = replace(circle, length=max(circle.length, _SHORTEST_CIRCLE))
        self._smooth: dict[int, tuple[autoregression.SmoothAutocovariance, Floats]] = {}

    def covariances(self, values: Floats, lags: int) -> list[Floats]:
        """Each segment's autocovariance at lags 0 to `lags`, for the noise model's `values`."""
        model = self._noise_model
        if not model.smooth:
            return [self._covariance_with_lines[: lags + 1]]
        if lags not in self._smooth:
            smooth = autoregression.SmoothAutocovariance(self._circle, lags)
            self._smooth[lags] = smooth, model.reference(smooth.frequencies)
        smooth, reference = self._smooth[lags]
        psd = reference * np.exp(model.correction(values, smooth.frequencies))
        return [smooth(psd * np.exp(level)) for level in model.levels(values, smooth.frequencies).T]

    def taps(self, values: Floats, order: int) -> Floats:
        """The whitening filters (segment, tap) of the autoregressions of this order."""
        return np.array([autoregression.whitening_filter(own) for own in self.covariances(values, order)])

    @functools.cached_property
    def _covariance_with_lines(self) -> Floats:
        return autoregression.autocovariance(self._noise_model.reference, self._circle, autoregression.ORDERS[-1])
