"""Decide which samples of a data file are gaps, and add a line to the log's `notes` for each cause.

Gaps come from what the file and the configuration declare, from what another tool has filled or tapered, and from the
transient with which TDI filters start. Glitches and mergers are masked later, by the search for transients.
"""

import math

import numpy as np

from hpcgaps._config.data import Data
from hpcgaps._data import masks
from hpcgaps._data.decimation import PASSBAND
from hpcgaps._data.files.table import Table
from hpcgaps._data.preprocessed import passband, quiet_stretches, union
from hpcgaps._data.roles import Roles
from hpcgaps._data.samples import LoadedChannel
from hpcgaps._data.sampling import TimeGrid
from hpcgaps._data.spectrum import probe_spectrum
from hpcgaps._errors import InputError
from hpcgaps._types import Bools, Floats, Ints

_HEAD = 8192  # samples in which the opening transient is sought; their second half sets the ordinary level
_ONSET = 1000  # samples within which it begins; a later jump is left to the search for transients
_CALM = 100  # ordinary samples after which it is over, so that a zero crossing does not end it
_FEWEST_FILLED = 3  # zeros in a row that are beyond chance; also, a fill may take in two samples beside its gap
_MOSTLY_CHANGED = 0.5  # of the samples; then the rest may well be tapered too, as under a Hann window
_NEEDED_FROM, _NEEDED_UP_TO = 1e-4, 0.045  # Hz: LISA's band, and beyond it the first null of TDI 2
_ANTI_ALIASING = 0.35  # the share of the sampling rate from which an anti-aliasing filter may cut
_FLAT = 0.75  # an eighth-order filter is flat up to this share of the frequency at which it leaves a hundredth


def mask_declared(
    channels: dict[str, LoadedChannel], table: Table, roles: Roles, grid: TimeGrid, settings: Data, notes: list[str]
) -> None:
    """Mark as missing, in all channels, what the file's flags, `data.mask` and `data.gaps` rule out."""

    def mask(origin: str, cells: Bools) -> None:
        for channel in channels.values():
            channel.missing[cells] = True
        notes.append(f"Gaps from {origin}: {_count(cells, grid)}.")

    if absent := grid.size - grid.rows:
        notes.append(f"Gaps from absent rows: {absent:,} samples.")
    for name, channel in channels.items():
        if count := channel.not_finite - absent:
            notes.append(f"Gaps from NaN or infinity in {name}: {count:,} samples.")
    if roles.flags:
        ones = None if settings.mask else settings.mask_ones
        mask(" and ".join(column.label for column in roles.flags), masks.flagged_by_any(table, roles.flags, ones, grid))
    if settings.mask:
        mask(settings.mask.name, masks.read_mask(settings.mask, settings.mask_ones, grid, notes))
    if settings.gaps:
        mask("data.gaps", masks.within(settings.gaps, grid, settings.source))


