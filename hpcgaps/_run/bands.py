"""From a band's settings to what the sampler works with: its prior, its basis and its neighbours."""

import collections
import math

import numpy as np

from hpcgaps._config import band as settings
from hpcgaps._config.schema import Config
from hpcgaps._data.series import Series
from hpcgaps._errors import InputError
from hpcgaps._gaps.bins import fade_duration
from hpcgaps._gaps.circle import Circle
from hpcgaps._inference.binaries import BinaryBand
from hpcgaps._inference.marginal import Marginal, Shape
from hpcgaps._inference.model import Band
from hpcgaps._inference.plugin import PluginBand
from hpcgaps._inference.prior import Prior
from hpcgaps._lisa import sky
from hpcgaps._lisa.basis import Basis, modulation_width, nodes_needed
from hpcgaps._lisa.constants import ARM_TIME
from hpcgaps._lisa.noise import instrument_psd
from hpcgaps._lisa.orbits import Orbits
from hpcgaps._lisa.response import Response

HIGHEST_FREQUENCY = 0.028  # TDI 2 cancels the signal at 30 mHz
MOST_NODES = 1600
_FEWEST_CYCLES = 8
_PRIOR_SNR = 300
_FULL_TURN = 256  # bands
_COUPLING_BINS = 30  # signals further apart than this overlap by 1% or less


def frequency_range(entry: settings.Band, series: Series, epoch: float) -> tuple[float, float, float]:
    """The middle and the half-width of a band's frequencies, about a carrier of the returned drift."""
    assert entry.frequency is not None
    frequency, fdot = Marginal.of(entry.frequency), Marginal.of(entry.fdot or 0.0)
    drift = (fdot.low + fdot.high) / 2
    middle = series.t0 + series.duration / 2 - epoch
    centre = (frequency.low + frequency.high) / 2 + drift * middle
    drift *= abs(drift) * series.duration**2 > 4
    corners = [
        f + slope * (middle + side) - drift * side
        for f in (frequency.low, frequency.high)
        for slope in (fdot.low, fdot.high)
        for side in (-series.duration / 2, series.duration / 2)
    ]
    half_width = max(abs(corner - centre) for corner in corners) + modulation_width(centre)

    nyquist, swing = 0.5 / series.dt, abs(drift) * series.duration / 2
    top = max(corners) + swing
    if frequency.high >= nyquist:
        fault = f"{frequency.high:g} Hz is above the Nyquist frequency, {nyquist:g} Hz (mHz typed for Hz?)"
    elif frequency.high > min(HIGHEST_FREQUENCY, 0.95 * nyquist):
        fault = f"it reaches {frequency.high:g} Hz; the limit is {min(HIGHEST_FREQUENCY, 0.95 * nyquist):g} Hz"
    elif top > min(HIGHEST_FREQUENCY, 0.95 * nyquist) or min(corners) - swing <= 0 < frequency.low:
        fault = f"its fdot, in Hz/s, takes the frequency to between {min(corners) - swing:g} and {top:g} Hz"
    elif frequency.low * series.duration < _FEWEST_CYCLES:
        fault = f"the data hold under {_FEWEST_CYCLES} cycles at {frequency.low:g} Hz"
    else:
        return centre, half_width, drift
    raise InputError(f'band "{entry.name}": {fault}.')


def build_band(entry: settings.Band, config: Config, series: Series, circle: Circle, orbits: Orbits) -> Band:
    name, channels = str(entry.name), tuple(series.channels)
    if entry.model:
        prior = Prior({key: Marginal.of(value) for key, value in entry.parameters.items()})
        band = PluginBand(name, prior, entry.model, circle, series.t0, channels)
        band.check()
        return band
    centre, half_width, drift = frequency_range(entry, series, config.origin.epoch)
    carrier = round(centre / circle.resolution) * circle.resolution
    half_width += abs(carrier - centre)
    margin = fade_duration(series.duration, centre)
    size = nodes_needed(half_width, series.duration + 2 * margin)
    if size > MOST_NODES:
        raise InputError(
            f'band "{name}" is {2 * half_width * series.duration:.0f} frequency bins wide, which takes {size} '
            f"nodes; the limit is {MOST_NODES}. Narrow its frequency or fdot, or split it into several bands."
        )
    reach = half_width + abs(drift) * (series.duration / 2 + margin)
    basis = Basis(series.t0, series.duration, margin, carrier, size, series.tdi, drift, reach)
    scale = entry.amplitude_scale or default_scale(centre, series.duration)
    positions, response = orbits(basis.nodes()), _response(config, series, basis, name)
    prior = _prior(entry, scale)
    return BinaryBand(
        name, entry.sources, prior, basis, circle, positions, channels, config.origin.epoch, scale, response
    )


