"""This module simulates TDI data, in fractional frequency, as the sum of noise, binaries and transients, with gaps."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from scipy import fft

from hpcgaps._config.simulation import SimulatedSource, Simulation
from hpcgaps._data.files.table import check_size
from hpcgaps._data.panels import Panels
from hpcgaps._data.series import Series
from hpcgaps._instrument import tdi
from hpcgaps._instrument.basis import modulation_width
from hpcgaps._instrument.constants import CHANNELS, DAY
from hpcgaps._instrument.noise import T_USEFUL_ABOVE, instrument_psd, leak_into_t, mean_leak
from hpcgaps._instrument.orbits import Orbits, load_orbits
from hpcgaps._instrument.source import Source
from hpcgaps._intervals import find_runs
from hpcgaps._parallel import stop
from hpcgaps._random import Purpose, stream
from hpcgaps._simulation.galaxy import foreground_psd, galaxy_signals, seasons
from hpcgaps._simulation.gaps import draw_gaps
from hpcgaps._simulation.glitches import add_glitch, draw_glitches
from hpcgaps._simulation.population import covered_ranges, galaxy_binaries
from hpcgaps._types import Bools, Floats

_BINS_AT_A_TIME = 2**15  # few enough to stay in the processor's cache
_LONG_GAP = 7200.0  # s; after a gap of this length or more, such as an antenna repointing, the noise may step
_SNR_TIME_SAMPLES = 512  # a source's power is averaged over these; the antenna pattern changes only over months


def simulate(settings: Simulation, seed: int) -> Series:
    """Return the data that `settings` describe, with NaN in the gaps. `settings.seed`, if set, overrides `seed`.

    Every part has a separate random stream, so simulations that differ in one part can be compared.
    """
    seed = seed if settings.seed is None else settings.seed
    size = int(settings.duration / settings.dt)
    check_size(size, "simulation.duration / simulation.dt")
    orbits = load_orbits(settings.orbits, settings.t0, settings.t0 + settings.duration)
    missing = draw_gaps(settings, size, stream(seed, Purpose.SIMULATED_GAPS))
    leak = mean_leak(orbits, settings.t0, settings.duration, settings.tdi)  # of A and E into T, by unequal arms
    sources = [_with_amplitude(source, settings, orbits, leak) for source in settings.source]
    glitches = draw_glitches(settings.glitches_per_day, settings.duration, stream(seed, Purpose.SIMULATED_GLITCHES))
    signals = []
    if settings.merger:
        from hpcgaps._simulation.mergers import simulate_mergers  # late, so that other jobs do not load its kernel

        signals.append(simulate_mergers(settings, size, orbits)[1])
    binaries, notes = None, []
    covered: Floats = np.empty((0, 2))
    if settings.galaxy:
        binaries = galaxy_binaries(settings, seed)
        # Where the listed binaries stand for the whole Galaxy, they replace its Gaussian foreground.
        covered, too_few = covered_ranges(settings.galaxy, binaries)
        if settings.foreground and len(too_few):
            ranges = ", ".join(f"{1e3 * low:.3g} to {1e3 * high:.3g} mHz" for low, high in too_few)
            notes.append(f"The listed binaries are too few to stand for the Galaxy, so its foreground stays: {ranges}.")
        signals.append(galaxy_signals(binaries, settings, size, orbits))
    noise = functools.partial(_noise, settings, missing, orbits, covered, seed)
    channels: dict[str, Floats] = {}
    for name in settings.channels:
        stop.check()
        values = noise(name) if settings.noise else np.zeros(size)
        if name == "T" and leak and settings.noise:
            values += _leaked_noise(settings, size, orbits, noise)
        for source in sources:
            stop.check()
            values += _binary_signal(source, settings, size, name, orbits)
        for glitch in glitches:
            add_glitch(values, glitch, settings.dt, name, settings.tdi)
        for signal in signals:
            values += signal[name]
        values[missing] = np.nan
        channels[name] = values
    return Series(
        channels,
        settings.t0,
        settings.dt,
        settings.tdi,
        settings.orbits,
        notes=tuple(notes),
        truths=tuple(dataclasses.asdict(source) for source in sources),
        epoch=settings.epoch,
        noiseless=not settings.noise,
        galaxy=binaries,
    )


def true_sources(settings: Simulation) -> list[Source]:
    """Return the binaries of the [[simulation.source]] tables, with the amplitudes that `simulate` gives them."""
    orbits = load_orbits(settings.orbits, settings.t0, settings.t0 + settings.duration)
    leak = mean_leak(orbits, settings.t0, settings.duration, settings.tdi)
    return [_with_amplitude(source, settings, orbits, leak) for source in settings.source]


def coloured_noise(psd: Callable[..., Floats], size: int, dt: float, random: np.random.Generator) -> Floats:
    """Draw Gaussian noise of this one-sided PSD. It is cut from a series twice as long, so that it is not periodic."""
    length = 2 * fft.next_fast_len(size, real=True)
    spectrum = random.standard_normal(length + 2).view(complex)
    spectrum[0] = 0
    spectrum[-1] *= np.sqrt(2)  # only its real part counts
    for start in range(1, len(spectrum), _BINS_AT_A_TIME):
        stop.check()
        block = spectrum[start : start + _BINS_AT_A_TIME]
        block *= np.sqrt(psd((start + np.arange(len(block))) / (length * dt)) * (length / (4 * dt)))
    return fft.irfft(spectrum, length, overwrite_x=True)[:size]


def _noise(settings: Simulation, missing: Bools, orbits: Orbits, covered: Floats, seed: int, channel: str) -> Floats:
    """Return a channel's instrument noise, plus the foreground outside the `covered` ranges (n, 2) of frequency."""
    size, key = len(missing), list(CHANNELS).index(channel)

    def uncovered_psd(frequency: Floats) -> Floats:
        outside = covered.ravel().searchsorted(frequency, "right") % 2 == 0
        return outside * foreground_psd(frequency, channel, settings.tdi, settings.duration)

    psd = functools.partial(instrument_psd, channel=channel, tdi=settings.tdi)
    values = coloured_noise(psd, size, settings.dt, stream(seed, Purpose.SIMULATED_NOISE, key))
    if settings.level_scatter:
        values *= instrument_amplitudes(settings, missing, seed)
    if settings.foreground and channel != "T":
        stop.check()
        power = seasons(settings.t0 + settings.dt * np.arange(size), channel, orbits)
        random = stream(seed, Purpose.SIMULATED_FOREGROUND, key)
        values += coloured_noise(uncovered_psd, size, settings.dt, random) * np.sqrt(power)
    return values


