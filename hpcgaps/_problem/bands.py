"""From a band's settings to what the sampler works with: its basis, its response and its priors."""

import logging
import math
from dataclasses import dataclass, field, replace

from hpcgaps._config.band import BandSettings
from hpcgaps._data.circle import Circle
from hpcgaps._data.observation import Observation
from hpcgaps._data.series import Series
from hpcgaps._errors import InputError
from hpcgaps._gaps.bins import fade_duration
from hpcgaps._lisa import drift as drifts
from hpcgaps._lisa.basis import Basis, modulation_width, nodes_needed
from hpcgaps._lisa.constants import HIGHEST_FREQUENCY
from hpcgaps._lisa.orbits import Orbits, only_at
from hpcgaps._lisa.response import Response
from hpcgaps._problem.priors import default_range, default_scale, walker_priors
from hpcgaps._random import Purpose, stream
from hpcgaps._search.drifts import REACH, locate_drifts
from hpcgaps._sources.amplitude_priors.prior import amplitude_prior_named
from hpcgaps._sources.band import Band
from hpcgaps._sources.binaries import BinaryBand, PossibleDrift
from hpcgaps._sources.parameter_prior import ParameterPrior
from hpcgaps._sources.plugin import PluginBand
from hpcgaps._sources.prior import Prior

_log = logging.getLogger(__name__)

MOST_NODES = 1600
_WORTH_LOCATING = 800  # nodes, from which a band's own search of fdot takes minutes
_FEWEST_CYCLES = 8
_BINS_WORTH_A_CHIRP = 4  # a carrier drifts only if the band's middle crosses more
_FAINTEST_SNR = 8
_HARMLESS_SHIFT = 0.5  # standard deviations, for the heaviest binary; one of 0.6 M☉ then shifts by 0.15


def frequency_range(entry: BandSettings, series: Series) -> tuple[float, float, float]:
    """The middle and the half-width of a band's frequencies, about a carrier of the returned drift."""
    assert entry.frequency is not None
    frequency, fdot = ParameterPrior.of(entry.frequency), ParameterPrior.of(entry.fdot or 0.0)
    drift = (fdot.low + fdot.high) / 2
    middle = series.t0 + series.duration / 2 - series.epoch
    centre = (frequency.low + frequency.high) / 2 + drift * middle
    if abs(drift) * series.duration**2 <= _BINS_WORTH_A_CHIRP:
        drift = 0.0
    corners = [
        f + slope * (middle + side) - drift * side
        for f in (frequency.low, frequency.high)
        for slope in (fdot.low, fdot.high)
        for side in (-series.duration / 2, series.duration / 2)
    ]
    half_width = max(abs(corner - centre) for corner in corners) + modulation_width(centre)

    nyquist, swing = 0.5 / series.dt, abs(drift) * series.duration / 2
    top, limit = max(corners) + swing, min(HIGHEST_FREQUENCY, series.highest_frequency)
    low, high = series.unfiltered
    if frequency.low < low or high < frequency.high < nyquist:
        fault = f"the data look filtered, and signals are whole only from {low:.3g} to {min(high, nyquist):.3g} Hz"
    elif series.decimation.factor > 1 and limit < max(top, frequency.high) <= HIGHEST_FREQUENCY:
        fault = f"it reaches {top:g} Hz, but the decimated data end at {limit:g} Hz; lower data.decimation"
    elif frequency.high >= nyquist:
        fault = f"{frequency.high:g} Hz is above the Nyquist frequency, {nyquist:g} Hz (mHz typed for Hz?)"
    elif frequency.high > limit:
        fault = f"it reaches {frequency.high:g} Hz; the limit is {limit:g} Hz"
    elif top > limit or min(corners) - swing <= 0 < frequency.low:
        fault = f"its fdot, in Hz/s, takes the frequency to between {min(corners) - swing:g} and {top:g} Hz"
    elif frequency.low * series.duration < _FEWEST_CYCLES:
        fault = f"the data hold under {_FEWEST_CYCLES} cycles at {frequency.low:g} Hz"
    else:
        return centre, half_width, drift
    raise InputError(f'band "{entry.name}": {fault}.')


