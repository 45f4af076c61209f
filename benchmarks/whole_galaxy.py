"""Records of one iteration of a search of the whole Galaxy, for several numbers of ranks. See recorder.py.

The chain starts from the true binaries that a search would find. Each tile's chain is run and timed once. For the other
numbers of ranks its result and its time are remembered, and all else is done again.
"""

import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from model import Record
from recorder import Recorder, clock, skip

from hpcgaps._blocks.galaxy import scheduler
from hpcgaps._blocks.galaxy.block import GalaxyState
from hpcgaps._blocks.galaxy.entries import find_clusters
from hpcgaps._blocks.galaxy.limits import highest_searchable
from hpcgaps._blocks.galaxy.prior import FLOOR_SNR
from hpcgaps._blocks.galaxy.sources import between, from_epoch, in_order, strengths
from hpcgaps._blocks.galaxy.state import DRAWS_PER_ITERATION, SEARCH
from hpcgaps._blocks.galaxy.tasks import Change, TileTask, advance_tile, floor_of
from hpcgaps._blocks.galaxy.tiles import Cells, windows_around
from hpcgaps._config.load import load_config
from hpcgaps._fit.state import FitState
from hpcgaps._fit.sweep import Sweep
from hpcgaps._inference.trace import Trace
from hpcgaps._instrument.source import EXTRINSIC, INTRINSIC
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.team import Team
from hpcgaps._problem.problem import Problem, define
from hpcgaps._residual.changes import most_probable_noise
from hpcgaps._residual.noise_fit import NoiseFit, pilot
from hpcgaps._types import Floats

_FOUND_SNR, _PEAK_SNR, _SURE_SNR = 7.0, 5.0, 20.0
_PASSES = 5  # each lowers the PSD, so that more sources stand out


@dataclass(frozen=True)
class WholeGalaxy:
    sources: int
    iteration: dict[int, Record]
    """By the number of ranks."""
    gathering: float
    """The coordinator's seconds in handing out the draws for the catalogue."""


def record_galaxy(config: Path, overrides: list[str], binaries: Path, sizes: list[int]) -> WholeGalaxy:
    problem = define(load_config(config, overrides))
    start, tiles, records = _at_the_truth(problem, np.load(binaries)), _RememberedTiles(), {}
    for size in sizes:
        team = Recorder(plan(size, size, None))
        sweep = Sweep(problem, problem.new_residual(team), team, copy.deepcopy(start))
        sweep.state.plan = replace(sweep.state.plan, recording=0)
        team.restart()
        with mock.patch.object(scheduler, "advance_tile", tiles.advance):
            sweep.iterate()
        records[size] = Record.of(team)
    search = sweep.state.blocks[SEARCH].search
    search = replace(search, draws=search.draws * (problem.targets(None).draws // DRAWS_PER_ITERATION))
    begun = clock()
    list(find_clusters(search, problem.observation, _Idle(plan(1, 1, None))))
    return WholeGalaxy(len(search.sources), records, clock() - begun)


class _RememberedTiles:
    def __init__(self) -> None:
        self._done: dict[tuple[int, ...], tuple[Any, float]] = {}

    def advance(self, task: TileTask, *arguments: Any) -> Any:
        if task.key in self._done:
            result, seconds = self._done[task.key]
            skip(seconds)
            return result
        start, result = clock(), advance_tile(task, *arguments)
        self._done[task.key] = result, clock() - start
        return result


class _Idle(Team):
    def _map(self, function: Any, tasks: list[Any]) -> list[Any]:
        return [[] for _ in tasks]


def _at_the_truth(problem: Problem, binaries: np.ndarray) -> FitState:
    """As if at the end of the greedy stage."""
    team, observation = Team(plan(1, 1, None)), problem.observation
    data = problem.new_residual(team)
    noise = pilot(data, None, problem.config.seed)
    windows = windows_around([tuple(problem.searched)], observation.duration, highest_searchable(problem.series))
    stage, cells = scheduler.TileScheduler(observation, windows, data, team), Cells(windows, observation.duration)
    truths = in_order(from_epoch(np.column_stack([binaries[name] for name in INTRINSIC + EXTRINSIC]), observation.lead))
    search, tiles = (
        stage.empty(problem.searched),
        sorted(cells.tiles(0, 0) + cells.tiles(0, 1), key=lambda own: own.low),
    )
    each = [(between(truths, tile.low, tile.high),) for tile in tiles]
    for number in range(_PASSES):
        changes, peaks, floors = zip(*stage.on_tiles(_place, search, tiles, each, noise, ()), strict=True)
        search = stage.changed(search, tiles, list(changes))
        data.impute(noise, (number,))
        noise = most_probable_noise(data)
    by_cell = np.repeat(floors, [len(set(tile.cells)) for tile in tiles])
    search = replace(search, greedy=False, greedy_counts=[len(search.sources)], floors=by_cell, peaks=np.vstack(peaks))
    return FitState(
        noise=NoiseFit(values=noise, lines=[[] for _ in noise]),
        noise_draws=Trace.empty(len(noise), 0, noise.shape[1]),
        orders=data.orders,
        ensembles=2,
        observation=observation,
        blocks={SEARCH: GalaxyState(search, observation.lead)},
    )


def _place(task: TileTask, truths: Floats) -> tuple[Change, Floats, float]:
    """Stand in for `fit_tile`: return the change, the peaks and the floor."""
    floor = floor_of(task.grid, task.data)
    snrs = FLOOR_SNR * strengths(truths) / floor
    peaks = np.column_stack([truths[:, :4], snrs])[(snrs > _PEAK_SNR) & (snrs < _SURE_SNR)]
    return Change.of(task.grid, task.sources, truths[snrs > _FOUND_SNR]), peaks, floor
