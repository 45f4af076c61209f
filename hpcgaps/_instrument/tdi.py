"""This module computes the TDI response to a plane gravitational wave in the time domain, link by link.

A wave that travels along k shifts the frequency of the light on a link of direction n and light time L by

    y(t) = ½ (1 + k·n) [H(t − L − k·x_emitter) − H(t − k·x_receiver)],    H = h+ cos 2χ + h× sin 2χ,

where x is a position in light seconds and χ is the angle of n in the wave's transverse plane. A Michelson variable is
the difference of two beams, each the sum of the delayed shifts of its links.

This plain NumPy code makes the simulated signals and the response of users' models. The compiled kernels are tested
against it.
"""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from hpcgaps._instrument.constants import ARM_TIME, CHANNELS, LIGHT_SPEED
from hpcgaps._instrument.orbits import Orbits
from hpcgaps._instrument.sky import wave_axes
from hpcgaps._instrument.source import Source
from hpcgaps._types import Complexes, Floats

# For each TDI generation, a beam's round trips along its vertex's first (0) or second (1) arm, the latest first.
_ROUND_TRIPS = {1.5: (0, 1), 2: (0, 1, 1, 0)}
# The most samples that `strain_response` treats at once. Each has up to 54 retarded times, so an array takes 28 MB.
_SAMPLES_AT_ONCE = 2**16


class _Link(NamedTuple):
    """This is the geometry of one link at each sample, in the symbols of the module's formula. Times are in seconds."""

    length: Floats  # L
    gain: Floats  # ½ (1 + k·n)
    twice_chi: Floats
    emitter_lag: Floats  # k·x_emitter
    receiver_lag: Floats  # k·x_receiver


def envelope(source: Source, orbits: Orbits, times: Floats, channel: str, tdi: float, epoch: float = 0.0) -> Complexes:
    """Return the slow part of a binary's TDI signal at `times`: the signal is Re[envelope · exp(2πi f (t − epoch))]."""
    axes = wave_axes(source.latitude, source.longitude)
    plus, cross = source.amplitudes()

    def link_at(receiver: int, emitter: int, delay: Floats | float) -> _Link:
        return _link(orbits(times - delay) / LIGHT_SPEED, receiver, emitter, axes)

    def wave(delay: Floats) -> Complexes:
        chirp = source.fdot * (times - epoch - delay) ** 2 / 2
        return np.exp(2j * np.pi * (chirp - source.frequency * delay))

    total = np.zeros(len(times), complex)
    for weight, path in _beams(channel, tdi):
        shift = np.zeros(len(times), complex)
        for link, sent, received in _walk(path, link_at):
            pattern = link.gain * (plus * np.cos(link.twice_chi) + cross * np.sin(link.twice_chi))
            shift += pattern * (wave(sent) - wave(received))
        total += weight * shift
    return total


def strain_response(
    polarizations: Callable[[Floats], tuple[Floats, Floats]],
    latitude: float,
    longitude: float,
    polarization: float,
    orbits: Orbits,
    times: Floats,
    channel: str,
    tdi: float,
) -> Floats:
    """Return one channel's TDI signal, in fractional frequency, at `times` (s), for a plane wave of any shape.

    The wave comes from this ecliptic latitude and longitude (rad). `polarizations(t)` returns its (h+, h×) at the
    solar-system barycentre, for a one-dimensional array t in no particular order. As in the LISA Data Challenge, the
    polarization angle ψ turns them into (h+ cos 2ψ − h× sin 2ψ, h+ sin 2ψ + h× cos 2ψ).

    For each sample, the constellation is frozen where it is half-way through the beams' flight. The result differs from
    `envelope` by about 10⁻⁴ of the signal above 2 mHz, and 10⁻³ at 0.1 mHz. `orbits` and `polarizations` are called
    once for every 65,536 samples.
    """
    if len(times) > _SAMPLES_AT_ONCE:
        wave = (polarizations, latitude, longitude, polarization)
        pieces = np.split(times, range(_SAMPLES_AT_ONCE, len(times), _SAMPLES_AT_ONCE))
        return np.concatenate([strain_response(*wave, orbits, piece, channel, tdi) for piece in pieces])
    axes = wave_axes(latitude, longitude)
    half_way = len(_ROUND_TRIPS[tdi])  # in links
    positions = orbits(times - half_way * ARM_TIME) / LIGHT_SPEED
    links, patterns = {}, {}
    for ends in itertools.permutations(range(3), 2):
        link = links[ends] = _link(positions, *ends, axes)
        angle = link.twice_chi - 2 * polarization
        patterns[ends] = link.gain * np.cos(angle), link.gain * np.sin(angle)

    # In a frozen constellation a link starts where and when the one before it ends, so one delay serves both.
    beams = list(_beams(channel, tdi))
    delays = []
    for _, path in beams:
        delays.append(links[path[0], path[1]].receiver_lag)
        delays += [sent for _, sent, _ in _walk(path, lambda receiver, emitter, _: links[receiver, emitter])]
    strains = polarizations((times - np.array(delays)).ravel())
    # These are the changes of h+ and h× along each link, with shape (beam, link, sample).
    plus, cross = (np.diff(np.reshape(h, (len(beams), 2 * half_way + 1, len(times))), axis=1) for h in strains)

    signal = np.zeros(len(times))
    for beam, (weight, path) in enumerate(beams):
        for step, ends in enumerate(itertools.pairwise(path)):
            plus_pattern, cross_pattern = patterns[ends]
            signal += weight * (plus_pattern * plus[beam, step] + cross_pattern * cross[beam, step])
    return signal


def _link(positions: Floats, receiver: int, emitter: int, axes: tuple[Floats, Floats, Floats]) -> _Link:
    """Return a link's geometry, from positions (sample, spacecraft, axis) in light seconds and the `wave_axes`."""
    k, u, v = axes
    arm = positions[:, receiver] - positions[:, emitter]
    length = np.linalg.norm(arm, axis=1)
    n = arm / length[:, None]
    # The usual [(n·u)² − (n·v)²] / (1 − k·n) equals (1 + k·n) cos 2χ, which stays finite for a wave along the arm.
    twice_chi = 2 * np.arctan2(n @ v, n @ u)
    return _Link(length, (1 + n @ k) / 2, twice_chi, positions[:, emitter] @ k, positions[:, receiver] @ k)


def _beams(channel: str, tdi: float) -> Iterator[tuple[float, list[int]]]:
    """Yield the weight of each beam of a channel, and the spacecraft that it visits, from its reception backwards."""
    for vertex, weight in enumerate(CHANNELS[channel]):
        if weight:
            for sign, ends in ((1, (vertex + 2, vertex + 1)), (-1, (vertex + 1, vertex + 2))):
                path = [vertex] + [craft for arm in _ROUND_TRIPS[tdi] for craft in (ends[arm] % 3, vertex)]
                yield sign * weight, path


def _walk(
    path: list[int], link_at: Callable[[int, int, Floats | float], _Link]
) -> Iterator[tuple[_Link, Floats, Floats]]:
    """Follow a beam backwards, and yield each link with the delays (s) of the wave at its emission and its reception.

    `link_at(receiver, emitter, delay)` returns the geometry of a link whose light arrives `delay` before the sample.
    """
    delay: Floats | float = 0.0
    for receiver, emitter in itertools.pairwise(path):
        link = link_at(receiver, emitter, delay)
        yield link, delay + link.length + link.emitter_lag, delay + link.receiver_lag
        delay = delay + link.length
