"""TDI 2 noise, built from that of six metrology systems and six test masses through pytdi's combinations."""

from collections.abc import Iterator

import numpy as np
from lisaconstants import c
from numpy.typing import NDArray
from scipy import fft
from signals import LINKS, MICHELSON, TO_AE, Array

_BLOCK = 2**14


def draw_noise(delays: dict[str, float], size: int, dt: float, random: np.random.Generator) -> Array:
    """X, Y, Z (3, sample), cut from a longer series so that the ends do not meet."""
    length = fft.next_fast_len(3 * size // 2, real=True)
    frequencies = fft.rfftfreq(length, dt)
    spectra = np.zeros((3, len(frequencies)), complex)
    for start in range(1, len(frequencies), _BLOCK):
        block = slice(start, start + _BLOCK)
        for transfer in _transfers(delays, frequencies[block]):
            spectra[:, block] += transfer * random.standard_normal(2 * transfer.shape[1]).view(complex)
    return fft.irfft(spectra * np.sqrt(length / (4 * dt)), length)[:, :size]


def psd_in_a_and_e(delays: dict[str, float], frequency: float) -> Array:
    """The one-sided PSDs (2,) of that noise."""
    return np.sum([np.abs(TO_AE @ each[:, 0]) ** 2 for each in _transfers(delays, np.array([frequency]))], axis=0)


def _transfers(delays: dict[str, float], frequencies: Array) -> Iterator[NDArray[np.complex128]]:
    """For each of the twelve noises, its amplitude spectral density in X, Y, Z (3, frequency)."""
    angular = 2 * np.pi * frequencies
    metrology = 15e-12 * np.hypot(1, (2e-3 / frequencies) ** 2) * angular / c
    test_mass = 3e-15 * np.hypot(1, 4e-4 / frequencies) * np.hypot(1, (frequencies / 8e-3) ** 2) / (angular * c)
    phasors = {name: np.exp(-1j * angular * delay) for name, delay in delays.items()}
    links = {link: np.zeros((3, len(frequencies)), complex) for link in LINKS}
    for row, combination in enumerate(MICHELSON):
        for measurement, terms in combination.components.items():
            for factor, operators in terms:
                links[int(measurement[-2:])][row] += factor * np.prod([phasors[name] for name in operators], axis=0)
    for link, transfer in links.items():
        back = int(str(link)[::-1])
        yield metrology * transfer
        yield test_mass * (transfer + phasors[f"D_{back}"] * links[back])
