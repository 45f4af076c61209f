"""This module simulates two kinds of transient: glitches, and chirps like the merger of two equal black holes.

A glitch kicks one test mass, as in LISA Pathfinder. The chirp tests how an analysis copes with a loud transient, and is
too crude to serve as a waveform to fit.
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

# These tables give shares of the glitches, and log10 of the damping time (s) or the impulse (m/s) below which they lie.
# They follow the 377 glitches of Baghi et al. 2022, arXiv:2112.07490, of which one has 2e-8 m/s.
_DAMPING = ((0, 0.13, 0.53, 0.6, 0.75, 0.92, 0.96, 0.985, 1), (-1, -1, -0.2, 0.8, 1.2, 1.6, 3.0, 4.0, 4.7))
_IMPULSE = ((0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.994, 1), (-14.2, -13.3, -13, -12.5, -12.1, -11.8, -11.3, -9.6, -7.7))
_GLITCH_LIFE = 40  # damping times, after which exp(−t/damping) is lost in rounding

_RING_FREQUENCY, _RING_TIME = 0.088, 11.7  # the ringdown's f M and damping time / M, for a total mass M in seconds
_LOW_FREQUENCY = 1e-5  # Hz, at which the antenna pattern is taken; the wave is then far longer than an arm


@dataclass(frozen=True)
class Glitch:
    """A glitch gives a test mass the velocity impulse · [1 − (1 + t/damping) exp(−t/damping)], t after its `time`."""

    time: float  # seconds since the first sample
    damping: float  # seconds
    impulse: float  # m/s
    vertex: int  # the spacecraft that holds the mass, from 0 to 2
    facing: int  # the spacecraft at the other end of the mass's arm


def draw_glitches(per_day: float, duration: float, random: np.random.Generator) -> list[Glitch]:
    """Draw glitches at Poisson times over `duration` seconds, with independent damping times and impulses."""
    glitches = []
    for time in np.sort(random.uniform(0, duration, random.poisson(per_day * duration / DAY))):
        damping, impulse = (10 ** float(np.interp(random.random(), *table)) for table in (_DAMPING, _IMPULSE))
        vertex, facing = random.permutation(3)[:2].tolist()
        glitches.append(Glitch(float(time), damping, impulse * random.choice((-1, 1)), vertex, facing))
    return glitches


def add_glitch(values: Floats, glitch: Glitch, dt: float, channel: str, tdi: float) -> None:
    """Add a glitch to a channel's `values`, as the mean over each sample's `dt` seconds, since most are shorter."""
    weights = _delay_weights(glitch, channel, tdi)
    end = glitch.time + _GLITCH_LIFE * glitch.damping + len(weights) * ARM_TIME
    start, stop = int(glitch.time / dt), min(int(end / dt) + 2, len(values))
    edges = dt * (np.arange(start, stop + 1) - 0.5) - glitch.time
    ages = np.maximum(edges[:, None] - ARM_TIME * np.arange(len(weights)), 0) / glitch.damping
    displacement = glitch.impulse * glitch.damping * (ages - 2 + (2 + ages) * np.exp(-ages))
    values[start:stop] += np.diff(displacement @ weights) / (dt * LIGHT_SPEED)


def _delay_weights(glitch: Glitch, channel: str, tdi: float) -> Floats:
    """Return the channel's response to the mass's v/c, as the coefficients of a polynomial in one arm's delay D."""
    near, far = np.array([1, 0, 0, 0, -1]), np.array([0, -2, 0, 2, 0])  # 1 − D⁴, and −2D(1 − D²)
    sign = 1 if glitch.facing == (glitch.vertex + 1) % 3 else -1
    weights = sign * (CHANNELS[channel][glitch.vertex] * near + CHANNELS[channel][glitch.facing] * far)
    return np.convolve(weights, near) if tdi == 2 else weights


def merger_signals(merger: SimulatedMerger, settings: Simulation, size: int, orbits: Orbits) -> dict[str, Floats]:
    """Return each channel's samples of a Newtonian chirp that levels off and rings down, scaled to the merger's SNR."""
    from scipy.interpolate import CubicSpline  # slow to import

    times = settings.t0 + settings.dt * np.arange(size)
    mass = merger.mass * GM_SUN / LIGHT_SPEED**3
    chirp_mass, ring_frequency = mass / 2**1.2, _RING_FREQUENCY / mass
    # The frequency goes as (time left)^(−3/8). The time left stops smoothly where that is the ringdown's.
    least_time_left = 5 * (8 * np.pi * ring_frequency) ** (-8 / 3) * chirp_mass ** (-5 / 3)
    until_merger = merger.time - times
    time_left = least_time_left + _RING_TIME * mass * np.logaddexp(0, until_merger / (_RING_TIME * mass))
    frequency = ring_frequency * (time_left / least_time_left) ** (-3 / 8)
    phase = 2 * np.pi * settings.dt * (np.cumsum(frequency) - frequency / 2)
    strain = frequency ** (2 / 3) * np.exp(-np.logaddexp(0, -until_merger / (_RING_TIME * mass)))
    strain *= np.exp(-((frequency * settings.dt / 0.35) ** 8))  # fades out before the Nyquist frequency
    x = 2 * np.pi * ARM_TIME * frequency
    transfer = x * np.sin(x) * (np.sin(2 * x) if settings.tdi == 2 else 1)  # of TDI, for a wave longer than an arm
    wave = strain * transfer * np.exp(1j * phase)

    source = Source(
        _LOW_FREQUENCY, merger.latitude, merger.longitude, 1.0, merger.inclination, merger.polarization, 0.0
    )
    knots = np.linspace(times[0], times[-1], 8 + int(settings.duration / (3 * DAY)))
    signals = {}
    for name in settings.channels:
        pattern = CubicSpline(knots, tdi.envelope(source, orbits, knots, name, settings.tdi))
        signals[name] = (pattern(times) * wave).real
    snr = np.sqrt(sum(_snr_squared(values, name, settings) for name, values in signals.items()))
    return {name: values * (merger.snr / snr) for name, values in signals.items()}


def _snr_squared(values: Floats, channel: str, settings: Simulation) -> float:
    """Return 4 ∫ |s(f)|² / PSD df. The ends are tapered, since a cut-off chirp leaks to where the noise is low."""
    indices = np.arange(len(values))
    taper = np.sin(np.pi / 2 * np.minimum(np.minimum(indices, indices[::-1]) / (0.002 * len(values)), 1)) ** 2
    length = fft.next_fast_len(len(values), real=True)
    psd = instrument_psd(fft.rfftfreq(length, settings.dt)[1:], channel, settings.tdi, NULL_FLOOR)
    return float(4 * settings.dt / length * np.sum(np.abs(fft.rfft(values * taper, length)[1:]) ** 2 / psd))
