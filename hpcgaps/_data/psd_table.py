"""Read the noise's PSD from a table, from an earlier run's posterior.h5, or from Mojito's noise estimates."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.labels import FREQUENCY, Dimension
from hpcgaps._data.files.opening import open_file, sole_table
from hpcgaps._data.files.table import Column, Table
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import CHANNELS, LASER_FREQUENCY, X_ALIGNED_CHANNELS
from hpcgaps._types import Floats

_log = logging.getLogger(__name__)

_FRACTIONAL, _IN_HERTZ = Dimension("1/Hz"), Dimension("Hz2/Hz")
_AMPLITUDE_SPECTRUM = re.compile(r"asd|sqrt|√|rthz|hz-?(1/2|0\.5)")
_PSD_NAMES = ("{}", "{}1", "{}2", "s{}", "s{}2", "sn{}", "psd{}", "{}psd", "s{0}{0}")  # {} stands for the channel
_MOJITO_FREQUENCIES = "noise_estimates/log_frequency_sampling"
_SAME_PSD = ("XYZ", "AE", "T")  # the channels of each group have one spectrum, if the arms are equal


def read_psd_table(path: Path, channels: Sequence[str], ae_convention: str = "ldc") -> dict[str, tuple[Floats, Floats]]:
    """Return the frequencies (Hz) and the one-sided PSD (fractional frequency squared per Hz) of each channel.

    A plain table defines A, E and T by the data file's `ae_convention`, and is converted to the LDC's definition.
    """
    with open_file(path) as content:
        if isinstance(content, Archive) and "noise" in content and "noise" not in content.arrays:
            return {name: _spectrum(content.table(f"noise/{name}"), name, channels) for name in channels}
        if isinstance(content, Archive) and "noise_estimates" in content:
            return {name: _spectrum(_mojito_estimate(content, name), name, channels) for name in channels}
        table, spectra = sole_table(content), {}
        for name in channels:
            frequency, psd = _spectrum(table, name, channels)
            if ae_convention == "x-aligned" and name in X_ALIGNED_CHANNELS:
                psd /= np.square(X_ALIGNED_CHANNELS[name]).sum()
            spectra[name] = frequency, psd
        return spectra


def _mojito_estimate(archive: Archive, channel: str) -> Table:
    """Return a channel's PSD, averaged over time, from Mojito's covariances C (time, frequency, 3, 3) in Hz²/Hz.

    The PSD is wᵀ Re(C) w over the laser's frequency squared, where w forms the channel from the three stored ones.
    """
    source, attributes = f"{archive.path} (noise_estimates)", archive.inherited_attributes(_MOJITO_FREQUENCIES)
    for names in sorted(("AET", "XYZ"), key=lambda names: channel not in names):
        covariances = archive.arrays.get(f"noise_estimates/{names}")
        if covariances is None or covariances.shape[2:] != (3, 3) or not {"fmin", "fmax"} <= attributes.keys():
            continue
        weights = np.array([np.dot(CHANNELS[name], CHANNELS[channel]) for name in names])
        psds = np.array([weights @ np.real(covariance) @ weights for covariance in covariances])
        if len(written := psds[(psds > 0).any(axis=-1)]):  # an estimate that was never made is all zeros
            frequency = np.geomspace(attributes["fmin"], attributes["fmax"], psds.shape[1])
            psd = written.mean(axis=0) / (attributes.get("laser_frequency") or LASER_FREQUENCY) ** 2
            return Table(source, (Column.from_values("frequency", frequency), Column.from_values("psd", psd)))
    raise InputError(f"{source}: it holds no estimate of the noise. Give the file of Mojito's noise brick.")


def _spectrum(table: Table, channel: str, channels: Sequence[str]) -> tuple[Floats, Floats]:
    """Return a channel's frequencies and PSD, checked, and without the rows of zeros at either end."""
    axis, values = _columns(table, channel, channels)
    scale = _scale(table, values)
    table.common_size([axis, values])
    frequency, psd = table.quantity(axis, FREQUENCY), scale * table.numbers(values)
    filled = np.flatnonzero((psd != 0) & (frequency != 0))
    first, stop = (int(filled[0]), int(filled[-1]) + 1) if len(filled) else (0, 0)
    if stop - first < 2:
        raise InputError(f"{table.source}: a spectrum needs two or more frequencies above 0. Add rows.")
    if dropped := np.count_nonzero(frequency) - (stop - first):
        _log.info(
            "%s: left out %d rows in which the PSD of %s is 0; it runs from %g to %g Hz.",
            *(table.source, dropped, channel, frequency[first], frequency[stop - 1]),
        )
    frequency, psd = frequency[first:stop], psd[first:stop]
    with np.errstate(invalid="ignore"):
        rising = np.diff(frequency, prepend=0) > 0
    for valid, problem in (
        (np.isfinite(frequency) & (frequency > 0), "the frequency is not a positive number"),
        (rising, "the frequency does not increase"),
        (np.isfinite(psd) & (psd > 0), f"the PSD of {channel} is not a positive number"),
    ):
        if not valid.all():
            raise InputError(
                f"{table.place(first + int(valid.argmin()))}: {problem}. "
                "Give a positive one-sided PSD at increasing frequencies."
            )
    return frequency, psd


def _scale(table: Table, values: Column) -> float:
    """Return the factor that converts a column to fractional frequency squared per hertz."""
    if _AMPLITUDE_SPECTRUM.search(f"{values.label.lower()} {values.unit}"):
        raise InputError(f"{table.source}: {values.label} is an amplitude spectrum. Give its square, the PSD.")
    if (unit := values.written_unit) in _FRACTIONAL:
        return _FRACTIONAL[unit]
    if unit in _IN_HERTZ:
        _log.info("%s: divided %s by the square of %.4g Hz, the laser's.", table.source, values.label, LASER_FREQUENCY)
        return _IN_HERTZ[unit] * LASER_FREQUENCY**-2
    if values.unit not in ("", "1", "-", "dimensionless"):
        _log.warning('%s: the unit "%s" is not known, and is taken for 1/Hz.', table.source, unit)
    return 1.0


def _columns(table: Table, channel: str, channels: Sequence[str]) -> tuple[Column, Column]:
    """Return the column of frequencies and the column that holds a channel's PSD."""

    def psd_of(name: str) -> Column | None:
        return table.find({form.format(name.lower()) for form in _PSD_NAMES})

    axis = table.find({"f", "freq", "freqs", "frequency", "frequencies"}) or next(iter(table.columns), None)
    others = [column for column in table.columns if column is not axis]
    values = psd_of(channel) or table.find({"psd"})
    if values is None and len(others) == 1:
        owner = next((name for name in CHANNELS if psd_of(name) is others[0]), channel)
        values = others[0] if any(owner in group and channel in group for group in _SAME_PSD) else None
        if values and owner != channel:
            _log.info("%s: %s serves %s too.", table.source, values.label, channel)
    if values is None and len(others) == len(channels) and not any(column.label for column in others):
        values = others[list(channels).index(channel)]
    if axis is None or values is None or values is axis:
        raise InputError(
            f"{table.source}: no column is the PSD of {channel}; there are: {table.labels()}. Give a column for each "
            f'channel, under a header such as "frequency,{",".join(channels)}".'
        )
    return axis, values
