"""Build each channel's noise model from the [noise] table: a spline to sample, or a fixed PSD."""

import functools
from pathlib import Path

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

_FLAT_LEVEL = 1e-40  # 1/Hz; the constant that a "plain-spline" multiplies, of the order of the PSD of TDI
_PLAIN_BEND = 1.0  # the prior scale of that spline's changes of slope: wide, since it must take the PSD's whole shape
_ROLL_OFF_ROWS = 200  # added to a PSD table above the passband, so that it resolves the decimation filter's roll-off


def noise_models(
    settings: Noise, series: Series, padded_grid: PaddedGrid, centres: list[float], leak: float
) -> list[NoiseModel]:
    """Return a noise model for each channel. `centres` are the bands' frequencies (Hz), and `leak` A's share in T."""
    if settings.file:
        return _models_from_file(settings.file, series, centres)
    knots = place_knots(padded_grid.resolution, 0.5 / series.dt, settings.knots, settings.knot_spacing)

    def model_of(channel: str) -> NoiseModel:
        if settings.model == "plain-spline":
            return SplineNoise(_decimated(_flat_psd, series), knots, bend=_PLAIN_BEND)
        psd = functools.partial(leaky_psd, channel=channel, tdi=series.tdi, leak=leak, floor=NULL_FLOOR)
        instrument = _decimated(psd, series)
        return SplineNoise(instrument, knots) if settings.model == "spline" else FixedNoise(instrument)

    return [model_of(channel) for channel in series.channels]


def _models_from_file(path: Path, series: Series, centres: list[float]) -> list[NoiseModel]:
    """Return each channel's fixed PSD from a file, which must cover every band and 90% of the Nyquist frequency."""
    tables = read_psd_table(path, tuple(series.channels), series.ae_convention)
    for frequencies, _ in tables.values():
        if centres and not frequencies[0] <= min(centres) <= max(centres) <= frequencies[-1]:
            raise InputError(
                f"{path}: the PSD runs from {frequencies[0]:g} to {frequencies[-1]:g} Hz, which does "
                "not cover every band. Frequencies are in Hz."
            )
        if frequencies[-1] < 0.45 / series.dt:
            raise InputError(
                f"{path}: the PSD ends at {frequencies[-1]:g} Hz, but gaps are filled at all "
                f"frequencies; extend it to the Nyquist frequency, {0.5 / series.dt:g} Hz."
            )
    return [FixedNoise(_decimated_table(*tables[name], series), has_lines=True) for name in series.channels]


def _decimated(spectrum: Spectrum, series: Series) -> Spectrum:
    """Return the PSD that noise of this `spectrum` has after the series' decimation, if there is any."""
    if series.decimation.factor == 1:
        return spectrum
    return functools.partial(series.decimation.folded, spectrum, series.dt)


def _decimated_table(frequencies: Floats, psd: Floats, series: Series) -> TabulatedPsd:
    """Return a tabulated PSD as it is after the series' decimation, with rows added where aliases fall.

    A table that ends by the new Nyquist frequency is left as it is. It has no power to alias, and the posterior.h5 of a
    run on the same data, which ends there, already includes the filter.
    """
    table, nyquist = TabulatedPsd(frequencies, psd), 0.5 / series.dt
    if series.decimation.factor == 1 or frequencies[-1] <= nyquist * (1 + 1e-6):
        return table
    mirrored = np.minimum(frequencies, 2 * nyquist - frequencies)
    roll_off = np.linspace(series.highest_frequency, nyquist, _ROLL_OFF_ROWS)
    rows = np.unique(np.r_[mirrored[mirrored >= frequencies[0]], roll_off])
    return TabulatedPsd(rows, _decimated(table, series)(rows))


def _flat_psd(frequencies: Floats) -> Floats:
    return np.full(len(frequencies), _FLAT_LEVEL)
