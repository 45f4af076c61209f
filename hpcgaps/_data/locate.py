"""Finding the series among the datasets of an HDF5 or .npz file."""

from dataclasses import replace
from typing import Any

from hpcgaps._data.files.archive import Archive, parent
from hpcgaps._data.files.table import Column, Table
from hpcgaps._data.masks import FLAG_NAMES
from hpcgaps._data.roles import channel_of, is_time
from hpcgaps._errors import InputError

LDC = "LDC"
MOJITO = "Mojito L1"
_KNOWN = {"obs/tdi": LDC, "H5LISA/PreProcess/TDIdata": "LDC Radler", "tdis": MOJITO}


def find_layout(content: Archive | Table) -> str | None:
    """The name of the community's layout that the file follows, if any."""
    if isinstance(content, Table):
        return None
    return next((layout for name, layout in _KNOWN.items() if name in content), None)


def find_series(content: Archive | Table, dataset: str | dict[str, str] | None) -> Table:
    """The columns of the series, with the times and flags that are stored beside them."""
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
    return _with_neighbours(content, table, [name]) if name in content.arrays else table


def _gathered(archive: Archive, names: dict[str, str]) -> Table:
    columns: list[Column] = []
    attributes: dict[str, Any] = {}
    for label, name in names.items():
        table = archive.table(name)
        if len(table.columns) != 1:
            raise InputError(
                f"{table.source}: {label} needs one column, and this has {len(table.columns)}. "
                "Give data.dataset as one name, and name its columns with data.columns."
            )
        columns.append(replace(table.columns[0], label=label))
        if not is_time(table, columns[-1]):
            attributes.update(table.attributes)
    return _with_neighbours(archive, Table(str(archive.path), tuple(columns), attributes), list(names.values()))


def _with_neighbours(archive: Archive, table: Table, names: list[str]) -> Table:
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
    if known := [name for name in _KNOWN if name in archive]:
        return known[0]
    named, unnamed = set(), set()
    for name, array in archive.arrays.items():
        sides = sorted(array.shape or ())
        if len(sides) not in (1, 2) or sides[-1] < 2 or (len(sides) == 2 and sides[0] > 16):
            continue
        table = archive.table(name)
        columns = [c for c in table.columns if c.name not in FLAG_NAMES and not is_time(table, c)]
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
