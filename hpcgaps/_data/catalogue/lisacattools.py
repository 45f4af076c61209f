"""The detections of a catalogue in lisacattools' layout, as GLASS and `hpcgaps export` write it.

That is pandas' HDF5. pandas would load the pickles in it, which can run any code, so the arrays are read directly.
"""

from dataclasses import replace

import numpy as np

from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.table import Column, Table, array_columns, as_text
from hpcgaps._errors import InputError


def detections_table(content: Archive | Table) -> Table | None:
    """The table of detections, or None if the file has another layout."""
    if isinstance(content, Table) or "pandas_type" not in content.attributes.get("detections", {}):
        return None
    source = f"{content.path} (detections)"
    columns = _of_a_table(content, source) if "detections/table" in content else _of_blocks(content, source)
    return Table(source, tuple(columns))


def _of_blocks(archive: Archive, source: str) -> list[Column]:
    """pandas' "fixed" format has a matrix for each type of column. That of texts is a pickle, and is left out."""
    columns = list(array_columns(archive.arrays["detections/axis1"], source, "name"))
    for name, matrix in archive.arrays.items():
        if name.startswith("detections/block") and name.endswith("_values") and matrix.dtype.kind == "f":
            labels = archive.arrays[name.replace("_values", "_items")][:]
            for label, values in zip(labels, matrix[:].T, strict=True):
                columns += array_columns(values, source, as_text(label))
    return columns


def _of_a_table(archive: Archive, source: str) -> list[Column]:
    """pandas' "table" format has a record for each row. Our export also states the epoch of its parameters."""
    records = archive.columns("detections/table")
    if any(column.label.startswith("values_block") for column in records) or len(records) < 2:
        raise InputError(
            f"{source}: the names of its columns are pickled, and pickles are never loaded. Export it again, or save "
            "it with pandas' data_columns=True or as CSV."
        )
    columns = [replace(column, label="name") if column.label == "index" else column for column in records]
    metadata = archive.arrays.get("metadata/table")
    if metadata is not None and "Epoch" in metadata.dtype.names:
        columns += array_columns(np.full(records[0].size, metadata[0]["Epoch"]), source, "TimeReferenceSSBFrame")
    return columns