@dataclass(frozen=True, kw_only=True)
class BandBuilder:
    """What all bands of a run share."""

    series: Series
    circle: Circle
    orbits: Orbits
    waveform: str
    may_drift: bool
    """Whether an fdot that is not given has the physical range, wherever that would show."""
    lowest_of_use: dict[str, float]
    located_drifts: dict[str, list[float]] = field(default_factory=dict)
    """By band, the fdot of each source that a scan of the physical range has found."""

    def build(self, entry: BandSettings) -> Band:
        if entry.model:
            prior = Prior(
                {key: ParameterPrior.of(value) for key, value in entry.parameters.items()}, periodic=entry.periodic
            )
            plugin = PluginBand(
                str(entry.name), prior, entry.model, self.circle, self.series.t0, tuple(self.series.channels)
            )
            plugin.check()
            return plugin
        if entry.fdot is not None or not self.may_drift:
            return self._binary_band(entry)
        if drifts_found := self.located_drifts.get(str(entry.name)):
            return self._around(entry, drifts_found)
        fdot = physical_fdot(entry)
        if self._nodes_for(entry, fdot) > MOST_NODES:
            if entry.name not in self.located_drifts:  # a run that began in format 2, and holds this drift at zero
                return self._binary_band(entry)
            raise InputError(
                f'band "{entry.name}": a scan of the physical range of fdot, {fdot[0]:.2g} to {fdot[1]:.2g} Hz/s, '
                "shows no source, and that range is too wide to sample. For a source too faint to show there, or for "
                "an upper limit, give a narrower range of fdot."
            )
        band = self._binary_band(entry.model_copy(update={"fdot": fdot}))
        snr = _HARMLESS_SHIFT * snr_to_show(band, max(map(abs, fdot)))
        if snr < _FAINTEST_SNR:
            return band
        held = replace(band.prior, marginals=band.prior.marginals | {"fdot": ParameterPrior.of(0.0)})
        return replace(band, prior=held, possible_drift=PossibleDrift(band.prior.marginals["fdot"], snr))

    def with_located_drifts(self, entries: list[BandSettings], seed: int) -> "BandBuilder":
        """Scan the physical range of fdot for each band that would take very many nodes to hold all of it."""
        located = {}
        for index, entry in enumerate(entries):
            if entry.model or entry.fdot is not None or not self.may_drift:
                continue
            if self._nodes_for(entry, physical_fdot(entry)) > _WORTH_LOCATING:
                assert entry.frequency is not None
                self._binary_band(entry)  # any other fault goes first
                frequency, random = ParameterPrior.of(entry.frequency), stream(seed, Purpose.DRIFTS, index)
                observation = Observation.of(self.series, self.circle, self.orbits)
                located[str(entry.name)] = locate_drifts(
                    (frequency.low, frequency.high), entry.sources[-1], self.series, observation, random
                )
        return replace(self, located_drifts=located)

    def _around(self, entry: BandSettings, located: list[float]) -> BinaryBand:
        """The band with the part of the physical range of fdot that holds the `located` drifts."""
        (lowest, highest), reach = physical_fdot(entry), REACH / self.series.duration**2
        fdot = max(min(located) - reach, lowest), min(max(located) + reach, highest)
        _log.info("Band %s: a scan of its physical range puts fdot between %.4g and %.4g Hz/s.", entry.name, *fdot)
        share = (fdot[1] - fdot[0]) / (highest - lowest)
        return replace(self._binary_band(entry.model_copy(update={"fdot": fdot})), drift_shares=(share,) * len(located))

    def _nodes_for(self, entry: BandSettings, fdot: tuple[float, float]) -> float:
        """The nodes that a band takes with this range of fdot; infinity if no band can hold that range."""
        try:
            return self._basis(entry.model_copy(update={"fdot": fdot})).size
        except InputError:
            return math.inf

    def _basis(self, entry: BandSettings) -> Basis:
        series, circle = self.series, self.circle
        centre, half_width, drift = frequency_range(entry, series)
        carrier = round(centre / circle.resolution) * circle.resolution
        half_width += abs(carrier - centre)
        margin = fade_duration(series.duration, centre)
        size = nodes_needed(half_width, series.duration + 2 * margin)
        if size > MOST_NODES:
            raise InputError(
                f'band "{entry.name}" is {2 * half_width * series.duration:.0f} frequency bins wide, which takes '
                f"{size} nodes; the limit is {MOST_NODES}. Narrow its frequency or fdot, or split it in several."
            )
        reach = half_width + abs(drift) * (series.duration / 2 + margin)
        return Basis(series.t0, series.duration, margin, carrier, size, series.tdi, drift, reach)

    def _binary_band(self, entry: BandSettings) -> BinaryBand:
        series, circle = self.series, self.circle
        name, basis, centre = str(entry.name), self._basis(entry), frequency_range(entry, series)[0]
        scale = entry.amplitude_scale or default_scale(centre, series.duration)
        limits = entry.amplitude_range or default_range(centre, series.duration)
        amplitude_prior = amplitude_prior_named(str(entry.amplitude_prior))(scale=scale, limits=limits)
        prior, amplitudes = walker_priors(entry, amplitude_prior)
        return BinaryBand(
            name=name,
            counts=tuple(count for count in entry.sources if count),
            prior=prior,
            basis=basis,
            circle=circle,
            orbits=only_at(self.orbits, basis.nodes()),
            channels=tuple(series.channels),
            left_out=tuple(name for name, lowest in self.lowest_of_use.items() if centre < lowest),
            epoch=series.epoch,
            scale=scale,
            amplitude_prior=amplitude_prior if entry.amplitude is None else None,
            amplitudes=amplitudes,
            response=self._response(basis, name),
        )

    def _response(self, basis: Basis, name: str) -> type[Response]:
        if self.waveform == "full":
            return Response
        from hpcgaps._lisa.fourier_bessel import VALID_BELOW, SeriesResponse

        if self.series.orbits != "equal-arm" or basis.carrier > VALID_BELOW:
            raise InputError(
                f'band "{name}": the Fourier–Bessel waveform holds for equal-arm orbits and below {VALID_BELOW:g} '
                'Hz; use waveform = "full".'
            )
        return SeriesResponse


def physical_fdot(entry: BandSettings) -> tuple[float, float]:
    assert entry.frequency is not None
    return drifts.physical_range(ParameterPrior.of(entry.frequency).high)


def snr_to_show(band: BinaryBand, fdot: float) -> float:
    """The SNR at which leaving out this fdot shifts the band's fit by one standard deviation."""
    basis = band.basis
    return drifts.snr_to_show(fdot, basis.duration, basis.origin + basis.duration / 2 - band.epoch)
