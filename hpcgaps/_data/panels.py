"""Synthesise a narrow-band signal over a long series, or project a series onto one, by one matrix product.

The signal is a carrier exp(2πi f t) times a slowly changing envelope. The series is cut into equal panels, and in each
the envelope is the polynomial through its values at a few Gauss–Legendre nodes.
"""

import math

import numpy as np

from hpcgaps._instrument.basis import gauss_rule, lagrange, real_times_complex
from hpcgaps._types import Complexes, Floats

_NODES = 8  # in a panel, which spans an eighth of the envelope's shortest period or less; the error is then 1e-9
_FEWEST = 1024  # panels over the whole data, which resolve a basis polynomial near the data's ends


class Panels:
    """The panels of `size` samples, `dt` (s) apart, for envelopes with frequencies up to `half_width` (Hz).

    A series that is only a `share` of the data gets that share of the panels, provided that the last one then ends
    within a thousandth of the series' end: envelopes are not known much beyond it.
    """

    def __init__(self, size: int, dt: float, half_width: float, share: float = 1.0) -> None:
        self._size = size
        needed = math.ceil(8 * half_width * size * dt)
        few = max(math.ceil(_FEWEST * share), needed)
        self._length = math.ceil(size / few) if size > _FEWEST * few else max(1, size // max(_FEWEST, needed))
        self._starts = dt * self._length * np.arange(-(-size // self._length))
        self._within = dt * np.arange(self._length)
        self._interpolation = lagrange(_NODES, (2 * np.arange(self._length) + 1) / self._length - 1)
        local = dt * (self._length * (gauss_rule(_NODES)[0] + 1) - 1) / 2
        self.offsets: Floats = (self._starts[:, None] + local).ravel()
        """The times (s) of the nodes from the first sample, at which envelopes are given."""

    def synthesise(self, envelope: Complexes, frequency: float) -> Floats:
        """Return Re[envelope(t) exp(2πi frequency t)] at every sample, from the envelope at the `offsets`."""
        across, within = self._carrier(frequency)
        values = envelope.reshape(-1, _NODES) * across
        return (values.view(float) @ within.conj().view(float).T).ravel()[: self._size]

    def weights(self, series: Floats | None, frequency: float) -> Complexes:
        """Return the w for which Σ series(t) envelope(t) exp(2πi frequency t) = Σ w envelope(offsets).

        A `series` of None stands for all ones.
        """
        across, within = self._carrier(frequency)
        whole, rest = divmod(self._size, self._length)
        if series is None:
            sums, last = np.tile(within.sum(axis=0), (whole, 1)), within[:rest].sum(axis=0)
        else:
            sums = real_times_complex(series[: whole * self._length].reshape(whole, -1), within)
            last = series[whole * self._length :] @ within[:rest]
        if rest:
            sums = np.vstack([sums, last])
        return (sums * across).ravel()

    def _carrier(self, frequency: float) -> tuple[Complexes, Complexes]:
        """Return the carrier at the panels' starts (panel, 1), and within one times each polynomial (sample, node)."""
        across = np.exp(2j * np.pi * (frequency * self._starts % 1))
        within = np.exp(2j * np.pi * frequency * self._within)
        return across[:, None], np.multiply(within[:, None], self._interpolation)
