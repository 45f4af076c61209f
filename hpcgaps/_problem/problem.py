"""Everything that a configuration fixes before sampling starts. All bad input is found here."""

import functools
import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hpcgaps._config.band import BandSettings
from hpcgaps._config.data import Data
from hpcgaps._config.schema import Config, Noise
from hpcgaps._data.circle import Circle
from hpcgaps._data.psd_table import read_psd_table
from hpcgaps._data.read import read_series
from hpcgaps._data.series import Series
from hpcgaps._data.simulate import simulate
from hpcgaps._errors import InputError
from hpcgaps._gaps.coupling import Coupling
from hpcgaps._intervals import find_runs
from hpcgaps._lisa.constants import DAY
from hpcgaps._lisa.noise import NULL_FLOOR, instrument_psd
from hpcgaps._lisa.orbits import Orbits, load_orbits
from hpcgaps._noise.autoregression import tabulated
from hpcgaps._noise.spline import NoiseModel, place_knots
from hpcgaps._problem.bands import build_band, frequency_range
from hpcgaps._problem.entries import list_bands
from hpcgaps._problem.priors import amplitude_prior_name
from hpcgaps._problem.turns import Overlaps, take_turns
from hpcgaps._sampler.ladder import fewest_walkers
from hpcgaps._sampler.migration import FIRST_DEFAULTS, PRESENT_DEFAULTS
from hpcgaps._sources.band import Band
from hpcgaps._sources.binaries import BinaryBand
from hpcgaps._sources.plugin import PluginBand
from hpcgaps._types import Bools, Floats

_log = logging.getLogger(__name__)

PLAIN_LEVEL = 1e-40
_UNHEARD_OF_SNR = 10_000


@dataclass(frozen=True)
class Problem:
    config: Config
    series: Series
    missing: list[Bools]
    """Per channel, like `noise`."""
    noise: list[NoiseModel]
    circle: Circle
    orbits: Orbits
    entries: list[BandSettings]
    bands: list[Band]
    coupling: Coupling
    overlaps: Overlaps
    neighbours: list[list[int]]
    turns: list[list[int]]
    defaults: int

    def with_drift(self, drifting: list[int]) -> "Problem":
        """The same with fdot sampled in these bands, which have turned out loud enough for it to show."""
        bands = list(self.bands)
        for index in drifting:
            band = bands[index]
            assert isinstance(band, BinaryBand)
            bands[index] = band.drifting()
        return replace(self, bands=bands)

    def spreads_walkers(self, band: Band) -> bool:
        """Whether the band's tasks are batches of likelihood calls, and not whole ensembles."""
        return self.config.parallel.grain == "walker" or isinstance(band, PluginBand)

    @property
    def channels(self) -> list[str]:
        return list(self.series.channels)

    @property
    def binaries(self) -> list[BinaryBand]:
        return [band for band in self.bands if isinstance(band, BinaryBand)]

    @functools.cached_property
    def bins(self) -> slice:
        """From the lowest bin of any band to the highest."""
        each = [band.bins for band in self.bands] or [slice(1, 2)]
        return slice(min(bins.start for bins in each), max(bins.stop for bins in each))

    @functools.cached_property
    def band_bins(self) -> list[slice]:
        """Each band's place within `bins`."""
        return [slice(band.bins.start - self.bins.start, band.bins.stop - self.bins.start) for band in self.bands]

    @functools.cached_property
    def missing_share(self) -> float:
        return max(np.count_nonzero(missing) for missing in self.missing) / self.series.size

    def describe(self) -> list[str]:
        """What was understood, for the log and for `check`."""
        series = self.series
        lines = [
            f"Data: {series.name}, TDI {series.tdi:g}, {Path(series.orbits).name} orbits; {series.size:,} samples "
            f"every {series.dt:g} s from t = {series.t0:.10g} s, {series.duration / DAY:.2f} days."
        ]
        for name, missing in zip(self.channels, self.missing, strict=True):
            lengths = np.diff(find_runs(missing)).ravel() * series.dt
            longest = f", the longest {lengths.max():,.0f} s" if len(lengths) else ""
            count = f"{len(lengths)} gap{'s' * (len(lengths) != 1)}"
            lines.append(f"Channel {name}: {count}{longest}; {lengths.sum() / series.duration:.2%} missing.")
        for band, entry in zip(self.bands, self.entries, strict=True):
            line = f"Band {band.name}: samples {', '.join(band.prior.sampled) or 'the amplitudes only'}"
            if isinstance(band, BinaryBand):
                if band.possible_drift and band.possible_drift.snr < _UNHEARD_OF_SNR:
                    line += f", and fdot if the SNR is over {band.possible_drift.snr:.0f}"
                frequency = band.prior.marginals["frequency"]
                line += f"; {frequency.low:.9g} to {frequency.high:.9g} Hz; sources = {list(entry.sources)}"
                line += f"; {band.basis.size} nodes"
                if band.amplitude_range:
                    line += "; physical prior, amplitudes from {:g} to {:g}".format(*band.amplitude_range)
                elif entry.amplitude is None:
                    line += f"; Gaussian prior, amplitude scale {band.scale:g}"
            lines.append(f"{line}.")
        return lines


