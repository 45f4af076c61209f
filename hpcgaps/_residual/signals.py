"""A band's signal, as it is subtracted from the data."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._types import Floats


@dataclass(frozen=True)
class Signal:
    """One draw of a band's whole signal."""

    values: Floats
    """(channel, value). A narrow band has its envelope's K real and K imaginary node values. Any other band has the
    Fourier coefficients of the whole circle, viewed as real numbers."""
    snr: float = 0.0


def end_to_end(signals: list[Signal], channels: int) -> list[Floats]:
    """For each channel, the values of all these signals in one vector."""
    return list(np.concatenate([np.empty((channels, 0)), *(signal.values for signal in signals)], axis=1))
