"""The detections of a catalogue in lisacattools' layout, as GLASS and `hpcgaps export` write it.

That is pandas' HDF5. pandas would load the pickles in it, which can run any code, so the arrays are read directly.

From a catalogue file, or the table of sources in a data file, to its rows.
"""

import logging
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps._data.catalogue_columns import READERS, Columns, Found, measured_fdot
from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.opening import DAMAGE, open_file, sole_table
from hpcgaps._data.files.table import BLOCK, Column, Table, array_columns, as_text, listing
from hpcgaps._errors import InputError
from hpcgaps._instrument import sky
from hpcgaps._instrument.constants import MOJITO_EPOCH
from hpcgaps._instrument.source import BINARY, EXTRINSIC, INTRINSIC, Binaries
from hpcgaps._parallel import stop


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


_log = logging.getLogger(__name__)

MAX_SOURCES = 100_000
MAX_TRUTHS = 1000
MAX_BINARIES = 5_000_000
_RELEASES_TABLES = ("sky/vgb/cat", "sky/cat", "H5LISA/GWSources/GalBinaries", "Binaries")
_GALAXY_TABLES = ("sky/dgb/cat", *_RELEASES_TABLES)
_GALAXY_KEY = "simulation.galaxy.columns"
_GBGPU_COLUMNS = '["amp", "f0", "fdot", "fddot", "minus_phase", "iota", "psi", "lam", "beta"]'
_GARBLED = re.compile("[\x80-\xffŒœŠšŸŽžƒ‘’“”•]{3}|[ÂÃ][\x80-\xbf]|\ufffd")
"""What text in other encodings looks like when it is taken as Windows-1252."""
_PRINTED_BYTES = re.compile("b(['\"])(.*)\\1")


@dataclass(frozen=True)
class Entry:
    name: str
    """Unique within its catalogue."""
    values: dict[str, float]
    """Parameters in SI units and radians, their standard deviations as `<parameter>_error`, and perhaps an `epoch`."""

    def at_epoch(self, epoch: float) -> "Entry":
        """With the frequency and the phase at this time, if the row says at which time it gives them."""
        return replace(self, values=_carried_to(epoch, self.values))


def read_catalogue(path: Path, known: Collection[str] = READERS, labels: Sequence[str] | None = None) -> list[Entry]:
    """The sources of a table, or of a data file's own catalogue, in the file's order.

    The frequency, fdot and the `known` parameters are read with their errors. So is the sky position, if it is
    legible. `labels` name the columns, in place of the file.
    """
    with open_file(path, as_text=True) as content:
        table = _release_table(content) or detections_table(content) or sole_table(content)
        columns = Columns(table if labels is None else table.labelled(labels, "catalogue.columns"))
        found = _parameters(columns, known, MAX_SOURCES)
        if "sky" not in known:
            found |= _legible_sky(columns)
        rows = _rows(found)
        entries = [Entry(*row) for row in zip(_names(columns, len(rows)), rows, strict=True)]
        _report_use(columns, len(rows), known)
        return entries


def _legible_sky(columns: Columns) -> Found:
    """Positions that are not `known` only tell a source from its neighbours, so a run can do without them."""
    found: Found = {}
    for part, with_errors in (("positions", False), ("positions' errors", True)):
        attempt = Columns(columns.table)
        try:
            found |= READERS["sky"](attempt, with_errors)
        except InputError as error:
            _log.warning("the catalogue's sky %s are not used. %s", part, error)
            break
        columns.used += attempt.used
    return found


def read_binaries(
    path: Path, labels: Sequence[str] | None, epoch: float, frequencies: tuple[float, float] = (0.0, math.inf)
) -> Binaries:
    """All eight parameters, at the `epoch`, of the sources of a table that lie in a range of `frequencies`.

    The table is read in parts, so it may be far longer than the limit on those. One without fdot has no drift.
    """
    parts, count = [np.empty(0, BINARY)], 0
    with open_file(path, as_text=True) as content:
        table = _release_table(content, _GALAXY_TABLES) or detections_table(content) or sole_table(content)
        table = table if labels is None else table.labelled(labels, _GALAXY_KEY)
        rows = _frequency_column(Columns(table), _GALAXY_KEY)
        table = replace(table, columns=tuple(_of_size(table, rows)))
        for start in range(0, max(rows.size, 1), BLOCK):
            stop.check()
            binaries = _binaries_of(columns := Columns(table.part(start, BLOCK)), epoch)
            parts.append(binaries[(binaries["frequency"] >= frequencies[0]) & (binaries["frequency"] < frequencies[1])])
            if (count := count + len(parts[-1])) > MAX_BINARIES:
                raise InputError(
                    f"{table.source}: over {MAX_BINARIES:,} of its {rows.size:,} sources would be simulated. Take "
                    "fewer with simulation.galaxy.frequency; simulation.foreground adds the rest as noise."
                )
        _report_use(columns, rows.size, ())
    return np.concatenate(parts)


def _binaries_of(columns: Columns, epoch: float) -> Binaries:
    table, found = columns.table, _parameters(columns, READERS, BLOCK, _GALAXY_KEY)
    if "latitude" not in found and {"declination", "right_ascension"} <= found.keys():
        found["latitude"], found["longitude"] = sky.to_ecliptic(found["declination"], found["right_ascension"])
    found.setdefault("fdot", np.zeros(len(found["frequency"])))
    for name in (*INTRINSIC, *EXTRINSIC):
        if name not in found:
            raise InputError(f"{table.source}: no column holds the {name}; there are: {table.labels()}.")
        if not (valid := np.isfinite(found[name])).all():
            raise InputError(f"{table.place(int(valid.argmin()))}: the {name} is missing. A simulation needs it.")
    found = _carried_to(epoch, found)
    binaries = np.empty(len(found["frequency"]), BINARY)
    for name in (*INTRINSIC, *EXTRINSIC):
        binaries[name] = found[name]
    return binaries


