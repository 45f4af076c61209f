"""This module holds the state of the search of the Galaxy, which checkpoints store under the names of its fields.

Each step makes a new state, so a step that is interrupted leaves no trace.
"""

import functools
import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcgaps._blocks.galaxy.fdot_prior import GivenFdots
from hpcgaps._blocks.galaxy.population import GALACTIC, ISOTROPIC
from hpcgaps._blocks.galaxy.prior import FLOOR_SNR
from hpcgaps._blocks.galaxy.sources import COLUMNS, strengths
from hpcgaps._blocks.galaxy.tiles import Cells, Windows
from hpcgaps._residual.signals import Signal
from hpcgaps._residual.strips import synthesise_from_longer_grid
from hpcgaps._types import Complexes, Floats

SEARCH = "search"
"""The name of the Galaxy's block, and of its table in the results."""
DRAWS_PER_ITERATION = 8
"""The number of draws of all sources that each iteration gives. They share the cost of its imputations."""
SETTLING = 2
"""The number of iterations whose draws are dropped after a chain has taken over from the other."""

_LONGEST = 3  # times the draws asked for, after which a search whose number of sources still drifts gives up
_NEGLIGIBLE_DRIFT = 0.5  # sources, by which the mean number may always drift, so that a nearly constant one passes


@dataclass(frozen=True, kw_only=True)
class Search:
    windows: Windows
    """The ranges of frequency, in Hz at the middle of the data, in which sources are fitted."""
    listed: list[float] | None
    """The catalogue's range, in Hz at the epoch, or None if only the neighbours of named binaries are fitted."""
    fdots: GivenFdots = None
    sky_shares: Floats = field(default_factory=lambda: (ISOTROPIC + GALACTIC) / 2)
    """The share of the sources in each part of the sky's prior."""
    lines: Floats
    """The instrument's lines, as lines.py describes them. The greedy stage fits them, and then they are held."""
    sources: Floats = field(default_factory=lambda: np.empty((0, COLUMNS)))
    """The present sources (source, column), in order of frequency. sources.py describes the columns."""
    other_sources: Floats = field(default_factory=lambda: np.empty((0, COLUMNS)))
    """The sources that are set aside, and not subtracted: those of the other greedy fit, and later the other chain."""
    first: int
    spectrum: Complexes
    """The sum (channel, bin) of the lines and the present sources, from bin `first` of `strips.longer`'s grid."""
    greedy_counts: list[int] = field(default_factory=list)
    """The number of sources after each round of the first greedy fit."""
    later_rounds: int | None = None
    """The number of rounds since the first greedy fit ended, or None until it has."""
    greedy: bool = True
    """Whether the greedy stage is still going. It sets `floors`, `observed_snr_ratios` and `peaks`."""
    floors: Floats
    """For each cell of frequency, the strength, as a strain, below which sources count as noise."""
    observed_snr_ratios: Floats
    """For each cell, the SNR of a source in the observed samples over that in its tile, whose short gaps are filled."""
    peaks: Floats = field(default_factory=lambda: np.empty((0, 5)))
    """The peaks of the F-statistic at which births are proposed: rows of rising f, fdot, latitude, longitude, SNR."""
    counts: list[int] = field(default_factory=list)
    """The number of listed sources over DISTINCT_SNR in each draw, of the burn-in and then recorded."""
    recorded: int = 0
    """The number of iterations whose draws have been recorded since the burn-in."""
    draws: list[Floats] = field(default_factory=list)
    """For each of the latest recorded iterations, the sources of all its draws, in order of frequency."""
    chains: list[int] = field(default_factory=list)
    """For each of those iterations, the number of the chain that made it, 0 or 1."""
    swaps: int = 0
    """How often the two chains have changed places."""
    since_swap: int = 0
    """The number of iterations that the running chain has recorded since then. It is negative while that settles."""

    @property
    def greedy_rounds(self) -> int:
        return len(self.greedy_counts) + (self.later_rounds or 0)

    def typical_snrs(self, duration: float) -> Floats:
        """Return the SNR that each source would have in an average direction, against the greedy stage's last PSD."""
        cells = Cells(self.windows, duration, self.fdots).of(self.sources[:, 0])
        return FLOOR_SNR * strengths(self.sources) / self.floors[cells]

    def signal(self) -> Signal:
        """Return the summed signal of all its sources."""
        return Signal(list(self.spectrum), functools.partial(synthesise_from_longer_grid, self.first))

    def with_draws(self, rows: Floats, counts: list[int], wanted: int) -> "Search":
        """Add one iteration's draws and their `counts` of sources, unless the chain is settling. Keep `wanted` ones."""
        if self.since_swap < 0:
            return replace(self, since_swap=self.since_swap + 1)
        latest = slice(-math.ceil(wanted / DRAWS_PER_ITERATION), None)
        return replace(
            self,
            counts=self.counts + counts,
            recorded=self.recorded + 1,
            draws=[*self.draws, rows][latest],
            chains=[*self.chains, self.swaps % 2][latest],
            since_swap=self.since_swap + 1,
        )

    @property
    def has_just_begun_anew(self) -> bool:
        """Whether the second chain is about to make its first iteration."""
        return (self.swaps, self.since_swap) == (1, -SETTLING)

    def is_due_to_swap(self, wanted: int) -> bool:
        """Return whether the running chain has made half of the draws. Neighbours of named binaries have one chain."""
        return bool(self.listed) and 2 * DRAWS_PER_ITERATION * self.since_swap >= wanted

    @property
    def kept(self) -> int:
        """The number of draws that are held."""
        return DRAWS_PER_ITERATION * len(self.draws)

    def is_converged(self, wanted: int) -> bool:
        """Return whether there are `wanted` draws, whose halves differ in mean count by no more than it scatters."""
        if self.kept < wanted:
            return False
        counts = np.array(self.counts[-self.kept :])
        early, late = counts.reshape(2, -1).mean(axis=1)
        return bool(abs(late - early) <= max(counts.std(), _NEGLIGIBLE_DRIFT))

    def is_over(self, wanted: int) -> bool:
        """Return whether the search has converged, or has run so long that it gives up."""
        return self.is_converged(wanted) or (
            self.kept >= wanted and DRAWS_PER_ITERATION * self.recorded >= _LONGEST * wanted
        )
