"""Everything that a configuration fixes before sampling starts: the data, the noise models and the blocks.

This is the one place that decides which blocks a run has.
"""

import functools
import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcgaps._blocks.bands.band import Band, BandSet
from hpcgaps._blocks.binaries.band import BinaryBand
from hpcgaps._blocks.binaries.block import NamedBinaries
from hpcgaps._blocks.binaries.builder import BandBuilder, frequency_range
from hpcgaps._blocks.binaries.listing import highest_frequency, list_bands, places_of
from hpcgaps._blocks.galaxy.block import Galaxy
from hpcgaps._blocks.galaxy.limits import check_search, highest_searchable, searched_range
from hpcgaps._blocks.user.band import UserBand, asks_for_response
from hpcgaps._blocks.user.block import UserModel, probed_region, user_band
from hpcgaps._config.band import BandSettings
from hpcgaps._config.data import Data
from hpcgaps._config.schema import Config
from hpcgaps._data.catalogue import read_catalogue
from hpcgaps._data.files.table import Table
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._data.read import read_series
from hpcgaps._data.series import Observation, Series, Transient
from hpcgaps._errors import InputError
from hpcgaps._fit.block import Block
from hpcgaps._fit.sweep import Setup
from hpcgaps._gaps.coupling import Coupling
from hpcgaps._inference.ladder import fewest_walkers
from hpcgaps._instrument.constants import DAY
from hpcgaps._instrument.noise import T_USEFUL_ABOVE, mean_leak
from hpcgaps._instrument.orbits import BUILT_IN, Orbits, load_orbits, orbits_name
from hpcgaps._intervals import find_runs
from hpcgaps._parallel.team import Team
from hpcgaps._problem import data_checks, memory
from hpcgaps._problem.noise import noise_models
from hpcgaps._problem.transients import list_transients, masked_series, with_masks
from hpcgaps._residual.residual import NoiseOptions, Residual
from hpcgaps._residual.treatments import choose_treatment
from hpcgaps._simulation.simulate import simulate

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Choices:
    """What a run settled from its data when it began. A resumed job keeps these, and settles anew any that are None."""

    orbits: str | None = None
    """The name of its built-in orbits, which counts only if neither the file nor the configuration states any."""
    transients: list[dict[str, Any]] | None = None
    """The masked transients, each with the fields of a `Transient`."""
    located_drifts: dict[str, list[float]] | None = None
    """By band, the fdot (Hz/s) of each source that a scan of the physical range has found."""
    mergers: list[list[float]] = field(default_factory=list)
    """The mergers that were found along with the `transients`: the parameters, the SNR and a rival glitch's 2F."""


@dataclass(frozen=True, kw_only=True)
class Problem(Setup):
    """The sweep's setup, and what a job needs to describe it."""

    orbits: Orbits
    noise: NoiseOptions
    band_settings: list[BandSettings]
    """The settings of each band, with overlapping ones merged."""
    bands: list[Band]
    """The named binaries' bands, and then those of users' models."""
    added_blocks: Sequence[Block[Any]]
    """The blocks that the caller has added to those of the configuration."""
    searched: list[float] | None
    """The range of [search], in Hz."""
    choices: Choices
    unmasked: Series | None
    """The series with its transients, if the residual is to be written."""

    @property
    def padded_grid(self) -> PaddedGrid:
        return self.observation.padded_grid

    def new_residual(self, team: Team) -> Residual:
        """Send the channels to the gap ranks, and return the residual, from which nothing is subtracted yet."""
        return Residual(self.series, self.padded_grid, self.noise, self.regions(None), team)

    def in_words(self) -> list[str]:
        """Return lines for the log that say what was understood of the data, of each channel and of each block."""
        series = self.series
        orbits = "unstated" if "orbits" in series.unstated else orbits_name(series.orbits)
        lines = [
            f"Data: {series.name}, TDI {series.tdi:g}, {orbits} orbits; {series.size:,} samples "
            f"every {series.dt:g} s from t = {series.t0:.10g} s, {series.duration / DAY:.2f} days."
        ]
        for name, missing in zip(series.channels, series.missing, strict=True):
            lengths = np.diff(find_runs(missing)).ravel() * series.dt
            longest = f", the longest {lengths.max():,.0f} s" if len(lengths) else ""
            count = "1 gap" if len(lengths) == 1 else f"{len(lengths)} gaps"
            lines.append(f"Channel {name}: {count}{longest}; {lengths.sum() / series.duration:.2%} missing.")
        return lines + [line for block in self.blocks for line in block.in_words()]


