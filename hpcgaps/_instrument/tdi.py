"""The response in the time domain, link by link and delay by delay, in plain NumPy.

It makes simulated signals, and is the reference that the compiled kernel is tested against.
"""

import itertools

import numpy as np

from hpcgaps._instrument.constants import CHANNELS, LIGHT_SPEED
from hpcgaps._instrument.orbits import Orbits
from hpcgaps._instrument.source import Source
from hpcgaps._types import Complexes, Floats

# The loops, through a vertex's first (0) or second (1) arm, that one beam travels, latest first.
_BEAM = {1.5: (0, 1), 2: (0, 1, 1, 0)}


def envelope(source: Source, orbits: Orbits, times: Floats, channel: str, tdi: float, epoch: float = 0.0) -> Complexes:
    """The slow part of a TDI signal: the signal is Re[envelope · exp(2πi f (t − epoch))]."""
    total = np.zeros(len(times), complex)
    for vertex, weight in enumerate(CHANNELS[channel]):
        if weight:
            for sign, ends in ((1, (vertex + 2, vertex + 1)), (-1, (vertex + 1, vertex + 2))):
                path = [vertex] + [craft for loop in _BEAM[tdi] for craft in (ends[loop] % 3, vertex)]
                total += sign * weight * _along(path, source, orbits, times, epoch)
    return total


def _along(path: list[int], source: Source, orbits: Orbits, times: Floats, epoch: float) -> Complexes:
    """The frequency shift of a beam, followed back from its reception through the spacecraft of `path`."""
    sin_lat, cos_lat = np.sin(source.latitude), np.cos(source.latitude)
    sin_lon, cos_lon = np.sin(source.longitude), np.cos(source.longitude)
    k = -np.array([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat])
    u = np.array([sin_lon, -cos_lon, 0.0])
    v = np.array([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat])
    plus, cross = source.amplitudes()

    def wave(delay: Floats) -> Complexes:
        chirp = source.fdot * (times - epoch - delay) ** 2 / 2
        return np.exp(2j * np.pi * (chirp - source.frequency * delay))

    shift = np.zeros(len(times), complex)
    delay = np.zeros(len(times))
    for receiver, emitter in itertools.pairwise(path):
        positions = orbits(times - delay) / LIGHT_SPEED
        arm = positions[:, receiver] - positions[:, emitter]
        length = np.linalg.norm(arm, axis=1)
        n = arm / length[:, None]
        # [(n·u)² − (n·v)²] / (1 − k·n) = (1 + k·n) cos 2χ stays finite along the arm.
        twice_chi = 2 * np.arctan2(n @ v, n @ u)
        pattern = (1 + n @ k) / 2 * (plus * np.cos(twice_chi) + cross * np.sin(twice_chi))
        sent = wave(delay + length + positions[:, emitter] @ k)
        shift += pattern * (sent - wave(delay + positions[:, receiver] @ k))
        delay = delay + length
    return shift
