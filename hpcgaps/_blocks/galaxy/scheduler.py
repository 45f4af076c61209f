"""This module is the coordinator's part in the search of the Galaxy: it lets the tiles take turns on the residual.

The searched windows of frequency are cut into cells, and two cells make a tile. Even and odd tiles take turns. In each
turn the gaps are imputed, each tile works on its strip of the whitened spectrum, and the changes of the signal that
come back are subtracted. The pairing of the cells, or `tiling`, alternates so that no source stays on an edge.
"""

import functools
import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from hpcgaps._blocks.galaxy.fdot_prior import GivenFdots, fdot_settings
from hpcgaps._blocks.galaxy.lines import no_lines
from hpcgaps._blocks.galaxy.named import MovingNamed
from hpcgaps._blocks.galaxy.peaks import PEAK_REACH
from hpcgaps._blocks.galaxy.population import draw_shares
from hpcgaps._blocks.galaxy.prior import DISTINCT_SNR, draw_rates, draw_slopes, tile_priors
from hpcgaps._blocks.galaxy.sources import COLUMNS, DRAW_NUMBER, SNR, TileGrid, between, in_order, strain_amplitudes
from hpcgaps._blocks.galaxy.state import SEARCH, Search
from hpcgaps._blocks.galaxy.tasks import (
    ChainOrder,
    Change,
    Result,
    Round,
    TileJob,
    Turn,
    advance_tile,
    find_peaks,
    fit_tile,
    replace_sources,
    residual_power,
    run_tiles,
)
from hpcgaps._blocks.galaxy.tiles import Cells, Tile, Windows, spread
from hpcgaps._data.series import Observation
from hpcgaps._parallel.residents import Prepickled
from hpcgaps._parallel.team import Team
from hpcgaps._random import stream
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.strips import Strip, group_strips, longer, whiten_residual
from hpcgaps._types import Complexes, Floats, Ints

_TURNS = 2  # of a tiling: the even tiles and then the odd ones, since adjacent tiles share signals
_CROWD = 2  # sources in a tile, from which one can hide another's peak
_ITERATIONS_FOR_PEAKS = 20  # the latest, each of which offers the sources of one draw as peaks
_DIRECTIONS = 32  # in which faint peaks are sought; at that SNR so many resolve the Galaxy below 5 mHz
_POOLED_CELLS = 16  # to either side, over which χ² is summed; they measure a loss of a tenth to under 1% of the SNR


