"""Glitches like LISA Pathfinder's: each kicks one test mass.

A chirp like the merger of two equal black holes. It is a hazard for the analysis, and no waveform to fit.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from hpcgaps._config.simulation import SimulatedMerger, Simulation
from hpcgaps._instrument import tdi
from hpcgaps._instrument.constants import ARM_TIME, CHANNELS, DAY, GM_SUN, LIGHT_SPEED
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._instrument.orbits import Orbits
from hpcgaps._instrument.source import Source
from hpcgaps._types import Floats


@dataclass(frozen=True)
class Glitch:
    """From `time` on, the mass gains the velocity impulse · [1 − (1 + t/damping) exp(−t/damping)]."""

    time: float
    """Since the first sample."""
    damping: float
    impulse: float
    vertex: int
    facing: int
    """The mass is on spacecraft `vertex`, at the end of the arm to this one. Both count from 0."""


# Shares of the glitches, and log10 of the damping time (s) and of the impulse (m/s) below which they lie. These follow
# the 377 of Baghi et al. 2022, arXiv:2112.07490, among which one in 377 has 2e-8 m/s. The two are drawn independently.
_DAMPING = ((0, 0.13, 0.53, 0.6, 0.75, 0.92, 0.96, 0.985, 1), (-1, -1, -0.2, 0.8, 1.2, 1.6, 3.0, 4.0, 4.7))
_IMPULSE = ((0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.994, 1), (-14.2, -13.3, -13, -12.5, -12.1, -11.8, -11.3, -9.6, -7.7))
_LIFE = 40  # damping times


def draw_glitches(per_day: float, duration: float, random: np.random.Generator) -> list[Glitch]:
    glitches = []
    for time in np.sort(random.uniform(0, duration, random.poisson(per_day * duration / DAY))):
        damping, impulse = (10 ** float(np.interp(random.random(), *table)) for table in (_DAMPING, _IMPULSE))
        vertex, facing = random.permutation(3)[:2].tolist()
        glitches.append(Glitch(float(time), damping, impulse * random.choice((-1, 1)), vertex, facing))
    return glitches


def add_glitch(values: Floats, glitch: Glitch, dt: float, channel: str, tdi: float) -> None:
    """Each sample is the mean over its interval, since most glitches are shorter than that."""
    weights = _delay_weights(glitch, channel, tdi)
    end = glitch.time + _LIFE * glitch.damping + len(weights) * ARM_TIME
    start, stop = int(glitch.time / dt), min(int(end / dt) + 2, len(values))
    edges = dt * (np.arange(start, stop + 1) - 0.5) - glitch.time
    ages = np.maximum(edges[:, None] - ARM_TIME * np.arange(len(weights)), 0) / glitch.damping
    displacement = glitch.impulse * glitch.damping * (ages - 2 + (2 + ages) * np.exp(-ages))
    values[start:stop] += np.diff(displacement @ weights) / (dt * LIGHT_SPEED)


def _delay_weights(glitch: Glitch, channel: str, tdi: float) -> Floats:
    """The channel's response to v/c, as a polynomial in the delay D of one arm."""
    near, far = np.array([1, 0, 0, 0, -1]), np.array([0, -2, 0, 2, 0])  # 1 − D⁴, and −2D(1 − D²)
    sign = 1 if glitch.facing == (glitch.vertex + 1) % 3 else -1
    weights = sign * (CHANNELS[channel][glitch.vertex] * near + CHANNELS[channel][glitch.facing] * far)
    return np.convolve(weights, near) if tdi == 2 else weights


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
