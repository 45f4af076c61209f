"""The times at which a tile's signals are computed, and the way from there to the spectrum of all sources."""

import numpy as np
from scipy import fft, special

from hpcgaps._data.observation import Observation
from hpcgaps._gaps.strips import Strip, longer
from hpcgaps._lisa.basis import tdi_factor
from hpcgaps._lisa.waves import Waves
from hpcgaps._search.blind.sources import amplitudes_of
from hpcgaps._types import Complexes, Floats

_FADE_WIDTHS = 4  # standard deviations to either side of the middle of a fade
_AT_A_TIME = 64


class Grid:
    def __init__(self, observation: Observation, strip: Strip) -> None:
        self.strip, self.duration, self._tdi = strip, observation.duration, observation.tdi
        self.period = 1 / longer(observation.circle).resolution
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