class TileScheduler:
    """This runs the search's steps. `noise` holds the values of the noise models, and a `key` names a random stream."""

    def __init__(
        self, observation: Observation, windows: Windows, residual: Residual, team: Team, fdots: GivenFdots = None
    ) -> None:
        self._observation, self._windows, self._residual, self._team = Prepickled(observation), windows, residual, team
        self._padded_grid, self._duration = observation.padded_grid, observation.duration
        self._fdots, self._cells = fdots, Cells(windows, observation.duration, fdots)
        self._strip = functools.cache(self._strip_of)

    def empty(self, listed: list[float] | None) -> Search:
        """Return a search without sources, which will list those in the range `listed` (Hz)."""
        tiles = [tile for tiling in range(2) for turn in range(_TURNS) for tile in self._cells.tiles(tiling, turn)]
        bins = [self._strip(tile, True).bins for tile in tiles]
        first = max(1, min(run.start for run in bins))
        last = min(longer(self._padded_grid).bins - 1, max(run.stop for run in bins))
        spectrum = np.zeros((len(self._residual.names), last - first), complex)
        floors, ratios = np.zeros(len(self._cells)), np.ones(len(self._cells))
        return Search(
            windows=self._windows,
            listed=listed,
            fdots=self._fdots,
            lines=no_lines(len(spectrum)),
            first=first,
            spectrum=spectrum,
            floors=floors,
            observed_snr_ratios=ratios,
        )

    def fit(self, search: Search, settings: Round, noise: Floats, key: tuple[int, ...]) -> Search:
        """Run one round of the greedy fit, with the gaps at their conditional mean.

        The second fit leaves out the tiles that the first has found empty.
        """
        peaks, floors = list[Floats]([np.empty((0, 5))]), search.floors.copy()
        if settings.collects_peaks:
            settings = replace(settings, directions=_directions(search, key))
        for turn in range(_TURNS):
            tiles = self._cells.tiles(search.greedy_rounds, turn)
            if search.later_rounds and not settings.collects_peaks:
                found = in_order(np.vstack([search.sources, search.other_sources]))
                tiles = [tile for tile in tiles if len(between(found, *self._limits(tile)))]
            if not tiles:
                continue
            self._residual.impute(noise, None)
            lines, others = _by_tile(search.lines, tiles), _by_tile(search.other_sources, tiles)
            arguments = zip(map(settings.within, tiles), map(self._limits, tiles), lines, others, strict=True)
            fits = self.on_tiles(fit_tile, search, tiles, arguments, noise, key, padded=True)
            search = self.changed(search, tiles, [fit.change for fit in fits])
            all_lines = np.vstack([_outside(search.lines, tiles), *(fit.lines for fit in fits)])
            all_others = np.vstack([_outside(search.other_sources, tiles), *(fit.other_sources for fit in fits)])
            search = replace(search, lines=in_order(all_lines), other_sources=in_order(all_others))
            for tile, fit in zip(tiles, fits, strict=True):
                peaks.append(fit.peaks)
                floors[list(tile.cells)] = fit.floor
        return replace(search, peaks=in_order(np.vstack(peaks)), floors=floors)

    def swapped(self, search: Search, noise: Floats) -> Search:
        """Set the search's sources aside as its `other_sources`, and subtract those from the data in their place."""
        tiles = sorted(self._cells.tiles(0, 0) + self._cells.tiles(0, 1), key=lambda tile: tile.low)
        changes = self.on_tiles(replace_sources, search, tiles, zip(_by_tile(search.other_sources, tiles)), noise, ())
        return replace(self.changed(search, tiles, changes), other_sources=search.sources)

    def loudest(self, search: Search, noise: Floats) -> float:
        """Return an SNR that no source in the residual exceeds: the root of the largest χ² of a tile."""
        return float(self._residual_powers(search, noise, None).max()) ** 0.5

    def with_observed_snr_ratios(self, search: Search, noise: Floats, key: tuple[int, ...]) -> Search:
        """Measure the share of the SNR that is left by the short gaps, which a tile counts as observed.

        With its gaps at their conditional mean, a residual has the χ² of the observed samples. With them drawn, it has
        that of complete data. The ratio of SNRs is the root of the ratio of these two.
        """
        observed, completed = (
            np.convolve(self._residual_powers(search, noise, imputation_key), np.ones(2 * _POOLED_CELLS + 1))
            for imputation_key in (None, key)
        )
        ratios = np.sqrt(np.minimum(observed / completed, 1))
        return replace(search, observed_snr_ratios=ratios[_POOLED_CELLS:-_POOLED_CELLS])

    def _residual_powers(self, search: Search, noise: Floats, key: tuple[int, ...] | None) -> Floats:
        """Return the χ² of each cell's tile, with the gaps drawn; or, without a `key`, at their conditional mean."""
        self._residual.impute(noise, key)
        powers = np.zeros(len(self._cells))
        for tiles in (self._cells.tiles(0, turn) for turn in range(_TURNS)):
            found = self.on_tiles(residual_power, search, tiles, [()] * len(tiles), noise, ())
            for tile, power in zip(tiles, found, strict=True):
                powers[list(tile.cells)] = power
        return powers

    def advance(
        self,
        search: Search,
        iteration: int,
        noise: Floats,
        key: tuple[int, ...],
        windows: Windows,
        draws: int,
        named: MovingNamed,
    ) -> tuple[Search, Floats]:
        """Take one iteration of the reversible-jump chain, of so many `draws`, in the given `windows` only.

        Return the new state, and a row for each source there in each of the iteration's draws, as `Advanced` has it.
        The `named` binaries move with their neighbours.
        """
        random, rows = stream(*key), list[Floats]([np.empty((0, DRAW_NUMBER + 1))])
        fdots, sources = np.array(fdot_settings(self._duration, self._fdots)), search.sources
        shares = draw_shares(search.sky_shares, fdots, sources[:, :4], strain_amplitudes(sources), random)
        search = replace(search, sky_shares=shares)
        reach = PEAK_REACH / self._duration
        for turn in range(_TURNS):
            tiles = [tile for tile in self._cells.tiles(iteration, turn) if self._window_of(tile) in windows]
            if not tiles:
                continue
            self._residual.impute_if_changed(noise, (*key, turn))
            population = self._draw_population(search, random)
            priors = tile_priors(tiles, search.floors, *population, search.sky_shares, self._duration)
            moving, orders = [named.in_tile(prior) for prior in priors], []
            for prior, peaks, (indices, named_priors) in zip(
                priors, _by_tile(search.peaks, tiles, reach), moving, strict=True
            ):
                order = ChainOrder(
                    prior=prior,
                    peaks=peaks,
                    draws=draws,
                    is_listed=bool(search.listed),
                    anneals=search.has_just_begun_anew,
                    named=named.sources[indices],
                    named_priors=named_priors,
                    named_sweeps=named.sweeps,
                )
                orders.append(order)
            results = self.on_tiles(advance_tile, search, tiles, zip(orders), noise, (*key, _TURNS))
            search = self.changed(search, tiles, [result.change for result in results])
            rows += [result.rows for result in results]
            named.hand_back(
                np.concatenate([indices for indices, _ in moving]), np.vstack([result.named for result in results])
            )
        drawn = in_order(np.vstack(rows))
        drawn[:, SNR] *= search.observed_snr_ratios[self._cells.of(drawn[:, 0])]
        return search, drawn

    def with_more_peaks(self, search: Search, tiling: int, noise: Floats, key: tuple[int, ...]) -> Search:
        """Look again in crowded tiles for the peaks at which births are proposed, since more show as the PSD falls.

        The distinct sources of any recorded draws become peaks too. This changes the proposals, so it may be done only
        before draws that are dropped.
        """
        tiles = sorted(self._cells.tiles(tiling, 0) + self._cells.tiles(tiling, 1), key=lambda tile: tile.low)
        tiles = [tile for tile in tiles if len(between(search.sources, tile.low, tile.high)) >= _CROWD]
        if not tiles:
            return search
        self._residual.impute(noise, None)
        rows = np.vstack([np.empty((0, DRAW_NUMBER + 1)), *search.draws[-_ITERATIONS_FOR_PEAKS:]])
        drawn = in_order(rows[(rows[:, DRAW_NUMBER] == 0) & (rows[:, SNR] > DISTINCT_SNR), :COLUMNS])
        arguments = zip(
            _by_tile(search.peaks, tiles), _by_tile(drawn, tiles), itertools.repeat(_directions(search, key))
        )
        peaks = self.on_tiles(find_peaks, search, tiles, arguments, noise, key)
        return replace(search, peaks=in_order(np.vstack([_outside(search.peaks, tiles), *peaks])))

    def without(self, search: Search, indices: list[int]) -> Search:
        """Remove these sources from the fit and add their signals back to the residual."""
        spectrum = self._spectrum_with(search, search.sources[indices], -1)
        return self._subtracted(search, np.delete(search.sources, indices, axis=0), spectrum)

    def with_sources(self, search: Search, sources: Floats) -> Search:
        """Add the `sources` that lie in the windows to the fit, and subtract their signals from the residual."""
        sources = sources[np.searchsorted(np.ravel(self._windows), sources[:, 0]) % 2 == 1]
        spectrum = self._spectrum_with(search, sources, 1)
        return self._subtracted(search, in_order(np.vstack([search.sources, sources])), spectrum)

    def _spectrum_with(self, search: Search, sources: Floats, sign: int) -> Complexes:
        """Return the search's spectrum plus `sign` times the signals of the `sources`."""
        spectrum = search.spectrum.copy()
        for source in sources:
            strip = Tile((0, 0), source[0], source[0], source[0], self._fdots).strip(self._padded_grid)
            grid = TileGrid(self._observation.value, strip)
            _add_strip(spectrum, search.first, strip, sign * grid.spectrum(grid.signal(source[None])))
        return spectrum

    def _subtracted(self, search: Search, sources: Floats, spectrum: Complexes) -> Search:
        """Return the search with new `sources`, and subtract their `spectrum` from the data in place of the old one."""
        search = replace(search, sources=sources, spectrum=spectrum)
        self._residual.replace_signal(SEARCH, search.signal())
        return search

    def on_tiles(
        self,
        work: Callable[..., Result],
        search: Search,
        tiles: list[Tile],
        arguments: Iterable[tuple[Any, ...]],
        noise: Floats,
        key: tuple[int, ...],
        padded: bool = False,
    ) -> list[Result]:
        """Return `work(task, *arguments)` for each tile and its `arguments`, run on the pool with the last imputation.

        With `padded`, each tile's strip is wide enough to hold sources just outside the tile too.
        """
        if not tiles:
            return []
        strips = [self._strip(tile, padded) for tile in tiles]
        groups = group_strips(strips)
        spectra = self._residual.channels.call(whiten_residual, list(noise), [groups] * len(noise))
        jobs = [TileJob(*job) for job in zip(tiles, strips, _by_tile(search.sources, tiles), arguments, strict=True)]
        return run_tiles(work, Turn(observation=self._observation, spectra=spectra, key=key), jobs, groups, self._team)

    def changed(self, search: Search, tiles: list[Tile], changes: list[Change]) -> Search:
        """Return the search with the tiles' new sources, and subtract those from the data in place of the old ones."""
        spectrum = search.spectrum.copy()
        for change in changes:
            _add_strip(spectrum, search.first, change.strip, change.spectrum)
        sources = in_order(np.vstack([_outside(search.sources, tiles), *(change.sources for change in changes)]))
        return self._subtracted(search, sources, spectrum)

    def _draw_population(self, search: Search, random: np.random.Generator) -> tuple[Floats, Ints]:
        """Take a Gibbs step of the prior: return each cell's sources per Hz, and the index of its amplitudes' slope."""
        cells = self._cells
        widths = np.bincount(cells.regions, cells.highs - cells.lows).astype(float)
        homes = cells.of(search.sources[:, 0])
        excesses = np.log(strain_amplitudes(search.sources) / search.floors[homes])
        counts = np.bincount(cells.regions[homes], minlength=len(widths)).astype(float)
        sums = np.bincount(cells.regions[homes], excesses, len(widths)).astype(float)
        rates, slopes = draw_rates(counts, widths, self._duration, random), draw_slopes(counts, sums, random)
        return rates[cells.regions], slopes[cells.regions]

    def _window_of(self, tile: Tile) -> list[float]:
        return next(window for window in self._windows if (tile.low + tile.high) / 2 < window[1])

    def _limits(self, tile: Tile) -> tuple[float, float]:
        """Return the frequencies, in Hz, between which a source's signal can reach the tile, within its window."""
        (low, high), padding = self._window_of(tile), spread(tile.high, self._duration, self._fdots)
        return max(low, tile.low - padding), min(high, tile.high + padding)

    def _strip_of(self, tile: Tile, padded: bool) -> Strip:
        return tile.strip(self._padded_grid, spread(tile.high, self._duration, self._fdots) if padded else 0.0)


