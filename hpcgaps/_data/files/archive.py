"""Files of named arrays: HDF5 and .npz, seen alike."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps._data.files.table import Column, Table, array_columns, as_text, listing
from hpcgaps._errors import InputError


@dataclass(frozen=True)
class Archive:
    """Names have no leading slash, and the root group is ""."""

    path: Path
    arrays: Mapping[str, Any]
    """Each has a shape and a dtype, and is read by slicing."""
    attributes: Mapping[str, Mapping[str, Any]]
    """Those of every array and group."""

    def __contains__(self, name: str) -> bool:
        return name in self.attributes

    def contents(self) -> str:
        return listing(f"{name} {array.shape}" for name, array in self.arrays.items() if array.shape)

    def vectors(self, group: str) -> list[str]:
        """The arrays directly in a group that make one column each."""
        return [
            name
            for name, array in self.arrays.items()
            if parent(name) == group and array.shape and array.shape[1:] in ((), (1,))
            if not array.dtype.names
        ]

    def columns(self, name: str) -> tuple[Column, ...]:
        """Those of an array, or the vectors of a group."""
        if name not in self:
            raise InputError(f'{self.path}: there is no dataset "{name}". Name one of: {self.contents()}.')
        if name not in self.arrays:
            return tuple(column for member in self.vectors(name) for column in self.columns(member))
        own = self._own_attributes(name)
        shared = own.get("units", own.get("unit", "")) if name in self.vectors(parent(name)) else ""
        columns = array_columns(self.arrays[name], self._source(name), name.rpartition("/")[2])
        # The LDC gives the unit of each field in an attribute of the same name.
        units = [own.get(column.label.lower(), shared) for column in columns]
        return tuple(
            replace(column, stated_unit=unit) if isinstance(unit, str) else column
            for column, unit in zip(columns, units, strict=True)
        )

    def table(self, name: str) -> Table:
        return Table(self._source(name), self.columns(name), self.inherited_attributes(name))

    def _source(self, name: str) -> str:
        return f"{self.path} ({name})" if name else str(self.path)

    def inherited_attributes(self, name: str) -> dict[str, Any]:
        """Attributes and scalar datasets from the root down, with those of Mojito's sampling groups."""
        inherited = self.inherited_attributes(parent(name)) if name else {}
        scalars = {
            member.rpartition("/")[2].lower(): _plain(array[()])
            for member, array in self.arrays.items()
            if parent(member) == name and array.shape in ((), (1,)) and not array.dtype.names
        }
        return inherited | scalars | self._own_attributes(f"{name}/sampling") | self._own_attributes(name)

    def _own_attributes(self, name: str) -> dict[str, Any]:
        return {key.lower(): _plain(value) for key, value in self.attributes.get(name, {}).items()}


def parent(name: str) -> str:
    return name.rpartition("/")[0]


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return as_text(value) if isinstance(value, bytes) else value
