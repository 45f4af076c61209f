"""Tell the separate peaks of a tile's F-statistic from repeats of one, and choose starts from which to climb to them.

A peak is a row of a point (frequency, fdot, latitude, longitude) and its 2F.
"""

import numpy as np

from hpcgaps._blocks.galaxy.sources import TileGrid
from hpcgaps._instrument.constants import ASTRONOMICAL_UNIT, LIGHT_SPEED, ORBITAL_RATE, YEAR
from hpcgaps._instrument.sky import unit_vector
from hpcgaps._types import Floats

MATCH = 0.9
"""The overlap from which two waveforms count as one source, by the LDC's rule."""
ALIKE_WITHIN = 4
"""The number of bins in apparent frequency beyond which no two waveforms are alike."""
PEAK_REACH = 2
"""The number of bins beyond a range of frequency from which a peak can still propose a birth within it."""
_BEFORE_DOPPLER = YEAR / 2
"""The duration, in s, below which the Doppler shift does not yet rule a source's position."""

# Two peaks whose waveforms match are one if they lie within so many radians over their SNR. The antenna pattern alone
# gives a position to about one over the SNR, so peaks further apart are separate modes.
_SAME_PLACE = 3.0
_MOST_STARTS, _SPACING = 24, 0.45  # climbs for one source's modes, and the radians between their starts


def reach_of_modes(frequency: float, duration: float) -> float:
    """Return how far, in Hz at the Sun, two waveforms can lie apart and be alike in data of this `duration` (s).

    Their mean Doppler shifts can be opposite. From half a year on, the orbit's curvature tells those apart.
    """
    doppler = frequency * ORBITAL_RATE * ASTRONOMICAL_UNIT / LIGHT_SPEED
    return ALIKE_WITHIN / duration + 2 * doppler * (duration < _BEFORE_DOPPLER)


def lacks_doppler(frequency: float, duration: float) -> bool:
    """Return whether the Doppler phase is too small to rule out a source's modes on the far side of the sky.

    That is so in less than half a year, and below 0.5 mHz, where the orbit shifts the phase by under a quarter cycle.
    """
    return duration < _BEFORE_DOPPLER or frequency * ASTRONOMICAL_UNIT / LIGHT_SPEED < 1 / 4


def distinct_peaks(grid: TileGrid, peaks: Floats) -> Floats:
    """Return the `peaks` without those that repeat an earlier one."""
    waves = grid.waves(peaks[:, :4])
    waves = waves.reshape(len(peaks), np.prod(waves.shape[1:]))
    waves /= np.linalg.norm(waves, axis=1, keepdims=True)
    alike = np.abs(waves.conj() @ waves.T) > MATCH
    near = _distances(peaks, peaks) * np.sqrt(peaks[:, 4]) < _SAME_PLACE
    return peaks[~np.triu(alike & near, 1).any(axis=0)]


def spread_over_the_sky(first: Floats, candidates: Floats) -> Floats:
    """Return the `first` point, and in their order those `candidates` (point, 4) that lie far from all before them."""
    starts = [first]
    while len(starts) < _MOST_STARTS:
        candidates = candidates[_distances(candidates, starts[-1][None])[:, 0] > _SPACING]
        if not len(candidates):
            break
        starts.append(candidates[0])
    return np.array(starts)


def _distances(points: Floats, others: Floats) -> Floats:
    """Return the chords (point, other) between the positions on the sky, which are about their angles in radians."""
    cosines = unit_vector(points[:, 2], points[:, 3]) @ unit_vector(others[:, 2], others[:, 3]).T
    return np.sqrt(2 * (1 - cosines).clip(0))
