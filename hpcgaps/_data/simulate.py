"""Simulated TDI data: binaries through the time-domain response, noise, and gaps."""

import dataclasses
from collections.abc import Callable

import numpy as np
from scipy import fft

from hpcgaps._config.simulation import SimulatedSource, Simulation
from hpcgaps._data.limits import check_size
from hpcgaps._data.panels import Panels
from hpcgaps._data.patterns import draw_gaps
from hpcgaps._data.series import Series
from hpcgaps._lisa import tdi
from hpcgaps._lisa.basis import modulation_width
from hpcgaps._lisa.constants import CHANNELS
from hpcgaps._lisa.noise import instrument_psd
from hpcgaps._lisa.orbits import Orbits, load_orbits
from hpcgaps._lisa.source import Source
from hpcgaps._random import Purpose, stream
from hpcgaps._types import Floats

_BLOCK = 2**15  # frequencies at a time, to stay in the processor's cache


def simulate(settings: Simulation, seed: int) -> Series:
    """The noise does not depend on the sources or the gaps, so runs that differ in those can be compared."""
    seed = seed if settings.seed is None else settings.seed
    size = int(settings.duration / settings.dt)
    check_size(size, "simulation.duration / simulation.dt")
    orbits = load_orbits(settings.orbits, settings.t0, settings.t0 + settings.duration)
    missing = draw_gaps(settings, size, stream(seed, Purpose.SIMULATED_GAPS))
    sources = [_with_amplitude(source, settings, orbits) for source in settings.source]
    channels: dict[str, Floats] = {}
    for name in settings.channels:
        values = np.zeros(size)
        if settings.noise:
            noise = stream(seed, Purpose.SIMULATED_NOISE, list(CHANNELS).index(name))
            values += coloured_noise(
                lambda f, name=name: instrument_psd(f, name, settings.tdi), size, settings.dt, noise
            )
        for source in sources:
            values += _signal(source, settings, size, name, orbits)
        values[missing] = np.nan
        channels[name] = values
    truths = tuple(dataclasses.asdict(source) for source in sources)
    return Series(
        channels,
        settings.t0,
        settings.dt,
        settings.tdi,
        settings.orbits,
        truths=truths,
        epoch=settings.epoch,
        noiseless=not settings.noise,
    )


def coloured_noise(psd: Callable[..., Floats], size: int, dt: float, random: np.random.Generator) -> Floats:
    """Gaussian noise, cut from a series twice as long so that its ends do not meet."""
    length = 2 * fft.next_fast_len(size, real=True)
    spectrum = random.standard_normal(length + 2).view(complex)
    spectrum[0] = 0
    spectrum[-1] *= np.sqrt(2)  # only its real part counts
    for start in range(1, len(spectrum), _BLOCK):
        block = spectrum[start : start + _BLOCK]
        block *= np.sqrt(psd((start + np.arange(len(block))) / (length * dt)) * (length / (4 * dt)))
    return fft.irfft(spectrum, length, overwrite_x=True)[:size]


def _signal(source: Source, settings: Simulation, size: int, channel: str, orbits: Orbits) -> Floats:
    lead = settings.t0 - settings.epoch
    drift = abs(source.fdot) * (abs(lead) + settings.duration)
    panels = Panels(size, settings.dt, modulation_width(source.frequency) + drift)
    envelope = tdi.envelope(source, orbits, settings.t0 + panels.offsets, channel, settings.tdi, settings.epoch)
    return panels.synthesise(envelope * np.exp(2j * np.pi * source.frequency * lead), source.frequency)


def _with_amplitude(given: SimulatedSource, settings: Simulation, orbits: Orbits) -> Source:
    source = Source(**given.model_dump(exclude={"snr"}) | {"amplitude": given.amplitude or 1.0})
    if given.snr is None:
        return source
    times = settings.t0 + settings.duration * (np.arange(512) + 0.5) / 512
    frequencies = source.frequency + source.fdot * (times - settings.epoch)
    squared = 0.0
    for name in settings.channels:
        power = np.abs(tdi.envelope(source, orbits, times, name, settings.tdi, settings.epoch)) ** 2
        squared += settings.duration * np.mean(power / instrument_psd(frequencies, name, settings.tdi))
    return dataclasses.replace(source, amplitude=float(given.snr / np.sqrt(squared)))
