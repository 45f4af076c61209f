"""One tile with made-up data: white noise, and a weight that follows the seasons and has a hole."""

import numpy as np
from astropy.coordinates import BarycentricMeanEcliptic, SkyCoord

from hpcgaps._blocks.galaxy.sources import TileGrid, from_epoch
from hpcgaps._blocks.galaxy.tiles import Tile
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._data.series import Observation
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._instrument.source import physical_range
from hpcgaps._residual.strips import StripData

SIZE, DT = 315_000, 100.0
DURATION = SIZE * DT
OBSERVATION = Observation(PaddedGrid.around(SIZE, DT), ("A", "E"), 1.5, 0.0, equal_arm(np.linspace(0, DURATION, 200)))


class MadeUpTile:
    """A strength of 1 has an SNR of about 1."""

    def __init__(self, low, bins):
        self.tile = Tile((0, 1), low, low + bins / 2 / DURATION, low + bins / DURATION)
        self.grid = TileGrid(OBSERVATION, self.tile.strip(OBSERVATION.padded_grid))
        years = self.grid.times / DURATION
        weight = np.tile((1.5 + np.cos(4 * np.pi * years)) * (abs(years) < 0.5) * (abs(years - 0.1) > 0.03), (2, 1))
        self.weight = weight / np.sum(np.abs(self.grid.waves(np.array([[low, 0, 0.5, 1.0]]))) ** 2 * weight)

    def data(self, truths, subtracted, random):
        noise = random.standard_normal((*self.weight.shape, 2)) @ [1, 1j]
        signal = self.grid.signal(truths) - self.grid.signal(subtracted)
        return StripData(self.weight * signal + np.sqrt(self.weight) * noise, self.weight)

    def source(self, bins, snr, latitude=0.4, longitude=4.6, inclination=1.0, phase=2.0):
        row = [self.tile.low + bins / DURATION, 0, latitude, longitude, 1, inclination, 0.3, phase]
        source = from_epoch(np.array([row]), 0.0)
        source[:, 4:] *= snr / np.sqrt(np.sum(np.abs(self.grid.signal(source)) ** 2 * self.weight))
        return source


def galactic_positions(count, shares, random):
    """Ecliptic latitudes and longitudes from the sky's prior, by rejection in galactic coordinates, with astropy."""
    positions = []
    for height, concentration in [(np.inf, 0), (0.15, 1), (0.3 / 8.5, 3.4**2), (np.inf, 17**2)]:
        b, along = np.arcsin(random.uniform(-1, 1, 1000 * count)), random.uniform(-np.pi, np.pi, 1000 * count)
        kept = random.random(len(b)) < np.exp(
            -abs(np.sin(b)) / height + concentration * (np.cos(b) * np.cos(along) - 1)
        )
        sky = SkyCoord(along[kept][:count], b[kept][:count], unit="rad", frame="galactic")
        sky = sky.transform_to(BarycentricMeanEcliptic())
        positions.append(np.column_stack([sky.lat.rad, sky.lon.rad]))
    return np.array(positions)[random.choice(4, count, p=shares), np.arange(count)]


def population(count, low, high, floor, slope, random):
    """Isotropic binaries with N(>A) ∝ A^(−slope), less those under the floor, as rows of the eight parameters."""
    tried = 40 * count
    amplitudes = floor / 8**0.5 * random.random(tried) ** (-1 / slope)
    cosines = random.uniform(-1, 1, tried)
    kept = np.flatnonzero(amplitudes * np.hypot(1 + cosines**2, 2 * cosines) > floor)[:count]
    assert len(kept) == count
    frequencies = random.uniform(low, high, count)
    points = frequencies, random.uniform(*physical_range(frequencies)), np.arcsin(random.uniform(-1, 1, count))
    longitudes, polarizations, phases = random.uniform(0, 2 * np.pi, (3, count))
    return np.column_stack([*points, longitudes, amplitudes[kept], np.arccos(cosines[kept]), polarizations, phases])
