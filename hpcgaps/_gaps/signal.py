"""A band's signal, as it is subtracted from the data."""

from dataclasses import dataclass

from hpcgaps._types import Complexes, Floats


@dataclass(frozen=True)
class Signal:
    """One draw of a band's whole signal."""

    bins: Complexes
    """Its Fourier coefficients (channel, bin) over the band's bins."""
    envelope: Floats
    """Its node values (channel, 2K); empty for a user's model."""
    snr: float = 0.0
