"""Everything that a configuration fixes before sampling starts. All bad input is found here."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._blocks.bands.band import Band
from hpcgaps._blocks.binaries.band_set import BandSet
from hpcgaps._blocks.binaries.builder import BandBuilder, frequency_range
from hpcgaps._blocks.binaries.listing import highest_frequency, list_bands, places_of
from hpcgaps._config.band import BandSettings
from hpcgaps._config.data import Data
from hpcgaps._config.schema import Config
from hpcgaps._data.catalogue import read_catalogue
from hpcgaps._data.files.table import Table
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._data.read import read_series
from hpcgaps._data.series import Observation, Series, Transient
from hpcgaps._errors import InputError
from hpcgaps._gaps.coupling import Coupling
from hpcgaps._inference.ladder import fewest_walkers
from hpcgaps._inference.verdict import Targets
from hpcgaps._instrument import noise
from hpcgaps._instrument.orbits import BUILT_IN, Orbits, load_orbits
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.segments import Segments
from hpcgaps._parallel.team import Team
from hpcgaps._problem import data_checks, memory
from hpcgaps._problem.data_checks import check_fixed_psd
from hpcgaps._problem.defaults import PRESENT, Defaults
from hpcgaps._problem.noise import noise_models
from hpcgaps._problem.searched import check_search, searched_range
from hpcgaps._problem.transients import list_transients, with_masks
from hpcgaps._residual.changes import Changes
from hpcgaps._residual.noise_fit import NoiseOptions
from hpcgaps._residual.residual import Residual
from hpcgaps._residual.treatments import Circumstances, choose_treatment
from hpcgaps._sampler.setup import Setup
from hpcgaps._simulation.simulate import simulate

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StoredChoices:
    """What a run settled when it began. It keeps these, so that it goes on with the same data and the same model."""

    transients: list[Transient]
    orbits: str
    """The name of built-in orbits, or the digest of a file."""
    located_drifts: dict[str, list[float]]


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A job hands each part what that needs of this. No lower layer sees the whole."""

    config: Config
    defaults: Defaults
    series: Series
    padded_grid: PaddedGrid
    orbits: Orbits
    lowest_of_use: dict[str, float]
    """By channel. Bands below this frequency leave it out."""
    noise_models: list[NoiseModel]
    """One for each channel."""
    entries: list[BandSettings]
    """The settings of each band."""
    bands: BandSet
    located_drifts: dict[str, list[float]]
    """As in `BandBuilder`."""
    places: list[dict[str, float]]
    """Those of the catalogue's rows, in order of frequency; see `Description.places`."""
    searched: list[float] | None
    """The range of [search]."""
    unmasked: Series | None
    """The series with its transients, if the residual is to be written."""

    @property
    def observation(self) -> Observation:
        return Observation.of(self.series, self.padded_grid, self.orbits)

    @property
    def noise_freedom(self) -> NoiseOptions:
        """Neither a taper nor a user's model can be weighted in time."""
        noise, narrow = self.config.noise, all(self.bands.bases.values())
        tapered = choose_treatment(self.config.sampler).tapered
        changes = noise.model == "spline" and narrow and not (noise.stationary or tapered)
        return NoiseOptions(notches=not self.series.noiseless, changes=changes and not self.series.noiseless)

    def as_surveyed(self, drifting: list[int], changes: Changes | None) -> "Problem":
        """The same with fdot sampled in the `drifting` bands, and bands coupled by the noise's `changes` too."""
        bands = self.bands
        if changes:
            segment = Segments(tuple(changes.starts), self.padded_grid.length).of(np.arange(self.series.size))
            pairs = zip(self.series.missing, np.array(changes.weights, np.float32), strict=True)
            bands = BandSet(bands.bands, Coupling([1 - ~gaps * own[segment] for gaps, own in pairs], self.padded_grid))
        return replace(self, bands=bands.with_drift(drifting))

    def completed_data(self, team: Team) -> Residual:
        """Send the channels to the gap ranks."""
        return Residual(self.series, self.padded_grid, self.noise_models, self.bands.bases, self.lowest_of_use, team)

    def sampler_setup(self, searching: bool = False) -> Setup:
        config, cycles = self.config, [band.basis.carrier * band.basis.duration for band in self.bands.binaries]
        circumstances = Circumstances(
            missing_share=self.series.missing_share,
            fewest_cycles=min(cycles, default=0.0),
            fixed_psd=not self.noise_models[0].size,
            needs_imputation=searching or bool(config.search) or len(cycles) < len(self.bands),
        )
        return Setup(
            bands=self.bands,
            treatment=choose_treatment(config.sampler).suited_to(circumstances),
            settings=config.sampler,
            targets=targets_of(config, searching),
            seed=config.seed,
            by_walkers=config.parallel.grain == "walker",
            equatorial=config.output.frame == "equatorial",
        )


def targets_of(config: Config, searching: bool = False) -> Targets:
    """While a run is `searching`, all walkers share the neighbours, and an iteration gives few effective samples."""
    keys = config.sampler.model_dump(include={"effective_samples", "rhat", "iterations", "max_iterations"})
    if config.search:
        keys["draws"] = config.search.draws
    if searching and (config.band or config.catalogue):
        defaults = {"effective_samples": 200, "max_iterations": max(500, keys.get("draws", 0))}
        keys |= {key: value for key, value in defaults.items() if key not in config.sampler.model_fields_set}
    return Targets(**keys)


