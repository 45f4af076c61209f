"""The coordinator's part in a search: impute, give each tile of a turn its strip, and subtract what comes back."""

from dataclasses import replace

import numpy as np

from hpcgaps._data.observation import Observation
from hpcgaps._gaps.completed import CompletedData
from hpcgaps._gaps.signal import Signal
from hpcgaps._gaps.strips import Strip, StripData, longer, see_strips
from hpcgaps._parallel.sealed import Sealed
from hpcgaps._parallel.team import Team
from hpcgaps._random import stream
from hpcgaps._search.blind.grid import Grid
from hpcgaps._search.blind.prior import draw_rates, draw_slopes, tile_prior
from hpcgaps._search.blind.sources import RECORD, between, in_order, strain_amplitudes
from hpcgaps._search.blind.state import RECORDS, Search
from hpcgaps._search.blind.tasks import Change, Round, TileTask, advance_tile, find_peaks, fit_tile
from hpcgaps._search.blind.tiles import Cells, Tile
from hpcgaps._search.blind.windows import Windows, spread
from hpcgaps._types import Complexes, Floats, Ints

_TURNS = 2
_ROUNDS, _ROUNDS_FOR_NEIGHBOURS = 8, 2  # of moves, between two draws
_PEAK_REACH = 2  # bins beyond a tile
_CROWD = 2  # sources in a tile


