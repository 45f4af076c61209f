"""From a band's settings to its priors.

From a band's settings to what the sampler works with: its basis, its response and its priors.
"""

import logging
import math
from dataclasses import dataclass, field, replace

import numpy as np

from hpcgaps._blocks.binaries.amplitude_priors import (
    AmplitudeIntegral,
    AmplitudePrior,
    CarriedAmplitudes,
    amplitude_prior_named,
)
from hpcgaps._blocks.binaries.band import BinaryBand, PossibleDrift
from hpcgaps._blocks.binaries.drifts import REACH, locate_drifts
from hpcgaps._config.band import LIMITS, ROUNDING, BandSettings
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._data.series import Observation, Series
from hpcgaps._errors import InputError
from hpcgaps._gaps.whittle import fade_duration
from hpcgaps._inference.prior import ParameterPrior, Prior, Shape
from hpcgaps._instrument import sky, source
from hpcgaps._instrument.basis import Basis, modulation_width, nodes_needed
from hpcgaps._instrument.constants import ARM_TIME, HIGHEST_FREQUENCY
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.orbits import Orbits, orbits_for_times
from hpcgaps._instrument.response import Response
from hpcgaps._random import Purpose, stream

_GAUSSIAN_SNR = 300
_PHYSICAL_SNRS = (1, 100_000)
_MEAN_POWER = 3.2  # (1 + cos²ι)² + 4 cos²ι, over isotropic orientations


def default_scale(frequency: float, duration: float) -> float:
    """The width of the Gaussian prior: the strain at which each linear amplitude has an SNR of about 300."""
    return _rounded(_GAUSSIAN_SNR * _strain_of_unit_snr(frequency, duration))


def default_range(frequency: float, duration: float) -> tuple[float, float]:
    """The limits of the physical prior: the amplitudes at which an average source has these SNRs."""
    low, high = (snr * _strain_of_unit_snr(frequency, duration) / math.sqrt(_MEAN_POWER) for snr in _PHYSICAL_SNRS)
    return _rounded(low), _rounded(high)


def _strain_of_unit_snr(frequency: float, duration: float) -> float:
    """For one linear amplitude in X, averaged over the sky, in the instrument's noise."""
    x = 2 * math.pi * frequency * ARM_TIME
    response = 0.15 * (4 * x * math.sin(x)) ** 2 / (1 + 0.6 * x**2)
    noise = instrument_psd(np.array([frequency]), "X", 1.5)[0]
    return math.sqrt(noise / (response * duration))


def _rounded(strain: float) -> float:
    return float(f"{strain:.1e}")