def _directions(search: Search, key: tuple[int, ...]) -> Floats:
    """Return the latitudes and longitudes (direction, 2) of some of the sources, which stand for the sky's prior."""
    return stream(*key).permutation(search.sources[:, 2:4])[:_DIRECTIONS]


def _slices(rows: Floats, tiles: list[Tile], reach: float = 0.0) -> list[slice]:
    """Return the slice of the `rows`, which rise in frequency, that lies in each tile or within `reach` Hz of it."""
    ends = rows[:, 0].searchsorted(np.reshape([(tile.low - reach, tile.high + reach) for tile in tiles], (-1, 2)))
    return [slice(*pair) for pair in ends.tolist()]


def _by_tile(rows: Floats, tiles: list[Tile], reach: float = 0.0) -> list[Floats]:
    return [rows[place] for place in _slices(rows, tiles, reach)]


def _outside(rows: Floats, tiles: list[Tile]) -> Floats:
    kept = np.ones(len(rows), bool)
    for place in _slices(rows, tiles):
        kept[place] = False
    return rows[kept]


def _add_strip(spectrum: Complexes, first: int, strip: Strip, values: Complexes) -> None:
    """Add a strip's `values` (channel, bin) in place to a `spectrum` that begins at bin `first`, where they overlap."""
    start = strip.bins.start - first
    target = spectrum[:, max(start, 0) : start + strip.points]
    target += values[:, max(-start, 0) :][:, : target.shape[1]]
