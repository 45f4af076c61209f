"""This module gives the parameters of the Galaxy's binaries, from a file or from a model of their population.

In the model, the binaries lie in a Gaussian bulge and a disc of density exp(−R / radius) sech²(z / height). Their
number above a frequency f falls as f^(−8/3), as it does when radiation alone drives a steady flow of them upwards.
"""

import logging

import numpy as np

from hpcgaps._config.simulation import Galaxy, Simulation
from hpcgaps._data.catalogue import read_binaries
from hpcgaps._errors import InputError
from hpcgaps._instrument import sky
from hpcgaps._instrument.constants import HIGHEST_FREQUENCY, PARSEC
from hpcgaps._instrument.source import BINARY, Binaries, physical_range, radiation_amplitude, radiation_drift
from hpcgaps._intervals import find_runs
from hpcgaps._parallel import stop
from hpcgaps._random import Purpose, stream
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

# In kpc, these are the Sun's distance from the centre, the bulge's standard deviation, and the disc's two scales.
_SUN, _BULGE, _DISC_RADIUS, _DISC_HEIGHT = 8.5, 0.5, 2.5, 0.3
_BULGE_SHARE = 0.3  # of the binaries
_NEAREST = 0.1  # kpc; a nearer binary gets the amplitude of this distance, so that none is arbitrarily loud

_COUNT, _COUNTED_FROM = 1.2e6, 5e-4  # that many binaries lie above that frequency (Hz)
_THINNED_FROM = 6e-3  # Hz, where white dwarfs begin to touch; above it, a share (6 mHz / f)² of the binaries is kept
_QUANTILES, _CHIRP_MASSES = (0, 0.05, 0.5, 0.95, 1), (0.17, 0.19, 0.23, 0.59, 0.9)  # solar masses
_ACCRETING_SHARE = 0.05  # of the binaries; their fdot is negative
_DRAWN_AT_A_TIME = 2**14  # binaries from one random stream; another value would give a seed another Galaxy

_LOWEST_BY_DEFAULT = 7e-4  # Hz, above which the model has half a million binaries
_LOWEST_SIMULATED = 1e-4  # Hz, the lower end of LISA's band
_DENSE_ENOUGH = 0.1  # a file with this share of the model's binaries is a whole Galaxy; published ones differ by less
_STEPS_PER_OCTAVE = 3  # in which a file is compared with the model; finer steps would hold too few binaries to count


def galaxy_binaries(settings: Simulation, seed: int) -> Binaries:
    """Return the binaries that `settings.galaxy` asks for and the data can hold, in order of frequency.

    `seed` is used unless the Galaxy's settings have a seed.
    """
    galaxy = settings.galaxy
    assert galaxy
    highest = min(HIGHEST_FREQUENCY, 0.5 / settings.dt)
    low, high = _asked_range(galaxy)
    if galaxy.file:
        binaries = read_binaries(galaxy.file, galaxy.columns, settings.epoch, (low, high))
    else:
        binaries = draw_population(low, seed if galaxy.seed is None else galaxy.seed)
    asked = _within(binaries, low, high)
    simulated = _within(asked, _LOWEST_SIMULATED, highest)
    if not len(simulated):
        raise InputError(
            f"simulation.galaxy has no binary between {max(low, _LOWEST_SIMULATED):g} and {min(high, highest):g} Hz. "
            "Widen its frequency range, or lower simulation.dt."
        )
    if galaxy.file and len(simulated) < len(asked):
        _log.warning(
            "%s: %d of the binaries lie outside %g to %g Hz, which is what can be simulated here, and are left out.",
            *(galaxy.file, len(asked) - len(simulated), _LOWEST_SIMULATED, highest),
        )
    return np.sort(simulated, order="frequency")


