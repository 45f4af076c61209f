"""The interface of a band and of its likelihood, and the turns in which overlapping bands move."""

import collections
import math
from collections.abc import Sequence
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from hpcgaps._gaps.coupling import Coupling
from hpcgaps._inference.ladder import LogLikelihood
from hpcgaps._inference.prior import Prior
from hpcgaps._residual.regions import LEAST_OVERLAP, Region
from hpcgaps._residual.signals import BandSignal
from hpcgaps._types import Floats

_FULL_TURN = 256  # bands, which keep 64 ranks busy with a few messages each


class Likelihood(Protocol):
    """A band's log-likelihood, relative to noise alone, at points (point, dimension) of a prior's unit cube."""

    batch: int
    """Points are evaluated in batches of this size, so that results are the same however the batches are dealt."""

    def __call__(self, prior: Prior, points: Floats) -> Floats: ...

    def draw(self, prior: Prior, points: Floats, random: np.random.Generator) -> tuple[Floats, BandSignal]:
        """Return all parameters (point, source, column), those integrated out drawn, and the first point's signal."""
        ...

    def near(self, prior: Prior, point: Floats, elsewhere: LogLikelihood) -> LogLikelihood:
        """Return a function that gives what `elsewhere` gives, and may be quicker near this `point`."""
        ...


class Band(Protocol):
    """A small description of a band, which travels with each of its tasks."""

    @property
    def name(self) -> str: ...

    @property
    def counts(self) -> tuple[int, ...]:
        """The numbers of sources to sample, rising from 1 or more. The signal of the largest model is subtracted."""
        ...

    @property
    def prior(self) -> Prior: ...

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the parameters of one source."""
        ...

    @property
    def region(self) -> Region: ...

    @property
    def nodes(self) -> int:
        """The size of its basis, to which a call's cost is proportional; or 0 if it has none, and each call is dear."""
        ...

    def likelihood(self, data: Any) -> Likelihood:
        """Return the likelihood of what the band sees of the residual."""
        ...

    def mean_signal(self, table: Floats) -> BandSignal:
        """Return the mean of the signals of some draws (draw, source, column)."""
        ...


SomeBand = TypeVar("SomeBand", bound=Band)


class BandSet(Generic[SomeBand]):
    """The bands of one block. If they are several, each has a range of frequency."""

    def __init__(self, bands: list[SomeBand], coupling: Coupling) -> None:
        self.bands, self.coupling = bands, coupling
        self.regions = [band.region for band in bands]
        self._ranges = np.array([region.frequency or (0.0, 0.0) for region in self.regions])
        self.coupled: list[list[int]] = []
        """For each band, the others that overlap with it enough that they must take turns."""
        self.total_overlaps: list[float] = []
        """For each band, the root of its summed squared overlaps with the others."""
        for index in range(len(bands)):
            overlaps = self.overlaps(index)
            self.coupled.append(np.flatnonzero(overlaps > LEAST_OVERLAP).tolist())
            self.total_overlaps.append(math.hypot(*overlaps.tolist()))
        self.turns = _take_turns(bands, self.coupled)
        """Groups of bands that can move at once, since none within a group are coupled."""

    def __len__(self) -> int:
        return len(self.bands)

    def __getitem__(self, index: int) -> SomeBand:
        return self.bands[index]

    def overlaps(self, index: int) -> Floats:
        """Return the largest overlap that this band's signal can have with that of each other band."""
        row = self.coupling.between(self._ranges[index], self._ranges) if len(self) > 1 else np.zeros(1)
        row[index] = 0
        return row

    def with_all_coupled(self, indices: set[int]) -> set[int]:
        """Return these bands, and all that are coupled to them, directly or through others."""
        found, queue = set(indices), list(indices)
        while queue:
            fresh = set(self.coupled[queue.pop()]) - found
            found |= fresh
            queue += fresh
        return found


def _take_turns(bands: Sequence[Band], coupled: list[list[int]]) -> list[list[int]]:
    """Give each band the first turn that holds none coupled to it. The dearest of a turn come first."""
    turn: dict[int, int] = {}
    for band, others in enumerate(coupled):
        turn[band] = min(set(range(len(others) + 1)) - {turn.get(other) for other in others})
    order = sorted(turn, key=lambda band: -(bands[band].counts[-1] ** 2) * bands[band].nodes)
    # Cheap bands that are coupled to none can go in any turn, so they fill those that would leave ranks idle.
    spare = [band for band in order[_FULL_TURN:] if not coupled[band]]
    for number, count in collections.Counter(turn.values()).items():
        for _ in range(min(len(spare), _FULL_TURN - count) if number else 0):
            turn[spare.pop()] = number
    return [[band for band in order if turn[band] == number] for number in range(max(turn.values(), default=-1) + 1)]