def load_series(config: Config, arrays: Table | None = None, highest: float | None = None) -> Series:
    """Read or simulate the data. A file may be decimated, as long as it keeps the `highest` frequency (Hz)."""
    origin = config.origin
    series = read_series(origin, arrays, highest) if isinstance(origin, Data) else simulate(origin, config.seed)
    for note in series.notes:
        plain = note.removeprefix("Warning: ")
        _log.log(logging.INFO if plain == note else logging.WARNING, "%s", plain)
    return series


def define(
    config: Config,
    need_bands: bool = True,
    arrays: Table | None = None,
    filling: bool = False,
    stored: Choices | None = None,
    added_blocks: Sequence[Block[Any]] = (),
    team: Team | None = None,
) -> Problem:
    """Read and check the data, and build the noise models and the blocks. `arrays` stand in for the data file.

    For `filling`, a file is decimated only if it is too long to hold. A resumed run keeps its `stored` choices.
    Mergers are searched for only if there is a `team` to do so.
    """
    if need_bands and not (config.band or config.catalogue or config.search or config.mergers or added_blocks):
        raise InputError(
            "there is nothing to look for: add a [[band]] or [search] with frequency = [low, high] in Hz, or [mergers]."
        )
    check_search(config)
    treatment = choose_treatment(config.sampler)
    if (added_blocks or any(band.model for band in config.band)) and not treatment.keeps_imputing:
        raise InputError('a band with its own `model` needs method = "augment"; the others assume narrow bands.')
    if config.mergers and not treatment.keeps_imputing:
        raise InputError('[mergers] needs method = "augment"; the others assume narrow bands.')
    catalogue = config.catalogue
    rows = read_catalogue(catalogue.file, catalogue.known, catalogue.columns) if catalogue else []
    series = load_series(config, arrays, None if filling or added_blocks else highest_frequency(config, rows))
    config, series = _checked(config, series, stored, fits_nothing=not (filling or config.band or added_blocks))
    stored = stored or Choices()

    band_settings = list_bands(config, rows, series)
    of_binaries = [settings for settings in band_settings if not settings.model]
    searched = searched_range(config, series)
    centres = [frequency_range(settings, series)[0] for settings in of_binaries] + (searched or [])
    grid = PaddedGrid.around(series.size, series.dt, min(centres, default=np.inf))
    orbits = load_orbits(series.orbits, series.t0, series.t0 + series.duration)
    observation = Observation.of(series, grid, orbits)
    stated = [user_band(settings, series, observation) for settings in band_settings if settings.model]
    user_bands = [replace(band, region=probed_region(band)) for band in stated]

    leak = mean_leak(orbits, series.t0, series.duration, series.tdi)
    lowest_of_use = {name: T_USEFUL_ABOVE if name == "T" and leak else 0.0 for name in series.channels}

    def noise_options(masked: Series) -> NoiseOptions:
        # A taper cannot be weighted in time.
        may_change = config.noise.model == "spline" and not (config.noise.stationary or treatment.tapered)
        return NoiseOptions(
            models=noise_models(config.noise, masked, grid, centres, leak),
            lowest_of_use=lowest_of_use,
            notches=not series.noiseless,
            changes=may_change and not series.noiseless,
            known_shape=config.noise.model != "plain-spline",
        )

    regions = [band.region for band in stated] + [region for block in added_blocks for region in block.regions(None)]
    pairs = zip(user_bands, stated, strict=True)
    possible = {band.name: band.region.time for band, given in pairs if band.region.time and not given.region.time}
    transients_in = functools.partial(list_transients, config, filling=filling, regions=regions, prior_times=possible)
    is_new, found, mergers = stored.transients is None, stored.mergers, list[Block[Any]]()
    transients = transients_in(series) if is_new else [Transient(**fields) for fields in stored.transients or []]
    if config.mergers:
        from hpcgaps._problem.mergers import MergerSearch  # late, so that other jobs do not load its code

        search = MergerSearch(config, series, observation)
        if team and is_new:
            masked = masked_series(series, transients)
            residual = Residual(masked, grid, noise_options(masked), [], team)
            found, transients = search.run(transients, residual, transients_in, team)
        mergers.append(search.block(found, searched=bool(team)))
    unmasked, series = series if config.output.residual else None, with_masks(series, transients)
    series = data_checks.with_note_on_channel_t(series, centres, lowest_of_use)
    builder = BandBuilder(
        series=series, padded_grid=grid, orbits=orbits, waveform=config.sampler.waveform, lowest_of_use=lowest_of_use
    )
    if stored.located_drifts is None:
        builder = builder.with_located_drifts(of_binaries, config.seed)
    else:
        builder = replace(builder, located_drifts=stored.located_drifts)
    binaries = [builder.build(settings) for settings in of_binaries]
    _check_sampler(config, of_binaries, binaries, user_bands, grid)

    noise = noise_options(series)
    models = noise.models
    if not (models[0].size or series.noiseless):
        name = f"the PSD in {config.noise.file}" if config.noise.file else "the instrument's PSD"
        data_checks.check_fixed_psd(series, models, centres, name, strict=not config.data or config.data.check_level)

    # The Galaxy comes last, so that it does not take the other blocks' signals for unnamed binaries.
    coupling, places = Coupling(series.missing, grid), places_of(rows, series.epoch)
    named = NamedBinaries(BandSet(binaries, coupling), of_binaries, series, places) if binaries else None
    blocks: list[Block[Any]] = [named] if named else []
    blocks += [UserModel(band, number, coupling) for number, band in enumerate(user_bands, len(binaries))]
    blocks += [*mergers, *added_blocks]
    if searched or (named and config.sampler.crowd and not series.noiseless):
        blocks.append(Galaxy(config, searched, highest_searchable(series), observation, named))
    if len({block.name for block in blocks}) < len(blocks):
        raise InputError(f"each block needs its own name, but they are called {[block.name for block in blocks]}.")
    return Problem(
        config=config,
        series=series,
        observation=observation,
        blocks=blocks,
        coupling=coupling,
        fixed_psd=not models[0].size,
        orbits=orbits,
        noise=noise,
        band_settings=band_settings,
        bands=[*binaries, *user_bands],
        added_blocks=added_blocks,
        searched=searched,
        choices=Choices(
            orbits=series.orbits if isinstance(series.orbits, str) and series.orbits in BUILT_IN else None,
            transients=[vars(transient) for transient in transients],
            located_drifts=builder.located_drifts,
            mergers=found,
        ),
        unmasked=unmasked,
    )


