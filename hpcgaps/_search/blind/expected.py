"""The places where bands expect their sources, as points of the search."""

import math

import numpy as np

from hpcgaps._data.observation import Observation
from hpcgaps._draws.description import Description
from hpcgaps._gaps.strips import StripData
from hpcgaps._lisa.drift import physical_range
from hpcgaps._lisa.sky import angles
from hpcgaps._search.blind.grid import Grid
from hpcgaps._search.blind.tiles import Tile
from hpcgaps._types import Floats

_WIDEST_PLACE = 0.5  # a radius beyond which a place tells nothing
_MOST_STEPS = 32
_LEAST_LIKENESS = 0.7  # in overlap, which is half of the power


def expected_points(description: Description, observation: Observation) -> Floats:
    """Points (point, 4) at the band's places, to either side of the ecliptic, over what those leave open."""
    duration, (low, high), rows = observation.duration, description.frequencies, [np.empty((0, 4))]
    fdots = _steps(*physical_range(high), 0.5 / duration**2)
    for place in description.places:
        if place["radius"] > _WIDEST_PLACE:
            continue
        height = math.sqrt(max(1 - place["x"] ** 2 - place["y"] ** 2, 0))
        latitude, longitude = angles(np.array([place["x"], place["y"], height]))
        frequencies = [place["frequency"]] if "frequency" in place else _steps(low, high, 0.25 / duration)
        grid = np.meshgrid(frequencies, fdots, [latitude, -latitude], [longitude])
        rows.append(np.stack(grid, axis=-1).reshape(-1, 4))
    points = np.vstack(rows)
    points[:, 0] += observation.lead * points[:, 1]
    return points


def heights_at(grid: Grid, data: StripData, points: Floats) -> Floats:
    """The 2F of the data at each point."""
    waves = grid.waves(points).reshape(len(points), 2, -1)
    projections = waves.conj() @ data.residual.reshape(-1, 1)
    grams = (waves.conj() * data.weight.ravel()) @ waves.mT
    return (projections.conj() * (np.linalg.pinv(grams, hermitian=True) @ projections)).real.sum(axis=(1, 2))


def lookalikes(points: Floats, sources: Floats, observation: Observation) -> list[int]:
    """The sources whose signal one at any of the `points` could nearly make, the most alike first.

    In a crowd, a fit can be off its true position by many standard deviations, and still be mostly that source.
    """
    if not len(points) or not len(sources):
        return []
    frequencies = np.r_[points[:, 0], sources[:, 0]]
    low, high = frequencies.min(), frequencies.max()
    grid = Grid(observation, Tile((0, 0), low, low, high).strip(observation.circle))
    weight = np.tile(np.abs(grid.times) <= grid.duration / 2, (len(observation.channels), 1)).astype(float)
    likeness = np.empty(len(sources))
    for index, signal in enumerate(weight * grid.signals(sources)):
        likeness[index] = np.sqrt(heights_at(grid, StripData(signal, weight), points).max()) / np.linalg.norm(signal)
    return [int(index) for index in np.argsort(-likeness) if likeness[index] > _LEAST_LIKENESS]


def _steps(low: float, high: float, step: float) -> Floats:
    count = int(np.clip(math.ceil((high - low) / step), 1, _MOST_STEPS))
    return low + (high - low) * (np.arange(count) + 0.5) / count