def load_series(
    config: Config, arrays: Table | None = None, highest: float | None = None, defaults: Defaults = PRESENT
) -> Series:
    if isinstance(config.origin, Data):
        series = read_series(config.origin, arrays, highest)
    else:
        series = simulate(config.origin, config.seed, defaults.leak_into_t)
    for note in series.notes:
        plain = note.removeprefix("Warning: ")
        _log.log(logging.INFO if plain == note else logging.WARNING, "%s", plain)
    return series


def define(
    config: Config,
    need_bands: bool = True,
    defaults: Defaults = PRESENT,
    arrays: Table | None = None,
    filling: bool = False,
    stored: StoredChoices | None = None,
) -> Problem:
    """Read and check the data, the bands and the noise models. `arrays` stand in for the data file.

    For `filling`, a file is decimated only if it is too long to hold. A resumed run keeps its `stored` choices.
    """
    if need_bands and not (config.band or config.catalogue or config.search):
        raise InputError("there is nothing to look for: add a [[band]] or [search] with frequency = [low, high] in Hz.")
    check_search(config)
    own_model = any(band.model for band in config.band)
    if own_model and not choose_treatment(config.sampler).keeps_imputing:
        raise InputError('a band with its own `model` needs method = "augment"; the others assume narrow bands.')
    catalogue = config.catalogue
    rows = read_catalogue(catalogue.file, catalogue.known, catalogue.columns) if catalogue else []
    series = load_series(config, arrays, None if filling else highest_frequency(config, rows), defaults)
    if stored and "orbits" in series.unstated and stored.orbits in BUILT_IN:
        series = replace(series, orbits=stored.orbits)
    elif not stored or "orbits" in series.unstated:
        data_checks.refuse_guesses(series, needs_response=config.fits_binaries or not (filling or config.band))
    if config.data:
        config = config.model_copy(update={"data": config.data.model_copy(update={"channels": tuple(series.channels)})})
    if defaults.checks_for_noise:
        config = data_checks.with_usable_noise_model(config, series)
    data_checks.check_epoch(series, "data" if config.data else "simulation")
    entries = list_bands(config, rows, series, defaults)
    searched, unmasked = searched_range(config, series), series if config.output.residual else None
    series = with_masks(series, stored.transients if stored else list_transients(config, series, filling))
    centres = [frequency_range(entry, series)[0] for entry in entries if not entry.model] + (searched or [])
    padded_grid = PaddedGrid.around(series.size, series.dt, min(centres, default=np.inf))
    orbits = load_orbits(series.orbits, series.t0, series.t0 + series.duration)
    leak = noise.mean_leak(orbits, series.t0, series.duration, series.tdi) if defaults.leak_into_t else 0.0
    lowest_of_use = {name: noise.T_OF_USE if name == "T" and leak else 0.0 for name in series.channels}
    series = data_checks.with_note_on_t(series, centres, lowest_of_use)
    builder = BandBuilder(
        series=series,
        padded_grid=padded_grid,
        orbits=orbits,
        waveform=config.sampler.waveform,
        may_drift=defaults.may_drift,
        lowest_of_use=lowest_of_use,
    )
    if stored:
        builder = replace(builder, located_drifts=stored.located_drifts)
    else:
        builder = builder.with_located_drifts(entries, config.seed)
    bands = [builder.build(entry) for entry in entries]
    _check_sampler(config, entries, bands, padded_grid)
    models = noise_models(config.noise, series, padded_grid, centres, leak)
    if not (models[0].size or series.noiseless):
        name = f"the PSD in {config.noise.file}" if config.noise.file else "the instrument's PSD"
        check_fixed_psd(series, models, centres, name, strict=not config.data or config.data.check_level)
    return Problem(
        config=config,
        defaults=defaults,
        series=series,
        padded_grid=padded_grid,
        orbits=orbits,
        lowest_of_use=lowest_of_use,
        noise_models=models,
        entries=entries,
        bands=BandSet(bands, Coupling(series.missing, padded_grid)),
        located_drifts=builder.located_drifts,
        places=places_of(rows, series.epoch),
        searched=searched,
        unmasked=unmasked,
    )


def _check_sampler(config: Config, entries: list[BandSettings], bands: list[Band], padded_grid: PaddedGrid) -> None:
    sampler = config.sampler
    memory.check_ladders(sampler, bands)
    for entry, band in zip(entries, bands, strict=True):
        unasked = not entry.model and entry.fdot is None and "fdot" in band.prior.sampled  # it brings its own walkers
        fewest = fewest_walkers((band.prior.width - unasked) * band.counts[-1])
        if sampler.walkers and sampler.walkers < fewest:
            raise InputError(f'sampler.walkers = {sampler.walkers}: band "{band.name}" needs {fewest} or more.')
    if sampler.neighbours and sampler.neighbours > padded_grid.size // 2:
        raise InputError(f"sampler.neighbours = {sampler.neighbours} is more than half of the data.")
