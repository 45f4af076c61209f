"""A source as the search holds it: a row of eight numbers, which hold at the middle of the data.

They are the frequency, fdot, the latitude and the longitude, which make its point, and then the real and imaginary
parts of the strain in its right-handed and in its left-handed wave. The signal is linear in those four.

The times at which a tile's signals are computed, and the way from there to the spectrum of all sources.
"""

import numpy as np
from scipy import fft, special

from hpcgaps._data.series import Observation
from hpcgaps._instrument.basis import tdi_factor
from hpcgaps._instrument.response import Waves
from hpcgaps._instrument.source import complex_amplitudes, extrinsic_parameters
from hpcgaps._residual.strips import Strip, longer
from hpcgaps._types import Complexes, Floats

COLUMNS = 8
SNR, RECORD = COLUMNS, COLUMNS + 1
"""The further columns of a source in a draw."""


def amplitudes_of(sources: Floats) -> Complexes:
    """(source, polarization)."""
    return sources[:, 4:COLUMNS:2] + 1j * sources[:, 5:COLUMNS:2]


def with_amplitudes(points: Floats, amplitudes: Complexes) -> Floats:
    return np.hstack([points, np.ascontiguousarray(amplitudes).view(float).reshape(-1, 4)])


def strengths(sources: Floats) -> Floats:
    """√(|a+|² + |a×|²), which sets the SNR but for the sky position."""
    return np.sqrt(np.square(sources[:, 4:COLUMNS]).sum(axis=1) / 2)


def strain_amplitudes(sources: Floats) -> Floats:
    """The parameter A."""
    return np.square(np.sqrt(np.abs(amplitudes_of(sources))).sum(axis=1)) / 4


def in_order(sources: Floats) -> Floats:
    return sources[np.argsort(sources[:, 0], kind="stable")]


def between(sources: Floats, low: float, high: float) -> Floats:
    """Of rows that are `in_order`."""
    return sources[slice(*np.searchsorted(sources[:, 0], [low, high]))]


def at_epoch(sources: Floats, lead: float) -> Floats:
    """The INTRINSIC and EXTRINSIC parameters, at an epoch that lies `lead` seconds before the middle."""
    frequency = sources[:, 0] - sources[:, 1] * lead
    cycles = (frequency + sources[:, 1] * lead / 2) * lead
    right, left = amplitudes_of(sources).T * np.exp(-2j * np.pi * (cycles % 1))
    extrinsic = extrinsic_parameters(np.stack([(right + left) / 2, (right - left) / 2j], axis=-1))
    return np.column_stack([frequency, sources[:, 1:3], sources[:, 3] % (2 * np.pi), extrinsic])


def from_epoch(parameters: Floats, lead: float) -> Floats:
    """The inverse of `at_epoch`."""
    frequency, fdot = parameters[:, 0], parameters[:, 1]
    plus, cross = complex_amplitudes(*parameters[:, 4:].T).T
    turned = np.exp(2j * np.pi * ((frequency + fdot * lead / 2) * lead % 1))
    points = np.column_stack([frequency + fdot * lead, parameters[:, 1:4]])
    return with_amplitudes(points, np.column_stack([plus + 1j * cross, plus - 1j * cross]) * turned[:, None])


_FADE_WIDTHS = 4  # standard deviations to either side of the middle of a fade
_AT_A_TIME = 64


class TileGrid:
    def __init__(self, observation: Observation, strip: Strip) -> None:
        self.strip, self.duration, self._tdi = strip, observation.duration, observation.tdi
        self.period = 1 / longer(observation.padded_grid).resolution
        self.carrier = strip.centre / self.period
        self.times = (np.arange(strip.points) / strip.points - 0.5) * self.period
        self.positions = observation.orbits(self.times)
        self.waves = Waves(self.times, self.positions, self.carrier, observation.channels, observation.tdi)

    def signals(self, sources: Floats) -> Complexes:
        """The envelopes (source, channel, time)."""
        return (amplitudes_of(sources)[:, :, None, None] * self.waves(sources[:, :4])).sum(axis=1)

    def signal(self, sources: Floats) -> Complexes:
        """Their sum."""
        parts = np.split(sources, range(_AT_A_TIME, len(sources), _AT_A_TIME))
        return np.sum([self.signals(part).sum(axis=0) for part in parts], axis=0)

    def spectrum(self, signal: Complexes) -> Complexes:
        """The coefficients of an envelope in the strip's bins, once it fades beyond the data."""
        spare = (self.period - self.duration) / 2
        beyond = (np.abs(self.times) - self.duration / 2) / spare
        faded = signal * special.ndtr(_FADE_WIDTHS * (1 - 2 * beyond))
        bins = self.strip.bins
        delays = tdi_factor(np.arange(bins.start, bins.stop) / self.period, self._tdi)
        return fft.fftshift(fft.fft(fft.ifftshift(faded, -1), norm="forward"), -1) * delays / delays[len(delays) // 2]