def load_series(config: Config) -> Series:
    origin = config.origin
    series = read_series(origin) if isinstance(origin, Data) else simulate(origin, config.seed)
    for note in series.notes:
        plain = note.removeprefix("Warning: ")
        _log.log(logging.INFO if plain == note else logging.WARNING, "%s", plain)
    return series


def define(config: Config, need_bands: bool = True, defaults: int = PRESENT_DEFAULTS) -> Problem:
    """`defaults` says which release's priors hold where the configuration is silent."""
    if need_bands and not (config.band or config.catalogue):
        raise InputError("there is nothing to look for: add a [[band]] with frequency = [low, high] in Hz.")
    if config.simulation and not config.simulation.noise and config.noise.model.endswith("spline"):
        raise InputError('without noise no PSD can be estimated; set noise.model = "instrument".')
    series = load_series(config)
    may_drift = defaults != FIRST_DEFAULTS
    entries = [_with_amplitude_prior(entry, defaults) for entry in list_bands(config, series.duration, may_drift)]
    centres = [frequency_range(entry, series, config.origin.epoch)[0] for entry in entries if not entry.model]
    circle = Circle.around(series.size, series.dt, min(centres, default=np.inf))
    orbits = load_orbits(series.orbits, series.t0, series.t0 + series.duration)
    bands = [build_band(entry, config, series, circle, orbits, may_drift) for entry in entries]
    _check_sampler(config, entries, bands, circle)
    missing = [np.isnan(values) for values in series.channels.values()]
    coupling = Coupling(missing, circle)
    overlaps = Overlaps(bands, coupling)
    neighbours = overlaps.neighbours()
    return Problem(
        config=config,
        series=series,
        missing=missing,
        noise=_noise_models(config.noise, series, circle, centres),
        circle=circle,
        orbits=orbits,
        entries=entries,
        bands=bands,
        coupling=coupling,
        overlaps=overlaps,
        neighbours=neighbours,
        turns=take_turns(bands, neighbours),
        defaults=defaults,
    )


def _with_amplitude_prior(entry: BandSettings, defaults: int) -> BandSettings:
    if entry.model or entry.amplitude_prior:
        return entry
    name = "gaussian" if defaults == FIRST_DEFAULTS else amplitude_prior_name(entry)
    return entry.model_copy(update={"amplitude_prior": name})


def _check_sampler(config: Config, entries: list[BandSettings], bands: list[Band], circle: Circle) -> None:
    sampler = config.sampler
    for entry, band in zip(entries, bands, strict=True):
        unasked = not entry.model and entry.fdot is None and "fdot" in band.prior.sampled  # it brings its own walkers
        fewest = fewest_walkers((band.prior.width - unasked) * band.counts[-1])
        if sampler.walkers and sampler.walkers < fewest:
            raise InputError(f'sampler.walkers = {sampler.walkers}: band "{band.name}" needs {fewest} or more.')
    if sampler.neighbours and sampler.neighbours > circle.size // 2:
        raise InputError(f"sampler.neighbours = {sampler.neighbours} is more than half of the data.")


def _noise_models(noise: Noise, series: Series, circle: Circle, centres: list[float]) -> list[NoiseModel]:
    if noise.file:
        tables = read_psd_table(noise.file, tuple(series.channels))
        for frequencies, _ in tables.values():
            if centres and not frequencies[0] <= min(centres) <= max(centres) <= frequencies[-1]:
                raise InputError(
                    f"{noise.file}: the PSD runs from {frequencies[0]:g} to {frequencies[-1]:g} Hz, which does "
                    "not cover every band. Frequencies are in Hz."
                )
            if frequencies[-1] < 0.45 / series.dt:
                raise InputError(
                    f"{noise.file}: the PSD ends at {frequencies[-1]:g} Hz, but gaps are filled at all "
                    f"frequencies; extend it to the Nyquist frequency, {0.5 / series.dt:g} Hz."
                )
        return [NoiseModel(tabulated(*tables[name]), np.empty(0)) for name in series.channels]
    knots = place_knots(circle.resolution, 0.5 / series.dt, noise.knots, noise.knot_spacing)
    if noise.model == "plain-spline":
        return [NoiseModel(_plain, knots, bend=1.0) for _ in series.channels]
    knots = knots if noise.model == "spline" else np.empty(0)
    return [
        NoiseModel(functools.partial(instrument_psd, channel=name, tdi=series.tdi, floor=NULL_FLOOR), knots)
        for name in series.channels
    ]


def _plain(frequencies: Floats) -> Floats:
    return np.full(len(frequencies), PLAIN_LEVEL)
