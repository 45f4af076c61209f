"""Masking what the file and the configuration declare, and what turns up in the samples themselves."""

from collections.abc import Iterator

import numpy as np

from hpcgaps._config.data import Data
from hpcgaps._data import masks
from hpcgaps._data.files.table import Table
from hpcgaps._data.roles import Roles
from hpcgaps._data.sampling import Grid
from hpcgaps._data.spectrum import probe_spectrum
from hpcgaps._data.transients import find_glitches, opening_transient
from hpcgaps._errors import InputError
from hpcgaps._intervals import find_runs
from hpcgaps._types import Bools, Floats

_ZERO_RUN = 3
"""This many exact zeros in a row do not happen by chance."""


def mask_declared(
    channels: dict[str, Floats], table: Table, roles: Roles, grid: Grid, settings: Data, notes: list[str]
) -> None:
    if absent := 0 if grid.slots is None else grid.size - len(grid.slots):
        notes.append(f"Gaps from absent rows: {absent:,} samples.")
    for name, values in channels.items():
        if count := np.count_nonzero(np.isnan(values)) - absent:
            notes.append(f"Gaps from NaN or infinity in {name}: {count:,} samples.")
    for origin, missing in _declarations(table, roles, grid, settings):
        _mask(channels, missing, origin, notes)


def mask_detected(
    channels: dict[str, Floats], zeros: dict[str, Bools], grid: Grid, settings: Data, notes: list[str]
) -> None:
    if settings.zeros == "gap":
        for name, values in channels.items():
            _mask({name: values}, zeros[name], f"exact zeros in {name}", notes)
    if settings.mask_transient and (length := max(map(opening_transient, channels.values()))):
        for values in channels.values():
            values[:length] = np.nan
        notes.append(f"Masked an opening transient of {length:,} samples; data.mask_transient = false keeps it.")
    for name, values in channels.items():
        observed = ~np.isnan(values)
        if not observed.any():
            raise InputError(
                f"{settings.source}: every sample of {name} is missing or masked. Check the file, data.gaps, "
                "data.mask and data.mask_ones."
            )
        if settings.zeros == "refuse":
            _refuse_zeros(zeros[name] & observed, name, grid, settings)
    if settings.glitch_threshold is not None:
        glitches = _glitches(channels, grid, settings.glitch_threshold, settings)
        _mask(channels, glitches, f"glitches above {settings.glitch_threshold:g} sigma", notes)


def _declarations(table: Table, roles: Roles, grid: Grid, settings: Data) -> Iterator[tuple[str, Bools]]:
    for column in roles.flags:
        yield column.label, masks.flagged(table, column, None if settings.mask else settings.mask_ones, grid)
    if settings.mask:
        yield settings.mask.name, masks.read_mask(settings.mask, settings.mask_ones, grid)
    if settings.gaps:
        yield "data.gaps", masks.within(settings.gaps, grid, settings.source)


def _mask(channels: dict[str, Floats], missing: Bools, origin: str, notes: list[str]) -> None:
    for values in channels.values():
        values[missing] = np.nan
    notes.append(f"Gaps from {origin}: {np.count_nonzero(missing):,} samples.")


def _refuse_zeros(zeros: Bools, channel: str, grid: Grid, settings: Data) -> None:
    runs = find_runs(zeros)
    runs = runs[runs[:, 1] - runs[:, 0] >= _ZERO_RUN]
    if len(runs):
        start, stop = runs[0]
        raise InputError(
            f"{settings.source}: {channel} has {len(runs):,} run(s) of exact zeros, the first of "
            f'{stop - start:,} samples at {grid.time(start)}. If they are gaps, set data.zeros = "gap"; '
            'if they are measurements, "data". In a text file, check that enough digits were printed.'
        )


def _glitches(channels: dict[str, Floats], grid: Grid, threshold: float, settings: Data) -> Bools:
    glitches = np.zeros(grid.size, bool)
    for name, values in channels.items():
        if (spectrum := probe_spectrum(values, grid.dt)) is None:
            raise InputError(
                f"{settings.source}: the gaps of {name} are too close together to whiten the data. "
                "Remove data.glitch_threshold."
            )
        glitches |= find_glitches(values, spectrum, threshold)
    if (share := glitches.mean()) > 0.5:
        raise InputError(
            f"{settings.source}: {share:.0%} of the data would count as glitches. Raise data.glitch_threshold."
        )
    return glitches
