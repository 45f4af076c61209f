"""The prior of one parameter, as a map from the unit interval."""

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from hpcgaps._types import Floats

if TYPE_CHECKING:  # chain ranks do without pydantic
    from hpcgaps._config.band import Gaussian

Shape = Literal["fixed", "flat", "log", "sine", "cosine", "gaussian", "rayleigh"]

_GAUSSIAN_REACH = 5  # standard deviations at which a Gaussian prior is cut


@dataclass(frozen=True)
class ParameterPrior:
    """A distribution between `low` and `high`; "log", "sine" and "cosine" are flat in those functions."""

    shape: Shape
    low: float
    high: float
    centre: float = 0.0
    width: float = 1.0

    @classmethod
    def of(
        cls,
        knowledge: "float | tuple[float, float] | Gaussian",
        shape: Shape = "flat",
        limits: tuple[float, float] = (-math.inf, math.inf),
    ) -> "ParameterPrior":
        """What a configuration says, within physical `limits`. A range gets the given `shape`."""
        if not isinstance(knowledge, float | int | tuple):
            reach = _GAUSSIAN_REACH * knowledge.std
            low, high = np.clip([knowledge.mean - reach, knowledge.mean + reach], *limits).tolist()
            return cls("gaussian", low, high, knowledge.mean, knowledge.std)
        if isinstance(knowledge, tuple):
            return cls(shape, *np.clip(knowledge, *limits).tolist())
        value = float(np.clip(knowledge, *limits))
        return cls("fixed", value, value)

    def quantile(self, fraction: Floats) -> Floats:
        """The value below which that `fraction` of the prior lies."""
        low, high = self._ends
        level = low + (high - low) * fraction
        match self.shape:
            case "log":
                return np.exp(level)
            case "sine":
                return np.arcsin(level)
            case "cosine":
                return np.arccos(level)
            case "gaussian":
                from scipy.special import ndtri

                return self.centre + self.width * ndtri(level)
            case "rayleigh":
                return self.width * np.sqrt(-2 * np.log(level))
        return level

    def fraction(self, value: Floats) -> Floats:
        """The inverse of `quantile`."""
        low, high = self._ends
        return (self._flatten(value) - low) / (high - low)

    @functools.cached_property
    def _ends(self) -> list[float]:
        return self._flatten(np.array([self.low, self.high])).tolist()

    def _flatten(self, value: Floats) -> Floats:
        """The function of the value in which the distribution is flat."""
        match self.shape:
            case "log":
                return np.log(value)
            case "sine":
                return np.sin(value)
            case "cosine":
                return np.cos(value)
            case "gaussian":
                from scipy.special import ndtr

                return ndtr((value - self.centre) / self.width)
            case "rayleigh":
                return np.exp(-0.5 * (value / self.width) ** 2)
        return value