def read_truths(content: Archive | Table, epoch: float, notes: list[str]) -> tuple[dict[str, float], ...]:
    """The sources that a data file lists, if they are few and legible."""
    try:
        table = _release_table(content)
        rows = _rows(_parameters(Columns(table, checked=False), READERS, MAX_TRUTHS)) if table else []
    except (ValueError, TypeError, *DAMAGE) as error:
        notes.append(f"The file's own list of sources is not shown: {error}")
        return ()
    return tuple(Entry("", values).at_epoch(epoch).values for values in rows)


def _carried_to(epoch: float, given: dict[str, Any]) -> dict[str, Any]:
    """A source's parameters, or columns of them, with the frequency and the phase moved from their own epoch."""
    values = dict(given)
    lapse, fdot = epoch - values.pop("epoch", epoch), values.get("fdot", 0.0)
    if np.any(lapse) and "phase" in values:
        cycles = (values["frequency"] + fdot * lapse / 2) * lapse
        values["phase"] = (values["phase"] - 2 * math.pi * (cycles % 1)) % (2 * math.pi)
    values["frequency"] = values["frequency"] + fdot * lapse
    return values


def _release_table(content: Archive | Table, names: Sequence[str] = _RELEASES_TABLES) -> Table | None:
    if isinstance(content, Table):
        return None
    return next((content.table(name) for name in names if name in content), None)


def _frequency_column(columns: Columns, key: str) -> Column:
    """The column from which the frequency follows. `key` is the setting that can name the columns."""
    table = columns.table
    main = columns.find("frequency") or columns.find("orbital_frequency") or columns.find("period")
    if main is None:
        remedy = f'Name one "frequency" or "period [s]" in a header row, or with {key}.'
        if table.columns and not any(column.label for column in table.columns):
            remedy = f"Name them in order with {key}; for GBGPU's nine, that is {_GBGPU_COLUMNS}."
        raise InputError(f"{table.source}: no column holds the frequency; there are: {table.labels()}. {remedy}")
    return main


def _parameters(columns: Columns, known: Collection[str], limit: int, key: str = "catalogue.columns") -> Found:
    table, main = columns.table, _frequency_column(columns, key)
    if not 0 < main.size <= limit:
        raise InputError(f"{table.source}: the table has {main.size:,} sources. Make a table of 1 to {limit:,}.")
    columns.table = replace(table, columns=tuple(_of_size(table, main)))
    found: Found = {}
    with np.errstate(all="ignore"):
        found |= READERS["frequency"](columns, True) | measured_fdot(columns, True)
        for name in known:
            found |= READERS[name](columns, True)
    if not (valid := found["frequency"] > 0).all():
        place = table.place(int(valid.argmin()))
        raise InputError(f"{place}: the frequency is missing or not positive. Give it, or remove the row.")
    if (epochs := columns.values("epoch")) is not None:
        found["epoch"] = epochs
    elif main.name.startswith("gw22"):
        found["epoch"] = np.full(main.size, MOJITO_EPOCH)
    return found


def _of_size(table: Table, main: Column) -> list[Column]:
    """The columns with a value for each source. Others may be settings, but none that we read."""
    for column in table.columns:
        if column.size != main.size and Columns(replace(table, columns=(column,))).holds_any():
            table.common_size([main, column])
    return [column for column in table.columns if column.size == main.size]


def _rows(found: Found) -> list[dict[str, float]]:
    rows = zip(*(values.tolist() for values in found.values()), strict=True)
    return [{key: value for key, value in zip(found, row, strict=True) if math.isfinite(value)} for row in rows]


def _names(columns: Columns, size: int) -> list[str]:
    table = columns.table
    choices = ({"name"}, {"source", "sourcename"}, {"id"}, {"sourceid"}, {"designation"}, {"object"})
    column = next(filter(None, map(table.find, choices)), None)
    columns.used += [column.label] if column else []
    names: dict[str, None] = {}
    for row, cell in enumerate(map(as_text, column.read(0, size) if column else [""] * size), 1):
        if _GARBLED.search(cell):
            raise InputError(f'{table.place(row - 1)}: the name "{cell}" is garbled. Save the file as UTF-8.')
        if printed := _PRINTED_BYTES.fullmatch(cell):
            cell = printed[2]
        guarded = cell.startswith(("'=", "'+", "'-", "'@"))
        name = (cell[1:] if guarded else cell).replace("\xa0", " ") or f"source_{row}"
        while name in names:
            name += f"_{row}"
        names[name] = None
    return list(names)


def _report_use(columns: Columns, size: int, known: Collection[str]) -> None:
    table, used = columns.table, list(dict.fromkeys(columns.used))
    unused = [column.label for column in table.columns if column.label not in used]
    rest = f" Not used: {listing(unused)}." * bool(unused)
    _log.info("Read %d source%s from %s, with %s.%s", size, "s" * (size > 1), table.source, listing(used), rest)
    if doubtful := columns.likely_errors(known):
        _log.warning(
            "%s: %s is not used. A known parameter is fixed, unless a column such as inclination_error gives its "
            "standard deviation.",
            *(table.source, listing(doubtful)),
        )