def covered_ranges(galaxy: Galaxy, binaries: Binaries) -> tuple[Floats, Floats]:
    """Return the ranges (n, 2), in Hz, in which these sorted binaries stand for the Galaxy, and the other ranges.

    In the first they replace the foreground. In the others they are too few, as a list of verification binaries is.
    """
    if not galaxy.file:
        return np.array([_asked_range(galaxy)]), np.empty((0, 2))
    frequencies = binaries["frequency"]
    span = _asked_range(galaxy) if galaxy.frequency else frequencies[[0, -1]]
    low, high = np.clip(span, _LOWEST_SIMULATED, HIGHEST_FREQUENCY)
    edges = np.geomspace(low, high, 2 + int(_STEPS_PER_OCTAVE * np.log2(high / low)))
    thinning = np.minimum(_THINNED_FROM / edges[1:], 1) ** 2
    expected = -np.diff(_COUNT * (_COUNTED_FROM / edges) ** (8 / 3)) * thinning
    dense = np.diff(frequencies.searchsorted(edges)) >= np.floor(_DENSE_ENOUGH * expected)
    return edges[find_runs(dense)], edges[find_runs(~dense)]


def draw_population(lowest: float, seed: int) -> Binaries:
    """Draw all binaries above `lowest` Hz. They are drawn from the top down, so a lower limit only adds more."""
    batches: list[Binaries] = []
    rank = 0.0
    while _frequency_of_rank(max(rank, 1e-9)) >= lowest:
        stop.check()
        random = stream(seed, Purpose.SIMULATED_GALAXY, len(batches))
        ranks = rank + random.exponential(size=_DRAWN_AT_A_TIME).cumsum()
        frequencies, rank = _frequency_of_rank(ranks), ranks[-1]
        kept = random.random(len(ranks)) < (_THINNED_FROM / frequencies) ** 2
        batches.append(_draw_binaries(frequencies[kept], random))
    return _within(np.concatenate(batches), lowest, np.inf)


def draw_positions(count: int, random: np.random.Generator) -> Floats:
    """Draw positions (count, 3) in kpc from the Sun, on galactic axes. The bulge's stars come first."""
    radius, azimuth = random.gamma(2, _DISC_RADIUS, count), random.uniform(0, 2 * np.pi, count)
    height = _DISC_HEIGHT * np.arctanh(random.uniform(-1, 1, count))
    stars = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
    bulge = int(_BULGE_SHARE * count)
    stars[:bulge] = random.normal(0, _BULGE, (bulge, 3))
    stars[:, 0] += _SUN
    return stars


def ecliptic_angles(stars: Floats) -> tuple[Floats, Floats]:
    """Return the ecliptic latitudes and longitudes of positions (n, 3) on galactic axes."""
    rotation = sky.EQUATORIAL_TO_ECLIPTIC @ sky.GALACTIC_TO_EQUATORIAL
    return sky.angles(stars / np.linalg.norm(stars, axis=1)[:, None] @ rotation.T)


def _asked_range(galaxy: Galaxy) -> tuple[float, float]:
    return galaxy.frequency or (0.0 if galaxy.file else _LOWEST_BY_DEFAULT, np.inf)


def _within(binaries: Binaries, low: float, high: float) -> Binaries:
    return binaries[(binaries["frequency"] >= low) & (binaries["frequency"] < high)]


def _frequency_of_rank(rank: Floats | float) -> Floats:
    """Return the frequency (Hz) above which `rank` binaries are expected, before any thinning."""
    return _COUNTED_FROM * np.power(_COUNT / rank, 3 / 8)


def _draw_binaries(frequencies: Floats, random: np.random.Generator) -> Binaries:
    """Draw the other parameters of binaries that have these frequencies."""
    count = len(frequencies)
    stars = random.permutation(draw_positions(count, random))
    distances = np.maximum(np.linalg.norm(stars, axis=1), _NEAREST) * 1000 * PARSEC
    masses = np.exp(np.interp(random.random(count), _QUANTILES, np.log(_CHIRP_MASSES)))
    accreting = random.random(count) < _ACCRETING_SHARE
    accreting_fdot = random.random(count) * physical_range(frequencies)[0]

    binaries = np.empty(count, BINARY)
    binaries["frequency"] = frequencies
    binaries["fdot"] = np.where(accreting, accreting_fdot, radiation_drift(frequencies, masses))
    binaries["latitude"], binaries["longitude"] = ecliptic_angles(stars)
    binaries["amplitude"] = radiation_amplitude(frequencies, masses, distances)
    binaries["inclination"] = np.arccos(random.uniform(-1, 1, count))
    binaries["polarization"] = random.uniform(0, np.pi, count)
    binaries["phase"] = random.uniform(0, 2 * np.pi, count)
    return binaries