def default_scale(frequency: float, duration: float) -> float:
    """The strain at which one of the four amplitudes has an SNR of about 300 in X, averaged over the sky."""
    x = 2 * math.pi * frequency * ARM_TIME
    response = 0.15 * (4 * x * math.sin(x)) ** 2 / (1 + 0.6 * x**2)
    noise = instrument_psd(np.array([frequency]), "X", 1.5)[0]
    return float(f"{_PRIOR_SNR * math.sqrt(noise / (response * duration)):.1e}")


def find_neighbours(bands: list[Band]) -> list[list[int]]:
    """For each band, the others whose signals overlap with its own enough that they must take turns."""
    low, high = np.array([_extent(band) for band in bands]).reshape(-1, 2).T
    return [[int(j) for j in np.flatnonzero((low < high[i]) & (low[i] < high)) if j != i] for i in range(len(bands))]


def take_turns(bands: list[Band], neighbours: list[list[int]]) -> list[list[int]]:
    """Groups of bands, within each of which none are neighbours. The dearest come first, so that none runs late."""
    turn: dict[int, int] = {}
    for band, others in enumerate(neighbours):
        turn[band] = min(set(range(len(others) + 1)) - {turn.get(other) for other in others})
    costs = [band.counts[-1] ** 2 * band.basis.size if isinstance(band, BinaryBand) else 0 for band in bands]
    order = sorted(turn, key=lambda band: -costs[band])
    # Cheap bands without neighbours can go in any turn, so they fill those that would leave ranks idle.
    spare = [band for band in order[_FULL_TURN:] if not neighbours[band]]
    for number, count in collections.Counter(turn.values()).items():
        for _ in range(min(len(spare), _FULL_TURN - count) if number else 0):
            turn[spare.pop()] = number
    return [[band for band in order if turn[band] == number] for number in range(max(turn.values(), default=-1) + 1)]


def _extent(band: Band) -> tuple[float, float]:
    if not isinstance(band, BinaryBand):
        return 0.0, math.inf
    reach = band.basis.half_width + _COUPLING_BINS / 2 / band.basis.duration
    return band.basis.carrier - reach, band.basis.carrier + reach


def _response(config: Config, series: Series, basis: Basis, name: str) -> type[Response]:
    if config.sampler.waveform == "full":
        return Response
    from hpcgaps._lisa.fourier_bessel import VALID_BELOW, SeriesResponse

    if series.orbits != "equal-arm" or basis.carrier > VALID_BELOW:
        raise InputError(
            f'band "{name}": the Fourier–Bessel waveform holds for equal-arm orbits and below {VALID_BELOW:g} '
            'Hz; use waveform = "full".'
        )
    return SeriesResponse


def _prior(entry: settings.Band, scale: float) -> Prior:
    def marginal(key: str, default: float | tuple[float, float], shape: Shape = "flat") -> Marginal:
        given = getattr(entry, key)
        limits = settings.LIMITS.get(key, (-math.inf, math.inf))
        return Marginal.of(default if given is None else given, shape, limits)

    equatorial = entry.declination is not None or entry.right_ascension is not None
    across, around = ("declination", "right_ascension") if equatorial else ("latitude", "longitude")
    turn = (0.0, 2 * math.pi)
    marginals = {
        "frequency": marginal("frequency", 0.0),
        "fdot": marginal("fdot", 0.0),
        "latitude": marginal(across, settings.LIMITS[across], "sine" if entry.sky_prior == "isotropic" else "flat"),
        "longitude": marginal(around, turn),
    }
    linear = entry.amplitude is None and entry.phase is None
    if not linear or entry.inclination is not None or entry.polarization is not None:
        marginals["inclination"] = marginal("inclination", (0.0, math.pi), "cosine")
        # A free phase makes up for a quarter turn of polarization, so a quarter turn is all there is.
        marginals["polarization"] = marginal("polarization", (0.0, math.pi / (2 if entry.phase is None else 1)))
    if not linear:
        unknown = Marginal("rayleigh", 0.0, math.inf, width=scale)
        marginals["amplitude"] = unknown if entry.amplitude is None else marginal("amplitude", 0.0)
        marginals["phase"] = marginal("phase", turn)
    free_sky = getattr(entry, across) is None and getattr(entry, around) is None
    return Prior(marginals, frame=sky.EQUATORIAL_TO_ECLIPTIC if equatorial else None, free_sky=free_sky)
