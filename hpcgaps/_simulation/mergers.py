"""This module simulates the mergers of the [[simulation.merger]] tables."""

import numpy as np
from scipy import fft

from hpcgaps._config.simulation import SimulatedMerger, Simulation
from hpcgaps._data.merger_tables import read_mergers
from hpcgaps._instrument import merger_modes as modes
from hpcgaps._instrument import sky
from hpcgaps._instrument.constants import YEAR
from hpcgaps._instrument.merger_response import Detector
from hpcgaps._instrument.merger_signal import Sampling, merger_signal
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._instrument.orbits import Orbits
from hpcgaps._parallel import stop
from hpcgaps._types import Floats

_TAPER = 0.002  # of the data at either end, for an SNR, since a cut-off chirp leaks to where the noise is low
_LATEST = 10 * YEAR  # after the first sample; the modes' splines reach no further back for the lightest mergers


def simulate_mergers(settings: Simulation, size: int, orbits: Orbits) -> tuple[Floats, dict[str, Floats]]:
    """Return the mergers' PARAMETERS (merger, parameter), and the sum of their signals in each channel."""
    detector = Detector(orbits=orbits, channels=settings.channels, tdi=settings.tdi)
    sampling, total, truths = (
        Sampling(t0=settings.t0, dt=settings.dt, size=size),
        np.zeros((len(settings.channels), size)),
        [],
    )
    for table in settings.merger:
        for merger in _listed(table, detector, sampling) if table.file else [_given(table)]:
            stop.check()
            signal = merger_signal(
                merger, modes.mode_splines(table.waveform, merger[None, modes.SHAPE])[0], detector, sampling
            )
            if table.snr:
                factor = table.snr / np.sqrt(_snr_squared(signal, settings))
                signal, merger[modes.DISTANCE] = factor * signal, merger[modes.DISTANCE] / factor
            total += signal
            truths.append(merger)
    return np.reshape(truths, (-1, len(modes.PARAMETERS))), dict(zip(settings.channels, total, strict=True))


def _given(table: SimulatedMerger) -> Floats:
    values = table.model_dump() | {"chirp_mass": modes.chirp_mass_of(table.mass, table.mass_ratio)}
    return np.array([values[name] or float(name == "luminosity_distance") for name in modes.PARAMETERS])


def _listed(table: SimulatedMerger, detector: Detector, sampling: Sampling) -> list[Floats]:
    """Return a file's mergers that the data can hold, with their times at the constellation."""
    assert table.file
    mergers = read_mergers(table.file)
    at_barycentre, towards = (
        mergers[:, modes.TIME].copy(),
        sky.unit_vector(*mergers[:, [modes.LATITUDE, modes.LONGITUDE]].T),
    )
    for _ in range(3):  # each pass divides the error by the speed of light over the constellation's
        mergers[:, modes.TIME] = at_barycentre - np.vecdot(towards, detector.centre(mergers[:, modes.TIME]))
    waits = mergers[:, modes.TIME] - sampling.t0
    return list(mergers[(waits > -modes.RINGDOWN * modes.time_unit(mergers)) & (waits < _LATEST)])


def _snr_squared(signal: Floats, settings: Simulation) -> float:
    """Return 4 ∫ |s(f)|² / PSD df, summed over the channels. T is left out, as it is in a fit."""
    indices, length = np.arange(signal.shape[1]), fft.next_fast_len(signal.shape[1], real=True)
    taper = np.sin(np.pi / 2 * np.minimum(np.minimum(indices, indices[::-1]) / (_TAPER * len(indices)), 1)) ** 2
    frequencies, total = fft.rfftfreq(length, settings.dt)[1:], 0.0
    for name, values in zip(settings.channels, signal, strict=True):
        if name != "T":
            psd = instrument_psd(frequencies, name, settings.tdi, NULL_FLOOR)
            total += 4 * settings.dt / length * np.sum(np.abs(fft.rfft(values * taper, length)[1:]) ** 2 / psd)
    return total
