"""Tells which of the Galaxy's fitted sources are those that a named band asks for.

A band's `Description` gives a range of frequency, and may list places where a catalogue or a prior expects a source.
The greedy fit searches at those places, and its sources are then ranked by how well they agree with them.
"""

import math

import numpy as np

from hpcgaps._blocks.galaxy.polish import TileFit
from hpcgaps._blocks.galaxy.sources import TileGrid
from hpcgaps._blocks.galaxy.tiles import Tile
from hpcgaps._data.series import Observation
from hpcgaps._inference.summary import Description
from hpcgaps._instrument.constants import ASTRONOMICAL_UNIT, LIGHT_SPEED
from hpcgaps._instrument.sky import angles, unit_vector
from hpcgaps._instrument.source import physical_range
from hpcgaps._residual.strips import StripData
from hpcgaps._types import Bools, Floats

_WIDEST_PLACE = 0.5  # the radius, in the unit disc of the ecliptic, beyond which a place tells nothing
_MOST_STEPS = 32  # in frequency and in fdot, which bounds the number of expected points
_LEAST_OVERLAP = 0.7  # of a lookalike, which is half of its power
_SLACK = 0.5  # in bins: how far noise and neighbours may move a fit out of the band's range
_FREQUENCY_ERROR = 0.3  # in bins: the error assumed for a fit in a crowd; it only ranks the sources
_SKY_ERRORS = 3  # standard deviations off a place, beyond which a source is another one


def expected_points(description: Description, observation: Observation) -> Floats:
    """Return points (point, 4) at the band's places, on both sides of the ecliptic.

    They hold at the middle of the data, and cover fdot, and the band's frequencies if a place has none.
    """
    duration, (low, high), rows = observation.duration, description.frequencies, [np.empty((0, 4))]
    fdots = _steps(*physical_range(high), 0.5 / duration**2)
    for place in description.places:
        if place["radius"] > _WIDEST_PLACE:
            continue
        z = math.sqrt(max(1 - place["x"] ** 2 - place["y"] ** 2, 0))
        latitude, longitude = angles(np.array([place["x"], place["y"], z]))
        frequencies = [place["frequency"]] if "frequency" in place else _steps(low, high, 0.25 / duration)
        grid = np.meshgrid(frequencies, fdots, [latitude, -latitude], [longitude])
        rows.append(np.stack(grid, axis=-1).reshape(-1, 4))
    points = np.vstack(rows)
    points[:, 0] += observation.lead * points[:, 1]
    return points


def lookalikes(points: Floats, sources: Floats, observation: Observation) -> list[int]:
    """Return the indices of the sources that a template at one of the `points` nearly matches, the best first.

    In a crowd, a fit can be off its true position by many standard deviations, and still be mostly that source.
    """
    if not len(points) or not len(sources):
        return []
    frequencies = np.r_[points[:, 0], sources[:, 0]]
    low, high = frequencies.min(), frequencies.max()
    grid = TileGrid(observation, Tile((0, 0), low, low, high).strip(observation.padded_grid))
    weight = np.tile(np.abs(grid.times) <= grid.duration / 2, (len(observation.channels), 1)).astype(float)
    overlaps = np.empty(len(sources))
    for index, signal in enumerate(weight * grid.signals(sources)):
        two_f = TileFit(grid, StripData(signal, weight), points[:, None]).two_f
        overlaps[index] = np.sqrt(two_f.max()) / np.linalg.norm(signal)
    return [int(index) for index in np.argsort(-overlaps) if overlaps[index] > _LEAST_OVERLAP]


def _steps(low: float, high: float, step: float) -> Floats:
    count = int(np.clip(math.ceil((high - low) / step), 1, _MOST_STEPS))
    return low + (high - low) * (np.arange(count) + 0.5) / count


def in_range(description: Description, points: Floats, duration: float) -> Bools:
    """Tell which `points`, at the epoch, lie in the band's range of frequency."""
    low, high = description.frequencies
    return (points[:, 0] > low - _SLACK / duration) & (points[:, 0] < high + _SLACK / duration)


def mismatches(description: Description, points: Floats, snrs: Floats, duration: float) -> Floats:
    """Return a rough χ² of each point (at the epoch) against the band's nearest place, or infinity if it is far off."""
    inside, high = in_range(description, points, duration), description.frequencies[1]
    if not description.places:
        return np.where(inside, 0.0, np.inf)
    # The Doppler shift tells only a direction's two components in the ecliptic.
    projected = unit_vector(points[:, 2], points[:, 3])[:, :2]
    error = 0.01 + 4 / (snrs.clip(1) * math.hypot(3, 2 * math.pi * high * ASTRONOMICAL_UNIT / LIGHT_SPEED))
    by_place = []
    for place in description.places:
        off = (np.linalg.norm(projected - [place["x"], place["y"]], axis=1) - place["radius"]).clip(0) / error
        detuned = (points[:, 0] - place.get("frequency", points[:, 0])) * duration / _FREQUENCY_ERROR
        by_place.append(np.where(inside & (off < _SKY_ERRORS), off**2 + detuned**2, np.inf))
    return np.min(by_place, axis=0)


def sources_of_band(description: Description, count: int, points: Floats, snrs: Floats, duration: float) -> list[int]:
    """Return the indices of up to `count` sources that agree best with the band, with a preference for loud ones."""
    costs = mismatches(description, points, snrs, duration) - 4 * np.log(snrs)
    return [int(index) for index in np.argsort(costs, kind="stable")[:count] if np.isfinite(costs[index])]
