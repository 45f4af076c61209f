"""This module builds a `BinaryBand` from a band's settings: its basis, its response and its priors.

Where the settings give no fdot, it has the physical range of white-dwarf binaries. It is held at zero while that would
hardly bias the fit. A range too wide to sample is scanned first, and only the part around the sources is kept.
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

_log = logging.getLogger(__name__)

_GAUSSIAN_SNR = 300  # of each linear amplitude at the default width of the Gaussian prior, which few binaries exceed
_PHYSICAL_SNRS = (1, 100_000)  # at the default limits of the physical prior: from invisible to louder than any binary
_MEAN_POWER = 3.2  # the mean of (1 + cos²ι)² + 4 cos²ι over isotropic orientations
_MOST_NODES = 1600  # of a band; the memory of its likelihood and the time of a call grow as the square
_WORTH_LOCATING = 800  # nodes, from which a band's own search of fdot takes minutes
_FEWEST_CYCLES = 8  # in the data; with fewer, a signal is no longer narrow beside its frequency
_BINS_WORTH_A_CHIRP = 4  # that a band's middle must cross for its carrier to drift; below that, few nodes are saved
_FAINTEST_SNR = 8  # about that of a detection; if fdot would matter for a fainter source, it is always sampled
_HARMLESS_SHIFT = 0.5  # standard deviations of bias from fdot = 0, for the heaviest binary; 0.15 for one of 0.6 M☉


def _strain_of_unit_snr(frequency: float, duration: float) -> float:
    """Return the strain √(S / (R T)) at which one linear amplitude has an SNR of one in X, over T = `duration` s.

    S is the instrument's PSD at the `frequency` (Hz), and R approximates the squared response averaged over the sky.
    """
    x = 2 * math.pi * frequency * ARM_TIME
    response = 0.15 * (4 * x * math.sin(x)) ** 2 / (1 + 0.6 * x**2)
    noise = instrument_psd(np.array([frequency]), "X", 1.5)[0]
    return math.sqrt(noise / (response * duration))


def _rounded(strain: float) -> float:
    return float(f"{strain:.1e}")


def walker_priors(settings: BandSettings, amplitude_prior: AmplitudePrior) -> tuple[Prior, AmplitudeIntegral]:
    """Return the prior of the parameters that walkers carry, and the likelihood's integral over the others.

    Walkers always carry the frequency, fdot and the sky position. They carry the orientation too if the settings
    constrain it, and all eight parameters if the settings constrain the amplitude or the phase.
    """

    def marginal(key: str, default: float | tuple[float, float], shape: Shape = "flat") -> ParameterPrior:
        given = getattr(settings, key)
        bounds = LIMITS.get(key, (-math.inf, math.inf))
        return ParameterPrior.of(default if given is None else given, shape, bounds)

    equatorial = settings.declination is not None or settings.right_ascension is not None
    across, around = ("declination", "right_ascension") if equatorial else ("latitude", "longitude")
    turn = (0.0, 2 * math.pi)
    marginals = {
        "frequency": marginal("frequency", 0.0),
        "fdot": marginal("fdot", 0.0),
        "latitude": marginal(across, LIMITS[across], "sine" if settings.sky_prior == "isotropic" else "flat"),
        "longitude": marginal(around, turn),
    }
    amplitudes: AmplitudeIntegral = amplitude_prior
    inclination = marginal("inclination", (0.0, math.pi), "cosine")
    isotropic = inclination.shape == "cosine" and inclination.high - inclination.low > math.pi - ROUNDING
    inclined = not isotropic if amplitude_prior.isotropic else settings.inclination is not None
    carried = settings.amplitude is not None or settings.phase is not None
    if carried or inclined or settings.polarization is not None:
        marginals["inclination"] = inclination
        # A free phase makes up for a quarter turn of polarization, so a quarter turn is all there is.
        marginals["polarization"] = marginal("polarization", (0.0, math.pi / (2 if settings.phase is None else 1)))
        amplitudes = replace(amplitude_prior, oriented=True)
    if carried:
        marginals["amplitude"] = (
            amplitude_prior.amplitude_marginal() if settings.amplitude is None else marginal("amplitude", 0.0)
        )
        marginals["phase"] = marginal("phase", turn)
        amplitudes = CarriedAmplitudes()
    free_sky = getattr(settings, across) is None and getattr(settings, around) is None
    return Prior(marginals, frame=sky.EQUATORIAL_TO_ECLIPTIC if equatorial else None, free_sky=free_sky), amplitudes


def frequency_range(settings: BandSettings, series: Series) -> tuple[float, float, float]:
    """Return the centre (Hz), the half-width (Hz) and the drift (Hz/s) of the frequencies that a band's signals reach.

    The centre holds at the middle of the data. Raise an InputError if the data cannot hold those frequencies.
    """
    assert settings.frequency is not None
    frequency, fdot = ParameterPrior.of(settings.frequency), ParameterPrior.of(settings.fdot or 0.0)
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
    raise InputError(f'band "{settings.name}": {fault}.')


@dataclass(frozen=True, kw_only=True)
class BandBuilder:
    """This builds the bands of one run, from what they all share."""

    series: Series
    padded_grid: PaddedGrid
    orbits: Orbits
    waveform: str
    lowest_of_use: dict[str, float]
    """By channel, the frequency in Hz below which a band leaves it out."""
    located_drifts: dict[str, list[float]] = field(default_factory=dict)
    """By band, the fdot of each source that a scan of the physical range has found."""

    def build(self, settings: BandSettings) -> BinaryBand:
        """Return the band of these settings. An fdot that is not given has the physical range, wherever that shows."""
        if settings.fdot is not None:
            return self._binary_band(settings)
        if drifts_found := self.located_drifts.get(str(settings.name)):
            return self._around_located_drifts(settings, drifts_found)
        fdot = physical_fdot(settings)
        if self._nodes_for_physical_fdot(settings) > _MOST_NODES:
            raise InputError(
                f'band "{settings.name}": a scan of the physical range of fdot, {fdot[0]:.2g} to {fdot[1]:.2g} Hz/s, '
                "shows no source, and that range is too wide to sample. For a source too faint to show there, or for "
                "an upper limit, give a narrower range of fdot."
            )
        band = self._binary_band(settings.model_copy(update={"fdot": fdot}))
        snr = _HARMLESS_SHIFT * snr_of_fdot_bias(band, max(map(abs, fdot)))
        if snr < _FAINTEST_SNR:
            return band
        held = replace(band.prior, marginals=band.prior.marginals | {"fdot": ParameterPrior.of(0.0)})
        return replace(band, prior=held, possible_drift=PossibleDrift(band.prior.marginals["fdot"], snr))

    def with_located_drifts(self, bands: list[BandSettings], seed: int) -> "BandBuilder":
        """Scan the physical range of fdot for each band that would take very many nodes to hold all of it."""
        located = {}
        for index, settings in enumerate(bands):
            if settings.fdot is None and self._nodes_for_physical_fdot(settings) > _WORTH_LOCATING:
                assert settings.frequency is not None
                self._binary_band(settings)  # raises any other fault of the band before the long scan
                frequency, random = ParameterPrior.of(settings.frequency), stream(seed, Purpose.DRIFTS, index)
                observation = Observation.of(self.series, self.padded_grid, self.orbits)
                located[str(settings.name)] = locate_drifts(
                    (frequency.low, frequency.high), settings.sources[-1], self.series, observation, random
                )
        return replace(self, located_drifts=located)

    def _around_located_drifts(self, settings: BandSettings, located: list[float]) -> BinaryBand:
        """Return the band with the part of the physical range of fdot that holds the `located` values (Hz/s)."""
        (lowest, highest), reach = physical_fdot(settings), REACH / self.series.duration**2
        fdot = max(min(located) - reach, lowest), min(max(located) + reach, highest)
        _log.info("Band %s: a scan of its physical range puts fdot between %.4g and %.4g Hz/s.", settings.name, *fdot)
        share = (fdot[1] - fdot[0]) / (highest - lowest)
        band = self._binary_band(settings.model_copy(update={"fdot": fdot}))
        return replace(band, drift_shares=(share,) * len(located))

    def _nodes_for_physical_fdot(self, settings: BandSettings) -> float:
        """Return the nodes that a band takes for the whole physical range of fdot, or infinity if it cannot hold it."""
        try:
            return self._basis(settings.model_copy(update={"fdot": physical_fdot(settings)})).size
        except InputError:
            return math.inf

    def _basis(self, settings: BandSettings) -> Basis:
        series, padded_grid = self.series, self.padded_grid
        centre, half_width, drift = frequency_range(settings, series)
        carrier = round(centre / padded_grid.resolution) * padded_grid.resolution
        half_width += abs(carrier - centre)
        margin = fade_duration(series.duration, centre)
        size = nodes_needed(half_width, series.duration + 2 * margin)
        if size > _MOST_NODES:
            raise InputError(
                f'band "{settings.name}" is {2 * half_width * series.duration:.0f} frequency bins wide, which takes '
                f"{size} nodes; the limit is {_MOST_NODES}. Narrow its frequency or fdot, or split it in several."
            )
        reach = half_width + abs(drift) * (series.duration / 2 + margin)
        return Basis(series.t0, series.duration, margin, carrier, size, series.tdi, drift, reach)

    def _binary_band(self, settings: BandSettings) -> BinaryBand:
        series, padded_grid = self.series, self.padded_grid
        name, basis, centre = str(settings.name), self._basis(settings), frequency_range(settings, series)[0]
        strain = _strain_of_unit_snr(centre, series.duration)
        low, high = (_rounded(snr * strain / math.sqrt(_MEAN_POWER)) for snr in _PHYSICAL_SNRS)
        scale = settings.amplitude_scale or _rounded(_GAUSSIAN_SNR * strain)
        limits = settings.amplitude_range or (low, high)
        amplitude_prior = amplitude_prior_named(str(settings.amplitude_prior))(scale=scale, limits=limits)
        prior, amplitudes = walker_priors(settings, amplitude_prior)
        return BinaryBand(
            name=name,
            counts=tuple(count for count in settings.sources if count),
            prior=prior,
            basis=basis,
            padded_grid=padded_grid,
            orbits=orbits_for_times(self.orbits, basis.nodes()),
            channels=tuple(series.channels),
            left_out=tuple(name for name, lowest in self.lowest_of_use.items() if centre < lowest),
            epoch=series.epoch,
            scale=scale,
            amplitude_prior=amplitude_prior if settings.amplitude is None else None,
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


def physical_fdot(settings: BandSettings) -> tuple[float, float]:
    """Return the lowest and highest fdot, in Hz/s, of a white-dwarf binary at the band's highest frequency."""
    assert settings.frequency is not None
    return source.physical_range(ParameterPrior.of(settings.frequency).high)


def snr_of_fdot_bias(band: BinaryBand, fdot: float) -> float:
    """Return the SNR at which leaving out this fdot (Hz/s) biases the band's fit by one standard deviation."""
    basis = band.basis
    return source.snr_of_fdot_bias(fdot, basis.duration, basis.origin + basis.duration / 2 - band.epoch)