def _checked(config: Config, series: Series, stored: Choices | None, fits_nothing: bool) -> tuple[Config, Series]:
    """Refuse data that leave open what the result depends on, and complete the configuration from them."""
    if stored and stored.orbits and "orbits" in series.unstated:
        series = replace(series, orbits=stored.orbits)
    elif not stored or "orbits" in series.unstated:
        asking = [asks_for_response(band.model, list(band.parameters)) for band in config.band if band.model]
        data_checks.require_stated_facts(
            series, needs_response=bool(config.fits_binaries or config.mergers) or any(asking) or fits_nothing
        )
    if config.data:
        config = config.model_copy(update={"data": config.data.model_copy(update={"channels": tuple(series.channels)})})
    data_checks.check_epoch(series, "data" if config.data else "simulation")
    return data_checks.with_usable_noise_model(config, series), series


def _check_sampler(
    config: Config, settings: list[BandSettings], binaries: list[BinaryBand], users: list[UserBand], grid: PaddedGrid
) -> None:
    sampler = config.sampler
    bands: list[Band] = [*binaries, *users]
    memory.check_ladder_memory(sampler, bands)
    # An fdot that the user did not ask for brings its own walkers.
    unasked = {given.name for given in settings if given.fdot is None}
    for band in bands:
        width = band.prior.width - (band.name in unasked and "fdot" in band.prior.sampled)
        fewest = fewest_walkers(width * band.counts[-1])
        if sampler.walkers and sampler.walkers < fewest:
            raise InputError(f'sampler.walkers = {sampler.walkers}: band "{band.name}" needs {fewest} or more.')
    if sampler.neighbours and sampler.neighbours > grid.size // 2:
        raise InputError(f"sampler.neighbours = {sampler.neighbours} is more than half of the data.")
