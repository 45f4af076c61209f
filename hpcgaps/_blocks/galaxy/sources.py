"""The Galaxy's sources as rows of numbers, and their signals in a tile.

A source is a row of eight numbers, which hold at the middle of the data. The frequency (Hz), fdot (Hz/s), ecliptic
latitude and longitude make its "point". Then come the real and imaginary parts of the strain amplitudes of its
right-handed and of its left-handed wave, a+ + i a× and a+ − i a×. The signal is linear in those four.
"""

import functools

import numpy as np
from scipy import fft, special

from hpcgaps._blocks.galaxy.fdot_prior import GivenFdots
from hpcgaps._data.series import Observation
from hpcgaps._instrument.basis import tdi_factor
from hpcgaps._instrument.constants import LIGHT_SPEED
from hpcgaps._instrument.response import Waves
from hpcgaps._instrument.sky import unit_vector
from hpcgaps._instrument.source import complex_amplitudes, extrinsic_parameters
from hpcgaps._residual.strips import Strip, longer
from hpcgaps._types import Complexes, Floats

COLUMNS = 8
SNR, DRAW_NUMBER = COLUMNS, COLUMNS + 1
"""The further columns of a source in the chain's draws: its SNR, and the number of its draw within the iteration."""
OWNER = SNR + 1
"""Within a tile's chain, this column holds the index of a source's prior, which is 0 unless it is a named binary."""

_FADE_WIDTHS = 4  # standard deviations to either side of the middle of a fade, which leave a step of 3e-5 at its ends
_BATCH = 64  # sources whose signals are held at once, which bounds the memory


def amplitudes_of(sources: Floats) -> Complexes:
    """Return the complex amplitudes (source, 2) of the right-handed and the left-handed wave."""
    return sources[:, 4:COLUMNS:2] + 1j * sources[:, 5:COLUMNS:2]


def with_amplitudes(points: Floats, amplitudes: Complexes) -> Floats:
    """Return the sources at these points (source, 4) with two complex amplitudes each."""
    return np.hstack([points, np.ascontiguousarray(amplitudes).view(float).reshape(-1, 4)])


def strengths(sources: Floats) -> Floats:
    """Return each source's strength √(|a+|² + |a×|²), which sets its SNR but for the sky position."""
    return np.sqrt(np.square(sources[:, 4:COLUMNS]).sum(axis=1) / 2)


def strain_amplitudes(sources: Floats) -> Floats:
    """Return each source's strain amplitude A = (√|right| + √|left|)² / 4, the LDC's parameter."""
    return np.square(np.sqrt(np.abs(amplitudes_of(sources))).sum(axis=1)) / 4


def in_order(sources: Floats) -> Floats:
    """Sort sources by frequency."""
    return sources[np.argsort(sources[:, 0], kind="stable")]


def between(sources: Floats, low: float, high: float) -> Floats:
    """Return the sources from `low` up to `high` Hz. They must be sorted by frequency."""
    return sources[slice(*np.searchsorted(sources[:, 0], [low, high]))]


def at_epoch(sources: Floats, lead: float) -> Floats:
    """Return the INTRINSIC and EXTRINSIC parameters (source, 8) at an epoch `lead` seconds before the middle."""
    frequency = sources[:, 0] - sources[:, 1] * lead
    cycles = (frequency + sources[:, 1] * lead / 2) * lead
    right, left = amplitudes_of(sources).T * np.exp(-2j * np.pi * (cycles % 1))
    extrinsic = extrinsic_parameters(np.stack([(right + left) / 2, (right - left) / 2j], axis=-1))
    return np.column_stack([frequency, sources[:, 1:3], sources[:, 3] % (2 * np.pi), extrinsic])


def from_epoch(parameters: Floats, lead: float) -> Floats:
    """Return the sources that have these parameters at that epoch; this inverts `at_epoch`."""
    frequency, fdot = parameters[:, 0], parameters[:, 1]
    plus, cross = complex_amplitudes(*parameters[:, 4:].T).T
    phasors = np.exp(2j * np.pi * ((frequency + fdot * lead / 2) * lead % 1))
    points = np.column_stack([frequency + fdot * lead, parameters[:, 1:4]])
    return with_amplitudes(points, np.column_stack([plus + 1j * cross, plus - 1j * cross]) * phasors[:, None])


class TileGrid:
    """The times, in seconds from the middle of the data, at which a tile's signals are computed.

    A signal is a complex envelope about the strip's `carrier` (Hz). The times span a `period` longer than the data.
    `fdots` is the range in which the tile's sources are sought, if the user has given one.
    """

    def __init__(self, observation: Observation, strip: Strip, fdots: GivenFdots = None) -> None:
        self.strip, self.fdots, self.duration, self._tdi = strip, fdots, observation.duration, observation.tdi
        self.period = 1 / longer(observation.padded_grid).resolution
        self.carrier = strip.centre / self.period
        self.times = (np.arange(strip.points) / strip.points - 0.5) * self.period
        self.positions = observation.orbits(self.times)
        self.waves = Waves(self.times, self.positions, self.carrier, observation.channels, observation.tdi)
        self._observation, self._coarser = observation, dict[int, "TileGrid"]()

    def coarser(self, points: int) -> "TileGrid":
        """Return the grid that has the same carrier and period, and only so many times."""
        if points not in self._coarser:
            self._coarser[points] = TileGrid(self._observation, Strip(self.strip.centre, points), self.fdots)
        return self._coarser[points]

    @functools.cached_property
    def doppler(self) -> Floats:
        """The carrier times the constellation's mean velocity (axis) during the data, over c. It is in Hz."""
        inside = np.flatnonzero(np.abs(self.times) <= self.duration / 2)[[0, -1]]
        moved = np.diff(self.positions[inside].mean(axis=1), axis=0)[0]
        return self.carrier * moved / np.ptp(self.times[inside]) / LIGHT_SPEED

    def apparent_frequencies(self, points: Floats) -> Floats:
        """Return the mean frequency, in Hz, at which the detector sees each of the `points`.

        Signals are alike only if these are. In a part of a year, their frequencies at the Sun can differ by many bins.
        """
        return points[:, 0] + unit_vector(points[:, 2], points[:, 3]) @ self.doppler

    def signals(self, sources: Floats) -> Complexes:
        """Return the envelope (source, channel, time) of each source."""
        return (amplitudes_of(sources)[:, :, None, None] * self.waves(sources[:, :4])).sum(axis=1)

    def signal(self, sources: Floats) -> Complexes:
        """Return the envelope (channel, time) of all sources together."""
        parts = np.split(sources, range(_BATCH, len(sources), _BATCH))
        return np.sum([self.signals(part).sum(axis=0) for part in parts], axis=0)

    def spectrum(self, signal: Complexes) -> Complexes:
        """Return an envelope's Fourier coefficients (channel, bin) in the strip.

        The envelope fades out beyond the ends of the data, so that it does not leak out of the strip.
        """
        spare = (self.period - self.duration) / 2
        beyond = (np.abs(self.times) - self.duration / 2) / spare
        faded = signal * special.ndtr(_FADE_WIDTHS * (1 - 2 * beyond))
        bins = self.strip.bins
        delays = tdi_factor(np.arange(bins.start, bins.stop) / self.period, self._tdi)
        return fft.fftshift(fft.fft(fft.ifftshift(faded, -1), norm="forward"), -1) * delays / delays[len(delays) // 2]
