"""The error of the Fourier–Bessel waveform against the full response: python -m validation.fourier_bessel."""

import dataclasses
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from hpcgaps import fourier_bessel
from hpcgaps._instrument import tdi
from hpcgaps._instrument.constants import YEAR
from hpcgaps._instrument.orbits import equal_arm
from hpcgaps._instrument.source import Source
from hpcgaps._types import Complexes, Floats

NODES, WEIGHTS = special.roots_legendre(600)
CASES = [(frequency, 12) for frequency in (0.1, 0.2, 0.5, 1, 2, 5, 10)] + [(1, 3), (1, 1)]
"""mHz and months."""


def distance(values: Complexes, reference: Complexes) -> float:
    return float(np.linalg.norm(values - reference) / np.linalg.norm(reference))


def waveform(frequencies: Floats, source: Source, duration: float = YEAR, **keys: Any) -> Complexes:
    return fourier_bessel(frequencies, duration=duration, **dataclasses.asdict(source), **keys)


def error_against(
    envelope: Callable[[Floats], Complexes], source: Source, duration: float = YEAR, **keys: Any
) -> float:
    """The relative error over 120 bins, against the transform by quadrature of an envelope."""
    times = duration * (NODES + 1) / 2
    offsets = (np.arange(-60, 60) + 0.3) / duration
    expected = np.exp(-2j * np.pi * np.outer(offsets, times)) @ (WEIGHTS * envelope(times)) * duration / 4
    # The line at −f is far away, so one integration by parts gives its tail.
    rate, (first, last) = -2j * np.pi * (2 * source.frequency + offsets), envelope(np.array([0, duration])).conj()
    expected += (last * np.exp(rate * duration) - first) / (2 * rate)
    return distance(waveform(source.frequency + offsets, source, duration, **keys), expected)


def error(source: Source, duration: float = YEAR, channel: str = "X", generation: float = 1.5) -> float:
    def envelope(times: Floats) -> Complexes:
        return tdi.envelope(source, equal_arm, times, channel, generation)

    return error_against(envelope, source, duration, channel=channel, tdi=generation)


def random_sources(frequency: float, count: int) -> Iterator[Source]:
    random = np.random.default_rng(0)
    for _ in range(count):
        sine, cosine = random.uniform(-1, 1, 2)
        longitude, polarization, phase = random.uniform(0, 2 * np.pi, 3)
        yield Source(frequency, np.arcsin(sine), longitude, 1e-21, np.arccos(cosine), polarization, phase)


def main() -> None:
    print("| mHz | Months | Median | Largest |\n|---|---|---|---|")
    for frequency, months in CASES:
        pairs = zip(random_sources(frequency / 1e3, 200), itertools.cycle("XYZAE"))
        errors = [error(source, months * YEAR / 12, channel) for source, channel in pairs]
        print(f"| {frequency:g} | {months} | {np.median(errors):.2%} | {max(errors):.2%} |")


if __name__ == "__main__":
    main()