def walker_priors(entry: BandSettings, amplitude_prior: AmplitudePrior) -> tuple[Prior, AmplitudeIntegral]:
    """The prior of what walkers carry, and the integral over the rest."""

    def marginal(key: str, default: float | tuple[float, float], shape: Shape = "flat") -> ParameterPrior:
        given = getattr(entry, key)
        bounds = LIMITS.get(key, (-math.inf, math.inf))
        return ParameterPrior.of(default if given is None else given, shape, bounds)

    equatorial = entry.declination is not None or entry.right_ascension is not None
    across, around = ("declination", "right_ascension") if equatorial else ("latitude", "longitude")
    turn = (0.0, 2 * math.pi)
    marginals = {
        "frequency": marginal("frequency", 0.0),
        "fdot": marginal("fdot", 0.0),
        "latitude": marginal(across, LIMITS[across], "sine" if entry.sky_prior == "isotropic" else "flat"),
        "longitude": marginal(around, turn),
    }
    amplitudes: AmplitudeIntegral = amplitude_prior
    inclination = marginal("inclination", (0.0, math.pi), "cosine")
    isotropic = inclination.shape == "cosine" and inclination.high - inclination.low > math.pi - ROUNDING
    inclined = not isotropic if amplitude_prior.isotropic else entry.inclination is not None
    carried = entry.amplitude is not None or entry.phase is not None
    if carried or inclined or entry.polarization is not None:
        marginals["inclination"] = inclination
        # A free phase makes up for a quarter turn of polarization, so a quarter turn is all there is.
        marginals["polarization"] = marginal("polarization", (0.0, math.pi / (2 if entry.phase is None else 1)))
        amplitudes = replace(amplitude_prior, oriented=True)
    if carried:
        marginals["amplitude"] = (
            amplitude_prior.amplitude_marginal() if entry.amplitude is None else marginal("amplitude", 0.0)
        )
        marginals["phase"] = marginal("phase", turn)
        amplitudes = CarriedAmplitudes()
    free_sky = getattr(entry, across) is None and getattr(entry, around) is None
    return Prior(marginals, frame=sky.EQUATORIAL_TO_ECLIPTIC if equatorial else None, free_sky=free_sky), amplitudes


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
    padded_grid: PaddedGrid
    orbits: Orbits
    waveform: str
    lowest_of_use: dict[str, float]
    located_drifts: dict[str, list[float]] = field(default_factory=dict)
    """By band, the fdot of each source that a scan of the physical range has found."""

    def build(self, entry: BandSettings) -> BinaryBand:
        """Return the band of these settings. An fdot that is not given has the physical range, wherever that shows."""
        if entry.fdot is not None:
            return self._binary_band(entry)
        if drifts_found := self.located_drifts.get(str(entry.name)):
            return self._around(entry, drifts_found)
        fdot = physical_fdot(entry)
        if self._nodes_for(entry, fdot) > MOST_NODES:
            raise InputError(
                f'band "{entry.name}": a scan of the physical range of fdot, {fdot[0]:.2g} to {fdot[1]:.2g} Hz/s, '
                "shows no source, and that range is too wide to sample. For a source too faint to show there, or for "
                "an upper limit, give a narrower range of fdot."
            )
        band = self._binary_band(entry.model_copy(update={"fdot": fdot}))
        snr = _HARMLESS_SHIFT * snr_of_fdot_bias(band, max(map(abs, fdot)))
        if snr < _FAINTEST_SNR:
            return band
        held = replace(band.prior, marginals=band.prior.marginals | {"fdot": ParameterPrior.of(0.0)})
        return replace(band, prior=held, possible_drift=PossibleDrift(band.prior.marginals["fdot"], snr))

    def with_located_drifts(self, entries: list[BandSettings], seed: int) -> "BandBuilder":
        """Scan the physical range of fdot for each band that would take very many nodes to hold all of it."""
        located = {}
        for index, entry in enumerate(entries):
            if entry.fdot is not None:
                continue
            if self._nodes_for(entry, physical_fdot(entry)) > _WORTH_LOCATING:
                assert entry.frequency is not None
                self._binary_band(entry)  # any other fault goes first
                frequency, random = ParameterPrior.of(entry.frequency), stream(seed, Purpose.DRIFTS, index)
                observation = Observation.of(self.series, self.padded_grid, self.orbits)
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
        series, padded_grid = self.series, self.padded_grid
        centre, half_width, drift = frequency_range(entry, series)
        carrier = round(centre / padded_grid.resolution) * padded_grid.resolution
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
        series, padded_grid = self.series, self.padded_grid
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
            padded_grid=padded_grid,
            orbits=orbits_for_times(self.orbits, basis.nodes()),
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
        from hpcgaps._instrument.fourier_bessel import VALID_BELOW, SeriesResponse

        if self.series.orbits != "equal-arm" or basis.carrier > VALID_BELOW:
            raise InputError(
                f'band "{name}": the Fourier–Bessel waveform holds for equal-arm orbits and below {VALID_BELOW:g} '
                'Hz; use waveform = "full".'
            )
        return SeriesResponse


def physical_fdot(entry: BandSettings) -> tuple[float, float]:
    assert entry.frequency is not None
    return source.physical_range(ParameterPrior.of(entry.frequency).high)


def snr_of_fdot_bias(band: BinaryBand, fdot: float) -> float:
    """The SNR at which leaving out this fdot shifts the band's fit by one standard deviation."""
    basis = band.basis
    return source.snr_of_fdot_bias(fdot, basis.duration, basis.origin + basis.duration / 2 - band.epoch)
