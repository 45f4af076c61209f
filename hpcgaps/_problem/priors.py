"""From a band's settings to its priors."""

import math
from dataclasses import replace

import numpy as np

from hpcgaps._config.band import LIMITS, ROUNDING, BandSettings
from hpcgaps._lisa import sky
from hpcgaps._lisa.constants import ARM_TIME
from hpcgaps._lisa.noise import instrument_psd
from hpcgaps._sources.amplitude_priors.carried import CarriedAmplitudes
from hpcgaps._sources.amplitude_priors.prior import AmplitudeIntegral, AmplitudePrior
from hpcgaps._sources.parameter_prior import ParameterPrior, Shape
from hpcgaps._sources.prior import Prior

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
            amplitude_prior.of_amplitude() if entry.amplitude is None else marginal("amplitude", 0.0)
        )
        marginals["phase"] = marginal("phase", turn)
        amplitudes = CarriedAmplitudes()
    free_sky = getattr(entry, across) is None and getattr(entry, around) is None
    return Prior(marginals, frame=sky.EQUATORIAL_TO_ECLIPTIC if equatorial else None, free_sky=free_sky), amplitudes
