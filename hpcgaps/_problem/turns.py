"""Which bands feel each other's signals, and the turns in which they therefore move."""

import collections

import numpy as np

from hpcgaps._gaps.coupling import Coupling
from hpcgaps._sources.band import Band
from hpcgaps._sources.binaries import BinaryBand
from hpcgaps._types import Floats

_FULL_TURN = 256  # bands
_NEIGHBOURLY = 0.03  # an overlap below this changes a width by under 0.1%, since it enters squared


class Overlaps:
    """How far the signals of two bands can overlap. A user's model may overlap with anything."""

    def __init__(self, bands: list[Band], coupling: Coupling) -> None:
        self._coupling = coupling
        self._binary = np.array([isinstance(band, BinaryBand) for band in bands], bool)
        self._ranges = np.array([band.frequencies if isinstance(band, BinaryBand) else np.zeros(2) for band in bands])

    def of(self, index: int) -> Floats:
        """With each band, and 0 with itself."""
        row = np.ones(len(self._binary))
        if self._binary[index] and self._binary.sum() > 1:
            row[self._binary] = self._coupling.between(self._ranges[index], self._ranges[self._binary])
        row[index] = 0
        return row

    def neighbours(self) -> list[list[int]]:
        """For each band, the others that overlap with it enough that they must take turns."""
        return [np.flatnonzero(self.of(index) > _NEIGHBOURLY).tolist() for index in range(len(self._binary))]


def take_turns(bands: list[Band], neighbours: list[list[int]]) -> list[list[int]]:
    """Groups of bands, within each of which none are neighbours. The dearest come first, so that none runs late."""
    turn: dict[int, int] = {}
    for band, others in enumerate(neighbours):
        turn[band] = min(set(range(len(others) + 1)) - {turn.get(other) for other in others})
    costs = [band.counts[-1] ** 2 * band.basis.size if isinstance(band, BinaryBand) else 0 for band in bands]
    order = sorted(turn, key=lambda band: -costs[band])
    # Cheap bands without neighbours can go in any turn, so they fill those that would leave ranks idle.
    spare = [band for band in order[_FULL_TURN:] if not neighbours[band]]
    for number, count in collections.Counter(turn.values()).items():
        for _ in range(min(len(spare), _FULL_TURN - count) if number else 0):
            turn[spare.pop()] = number
    return [[band for band in order if turn[band] == number] for number in range(max(turn.values(), default=-1) + 1)]
