"""The Galaxy's unresolved binaries, as Gaussian noise whose power follows the seasons."""

import numpy as np

from hpcgaps._lisa import tdi
from hpcgaps._lisa.constants import ARM_TIME, DAY, YEAR
from hpcgaps._lisa.orbits import Orbits
from hpcgaps._lisa.source import Source
from hpcgaps._simulation.population import draw_positions, ecliptic_angles
from hpcgaps._types import Floats

_STARS, _DIRECTIONS = 100_000, 96
_NEAREST = 3.0  # kpc; a nearer binary is no louder in the foreground, since the loud ones are resolved
_LOW_FREQUENCY = 1e-4  # Hz, at which the antenna pattern is taken


def foreground_psd(frequency: Floats, channel: str, generation: float, duration: float) -> Floats:
    """The mean over the seasons of what `duration` seconds of data leave, after Karnesis et al. 2021."""
    decades = np.log10(duration / YEAR)
    fall, knee = 10 ** (-0.15 * decades - 2.72), 10 ** (-0.37 * decades - 2.49)
    strain = 1.15e-44 / 2 * frequency ** (-7 / 3) * np.exp(-((frequency / fall) ** 1.56))
    strain *= 1 + np.tanh((knee - frequency) / 6.7e-4)
    x = 2 * np.pi * ARM_TIME * frequency
    response = {"A": 6, "E": 6, "T": 0}.get(channel, 4) * (x * np.sin(x)) ** 2
    return strain * response * (4 * np.sin(2 * x) ** 2 if generation == 2 else 1)


def seasons(times: Floats, channel: str, orbits: Orbits) -> Floats:
    """The foreground's power at these increasing times, over that which A and E have on average in them."""
    from scipy.interpolate import CubicSpline  # slow to import

    knots = np.linspace(times[0], times[-1], 8 + int((times[-1] - times[0]) / (5 * DAY)))
    directions = _directions()
    usual = np.mean([_power(directions, knots, name, orbits) for name in "AE"])
    power = _power(directions, knots, channel, orbits) / usual
    return CubicSpline(knots, power * (1.5 if channel in "XYZ" else 1))(times)


def _power(directions: list[tuple[float, float]], times: Floats, channel: str, orbits: Orbits) -> Floats:
    """A face-on binary has both polarizations alike, as the mean over orientations does."""
    sources = [Source(_LOW_FREQUENCY, *direction, 1.0, 0.0, 0.0, 0.0) for direction in directions]
    return np.mean([np.abs(tdi.envelope(source, orbits, times, channel, 1.5)) ** 2 for source in sources], axis=0)


def _directions() -> list[tuple[float, float]]:
    """Ecliptic latitudes and longitudes that each stand for the same share of the power. They never change."""
    stars = draw_positions(_STARS, np.random.default_rng(0))
    stars = stars[np.argsort(np.arctan2(stars[:, 1], stars[:, 0]))]
    distances = np.linalg.norm(stars, axis=1)
    power = np.cumsum(np.maximum(distances, _NEAREST) ** -2.0)
    chosen = power.searchsorted(power[-1] * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS)
    latitudes, longitudes = ecliptic_angles(stars[chosen])
    return list(zip(latitudes.tolist(), longitudes.tolist(), strict=True))
