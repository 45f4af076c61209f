"""Run the reversible-jump chain of a tile in sub-bands, one after another, each with the other sources held.

A move's cost is proportional to the number of times at which signals are computed. A tile needs several hundred, and a
sub-band about a third as many. The sub-bands' edges are drawn at random each time, so no source stays on one.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcgaps._blocks.galaxy.chain import Sweep, run_chain
from hpcgaps._blocks.galaxy.fdot_prior import ordinary_fdots
from hpcgaps._blocks.galaxy.peaks import PEAK_REACH, reach_of_modes
from hpcgaps._blocks.galaxy.prior import HIGH, LOW, around_named, cut_to
from hpcgaps._blocks.galaxy.sources import COLUMNS, TileGrid, between
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._instrument.response import LANES
from hpcgaps._residual.strips import OVERSAMPLING, StripData
from hpcgaps._types import Floats

# A sub-band is at least so many bins wide, so that few blends lie across an edge, and so many times the distance
# between a source's modes. It is then widened to all that its times can hold.
_NARROWEST, _MODES_IN_A_SUBBAND = 16, 3
# So many times for each bin of the signals' half-width, and at least so many blocks of them, keep the change in ln L
# that a new source brings within about 0.02 of the tile's own.
_POINTS_PER_BIN, _FEWEST_BLOCKS = 3.7, 3
_JUST_UNDER = 1 - 1e-9  # of the width that the times can hold, so that rounding never asks for another block
_BETAS = np.geomspace(0.3, 1, 32)  # one over the temperatures; the first makes an SNR of 13 as easily lost as one of 7
_WHILE_ANNEALING = 6  # rounds of moves at each temperature


@dataclass(frozen=True, kw_only=True)
class Effort:
    """The moves between two draws, as far as they do not depend on the sub-band. `Sweep` describes them."""

    rounds: int
    joint_moves: int = 0
    births_per_peak: float = 0.5
    splits_per_peak: float = 0.25
    """Each round tries so many for each peak in the sub-band. Half or twice as many mix as well for their cost."""


# A named binary's nearest neighbours lie within so many bins of its range. Only they can take its place, and they are
# few, so they get more sweeps.
_NEAREST, _MORE_OFTEN = 2, 2
_WITH_SIDEBANDS = Effort(rounds=12, joint_moves=1)
_WITH_THE_NEAREST = Effort(rounds=16, joint_moves=1, splits_per_peak=1)


class _Named(NamedTuple):
    source: Floats
    prior: Floats


class TileChain:
    """The unnamed `sources` of a tile, which its methods move.

    The `data` must have the sources subtracted, and any named binaries too. `prior` is a row of `tile_priors`, and
    `peaks` come from `Greedy.peaks`.
    """

    def __init__(
        self,
        grid: TileGrid,
        data: StripData,
        prior: Floats,
        peaks: Floats,
        sources: Floats,
        random: np.random.Generator,
    ) -> None:
        self._grid, self._data, self._prior, self._peaks, self._random = grid, data, prior, peaks, random
        self.sources = sources

    def sample(self, effort: Effort, records: int, beta: float = 1.0) -> list[Floats]:
        """Return so many draws of the sources, with their SNR in a ninth column. `beta` is one over the temperature.

        A draw joins one of each sub-band. Those are not simultaneous, so only what lies within a sub-band has its
        joint posterior. The same holds for the tiles.
        """
        low, high, duration = self._prior[LOW], self._prior[HIGH], self._grid.duration
        least = max(_NARROWEST / duration, _MODES_IN_A_SUBBAND * reach_of_modes(high, duration), modulation_width(high))
        margin = self._margin(high)
        width = 2 * (self._points_for(least / 2 + margin) / _POINTS_PER_BIN / duration - margin) * _JUST_UNDER
        starts = np.arange(low - width * self._random.random(), high, width)
        parts = [
            self._run(cut_to(self._prior, start, end), effort, records, beta)
            for start, end in zip(starts, [*starts[1:], high], strict=True)
        ]
        return [np.vstack(draw) for draw in zip(*parts, strict=True)]

    def anneal(self) -> None:
        """Sweep at each of a falling series of temperatures, for a new start of the chain.

        Heat lets faint sources go and blends come apart, so the result forgets how the greedy fit had resolved them.
        """
        for beta in _BETAS:
            self.sample(Effort(rounds=_WHILE_ANNEALING), 1, beta)

    def move_named(self, source: Floats, prior: Floats, sweeps: int) -> Floats:
        """Move a named binary, under its own `prior`, with the sources that can overlap it, and return it.

        Those in its sidebands take part in the first so many `sweeps`, and the nearest ones in further sweeps.
        """
        in_sidebands = around_named(self._prior, prior, modulation_width(source[0]))
        source = self._run(in_sidebands, _WITH_SIDEBANDS, sweeps, named=_Named(source, prior))[-1][-1, :COLUMNS]
        nearest = around_named(self._prior, prior, _NEAREST / self._grid.duration)
        return self._run(nearest, _WITH_THE_NEAREST, _MORE_OFTEN * sweeps, named=_Named(source, prior))[-1][
            -1, :COLUMNS
        ]

    def _run(
        self,
        prior: Floats,
        effort: Effort,
        records: int,
        beta: float = 1.0,
        named: _Named | None = None,
    ) -> list[Floats]:
        """Run the chain in the sub-band of this `prior`, and return its draws, in which a `named` source comes last."""
        inside = (self.sources[:, 0] >= prior[LOW]) & (self.sources[:, 0] < prior[HIGH])
        start = np.vstack([self.sources[inside], named.source]) if named else self.sources[inside]
        reach = PEAK_REACH / self._grid.duration
        peaks = between(self._peaks, prior[LOW] - reach, prior[HIGH] + reach) * [1, 1, 1, 1, math.sqrt(beta)]
        grid, data = self._narrowed(prior[LOW], prior[HIGH], np.r_[start[:, 1], peaks[:, 1]])
        sweep = Sweep(
            rounds=effort.rounds,
            births_or_deaths=1 + int(effort.births_per_peak * len(peaks)),
            splits_or_merges=1 + int(effort.splits_per_peak * len(peaks)),
            joint_moves=effort.joint_moves,
        )
        tempered = StripData(beta * data.residual, beta * data.weight)
        draws = run_chain(
            grid, tempered, prior, peaks, start, sweep, records, self._random, [named.prior] if named else []
        )
        end = draws[-1][:, :COLUMNS]
        if len(start) or len(end):
            change = self._grid.signal(end) - self._grid.signal(start)
            self._data = StripData(self._data.residual - self._data.weight * change, self._data.weight)
        self.sources = np.vstack([self.sources[~inside], end[:-1] if named else end])
        return draws

    def _narrowed(self, low: float, high: float, fdots: Floats) -> tuple[TileGrid, StripData]:
        """Return the coarsest grid, and its data, for sources between these frequencies that may have these `fdots`."""
        grid = self._grid
        points = self._points_for((high - low) / 2 + self._margin(high, *fdots))
        if points * (1 - 2 / OVERSAMPLING) > grid.strip.points * 2 / OVERSAMPLING:  # the tile's weights are too smooth
            return grid, self._data
        offset = round(((low + high) / 2 - grid.carrier) * grid.period)
        return grid.coarser(points), self._data.narrowed(offset, points)

    def _margin(self, frequency: float, *fdots: float) -> float:
        """Return how far, in Hz, a signal strays from its frequency, with an ordinary fdot or one of these."""
        fastest = max(map(abs, (*ordinary_fdots(frequency, self._grid.fdots), *fdots)))
        return modulation_width(frequency) + fastest * self._grid.duration / 2

    def _points_for(self, reach: float) -> int:
        """Return the number of times that signals within `reach` Hz of a sub-band's middle need."""
        return LANES * max(_FEWEST_BLOCKS, math.ceil(_POINTS_PER_BIN * reach * self._grid.duration / LANES))
