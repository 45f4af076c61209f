"""The Galaxy's binaries: from a model of their population, or from a file."""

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

# The Galaxy's shape, in kpc.
_SUN, _BULGE, _DISC_RADIUS, _DISC_HEIGHT = 8.5, 0.5, 2.5, 0.3
_BULGE_SHARE = 0.3
_NEAREST = 0.1

_COUNT, _COUNTED_FROM = 1.2e6, 5e-4  # that many binaries lie above that frequency (Hz)
_THINNED_FROM = 6e-3  # Hz, where white dwarfs begin to touch
_QUANTILES, _CHIRP_MASSES = (0, 0.05, 0.5, 0.95, 1), (0.17, 0.19, 0.23, 0.59, 0.9)
_ACCRETING_SHARE = 0.05
_DRAWN_AT_A_TIME = 2**14

_LOWEST_BY_DEFAULT = 7e-4  # Hz, which leaves half a million
_LOWEST_OF_A_FILE = 1e-4
_DENSE_ENOUGH = 0.1  # of the model's number of binaries; published Galaxies differ from it by less
_STEPS_PER_OCTAVE = 3  # in which a file is compared with the model


def galaxy_of(settings: Simulation, seed: int) -> Binaries:
    """The binaries that `settings.galaxy` asks for and the data can hold, in order of frequency.

    `seed` is the simulation's.
    """
    galaxy = settings.galaxy
    assert galaxy
    highest = min(HIGHEST_FREQUENCY, 0.5 / settings.dt)
    if galaxy.file:
        binaries = read_binaries(galaxy.file, galaxy.columns, settings.epoch, _asked_range(galaxy))
    else:
        own_seed = seed if galaxy.seed is None else galaxy.seed
        binaries = draw_population(galaxy.frequency[0] if galaxy.frequency else _LOWEST_BY_DEFAULT, own_seed)
    asked = _within(binaries, *_asked_range(galaxy))
    held = _within(asked, _LOWEST_OF_A_FILE, highest)
    if not len(held):
        low, high = _asked_range(galaxy)
        raise InputError(
            f"simulation.galaxy has no binary between {max(low, _LOWEST_OF_A_FILE):g} and {min(high, highest):g} Hz. "
            "Widen its frequency range, or lower simulation.dt."
        )
    if galaxy.file and len(held) < len(asked):
        _log.warning(
            "%s: %d of the binaries lie outside %g to %g Hz, which is what can be simulated here, and are left out.",
            *(galaxy.file, len(asked) - len(held), _LOWEST_OF_A_FILE, highest),
        )
    return np.sort(held, order="frequency")


def covered_ranges(galaxy: Galaxy, binaries: Binaries) -> tuple[Floats, Floats]:
    """The ranges of frequency (n, 2) in which these binaries stand for the whole Galaxy, and those in which they are
    too few for that, as a list of verification binaries is. Only in the first do they replace the foreground.
    """
    if not galaxy.file:
        return np.array([_asked_range(galaxy)]), np.empty((0, 2))
    frequencies = binaries["frequency"]
    span = _asked_range(galaxy) if galaxy.frequency else frequencies[[0, -1]]
    low, high = np.clip(span, _LOWEST_OF_A_FILE, HIGHEST_FREQUENCY)
    edges = np.geomspace(low, high, 2 + int(_STEPS_PER_OCTAVE * np.log2(high / low)))
    thinning = np.minimum(_THINNED_FROM / edges[1:], 1) ** 2
    expected = -np.diff(_COUNT * (_COUNTED_FROM / edges) ** (8 / 3)) * thinning
    dense = np.diff(frequencies.searchsorted(edges)) >= np.floor(_DENSE_ENOUGH * expected)
    return edges[find_runs(dense)], edges[find_runs(~dense)]


def draw_population(lowest: float, seed: int) -> Binaries:
    """All binaries above the `lowest` frequency. They are drawn from the top down, so a lower one only adds more."""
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
    """Stars (count, 3) in kpc from the Sun, on galactic axes. Those of the bulge come first."""
    radius, azimuth = random.gamma(2, _DISC_RADIUS, count), random.uniform(0, 2 * np.pi, count)
    height = _DISC_HEIGHT * np.arctanh(random.uniform(-1, 1, count))
    stars = np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), height])
    bulge = int(_BULGE_SHARE * count)
    stars[:bulge] = random.normal(0, _BULGE, (bulge, 3))
    stars[:, 0] += _SUN
    return stars


def ecliptic_angles(stars: Floats) -> tuple[Floats, Floats]:
    """The latitudes and longitudes of positions on galactic axes."""
    rotation = sky.EQUATORIAL_TO_ECLIPTIC @ sky.GALACTIC_TO_EQUATORIAL
    return sky.angles(stars / np.linalg.norm(stars, axis=1)[:, None] @ rotation.T)


def _asked_range(galaxy: Galaxy) -> tuple[float, float]:
    return galaxy.frequency or (0.0 if galaxy.file else _LOWEST_BY_DEFAULT, np.inf)


def _within(binaries: Binaries, low: float, high: float) -> Binaries:
    return binaries[(binaries["frequency"] >= low) & (binaries["frequency"] < high)]


def _frequency_of_rank(rank: Floats | float) -> Floats:
    """The frequency above which `rank` binaries are expected, if radiation alone carries them upwards."""
    return _COUNTED_FROM * np.power(_COUNT / rank, 3 / 8)


def _draw_binaries(frequencies: Floats, random: np.random.Generator) -> Binaries:
    count = len(frequencies)
    stars = random.permutation(draw_positions(count, random))
    distances = np.maximum(np.linalg.norm(stars, axis=1), _NEAREST) * 1000 * PARSEC
    masses = np.exp(np.interp(random.random(count), _QUANTILES, np.log(_CHIRP_MASSES)))
    accreting = random.random(count) < _ACCRETING_SHARE
    widening = random.random(count) * physical_range(frequencies)[0]

    binaries = np.empty(count, BINARY)
    binaries["frequency"] = frequencies
    binaries["fdot"] = np.where(accreting, widening, radiation_drift(frequencies, masses))
    binaries["latitude"], binaries["longitude"] = ecliptic_angles(stars)
    binaries["amplitude"] = radiation_amplitude(frequencies, masses, distances)
    binaries["inclination"] = np.arccos(random.uniform(-1, 1, count))
    binaries["polarization"] = random.uniform(0, np.pi, count)
    binaries["phase"] = random.uniform(0, 2 * np.pi, count)
    return binaries
