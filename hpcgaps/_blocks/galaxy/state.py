"""The state of a search. Each step makes a new one, so a step that is interrupted leaves no trace."""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcgaps._blocks.galaxy.sources import COLUMNS
from hpcgaps._blocks.galaxy.tiles import Windows
from hpcgaps._residual.signals import Signal
from hpcgaps._residual.strips import synthesise_from_longer_grid
from hpcgaps._types import Complexes, Floats

SEARCH = "search"
"""The name of the Galaxy's block, and of its table in the results."""
RECORDS = 8
"""Draws in each iteration."""

_LONGEST = 3  # times the draws asked for, if the count does not settle
_NEGLIGIBLE_DRIFT = 0.5  # sources


@dataclass(frozen=True, kw_only=True)
class Search:
    windows: Windows
    listed: list[float] | None
    """The range, at the epoch, that the catalogue covers. None if only the neighbours of bands are fitted."""
    sources: Floats = field(default_factory=lambda: np.empty((0, COLUMNS)))
    """In order of frequency."""
    first: int
    spectrum: Complexes
    """(channel, bin): the sum of their signals, from the `first` bin of the longer circle on."""
    greedy_counts: list[int] = field(default_factory=list)
    """The number of sources after each round of the greedy stage."""
    greedy: bool = True
    """Whether that stage is still going. It sets the next three."""
    floors: Floats
    """For each cell."""
    observed_snr_ratios: Floats
    """For each cell, the SNR of a source in the observed samples over that in its tile, whose short gaps are filled."""
    peaks: Floats = field(default_factory=lambda: np.empty((0, 5)))
    """For the births, in order of frequency."""
    counts: list[int] = field(default_factory=list)
    """The number of listed sources in each draw, from the start of the burn-in."""
    recorded: int = 0
    """The iterations since the burn-in."""
    draws: list[Floats] = field(default_factory=list)
    """For the last of those, the sources of all their draws, in order of frequency."""

    def signal(self) -> Signal:
        """Return the summed signal of all its sources."""
        return Signal(list(self.spectrum), functools.partial(synthesise_from_longer_grid, self.first))

    def with_draws(self, rows: Floats, counts: list[int], burning: bool, wanted: int) -> "Search":
        if burning:
            return replace(self, counts=self.counts + counts)
        draws = [*self.draws, rows][-math.ceil(wanted / RECORDS) :]
        return replace(self, counts=self.counts + counts, recorded=self.recorded + 1, draws=draws)

    @property
    def kept(self) -> int:
        return RECORDS * len(self.draws)

    def is_converged(self, wanted: int) -> bool:
        """Whether there are enough draws, and the count differs between their halves by less than it scatters."""
        if self.kept < wanted:
            return False
        counts = np.array(self.counts[-self.kept :])
        early, late = counts.reshape(2, -1).mean(axis=1)
        return bool(abs(late - early) <= max(counts.std(), _NEGLIGIBLE_DRIFT))

    def is_over(self, wanted: int) -> bool:
        return self.is_converged(wanted) or (self.kept >= wanted and RECORDS * self.recorded >= _LONGEST * wanted)
