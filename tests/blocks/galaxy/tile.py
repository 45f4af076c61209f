"""One tile with made-up data: white noise, and a weight that follows the seasons and has a hole."""

import numpy as np
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord
from scipy import stats

from hpcgaps._blocks.galaxy.sources import TileGrid, from_epoch
from hpcgaps._blocks.galaxy.tiles import Tile
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._data.series import Observation
from hpcgaps._instrument.constants import PARSEC
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._instrument.source import physical_range, radiation_amplitude, radiation_drift
from hpcgaps._residual.strips import StripData

SIZE, DT = 315_000, 100.0
DURATION = SIZE * DT
OBSERVATION = Observation(PaddedGrid.around(SIZE, DT), ("A", "E"), 1.5, 0.0, equal_arm(np.linspace(0, DURATION, 200)))


class MadeUpTile:
    """A strength of one `unit` has an SNR of about 1."""

    def __init__(self, low, bins, unit=1.0):
        self.tile = Tile((0, 1), low, low + bins / 2 / DURATION, low + bins / DURATION)
        self.grid = TileGrid(OBSERVATION, self.tile.strip(OBSERVATION.padded_grid))
        years = self.grid.times / DURATION
        weight = np.tile((1.5 + np.cos(4 * np.pi * years)) * (abs(years) < 0.5) * (abs(years - 0.1) > 0.03), (2, 1))
        self.weight = weight / np.sum(np.abs(unit * self.grid.waves(np.array([[low, 0, 0.5, 1.0]]))) ** 2 * weight)

    def data(self, truths, subtracted, random):
        noise = random.standard_normal((*self.weight.shape, 2)) @ [1, 1j]
        signal = self.grid.signal(truths) - self.grid.signal(subtracted)
        return StripData(self.weight * signal + np.sqrt(self.weight) * noise, self.weight)

    def source(self, bins, snr, latitude=0.4, longitude=4.6, inclination=1.0, phase=2.0):
        row = [self.tile.low + bins / DURATION, 0, latitude, longitude, 1, inclination, 0.3, phase]
        source = from_epoch(np.array([row]), 0.0)
        source[:, 4:] *= snr / np.sqrt(np.sum(np.abs(self.grid.signal(source)) ** 2 * self.weight))
        return source


def galactic_positions(count, part, random):
    """Ecliptic latitudes and longitudes in a part of the sky's prior, by rejection in galactic coordinates."""
    height, concentration = [(np.inf, 0), (0.075, 1), (0.3 / 8.5, 3.4**2 / 2), (np.inf, 17**2)][part]
    tried = 1000 * count if part else count
    b, along = np.arcsin(random.uniform(-1, 1, tried)), random.uniform(-np.pi, np.pi, tried)
    kept = random.random(tried) * np.cosh(np.sin(b) / height) ** 2 < np.exp(
        concentration * (np.cos(b) * np.cos(along) - 1)
    )
    if not part:
        return np.column_stack([b, along + np.pi])
    sky = SkyCoord(along[kept][:count], b[kept][:count], unit="rad", frame="galactic")
    sky = sky.transform_to(BarycentricMeanEcliptic())
    return np.column_stack([sky.lat.rad, sky.lon.rad])


MASS_LAW = stats.lognorm(np.log(0.42 / 0.06) / 1.645, loc=0.17, scale=0.06)
MASSES = MASS_LAW.ppf((np.arange(150) + 0.5) / 150 * MASS_LAW.cdf(1.213))
DISTANCE_LAWS = np.array([(2.5, 1.2), (6.5, 0.7), (9.0, 0.4), (8.5, 0.25)]).T


def parts_and_fdots(frequencies, amplitudes, shares, random):
    """Pick among equally likely masses in each part, by the chance of the distance that would give the amplitude."""
    nearest = radiation_amplitude(frequencies, 1.0, 1000 * PARSEC) / amplitudes
    distances = np.outer(nearest.clip(np.exp(-4.95), np.exp(7.35)), MASSES ** (5 / 3))[:, None]
    used = np.flatnonzero(shares)
    medians, depths = DISTANCE_LAWS[:, used, None]
    odds = np.asarray(shares)[used, None] / depths * np.exp(-0.5 * (np.log(distances / medians) / depths) ** 2)
    cumulative = odds.reshape(len(frequencies), len(used) * len(MASSES)).cumsum(axis=1)
    chosen = (cumulative < random.random((len(frequencies), 1)) * cumulative[:, -1:]).sum(axis=1)
    parts, ranks = np.divmod(chosen, len(MASSES))
    masses = MASS_LAW.ppf((ranks + random.random(len(ranks))) / len(MASSES) * MASS_LAW.cdf(1.213))
    (lowest, top), kinds = physical_range(frequencies), random.random(len(ranks))
    flat = random.random(len(ranks)) * np.where(kinds < 0.05, lowest, top)
    return used[parts], np.where(kinds < 0.07, flat, radiation_drift(frequencies, masses))


def population(count, low, high, floor, slope, random, shares=(1, 0, 0, 0)):
    """Binaries with N(>A) ∝ A^(−slope), less those under the floor, as rows of the eight parameters."""
    tried = 40 * count
    amplitudes = floor / 8**0.5 * random.random(tried) ** (-1 / slope)
    cosines = random.uniform(-1, 1, tried)
    kept = np.flatnonzero(amplitudes * np.hypot(1 + cosines**2, 2 * cosines) > floor)[:count]
    assert len(kept) == count
    frequencies = random.uniform(low, high, count)
    parts, fdots = parts_and_fdots(frequencies, amplitudes[kept], shares, random)
    positions, phases = np.empty((count, 2)), random.uniform(0, 2 * np.pi, (count, 2))
    for part in np.unique(parts):
        positions[parts == part] = galactic_positions(np.count_nonzero(parts == part) + 20, part, random)[:-20]
    return np.column_stack([frequencies, fdots, positions, amplitudes[kept], np.arccos(cosines[kept]), phases])
