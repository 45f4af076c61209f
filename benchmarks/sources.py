"""Random sources, and their signals as the likelihood sees them."""

import numpy as np

from hpcgaps._blocks.binaries.band import BinaryLikelihood
from hpcgaps._instrument.response import by_walker
from hpcgaps._instrument.source import Source
from hpcgaps._types import Complexes, Floats

BAND_WIDTH = 2e-7
PEER_MISMATCH = 7 / (2 * 46**2)
"""The mismatch at which a waveform's error equals the statistical one, for seven parameters at the paper's SNR."""


def draw_sources(frequency: float, count: int) -> Floats:
    """Rows of frequency, fdot, latitude, longitude, amplitude, inclination, polarization and phase, across a band."""
    low, high = np.array([[-0.5, 0, -1, 0, 1, -1, 0, 0], [0.5, 0, 1, 2 * np.pi, 1, 1, np.pi, 2 * np.pi]])
    rows = np.random.default_rng(0).uniform(low, high, (count, 8))
    rows[:, 0] = frequency + BAND_WIDTH * rows[:, 0]
    rows[:, 2], rows[:, 4], rows[:, 5] = np.arcsin(rows[:, 2]), 1e-21, np.arccos(rows[:, 5])
    return rows


def as_source(row: Floats) -> Source:
    return Source(row[0], *row[2:], fdot=row[1])


def node_values(likelihood: BinaryLikelihood, source: Source) -> Complexes:
    """The source's envelope (channel, K) in the band's basis."""
    walker = np.array([[[source.frequency, source.fdot, source.latitude, source.longitude]]])
    polarizations = by_walker(likelihood.response.envelopes(walker), 1)[0]
    return np.tensordot(source.amplitudes() / likelihood.band.scale, polarizations, 1)
