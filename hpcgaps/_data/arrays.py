"""Arrays in memory, seen as the table of a data file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcgaps._data.files.table import Column, Table, array_columns
from hpcgaps._data.roles import channel_of
from hpcgaps._data.sampling import is_time
from hpcgaps._errors import InputError

SOURCE = "the arrays"


def table_of(data: Any) -> Table:
    """Of a mapping or a DataFrame of vectors; or of one array, laid out as in a .npy file."""
    if not (isinstance(data, Mapping) or hasattr(data, "columns")):
        return Table(SOURCE, array_columns(_numbers(data, "data"), SOURCE))
    columns: list[Column] = []
    for name, given in data.items():
        values = _numbers(given, f'data["{name}"]')
        if values.ndim != 1 or values.dtype.names:
            raise InputError(
                f'data["{name}"] has the shape {values.shape}, and must have one value for each sample. '
                "Settings such as dt belong in the configuration's data table."
            )
        columns += array_columns(values, SOURCE, name if isinstance(name, str) else "")
    if not columns:
        raise InputError('data is empty. Give an array for each channel, as in {"A": a, "E": e}.')
    return Table(SOURCE, tuple(columns))


def channels_of(table: Table) -> list[str] | None:
    """All the channels that are given, if their noise is independent. Otherwise None: they count as a file's do."""
    names = [name for column in table.columns if (name := channel_of(column)) and not is_time(table, column)]
    return list(dict.fromkeys(names)) if names and not set(names) & set("XYZ") else None


def _numbers(given: Any, name: str) -> NDArray[Any]:
    """A masked value becomes NaN."""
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
