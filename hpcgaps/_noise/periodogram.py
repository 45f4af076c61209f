"""The binned periodogram of a residual, which is all that a noise model reads of it."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._data.circle import Circle
from hpcgaps._intervals import run_indices
from hpcgaps._lisa.noise import NULL_FLOOR, instrument_psd
from hpcgaps._types import Floats, Ints


@dataclass(frozen=True)
class Periodogram:
    """The periodogram over a reference spectrum, summed in bins of `counts` Fourier bins each."""

    frequencies: Floats
    counts: Floats
    sums: Floats


class Binning:
    """Bins between `edges` (Hz). They leave out the runs of Fourier bins in `lines`, and the nulls of TDI."""

    def __init__(self, edges: Floats, lines: Ints, circle: Circle, channel: str, tdi: float) -> None:
        self._edges = bins = np.unique(np.rint(edges / circle.resolution).astype(int).clip(1, circle.bins - 1))
        self._ignored = np.unique(run_indices(lines).clip(bins[0], bins[-1] - 1))
        self._counts = np.diff(bins) - np.diff(np.searchsorted(self._ignored, bins))
        self._centres = circle.resolution * np.sqrt(bins[:-1] * (bins[1:] - 1.0))
        floored, true = (instrument_psd(self._centres, channel, tdi, floor) for floor in (NULL_FLOOR, 0))
        self._usable = (self._counts > 0) & (floored < 1.02 * true)

    def periodogram(self, power: Floats) -> Periodogram:
        """Sum each Fourier bin's `power` over that of the reference. This overwrites `power`."""
        power[self._ignored] = 0
        sums = np.add.reduceat(power[: self._edges[-1]], self._edges[:-1]).astype(float)
        usable = self._usable
        return Periodogram(self._centres[usable], self._counts[usable].astype(float), sums[usable])
