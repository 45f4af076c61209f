"""This module simulates glitches, each of which kicks one test mass, as in LISA Pathfinder."""

from dataclasses import dataclass

import numpy as np

from hpcgaps._instrument.constants import ARM_TIME, CHANNELS, DAY, LIGHT_SPEED
from hpcgaps._types import Floats

# These tables give shares of the glitches, and log10 of the damping time (s) or the impulse (m/s) below which they lie.
# They follow the 377 glitches of Baghi et al. 2022, arXiv:2112.07490, of which one has 2e-8 m/s.
_DAMPING = ((0, 0.13, 0.53, 0.6, 0.75, 0.92, 0.96, 0.985, 1), (-1, -1, -0.2, 0.8, 1.2, 1.6, 3.0, 4.0, 4.7))
_IMPULSE = ((0, 0.1, 0.25, 0.5, 0.75, 0.9, 0.98, 0.994, 1), (-14.2, -13.3, -13, -12.5, -12.1, -11.8, -11.3, -9.6, -7.7))
_GLITCH_LIFE = 40  # damping times, after which exp(−t/damping) is lost in rounding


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