class Turns:
    """A `key` names a random stream. `signals` are those of the bands, and `noise` the noise models' values."""

    def __init__(self, observation: Observation, windows: Windows, data: CompletedData, team: Team) -> None:
        self._observation, self._windows, self._data, self._team = Sealed(observation), windows, data, team
        self._circle, self._duration = observation.circle, observation.duration
        self._cells = Cells(windows, observation.duration)

    def empty(self, listed: list[float] | None) -> Search:
        tiles = [tile for tiling in range(2) for turn in range(_TURNS) for tile in self._cells.tiles(tiling, turn)]
        bins = [self._padded_strip(tile).bins for tile in tiles]
        first, last = (
            max(1, min(own.start for own in bins)),
            min(longer(self._circle).bins - 1, max(own.stop for own in bins)),
        )
        spectrum = np.zeros((len(self._data.names), last - first), complex)
        return Search(
            windows=self._windows, listed=listed, first=first, spectrum=spectrum, floors=np.zeros(len(self._cells))
        )

    def fit(self, search: Search, settings: Round, noise: Floats, key: tuple[int, ...]) -> Search:
        """A round of the greedy stage. Short gaps get their conditional mean."""
        peaks, floors = list[Floats]([np.empty((0, 5))]), search.floors.copy()
        for turn in range(_TURNS):
            tiles = self._cells.tiles(len(search.greedy_counts), turn)
            self._data.impute([], noise, None)
            tasks = self._tasks(search, tiles, [self._padded_strip(tile) for tile in tiles], noise, key)
            each = [(task, settings.within(task.tile), self._limits(task.tile)) for task in tasks]
            results = self._team.map(fit_tile, each)
            search = self._changed(search, tasks, [change for change, _, _ in results])
            for tile, (_, own, floor) in zip(tiles, results, strict=True):
                peaks.append(own)
                floors[list(tile.cells)] = floor
        return replace(search, peaks=in_order(np.vstack(peaks)), floors=floors)

    def loudest(self, search: Search, noise: Floats) -> float:
        """An SNR that no source in the residual exceeds."""
        self._data.impute([], noise, None)
        powers = [0.0]
        for tiles in (self._cells.tiles(0, turn) for turn in range(_TURNS)):
            tasks = self._tasks(search, tiles, [tile.strip(self._circle) for tile in tiles], noise, ())
            powers += [task.data.power for task in tasks]
        return max(powers) ** 0.5

    def advance(
        self, search: Search, tiling: int, signals: list[Signal], noise: Floats, key: tuple[int, ...], windows: Windows
    ) -> tuple[Search, Floats]:
        """An iteration of the chain, in some of the `windows`. Also the sources there of all its draws."""
        population, rows = self._population(search, stream(*key)), [np.empty((0, RECORD + 1))]
        rounds, reach = _ROUNDS if search.listed else _ROUNDS_FOR_NEIGHBOURS, _PEAK_REACH / self._duration
        for turn in range(_TURNS):
            tiles = [tile for tile in self._cells.tiles(tiling, turn) if self._window_of(tile) in windows]
            self._data.impute(signals, noise, (*key, turn))
            tasks = self._tasks(search, tiles, [tile.strip(self._circle) for tile in tiles], noise, (*key, _TURNS))
            priors = [tile_prior(tile, search.floors, *population) for tile in tiles]
            peaks = [between(search.peaks, tile.low - reach, tile.high + reach) for tile in tiles]
            results = self._team.map(advance_tile, zip(tasks, priors, peaks, [rounds] * len(tiles), strict=True))
            search = self._changed(search, tasks, [change for change, _ in results])
            for _, draws in results:
                rows.append(np.column_stack([np.vstack(draws), np.repeat(range(RECORDS), list(map(len, draws)))]))
        return search, in_order(np.vstack(rows))

    def with_more_peaks(
        self, search: Search, tiling: int, signals: list[Signal], noise: Floats, key: tuple[int, ...]
    ) -> Search:
        """In a crowd, more come to light as the noise falls. This changes the proposals, so it is for the burn-in."""
        tiles = sorted(self._cells.tiles(tiling, 0) + self._cells.tiles(tiling, 1), key=lambda tile: tile.low)
        tiles = [tile for tile in tiles if len(between(search.sources, tile.low, tile.high)) >= _CROWD]
        if not tiles:
            return search
        self._data.impute(signals, noise, None)
        tasks = self._tasks(search, tiles, [tile.strip(self._circle) for tile in tiles], noise, key)
        peaks = self._team.map(
            find_peaks, [(task, between(search.peaks, task.tile.low, task.tile.high)) for task in tasks]
        )
        return replace(search, peaks=in_order(np.vstack([_outside(search.peaks, tiles), *peaks])))

    def without(self, search: Search, indices: list[int]) -> Search:
        """The same less some of its sources, whose signals return to the data."""
        spectrum = search.spectrum.copy()
        for source in search.sources[indices]:
            strip = Tile((0, 0), source[0], source[0], source[0]).strip(self._circle)
            grid = Grid(self._observation.value, strip)
            _add(spectrum, search.first, strip, -grid.spectrum(grid.signal(source[None])))
        search = replace(search, sources=np.delete(search.sources, indices, axis=0), spectrum=spectrum)
        search.apply(self._data)
        return search

    def _population(self, search: Search, random: np.random.Generator) -> tuple[Floats, Ints]:
        """A draw of each cell's rate and slope."""
        cells = self._cells
        widths = np.bincount(cells.regions, cells.highs - cells.lows).astype(float)
        homes = cells.of(search.sources[:, 0])
        excesses = np.log(strain_amplitudes(search.sources) / search.floors[homes])
        counts, sums = (np.bincount(cells.regions[homes], own, len(widths)).astype(float) for own in (None, excesses))
        rates, slopes = draw_rates(counts, widths, self._duration, random), draw_slopes(counts, sums, random)
        return rates[cells.regions], slopes[cells.regions]

    def _window_of(self, tile: Tile) -> list[float]:
        return next(window for window in self._windows if (tile.low + tile.high) / 2 < window[1])

    def _limits(self, tile: Tile) -> tuple[float, float]:
        (low, high), padding = self._window_of(tile), spread(tile.high, self._duration)
        return max(low, tile.low - padding), min(high, tile.high + padding)

    def _padded_strip(self, tile: Tile) -> Strip:
        return tile.strip(self._circle, spread(tile.high, self._duration))

    def _tasks(
        self, search: Search, tiles: list[Tile], strips: list[Strip], noise: Floats, key: tuple[int, ...]
    ) -> list[TileTask]:
        by_strip = zip(*self._data.channels.call(see_strips, list(noise), [strips] * len(noise)), strict=True)
        return [
            TileTask(
                observation=self._observation,
                tile=tile,
                strip=strip,
                data=StripData(np.array([own.residual for own in seen]), np.array([own.weight for own in seen])),
                sources=between(search.sources, tile.low, tile.high),
                key=(*key, tile.cells[0]),
            )
            for tile, strip, seen in zip(tiles, strips, by_strip, strict=True)
        ]

    def _changed(self, search: Search, tasks: list[TileTask], changes: list[Change]) -> Search:
        spectrum, untouched = search.spectrum.copy(), _outside(search.sources, [task.tile for task in tasks])
        for task, change in zip(tasks, changes, strict=True):
            _add(spectrum, search.first, task.strip, change.spectrum)
        sources = in_order(np.vstack([untouched, *(change.sources for change in changes)]))
        search = replace(search, sources=sources, spectrum=spectrum)
        search.apply(self._data)
        return search


def _outside(rows: Floats, tiles: list[Tile]) -> Floats:
    frequencies, kept = rows[:, 0].copy(), np.ones(len(rows), bool)
    for tile in tiles:
        kept[slice(*frequencies.searchsorted([tile.low, tile.high]))] = False
    return rows[kept]


def _add(spectrum: Complexes, first: int, strip: Strip, values: Complexes) -> None:
    start = strip.bins.start - first
    target = spectrum[:, max(start, 0) : start + strip.points]
    target += values[:, max(-start, 0) :][:, : target.shape[1]]