def _leaked_noise(settings: Simulation, size: int, orbits: Orbits, noise: Callable[[str], Floats]) -> Floats:
    """Return the noise that unequal arms copy from A and E into T. `noise(channel)` repeats a channel's draw."""
    times = settings.t0 + settings.dt * np.arange(size)
    knots = np.linspace(times[0], times[-1], 8 + int(settings.duration / DAY))
    total = np.zeros(size)
    for name, factors in zip("AE", leak_into_t(orbits, knots, settings.tdi).T, strict=True):
        total += np.interp(times, knots, factors) * noise(name)
    return total


def instrument_amplitudes(settings: Simulation, missing: Bools, seed: int) -> Floats:
    """Return the factor on the noise's amplitude at each sample. It is log-normal, and drawn anew after a long gap."""
    gaps = find_runs(missing)
    steps = gaps[np.diff(gaps).ravel() * settings.dt >= _LONG_GAP, 1]
    levels = stream(seed, Purpose.SIMULATED_LEVELS).lognormal(0, settings.level_scatter, len(steps) + 1)
    return np.repeat(levels, np.diff(steps, prepend=0, append=len(missing)))


def _binary_signal(source: Source, settings: Simulation, size: int, channel: str, orbits: Orbits) -> Floats:
    """Return a binary's `size` samples, interpolated from its time-domain envelope at a few times."""
    since_epoch = settings.t0 - settings.epoch
    drift = abs(source.fdot) * (abs(since_epoch) + settings.duration)
    panels = Panels(size, settings.dt, modulation_width(source.frequency) + drift)
    envelope = tdi.envelope(source, orbits, settings.t0 + panels.offsets, channel, settings.tdi, settings.epoch)
    return panels.synthesise(envelope * np.exp(2j * np.pi * source.frequency * since_epoch), source.frequency)


def _with_amplitude(given: SimulatedSource, settings: Simulation, orbits: Orbits, leak: float) -> Source:
    """Return the source. If an SNR is given, choose the amplitude that gives this SNR.

    The SNR is that of complete data, in the instrument's noise alone: SNR² = Σ over channels of T ⟨|envelope|² / PSD⟩.
    """
    source = Source(**given.model_dump(exclude={"snr"}) | {"amplitude": given.amplitude or 1.0})
    if given.snr is None:
        return source
    times = settings.t0 + settings.duration * (np.arange(_SNR_TIME_SAMPLES) + 0.5) / _SNR_TIME_SAMPLES
    frequencies = source.frequency + source.fdot * (times - settings.epoch)
    snr_squared = 0.0
    for name in settings.channels:
        if name == "T" and leak and source.frequency < T_USEFUL_ABOVE and len(settings.channels) > 1:
            continue  # T then holds little but a copy of A and E
        power = np.abs(tdi.envelope(source, orbits, times, name, settings.tdi, settings.epoch)) ** 2
        snr_squared += settings.duration * np.mean(power / instrument_psd(frequencies, name, settings.tdi))
    return dataclasses.replace(source, amplitude=float(given.snr / np.sqrt(snr_squared)))
