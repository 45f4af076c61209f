"""Find the TDI series among the datasets of an HDF5 or .npz file, by a known layout, by name or by elimination."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from hpcgaps._data.files.archive import Archive, parent
from hpcgaps._data.files.table import Column, Table
from hpcgaps._data.masks import FLAG_NAMES
from hpcgaps._data.roles import Roles, channel_of
from hpcgaps._data.sampling import is_time
from hpcgaps._errors import InputError

LDC, MOJITO, RADLER = "LDC", "Mojito L1", "LDC Radler"
_LAYOUT_BY_DATASET = {"obs/tdi": LDC, "H5LISA/PreProcess/TDIdata": RADLER, "tdis": MOJITO, "strain/Strain": "GWOSC"}
# The attributes that give the sampling, as we, PyCBC, gwpy and GWOSC name them.
DT_NAMES, T0_NAMES = ("dt", "delta_t", "dx", "xspacing"), ("t0", "x0", "xstart", "start_time")
RATE_NAMES = ("fs", "sample_rate", "sampling_rate", "sampling_frequency")
_ABOUT_GAPS = re.compile(r"(?<![a-z])(gaps?|quality|dq)|flags?$|(?<!inj)mask$", re.IGNORECASE)


def find_layout(content: Archive | Table) -> str | None:
    """Return the name of the known layout that the file follows, if any."""
    if isinstance(content, Table):
        return None
    return next((layout for name, layout in _LAYOUT_BY_DATASET.items() if name in content), None)


def find_series(content: Archive | Table, dataset: str | dict[str, str] | None) -> Table:
    """Return the columns of the series, with the times and flags that are stored beside them."""
    if isinstance(content, Table):
        if dataset is not None:
            raise InputError(
                f"{content.source}: only HDF5 and .npz files have datasets. Remove data.dataset; "
                "data.columns can name the columns."
            )
        return content
    if isinstance(dataset, dict):
        return _gathered(content, {label: name.strip("/") for label, name in dataset.items()})
    name = _only_candidate(content) if dataset is None else dataset.strip("/")
    table = content.table(name)
    if name in content.arrays:
        return _with_neighbours(content, table, [name])
    members = [content.table(member) for member in content.vectors(name)]
    channels = [member for member in members if channel_of(column := member.columns[0]) and not is_time(member, column)]
    return replace(table, attributes=_shared_attributes(channels or [table]))


def possible_gap_markers(content: Archive | Table, roles: Roles) -> list[str]:
    """Return the names of the unused columns and datasets whose names suggest that they mark gaps."""
    used = {column.label for column in (*roles.samples, *roles.flags)}
    unused = [column.label for column in roles.unused]
    if isinstance(content, Archive):
        unused += [name for name, array in content.arrays.items() if array.shape and name.split("/")[-1] not in used]
    return [name for name in dict.fromkeys(unused) if _ABOUT_GAPS.search(name.split("/")[-1])]


def _shared_attributes(channels: list[Table]) -> dict[str, Any]:
    """Merge the attributes of the channels' datasets, which must agree on their sampling."""
    attributes: dict[str, Any] = {}
    for table in channels:
        for key in filter(attributes.__contains__, DT_NAMES + T0_NAMES + RATE_NAMES):
            if key in table.attributes and not np.array_equal(attributes[key], table.attributes[key]):
                raise InputError(
                    f"{table.source}: its {key} is {table.attributes[key]}, and another channel's {attributes[key]}. "
                    "Put the channels on one time grid, or choose one with data.dataset."
                )
        attributes |= table.attributes
    return attributes


def _gathered(archive: Archive, names: dict[str, str]) -> Table:
    """Return one table of several datasets. `names` maps each column's label to its dataset."""
    columns: list[Column] = []
    channels = []
    for label, name in names.items():
        table = archive.table(name)
        if len(table.columns) != 1:
            raise InputError(
                f"{table.source}: {label} needs one column, and this has {len(table.columns)}. "
                "Give data.dataset as one name, and name its columns with data.columns."
            )
        columns.append(replace(table.columns[0], label=label))
        if not is_time(table, columns[-1]):
            channels.append(table)
    gathered = Table(str(archive.path), tuple(columns), _shared_attributes(channels))
    return _with_neighbours(archive, gathered, list(names.values()))


def _with_neighbours(archive: Archive, table: Table, names: list[str]) -> Table:
    """Add to the table of these datasets any flags, and any times that it lacks, from the same group."""
    timed = any(is_time(table, column) for column in table.columns)
    beside = tuple(
        column
        for name in archive.vectors(parent(names[-1]))
        if name not in names
        for column in archive.columns(name)
        if column.name in FLAG_NAMES or (not timed and is_time(table, column))
    )
    return replace(table, beside=beside)


def _only_candidate(archive: Archive) -> str:
    """Return the one dataset or group that could be the series. Those with channels' names go before others."""
    if known := [name for name in _LAYOUT_BY_DATASET if name in archive]:
        return known[0]
    named, unnamed = set(), set()
    for name, array in archive.arrays.items():
        sides = sorted(array.shape or ())
        if len(sides) not in (1, 2) or sides[-1] < 2 or (len(sides) == 2 and sides[0] > 16):
            continue
        table = archive.table(name)
        columns = [column for column in table.columns if column.name not in FLAG_NAMES and not is_time(table, column)]
        if any(map(channel_of, columns)):
            named.add(name if array.dtype.names else parent(name))
        elif columns:
            unnamed.add(name)
    if len(candidates := named or unnamed) == 1:
        return candidates.pop()
    raise InputError(
        f"{archive.path}: {'more than one' if candidates else 'no'} dataset could be the TDI series; "
        f"the file holds: {archive.contents()}. Choose with data.dataset."
    )