def mask_fills(name: str, channel: LoadedChannel, grid: TimeGrid, settings: Data, notes: list[str]) -> None:
    """Mark as missing the constants, lines and zeros with which another tool has filled gaps, or refuse the zeros."""
    if settings.filled == "gap" and len(filled := _undeclared(channel.filled, channel.missing, grid)):
        cells = grid.cells_of_runs(filled)
        if grid.cell == 1:  # a value that fills several gaps also fills those of one sample
            levels, uses = np.unique(channel.values[filled.sum(axis=1) // 2], return_counts=True)
            cells |= np.isin(channel.values, levels[uses > 1])
        channel.missing[cells] = True
        notes.append(
            f"Warning: {name} is constant or on a straight line in {len(filled):,} run(s), the first at "
            f"{grid.time(filled[0, 0])}. They are masked as gaps that another tool has filled: {_count(cells, grid)}. "
            'If they are measurements, set data.filled = "data".'
        )
    if settings.zeros == "gap":
        cells = grid.cells_of_runs(channel.zeros)
        channel.missing[cells] = True
        notes.append(f"Gaps from exact zeros in {name}: {_count(cells, grid)}.")
    elif settings.zeros == "refuse":
        long_runs = channel.zeros[np.diff(channel.zeros)[:, 0] >= _FEWEST_FILLED]
        if len(runs := _undeclared(long_runs, channel.missing, grid)):
            start, stop = runs[0]
            raise InputError(
                f"{settings.source}: {name} has {len(runs):,} run(s) of exact zeros, the first of "
                f'{stop - start:,} samples at {grid.time(start)}. If they are gaps, set data.zeros = "gap"; '
                'if they are measurements, "data". In a text file, check that enough digits were printed.'
            )


def _undeclared(runs: Ints, missing: Bools, grid: TimeGrid) -> Ints:
    """Return the runs that touch no gap, or that reach at least `_FEWEST_FILLED` cells beyond the gaps."""
    if not len(runs):
        return runs
    counts = np.r_[0, np.cumsum(missing, dtype=np.int32)]
    first, last = runs[:, 0] // grid.cell, -(-runs[:, 1] // grid.cell)
    inside = counts[last] - counts[first]
    return runs[(inside == 0) | (last - first - inside >= _FEWEST_FILLED)]


def _count(cells: Bools, grid: TimeGrid) -> str:
    return f"{'about ' * (grid.cell > 1)}{np.count_nonzero(cells) * grid.cell:,} samples"


def mask_opening(channels: dict[str, Floats], settings: Data, notes: list[str]) -> None:
    """Set the opening transient to NaN in all channels, and refuse a channel that has no sample left."""
    if settings.mask_transient and (length := max(map(_opening_transient, channels.values()))):
        for values in channels.values():
            values[:length] = np.nan
        notes.append(f"Masked an opening transient of {length:,} samples; data.mask_transient = false keeps it.")
    for name, values in channels.items():
        if np.isnan(values).all():
            raise InputError(
                f"{settings.source}: every sample of {name} is missing or masked. Check the file, data.gaps, "
                "data.mask, data.mask_ones and data.decimation."
            )


def _opening_transient(values: Floats) -> int:
    """Return how many samples at the start to leave out, which is usually none.

    A transient has a sample 100 σ from the level of the later ones, reached by a step of 20 σ of their steps: red noise
    drifts far too, but in small steps. It lasts until both stay within 6 σ.
    """
    index = np.flatnonzero(~np.isnan(values[: 64 * _HEAD]))[:_HEAD]
    half = len(index) // 2
    if half < 32:
        return 0
    head = values[index]
    offsets = np.abs(head - np.median(head[half:]))
    steps = np.abs(np.diff(head, prepend=head[0])) / np.diff(index, prepend=index[0] - 1)
    # The median magnitude of a Gaussian is 0.6745 σ.
    offset_sigma, step_sigma = (float(np.median(sizes[half:])) / 0.6745 for sizes in (offsets, steps))
    startling = ((offsets > 100 * offset_sigma) & (steps > 20 * step_sigma))[: min(half, _ONSET)]
    if step_sigma == 0 or not startling.any():
        return 0
    loud = np.flatnonzero(((offsets > 6 * offset_sigma) | (steps > 6 * step_sigma))[:half])
    loud = loud[loud >= np.flatnonzero(startling)[-1]]
    last = loud[np.argmax(np.diff(loud, append=2 * _HEAD) > _CALM)]
    return int(index[min(last + last // 2 + 8, len(index) - 1)])  # the margin lets a decaying tail sink below the noise


def mask_quiet(
    channels: dict[str, Floats], tdi: float, grid: TimeGrid, reach: int, source: str, notes: list[str]
) -> None:
    """Set all channels to NaN where a taper or a smooth fill has left next to no noise in any of them.

    Decimation has spread each such stretch by `reach` samples to either side.
    """
    found = [
        quiet_stretches(values, name, tdi, grid.dt)
        for name, values in channels.items()
        if name != "T" or len(channels) == 1  # on unequal arms the noise of T has no known level
    ]
    if not len(runs := union(np.vstack(found) + np.array([-reach, reach])).clip(0)):
        return
    quiet = grid.cells_of_runs(runs)
    share = max(np.mean(quiet, where=~np.isnan(values)) for values in channels.values())
    finding = f"the noise fades out or is absent in {len(runs):,} stretch(es), the first at {grid.time(runs[0, 0])}"
    if share > _MOSTLY_CHANGED:
        raise InputError(
            f"{source}: {finding}, which hold {share:.0%} of the samples. Give the series as it was before it was "
            'tapered or filled. If these are measurements, set data.filled = "data".'
        )
    for values in channels.values():
        values[quiet] = np.nan
    notes.append(
        f"Warning: {finding}. Another tool has tapered or filled them, so they are masked as gaps: {share:.2%} of "
        'the samples. If they are measurements, set data.filled = "data".'
    )


def unfiltered_range(channels: dict[str, Floats], tdi: float, dt: float, source: str) -> tuple[float, float]:
    """Return the frequencies (Hz) between which no filter has changed a signal. Refuse a filter inside LISA's band.

    Most files have passed an anti-aliasing filter, and some a high-pass filter far below the band. Those do no harm.
    """
    low, high = 0.0, np.inf
    for name, values in channels.items():
        if name != "T" and (spectrum := probe_spectrum(values, dt, most=12, longest=2**15)):
            lowest, highest = passband(spectrum, name, tdi)
            low, high = max(low, lowest), min(high, highest)
    ends = [f"below {1e3 * low:.2g} mHz"] * bool(low > _NEEDED_FROM)
    ends += [f"above {1e3 * high:.2g} mHz"] * bool(high < min(_NEEDED_UP_TO, _ANTI_ALIASING / dt))
    if ends:
        factor = math.ceil(PASSBAND / (_FLAT * high * dt))
        raise InputError(
            f"{source}: the data look filtered, since they have next to no noise {' and '.join(ends)}. Gaps cannot be "
            "filled without those frequencies. Give the unfiltered series"
            + (f", or keep one in {factor} of these samples with data.decimation" if low <= _NEEDED_FROM else "")
            + ". If no filter was used, as for signals without noise, set data.check_level = false."
        )
    return low / _FLAT**2, high * _FLAT
