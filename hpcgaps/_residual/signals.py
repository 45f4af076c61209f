"""Signals in the form in which they are subtracted from the data."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgaps._types import Floats


@dataclass(frozen=True)
class Signal:
    """A block's whole signal, in a compact form that is sent to the gap ranks and turned into samples there."""

    values: Sequence[np.ndarray]
    """One array for each channel."""
    synthesise: Callable[[Any, Any], Floats | None]
    """An importable function of a `Channel` and its values. It returns the samples on the padded grid, or None for
    no signal."""


@dataclass(frozen=True)
class BandSignal:
    """The summed signal of one band's sources, in one draw."""

    values: Floats
    """(channel, value). A narrow band has the K real and then the K imaginary parts of its envelope at its nodes. Any
    other band has the Fourier coefficients of its `RegionGrid`, viewed as real numbers."""
    snr: float = 0.0


def end_to_end(signals: list[BandSignal], channels: int) -> list[Floats]:
    """Return, for each channel, the values of all these signals in one vector."""
    return list(np.concatenate([np.empty((channels, 0)), *(signal.values for signal in signals)], axis=1))
