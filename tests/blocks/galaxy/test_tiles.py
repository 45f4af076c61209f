"""Cells and tiles, the greedy fit, and the way from draws to entries."""

import itertools

import numpy as np
import pytest
from blocks.galaxy.tile import DURATION, OBSERVATION, MadeUpTile

from hpcgaps._blocks.galaxy.entries import find_clusters
from hpcgaps._blocks.galaxy.greedy import Greedy
from hpcgaps._blocks.galaxy.sources import in_order
from hpcgaps._blocks.galaxy.state import DRAWS_PER_ITERATION, Search
from hpcgaps._blocks.galaxy.tiles import Cells, spread, windows_around


@pytest.mark.parametrize("tiling", [0, 1])
def test_tiles_cover_the_windows_once_and_those_of_a_turn_share_no_signal(tiling):
    windows = windows_around([(2e-4, 3e-4), (4e-3, 4.00001e-3), (4.001e-3, 4.1e-3), (0.02, 0.021)], DURATION, 0.028)
    assert len(windows) == 3
    turns = [Cells(windows, DURATION).tiles(tiling, turn) for turn in range(2)]
    tiles = sorted(turns[0] + turns[1], key=lambda tile: tile.low)
    breaks = [[one.high, other.low] for one, other in itertools.pairwise(tiles) if one.high != other.low]
    assert [tiles[0].low, *np.ravel(breaks), tiles[-1].high] == np.ravel(windows).tolist()
    for one, other in (pair for turn in turns for pair in itertools.pairwise(turn)):
        assert other.low - one.high > spread(one.high, DURATION) + spread(other.low, DURATION)


def test_the_greedy_fit_finds_a_faint_source_under_a_loud_one_and_undoes_a_wrong_first_choice():
    """One pass of reworks leaves a blend for about one seed in twelve, so ten seeds are tried."""
    made = MadeUpTile(3e-3, 96)
    truths = np.vstack([made.source(20, 15), made.source(50, 500), made.source(52.5, 14, -0.8, 2.0, 2.0)])
    none, limits = truths[:0], (made.tile.low, made.tile.high)

    def is_right(random):
        greedy = Greedy(made.grid, made.data(truths, none, random), none, limits, 7, random)
        greedy.grow(*limits)
        for frequency in greedy.sources[:, 0]:
            greedy.rework(frequency)
        if len(greedy.sources) != len(truths):
            return False
        errors = (made.grid.signals(in_order(greedy.sources)) - made.grid.signals(truths)) * np.sqrt(made.weight)
        return np.all(np.linalg.norm(errors, axis=(1, 2)) < 6)

    assert sum(is_right(np.random.default_rng(seed)) for seed in range(10)) >= 8


def test_an_entry_on_an_edge_is_listed_once_with_the_share_of_draws_that_hold_it():
    windows, random = [[3e-3, 3.01e-3]], np.random.default_rng(0)
    made = MadeUpTile(Cells(windows, DURATION).lows[2], 96)
    draws = []
    for iteration in range(10):
        rows = [
            np.r_[source[0], 20, record]
            for record in range(DRAWS_PER_ITERATION)
            for source, present in (
                (made.source(random.normal(0, 0.02), 20), True),
                (made.source(0.5, 20, -0.5, 1.0), iteration < 7),
                (made.source(30, 20), iteration < 5),
                (made.source(60, 20), iteration == 0 and record < 3),
            )
            if present
        ]
        draws.append(in_order(np.array(rows)))
    unused = dict.fromkeys(("spectrum", "floors", "observed_snr_ratios"), np.empty(0))
    search = Search(lines=np.empty((0, 6)), windows=windows, listed=windows[0], first=0, draws=draws, **unused)
    found = [cluster.share for clusters in find_clusters(search, OBSERVATION, None) for cluster in clusters]
    assert sorted(found) == [0.5, 0.7, 1.0]
