"""The bands of a run: which feel each other's signals, and the turns in which they therefore move."""

import collections
import copy
import math

import numpy as np

from hpcgaps._blocks.bands.band import Band
from hpcgaps._blocks.binaries.band import BinaryBand
from hpcgaps._gaps.coupling import Coupling
from hpcgaps._instrument.basis import Basis
from hpcgaps._types import Floats

_FULL_TURN = 256  # bands
_COUPLED = 0.03  # an overlap below this changes a width by under 0.1%, since it enters squared


class BandSet:
    def __init__(self, bands: list[Band], coupling: Coupling) -> None:
        self.bands, self.coupling = bands, coupling
        self._narrow = np.array([band.basis is not None for band in bands], bool)
        self._ranges = np.array([band.basis.frequencies if band.basis else np.zeros(2) for band in bands])
        self.coupled: list[list[int]] = []
        """For each band, the others that overlap with it enough that they must take turns."""
        self.total_overlaps: list[float] = []
        """For each band, the root of its summed squared overlaps with the others."""
        for index in range(len(bands)):
            overlaps = self.overlaps(index)
            self.coupled.append(np.flatnonzero(overlaps > _COUPLED).tolist())
            self.total_overlaps.append(math.hypot(*overlaps.tolist()))
        self.turns = _take_turns(bands, self.coupled)
        """Groups of bands, within each of which none are coupled."""

    def __len__(self) -> int:
        return len(self.bands)

    def __getitem__(self, index: int) -> Band:
        return self.bands[index]

    @property
    def bases(self) -> dict[str, Basis | None]:
        return {band.name: band.basis for band in self.bands}

    @property
    def binaries(self) -> list[BinaryBand]:
        return [band for band in self.bands if isinstance(band, BinaryBand)]

    def overlaps(self, index: int) -> Floats:
        """How far this band's signal can overlap with that of each other. A user's model may overlap with anything."""
        row = np.ones(len(self.bands))
        if self._narrow[index] and self._narrow.sum() > 1:
            row[self._narrow] = self.coupling.between(self._ranges[index], self._ranges[self._narrow])
        row[index] = 0
        return row

    def with_drift(self, drifting: list[int]) -> "BandSet":
        """The same with fdot sampled in these bands, which have turned out loud enough for it to show."""
        changed = copy.copy(self)
        changed.bands = list(self.bands)
        for index in drifting:
            band = self.bands[index]
            assert isinstance(band, BinaryBand)
            changed.bands[index] = band.drifting()
        return changed


def _take_turns(bands: list[Band], coupled: list[list[int]]) -> list[list[int]]:
    """The dearest bands of each turn come first, so that none runs late."""
    turn: dict[int, int] = {}
    for band, others in enumerate(coupled):
        turn[band] = min(set(range(len(others) + 1)) - {turn.get(other) for other in others})
    costs = [band.counts[-1] ** 2 * band.basis.size if band.basis else 0 for band in bands]
    order = sorted(turn, key=lambda band: -costs[band])
    # Cheap bands that are coupled to none can go in any turn, so they fill those that would leave ranks idle.
    spare = [band for band in order[_FULL_TURN:] if not coupled[band]]
    for number, count in collections.Counter(turn.values()).items():
        for _ in range(min(len(spare), _FULL_TURN - count) if number else 0):
            turn[spare.pop()] = number
    return [[band for band in order if turn[band] == number] for number in range(max(turn.values(), default=-1) + 1)]
