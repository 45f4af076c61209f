"""An ideal analysis of a simulation, by its Fisher matrix. It knows the noise at every time, and has no transients."""

from dataclasses import replace

import numpy as np

from hpcgaps._config.simulation import Simulation
from hpcgaps._instrument import tdi
from hpcgaps._instrument.noise import instrument_psd
from hpcgaps._instrument.orbits import load_orbits
from hpcgaps._instrument.source import Source
from hpcgaps._random import Purpose, stream
from hpcgaps._simulation.galaxy import foreground_psd, seasons
from hpcgaps._simulation.gaps import draw_gaps
from hpcgaps._simulation.simulate import instrument_amplitudes
from hpcgaps._types import Floats

_POINTS = 2000
_STEPS = {"frequency": 1e-12, "latitude": 1e-5, "longitude": 1e-5}


class Ideal:
    def __init__(self, settings: Simulation, seed: int) -> None:
        size = int(settings.duration / settings.dt)
        self._settings, self._orbits = settings, load_orbits(settings.orbits, 0, settings.duration)
        self._missing = draw_gaps(settings, size, stream(seed, Purpose.SIMULATED_GAPS))
        self._power = instrument_amplitudes(settings, self._missing, seed) ** 2
        self._starts = np.linspace(0, size, _POINTS, endpoint=False).astype(int)
        self._times = settings.dt * (self._starts + size / _POINTS / 2)
        times = settings.dt * np.arange(size)
        self._seasons = {name: seasons(times, name, self._orbits) * settings.foreground for name in settings.channels}

    def snr(self, source: Source) -> float:
        return float(np.linalg.norm(self._whitened(source, source.frequency)))

    def widths(self, source: Source, *neighbours: Source) -> dict[str, float]:
        """Of the frequency and the sky position, with the four linear amplitudes and the neighbours free."""
        design = np.vstack([self._slopes(own, source.frequency) for own in (source, *neighbours)])
        norms = np.linalg.norm(design, axis=1)
        design /= norms[:, None]
        return dict(zip(_STEPS, np.sqrt(np.diag(np.linalg.inv(design @ design.T))) / norms, strict=False))

    def _slopes(self, source: Source, carrier: float) -> Floats:
        signal, columns = self._whitened(source, carrier), []
        for name, step in _STEPS.items():
            moved = replace(source, **{name: getattr(source, name) + step})
            columns.append((self._whitened(moved, carrier) - signal) / step)
        for polarization in (0, np.pi / 4):
            linear = self._whitened(replace(source, inclination=np.pi / 2, polarization=polarization), carrier)
            columns += [linear, 1j * linear]
        return np.array(columns).view(float)

    def _whitened(self, source: Source, carrier: float) -> Floats:
        """Its envelope about the `carrier`, in all channels, such that the norm is the SNR."""
        settings, parts = self._settings, []
        for name in settings.channels:
            psd = self._power * instrument_psd(carrier, name, settings.tdi)
            psd += self._seasons[name] * foreground_psd(carrier, name, settings.tdi, settings.duration)
            weights = np.add.reduceat(~self._missing * settings.dt / psd, self._starts)
            envelope = tdi.envelope(source, self._orbits, self._times, name, settings.tdi)
            parts.append(np.sqrt(weights) * envelope * np.exp(2j * np.pi * (source.frequency - carrier) * self._times))
        return np.concatenate(parts)
