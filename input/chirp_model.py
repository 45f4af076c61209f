"""A signal model of one's own: a linear chirp under a Gaussian envelope. input/chirp.toml names it."""

import numpy as np
from numpy.typing import NDArray


def chirp(
    times: NDArray[np.float64], channel: str, amplitude: float, centre: float, frequency: float, rate: float
) -> NDArray[np.float64]:
    """The signal in one TDI channel, in fractional frequency, at `times` in seconds."""
    lag = times - centre
    return amplitude * np.exp(-0.5 * (lag / 3000) ** 2) * np.cos(2 * np.pi * (frequency + rate * lag / 2) * lag)
