"""Turn a user's data file, or arrays in memory, into a `Series`.

The steps are to find the table (`locate`), tell what its columns hold (`roles`), settle the sampling, units and orbits
(`metadata`), load and decimate the samples (`samples`), mask the gaps (`cleaning`) and check the noise (`spectrum`).
Each step adds what it detected or assumed to `notes`, which the log shows.
"""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcgaps._config.data import Data
from hpcgaps._data import cleaning, metadata
from hpcgaps._data.catalogue import read_truths
from hpcgaps._data.decimation import FINEST_USEFUL_DT, PASSBAND, Decimation, default_factor
from hpcgaps._data.files.opening import open_file
from hpcgaps._data.files.table import Column, Table, array_columns, check_size, listing
from hpcgaps._data.locate import LDC, MOJITO, find_layout, find_series, possible_gap_markers
from hpcgaps._data.roles import Roles, assign_roles, channel_of
from hpcgaps._data.samples import load_channels
from hpcgaps._data.sampling import TimeGrid, is_time
from hpcgaps._data.series import Series
from hpcgaps._data.spectrum import check_level, likely_generation, probe_spectrum
from hpcgaps._errors import InputError
from hpcgaps._types import Floats

_ARRAYS = "the arrays"  # what messages call data that are given in memory
_BEARABLE_LOSS = 0.01  # the share of the samples that decimation may add to the gaps; it trades lost data for speed
_FEWEST_KEPT = 256  # samples after decimation, which is also the least that a simulation may have


