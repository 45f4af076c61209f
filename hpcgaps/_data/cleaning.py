"""What the reader masks: the opening transient of TDI filters.

Masking what the file and the configuration declare, and what turns up in the samples themselves.
"""

import functools
import math
from collections.abc import Callable, Iterator

import numpy as np

from hpcgaps._config.data import Data
from hpcgaps._data import masks
from hpcgaps._data.decimation import PASSBAND, Decimation
from hpcgaps._data.files.table import Table
from hpcgaps._data.preprocessed import passband, quiet_stretches
from hpcgaps._data.roles import Roles
from hpcgaps._data.samples import Loaded
from hpcgaps._data.sampling import TileGrid
from hpcgaps._data.spectrum import probe_spectrum
from hpcgaps._errors import InputError
from hpcgaps._instrument.noise import NULL_FLOOR, instrument_psd
from hpcgaps._intervals import join_runs
from hpcgaps._types import Bools, Floats, Ints

_HEAD = 8192
_ONSET = 1000
"""A transient begins within this many samples."""
_QUIET = 100
"""It is over after this many ordinary samples."""


def opening_transient(values: Floats) -> int:
    """How many samples at the start to leave out; usually none.

    The first samples are compared with those that follow, so whatever is stationary sets the scale.
    Both the values and their steps must stand out: red noise drifts, but it does so in small steps.
    """
    index = np.flatnonzero(~np.isnan(values[: 64 * _HEAD]))[:_HEAD]
    half = len(index) // 2
    if half < 32:
        return 0
    head = values[index]
    offsets = np.abs(head - np.median(head[half:]))
    steps = np.abs(np.diff(head, prepend=head[0])) / np.diff(index, prepend=index[0] - 1)
    offset_scale, step_scale = _sigma(offsets[half:]), _sigma(steps[half:])
    startling = ((offsets > 100 * offset_scale) & (steps > 20 * step_scale))[: min(half, _ONSET)]
    if step_scale == 0 or not startling.any():
        return 0
    loud = np.flatnonzero(((offsets > 6 * offset_scale) | (steps > 6 * step_scale))[:half])
    loud = loud[loud >= np.flatnonzero(startling)[-1]]
    last = loud[np.argmax(np.diff(loud, append=2 * _HEAD) > _QUIET)]
    # The margin lets a decaying tail sink well below the noise.
    return int(index[min(last + last // 2 + 8, len(index) - 1)])


def _sigma(magnitudes: Floats) -> float:
    """The standard deviation of a Gaussian with the same median magnitude."""
    return float(np.median(magnitudes)) / 0.6745


_ZERO_RUN = 3
"""This many exact zeros in a row do not happen by chance."""

_MOSTLY_CHANGED = 0.5  # of the samples; then the rest may well be tapered too, as under a Hann window
_NEEDED_FROM, _NEEDED_UP_TO = 1e-4, 0.045  # Hz: LISA's band, and beyond it the first null of TDI 2
_ANTI_ALIASING = 0.35  # the share of the sampling rate from which such a filter may cut
_FLAT = 0.75  # an eighth-order filter is flat up to this share of the frequency at which it leaves a hundredth


def mask_declared(
    loaded: dict[str, Loaded], table: Table, roles: Roles, grid: TileGrid, settings: Data, notes: list[str]
) -> None:
    """Add to each channel's missing cells."""
    if absent := grid.size - grid.rows:
        notes.append(f"Gaps from absent rows: {absent:,} samples.")
    for name, own in loaded.items():
        if count := own.not_finite - absent:
            notes.append(f"Gaps from NaN or infinity in {name}: {count:,} samples.")
    for origin, cells in _declarations(table, roles, grid, settings, notes):
        for own in loaded.values():
            own.missing[cells] = True
        notes.append(f"Gaps from {origin}: {_count(cells, grid)}.")


def mask_fills(name: str, own: Loaded, grid: TileGrid, settings: Data, notes: list[str]) -> None:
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


def mask_transients(channels: dict[str, Floats], settings: Data, notes: list[str]) -> None:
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


def mask_quiet(
    channels: dict[str, Floats], tdi: float, grid: TileGrid, reach: int, source: str, notes: list[str]
) -> None:
    """Mask, in all channels, where a taper or a smooth fill has left next to no noise in any.

    Decimation has spread each such stretch by `reach` samples to either side.
    """
    found = [
        quiet_stretches(values, _instrument(name, tdi), grid.dt)
        for name, values in channels.items()
        if name != "T" or len(channels) == 1  # on unequal arms the noise of T has no known level
    ]
    if not len(runs := join_runs((np.vstack(found) + np.array([-reach, reach])).clip(0))[0]):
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
    """The frequencies (Hz) whose signals no filter has changed. Data with a filter inside LISA's band are refused.

    Most files have passed an anti-aliasing filter, and some a high-pass filter far below the band. Those do no harm.
    """
    low, high = 0.0, np.inf
    for name, values in channels.items():
        if name != "T" and (spectrum := probe_spectrum(values, dt, most=12, longest=2**15)):
            own = passband(spectrum, _instrument(name, tdi))
            low, high = max(low, own[0]), min(high, own[1])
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


def _instrument(channel: str, tdi: float) -> Callable[[Floats], Floats]:
    return functools.partial(instrument_psd, channel=channel, tdi=tdi, floor=NULL_FLOOR)


def _declarations(
    table: Table, roles: Roles, grid: TileGrid, settings: Data, notes: list[str]
) -> Iterator[tuple[str, Bools]]:
    if roles.flags:
        ones = None if settings.mask else settings.mask_ones
        yield " and ".join(column.label for column in roles.flags), masks.flagged_by_any(table, roles.flags, ones, grid)
    if settings.mask:
        yield settings.mask.name, masks.read_mask(settings.mask, settings.mask_ones, grid, notes)
    if settings.gaps:
        yield "data.gaps", masks.within(settings.gaps, grid, settings.source)


def _count(cells: Bools, grid: TileGrid) -> str:
    return f"{'about ' * (grid.cell > 1)}{np.count_nonzero(cells) * grid.cell:,} samples"


def _undeclared(runs: Ints, missing: Bools, grid: TileGrid, fewest: int) -> Ints:
    """The runs that are not in a gap already. One that overlaps a gap counts from `fewest` samples outside it."""
    if not len(runs):
        return runs
    counts = np.r_[0, np.cumsum(missing, dtype=np.int32)]
    first, last = runs[:, 0] // grid.cell, -(-runs[:, 1] // grid.cell)
    inside = counts[last] - counts[first]
    return runs[(inside == 0) | (last - first - inside >= fewest)]


def _refuse_zeros(name: str, own: Loaded, grid: TileGrid, settings: Data) -> None:
    runs = _undeclared(own.zeros[np.diff(own.zeros)[:, 0] >= _ZERO_RUN], own.missing, grid, _ZERO_RUN)
    if len(runs):
        start, stop = runs[0]
        raise InputError(
            f"{settings.source}: {name} has {len(runs):,} run(s) of exact zeros, the first of "
            f'{stop - start:,} samples at {grid.time(start)}. If they are gaps, set data.zeros = "gap"; '
            'if they are measurements, "data". In a text file, check that enough digits were printed.'
        )
