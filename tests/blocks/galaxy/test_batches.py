"""What the tiles of a wide search see, however they are dealt."""

import numpy as np
import pytest
from support import problem_of

from hpcgaps._blocks.galaxy.scheduler import TileScheduler
from hpcgaps._blocks.galaxy.tiles import Cells
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._residual.noise_fit import pilot

WINDOWS = [[4e-4, 6e-4], [1.0e-3, 1.1e-3]]
SOURCES = [
    {"frequency": frequency, "latitude": 0.4, "longitude": 2.0, "inclination": 1.0, "snr": snr}
    for frequency, snr in ((4.1e-4, 300), (5.5e-4, 200), (1.09e-3, 400))
]
KEYS = {
    "simulation": {"dt": 400, "duration": 1.2e7, "channels": ["A", "E"], "gaps": "none", "source": SOURCES},
    "search": {"frequency": [4e-4, 1.1e-3]},
    "noise": {"model": "instrument"},
}


class Counting(Team):
    def _map(self, function, tasks):
        self.messages = len(tasks)
        return super()._map(function, tasks)


def seen(task, number):
    return number, task.tile, task.key, task.data


def look(ranks):
    problem, team = problem_of(KEYS), Counting(plan(ranks, ranks, None))
    residual, cells = problem.new_residual(team), Cells(WINDOWS, problem.series.duration)
    noise, scheduler = pilot(residual, None, 0), TileScheduler(problem.observation, WINDOWS, residual, team)
    tiles = sorted(cells.tiles(0, 0) + cells.tiles(0, 1), key=lambda tile: tile.low)
    results = scheduler.on_tiles(seen, scheduler.empty(None), tiles, zip(range(len(tiles))), noise, (7,))
    assert [(number, tile) for number, tile, _, _ in results] == list(enumerate(tiles))
    return results, team.messages


@pytest.fixture(scope="module")
def alone():
    return look(1)


def test_any_number_of_ranks_gives_each_tile_the_same_strip_and_random_stream(alone):
    messages = [alone[1]]
    for ranks in (4, 30):
        results, count = look(ranks)
        messages.append(count)
        for (_, _, key, data), (_, _, expected_key, expected) in zip(results, alone[0], strict=True):
            assert key == expected_key
            np.testing.assert_array_equal(data.residual, expected.residual)
            np.testing.assert_array_equal(data.weight, expected.weight)
    assert 1 < messages[0] < messages[1] < messages[2] == len(alone[0])


def test_each_source_shows_in_its_own_tile_with_its_snr(alone):
    for source in SOURCES:
        (data,) = (data for _, tile, _, data in alone[0] if tile.low <= source["frequency"] < tile.high)
        assert np.sqrt(data.power) == pytest.approx(source["snr"], rel=0.03)
