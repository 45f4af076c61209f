"""Masking what the file and the configuration declare, and what turns up in the samples themselves."""

from collections.abc import Iterator

import numpy as np

from hpcgaps._config.data import Data
from hpcgaps._data import masks
from hpcgaps._data.decimation import Decimation
from hpcgaps._data.files.table import Table
from hpcgaps._data.roles import Roles
from hpcgaps._data.samples import Loaded
from hpcgaps._data.sampling import Grid
from hpcgaps._data.spectrum import probe_spectrum
from hpcgaps._data.transients import find_glitches, opening_transient
from hpcgaps._errors import InputError
from hpcgaps._types import Bools, Floats, Ints

_ZERO_RUN = 3
"""This many exact zeros in a row do not happen by chance."""


def mask_declared(
    loaded: dict[str, Loaded], table: Table, roles: Roles, grid: Grid, settings: Data, notes: list[str]
) -> None:
    """Add to each channel's missing cells."""
    if absent := 0 if grid.slots is None else grid.size - len(grid.slots):
        notes.append(f"Gaps from absent rows: {absent:,} samples.")
    for name, own in loaded.items():
        if count := own.not_finite - absent:
            notes.append(f"Gaps from NaN or infinity in {name}: {count:,} samples.")
    for origin, cells in _declarations(table, roles, grid, settings, notes):
        for own in loaded.values():
            own.missing[cells] = True
        notes.append(f"Gaps from {origin}: {_count(cells, grid)}.")


def mask_fills(name: str, own: Loaded, grid: Grid, settings: Data, notes: list[str]) -> None:
    """Add what another tool has filled to a channel's missing cells."""
    filled = _undeclared(own.filled, own.missing, grid, fewest=3)  # a fill takes in a sample or two beside its gap
    if settings.filled == "gap" and len(filled):
        cells = grid.cells_of_runs(filled)
        if grid.cell == 1:  # a value that fills several gaps also fills those of one sample
            levels, uses = np.unique(own.values[filled.sum(axis=1) // 2], return_counts=True)
            cells |= np.isin(own.values, levels[uses > 1])
        own.missing[cells] = True
        notes.append(
            f"Warning: {name} is constant or on a straight line in {len(filled):,} run(s), the first at "
            f"{grid.time(filled[0, 0])}. They are masked as gaps that another tool has filled: {_count(cells, grid)}. "
            'If they are measurements, set data.filled = "data".'
        )
    if settings.zeros == "gap":
        cells = grid.cells_of_runs(own.zeros)
        own.missing[cells] = True
        notes.append(f"Gaps from exact zeros in {name}: {_count(cells, grid)}.")
    elif settings.zeros == "refuse":
        _refuse_zeros(name, own, grid, settings)


def with_gaps(own: Loaded, decimation: Decimation) -> Floats:
    """A channel's kept samples, with NaN wherever they depend on a missing cell."""
    own.values[decimation.spoiled(own.missing, len(own.values))] = np.nan
    return own.values


def mask_transients(channels: dict[str, Floats], grid: Grid, settings: Data, notes: list[str]) -> None:
    if settings.mask_transient and (length := max(map(opening_transient, channels.values()))):
        for values in channels.values():
            values[:length] = np.nan
        notes.append(f"Masked an opening transient of {length:,} samples; data.mask_transient = false keeps it.")
    for name, values in channels.items():
        if np.isnan(values).all():
            raise InputError(
                f"{settings.source}: every sample of {name} is missing or masked. Check the file, data.gaps, "
                "data.mask, data.mask_ones and data.decimation."
            )
    if settings.glitch_threshold is not None:
        glitches = _glitches(channels, grid, settings.glitch_threshold, settings)
        for values in channels.values():
            values[glitches] = np.nan
        notes.append(f"Gaps from glitches above {settings.glitch_threshold:g} sigma: {_count(glitches, grid)}.")


def _declarations(
    table: Table, roles: Roles, grid: Grid, settings: Data, notes: list[str]
) -> Iterator[tuple[str, Bools]]:
    for column in roles.flags:
        yield column.label, masks.flagged(table, column, None if settings.mask else settings.mask_ones, grid)
    if settings.mask:
        yield settings.mask.name, masks.read_mask(settings.mask, settings.mask_ones, grid)
    if settings.gaps:
        yield "data.gaps", masks.within(settings.gaps, grid, settings.source, notes)


def _count(cells: Bools, grid: Grid) -> str:
    return f"{'about ' * (grid.cell > 1)}{np.count_nonzero(cells) * grid.cell:,} samples"


def _undeclared(runs: Ints, missing: Bools, grid: Grid, fewest: int) -> Ints:
    """The runs that are not in a gap already. One that overlaps a gap counts from `fewest` samples outside it."""
    if not len(runs):
        return runs
    counts = np.r_[0, np.cumsum(missing, dtype=np.int32)]
    first, last = runs[:, 0] // grid.cell, -(-runs[:, 1] // grid.cell)
    inside = counts[last] - counts[first]
    return runs[(inside == 0) | (last - first - inside >= fewest)]


def _refuse_zeros(name: str, own: Loaded, grid: Grid, settings: Data) -> None:
    runs = _undeclared(own.zeros[np.diff(own.zeros)[:, 0] >= _ZERO_RUN], own.missing, grid, _ZERO_RUN)
    if len(runs):
        start, stop = runs[0]
        raise InputError(
            f"{settings.source}: {name} has {len(runs):,} run(s) of exact zeros, the first of "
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
