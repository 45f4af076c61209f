"""A chirp like the merger of two equal black holes. It is a hazard for the analysis, and no waveform to fit."""

import numpy as np
from scipy import fft

from hpcgaps._config.simulation import SimulatedMerger, Simulation
from hpcgaps._lisa import tdi
from hpcgaps._lisa.constants import ARM_TIME, DAY, GM_SUN, LIGHT_SPEED
from hpcgaps._lisa.noise import NULL_FLOOR, instrument_psd
from hpcgaps._lisa.orbits import Orbits
from hpcgaps._lisa.source import Source
from hpcgaps._types import Floats

_RING_FREQUENCY, _RING_TIME = 0.088, 11.7  # in units of the total mass
_REFERENCE = 1e-5  # Hz, at which the antenna pattern is taken


def merger_signals(merger: SimulatedMerger, settings: Simulation, size: int, orbits: Orbits) -> dict[str, Floats]:
    """By channel. The Newtonian chirp levels off at the ringdown's frequency, and fades before Nyquist's."""
    from scipy.interpolate import CubicSpline  # slow to import

    times = settings.t0 + settings.dt * np.arange(size)
    mass = merger.mass * GM_SUN / LIGHT_SPEED**3
    chirp_mass, ring = mass / 2**1.2, _RING_FREQUENCY / mass
    shortest_wait = 5 * (8 * np.pi * ring) ** (-8 / 3) * chirp_mass ** (-5 / 3)
    left = merger.time - times
    wait = shortest_wait + _RING_TIME * mass * np.logaddexp(0, left / (_RING_TIME * mass))
    frequency = ring * (wait / shortest_wait) ** (-3 / 8)
    phase = 2 * np.pi * settings.dt * (np.cumsum(frequency) - frequency / 2)
    strain = frequency ** (2 / 3) * np.exp(-np.logaddexp(0, -left / (_RING_TIME * mass)))
    strain *= np.exp(-((frequency * settings.dt / 0.35) ** 8))
    wave = strain * _transfer(frequency, settings.tdi) * np.exp(1j * phase)

    source = Source(_REFERENCE, merger.latitude, merger.longitude, 1.0, merger.inclination, merger.polarization, 0.0)
    knots = np.linspace(times[0], times[-1], 8 + int(settings.duration / (3 * DAY)))
    signals = {}
    for name in settings.channels:
        pattern = CubicSpline(knots, tdi.envelope(source, orbits, knots, name, settings.tdi))
        signals[name] = (pattern(times) * wave).real
    snr = np.sqrt(sum(_snr_squared(values, name, settings) for name, values in signals.items()))
    return {name: values * (merger.snr / snr) for name, values in signals.items()}


def _transfer(frequency: Floats, generation: float) -> Floats:
    """How TDI's response to a strain depends on the frequency, while the wave is longer than an arm."""
    x = 2 * np.pi * ARM_TIME * frequency
    return x * np.sin(x) * (np.sin(2 * x) if generation == 2 else 1)


def _snr_squared(values: Floats, channel: str, settings: Simulation) -> float:
    """The ends are tapered, since a chirp that is cut off leaks to where the noise is low."""
    places = np.arange(len(values))
    taper = np.sin(np.pi / 2 * np.minimum(np.minimum(places, places[::-1]) / (0.002 * len(values)), 1)) ** 2
    length = fft.next_fast_len(len(values), real=True)
    psd = instrument_psd(fft.rfftfreq(length, settings.dt)[1:], channel, settings.tdi, NULL_FLOOR)
    return float(4 * settings.dt / length * np.sum(np.abs(fft.rfft(values * taper, length)[1:]) ** 2 / psd))
