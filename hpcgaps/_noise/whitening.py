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

    def covariance(self, values: Floats, lags: int) -> Floats:
        """The autocovariance at lags 0 to `lags`, for the noise model's `values`."""
        if not self._noise_model.smooth:
            return self._covariance_with_lines[: lags + 1]
        if lags not in self._smooth:
            smooth = autoregression.SmoothAutocovariance(self._circle, lags)
            self._smooth[lags] = smooth, self._noise_model.reference(smooth.frequencies)
        smooth, reference = self._smooth[lags]
        return smooth(reference * np.exp(self._noise_model.correction(values, smooth.frequencies)))

    def taps(self, values: Floats, order: int) -> Floats:
        """The whitening filter of the autoregression of this order."""
        return autoregression.whitening_filter(self.covariance(values, order))

    @functools.cached_property
    def _covariance_with_lines(self) -> Floats:
        return autoregression.autocovariance(self._noise_model.reference, self._circle, autoregression.ORDERS[-1])
