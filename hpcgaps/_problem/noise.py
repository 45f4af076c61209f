"""From the [noise] table to each channel's noise model."""

import functools

import numpy as np

from hpcgaps._config.schema import Noise
from hpcgaps._data.padded_grid import PaddedGrid
from hpcgaps._data.psd_table import read_psd_table
from hpcgaps._data.series import Series
from hpcgaps._errors import InputError
from hpcgaps._instrument.noise import NULL_FLOOR, leaky_psd
from hpcgaps._noise.autoregression import Spectrum, TabulatedPsd
from hpcgaps._noise.model import NoiseModel
from hpcgaps._noise.stationary import FixedNoise, SplineNoise, place_knots
from hpcgaps._types import Floats

_PLAIN_LEVEL = 1e-40


def noise_models(
    settings: Noise, series: Series, padded_grid: PaddedGrid, centres: list[float], leak: float
) -> list[NoiseModel]:
    """`centres` are the frequencies of the narrow bands, and `leak` the share of A's PSD in T."""
    if settings.file:
        return _tables(settings, series, centres)
    knots = place_knots(padded_grid.resolution, 0.5 / series.dt, settings.knots, settings.knot_spacing)

    def of_channel(name: str) -> NoiseModel:
        required = functools.partial(leaky_psd, channel=name, tdi=series.tdi, leak=leak, floor=NULL_FLOOR)
        instrument = _as_read(required, series)
        choices = {
            "spline": SplineNoise(instrument, knots),
            "plain-spline": SplineNoise(_as_read(_plain, series), knots, bend=1.0),
            "instrument": FixedNoise(instrument),
        }
        return choices[settings.model]

    return [of_channel(name) for name in series.channels]


def _tables(settings: Noise, series: Series, centres: list[float]) -> list[NoiseModel]:
    assert settings.file is not None
    tables = read_psd_table(settings.file, tuple(series.channels), series.ae_convention)
    for frequencies, _ in tables.values():
        if centres and not frequencies[0] <= min(centres) <= max(centres) <= frequencies[-1]:
            raise InputError(
                f"{settings.file}: the PSD runs from {frequencies[0]:g} to {frequencies[-1]:g} Hz, which does "
                "not cover every band. Frequencies are in Hz."
            )
        if frequencies[-1] < 0.45 / series.dt:
            raise InputError(
                f"{settings.file}: the PSD ends at {frequencies[-1]:g} Hz, but gaps are filled at all "
                f"frequencies; extend it to the Nyquist frequency, {0.5 / series.dt:g} Hz."
            )
    return [FixedNoise(_table_as_read(*tables[name], series), has_lines=True) for name in series.channels]


def _as_read(spectrum: Spectrum, series: Series) -> Spectrum:
    """A spectrum of the file's samples, as the series has it after any decimation."""
    if series.decimation.factor == 1:
        return spectrum
    return functools.partial(series.decimation.folded, spectrum, series.dt)


def _table_as_read(frequencies: Floats, psd: Floats, series: Series) -> TabulatedPsd:
    table, nyquist = TabulatedPsd(frequencies, psd), 0.5 / series.dt
    if series.decimation.factor == 1 or frequencies[-1] <= nyquist * (1 + 1e-6):  # the latter is an earlier run's
        return table
    mirrored = np.minimum(frequencies, 2 * nyquist - frequencies)
    rows = np.unique(np.r_[mirrored[mirrored >= frequencies[0]], np.linspace(series.highest_frequency, nyquist, 200)])
    return TabulatedPsd(rows, _as_read(table, series)(rows))


def _plain(frequencies: Floats) -> Floats:
    return np.full(len(frequencies), _PLAIN_LEVEL)