def read_series(settings: Data, arrays: Table | None = None, highest: float | None = None) -> Series:
    """Return the channels of the file, or of the `arrays`, in fractional frequency and with NaN in every gap.

    An oversampled file is decimated to keep the frequencies up to `highest` (Hz). If that is None, only a file that is
    too long to hold is decimated.
    """
    with nullcontext(arrays) if arrays else open_file(Path(settings.source)) as content:
        layout = find_layout(content)
        table = find_series(content, settings.dataset)
        notes = [f"Read {table.source}" + (f", in the {layout} layout." if layout else ".")]
        roles = assign_roles(table, settings, layout in (LDC, MOJITO), notes)
        if roles.unused:
            notes.append(f"Not used: {listing(column.label for column in roles.unused)}.")
        gap_markers = possible_gap_markers(content, roles)
        stored = metadata.resolve_grid(table, roles, settings, notes)
        scale = metadata.resolve_scale(table, roles, layout, settings, notes)
        epoch = metadata.resolve_epoch(table, layout, stored.t0, settings, notes)
        stated_tdi, orbits = metadata.resolve_instrument(content, table, roles, settings, notes)
        channels, decimation = _load(table, roles, stored, scale, settings, highest, notes)
        grid = decimation.grid(stored)
        cleaning.mask_opening(channels, settings, notes)
        truths = read_truths(content, epoch, notes)
    # Unequal arms lift the noise of T by orders of magnitude, so its spectrum is no evidence.
    spectra = {
        name: spectrum
        for name, values in channels.items()
        if name != "T" and (spectrum := probe_spectrum(values, grid.dt))
    }
    likely = next((likely_generation(spectrum, name) for name, spectrum in spectra.items()), None)
    generation = metadata.resolve_generation(stated_tdi, layout, likely, settings, notes)
    unstated = dict(roles.unstated)
    if generation is None:
        unstated["tdi"] = "Set data.tdi to 1.5 (as LDC Sangria needs) or 2 (as LDC Spritz and Mojito need)."
    if orbits is None:
        unstated["orbits"] = (
            'Set data.orbits to "equal-arm" (as LDC Sangria needs), "keplerian" (as LDC Spritz needs) or an orbit file.'
        )
    if gap_markers and not settings.model_fields_set & {"mask", "gaps"}:
        unstated["gaps"] = (
            f"If {listing(gap_markers)} marks gaps, call it gap_mask (1 = good) or quality_flags (1 = gap) beside the "
            "samples, or give it as data.mask or data.gaps; if not, set data.gaps = []."
        )
    tdi = generation or 1.5
    unfiltered = (0.0, math.inf)
    if settings.check_level:  # if the noise belies the stated generation, that has had its warning
        unfiltered = cleaning.unfiltered_range(channels, likely or tdi, grid.dt, table.source)
    noiseless = [
        name
        for name, values in channels.items()
        if settings.check_level and check_level(values, spectra.get(name), name, tdi, grid, table.source)
    ]
    notes += [f"Channel {name} seems to hold signals without instrument noise." for name in noiseless]
    if settings.filled == "gap" and not noiseless:
        cleaning.mask_quiet(channels, likely or tdi, grid, decimation.span // 2, table.source, notes)
    return Series(
        channels=channels,
        t0=grid.t0,
        dt=grid.dt,
        tdi=tdi,
        orbits=orbits or "equal-arm",
        name=Path(settings.source).name,
        notes=tuple(notes),
        truths=truths,
        epoch=epoch,
        decimation=decimation,
        noiseless=bool(noiseless),
        ae_convention=roles.ae_convention,
        unfiltered=unfiltered,
        unstated=unstated,
    )


def _load(
    table: Table, roles: Roles, stored: TimeGrid, scale: float, settings: Data, highest: float | None, notes: list[str]
) -> tuple[dict[str, Floats], Decimation]:
    """Return the decimated channels with their gaps. If the filter widens those too much, decimate less."""
    factor = settings.decimation or default_factor(stored, highest)
    finest = settings.decimation or min(factor, math.ceil(FINEST_USEFUL_DT / stored.dt - 1e-9))
    while True:
        decimation, grid, gap_notes = Decimation(factor), replace(stored, cell=factor), list[str]()
        size = decimation.grid(stored).size
        check_size(size, table.source + f", decimated by {factor}" * (factor > 1))
        if factor > 1 and size < _FEWEST_KEPT:
            raise InputError(f"data.decimation = {factor} leaves under {_FEWEST_KEPT} samples; lower it.")
        loaded = load_channels(table, roles, grid, scale, decimation)
        cleaning.mask_declared(loaded, table, roles, grid, settings, gap_notes)
        loss = 0.0  # the share of the samples that the filter adds to the gaps
        for name, channel in loaded.items():
            cleaning.mask_fills(name, channel, grid, settings, gap_notes)
            channel.values[decimation.spoiled(channel.missing, size)] = np.nan
            if factor > 1:
                loss = max(loss, np.isnan(channel.values).mean() - channel.missing.mean())
        if loss <= _BEARABLE_LOSS or factor == finest:
            break
        # The loss is about proportional to the factor. Aim a little lower, so that the next attempt is the last.
        factor = max(finest, int(0.8 * factor * _BEARABLE_LOSS / loss))
    notes += gap_notes
    if factor > 1:
        dt = factor * stored.dt
        costly = loss > _BEARABLE_LOSS
        notes.append(
            f"{'Warning: d' if costly else 'D'}ecimated by {factor}, from {stored.dt:g} s to {dt:g} s, which keeps the "
            f"frequencies up to {1e3 * PASSBAND / dt:.3g} mHz. The filter adds {loss:.2%} of the samples to the gaps"
            + ("; a smaller data.decimation adds less." if costly else ".")
        )
    return {name: channel.values for name, channel in loaded.items()}, decimation


def table_of_arrays(data: Any) -> Table:
    """Return the table of a mapping or DataFrame of vectors, or of one array that is laid out as in a .npy file."""
    if not (isinstance(data, Mapping) or hasattr(data, "columns")):
        return Table(_ARRAYS, array_columns(_numbers(data, "data"), _ARRAYS))
    columns: list[Column] = []
    for name, given in data.items():
        values = _numbers(given, f'data["{name}"]')
        if values.ndim != 1 or values.dtype.names:
            raise InputError(
                f'data["{name}"] has the shape {values.shape}, and must have one value for each sample. '
                "Settings such as dt belong in the configuration's data table."
            )
        columns += array_columns(values, _ARRAYS, name if isinstance(name, str) else "")
    if not columns:
        raise InputError('data is empty. Give an array for each channel, as in {"A": a, "E": e}.')
    return Table(_ARRAYS, tuple(columns))


def independent_channels(table: Table) -> list[str] | None:
    """Return all of the table's channels if their noise is independent, and otherwise None, to choose as for a file."""
    names = [name for column in table.columns if (name := channel_of(column)) and not is_time(table, column)]
    return list(dict.fromkeys(names)) if names and not set(names) & set("XYZ") else None


def _numbers(given: Any, name: str) -> NDArray[Any]:
    """Return a user's array as a plain NumPy array, with NaN for each masked value."""
    try:
        values = np.asarray(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} is not an array of numbers: {error}") from None
    if values.dtype.kind not in "biufc" and not values.dtype.names:
        raise InputError(f"{name} is not an array of numbers. A file's name goes in the configuration, as data.file.")
    if not isinstance(given, np.ma.MaskedArray):
        return values
    if values.dtype.names:
        raise InputError(f"{name} holds masked records. Give its fields as a dict.")
    return np.where(np.ma.getmaskarray(given), np.nan, values)
