"""Read Galactic binaries from a catalogue file, or from the table of sources in a data file.

This module finds the table in the file, and makes entries of its rows. `catalogue_columns` interprets the columns.
"""

import logging
import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps._data.catalogue_columns import READERS, Columns, Parameters, measured_fdot
from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.opening import DAMAGE, open_file, sole_table
from hpcgaps._data.files.table import BLOCK, Column, Table, array_columns, as_text, listing
from hpcgaps._errors import InputError
from hpcgaps._instrument import sky
from hpcgaps._instrument.constants import MOJITO_EPOCH
from hpcgaps._instrument.source import BINARY, EXTRINSIC, INTRINSIC, Binaries
from hpcgaps._parallel import stop

_log = logging.getLogger(__name__)

# These limits bound the memory and the time that a file can cost.
MAX_SOURCES = 100_000  # rows of a catalogue, each of which becomes a band
MAX_TRUTHS = 1000  # sources of a data file's own table, which the report shows
MAX_BINARIES = 5_000_000  # binaries of a simulated Galaxy

_RELEASE_TABLES = ("sky/vgb/cat", "sky/cat", "H5LISA/GWSources/GalBinaries", "Binaries")  # of the LDC and Mojito
_GALAXY_TABLES = ("sky/dgb/cat", *_RELEASE_TABLES)
_CATALOGUE_KEY, _GALAXY_KEY = "catalogue.columns", "simulation.galaxy.columns"  # the settings that name columns
_GBGPU_COLUMNS = '["amp", "f0", "fdot", "fddot", "minus_phase", "iota", "psi", "lam", "beta"]'
_NAME_COLUMNS = ({"name"}, {"source", "sourcename"}, {"id"}, {"sourceid"}, {"designation"}, {"object"})  # best first
_GARBLED = re.compile("[\x80-\xffŒœŠšŸŽžƒ‘’“”•]{3}|[ÂÃ][\x80-\xbf]|\ufffd")  # other encodings, read as Windows-1252
_PRINTED_BYTES = re.compile("b(['\"])(.*)\\1")  # as in b'AM CVn'


@dataclass(frozen=True)
class Entry:
    """One source of a catalogue."""

    name: str  # unique within its catalogue
    values: dict[str, float]  # parameters in SI and radians, their errors as `<parameter>_error`, and any `epoch`

    def at_epoch(self, epoch: float) -> "Entry":
        """Return the entry with its frequency and phase at this time, if its row says at which time they hold."""
        return replace(self, values=_carried_to(epoch, self.values))


def read_catalogue(path: Path, known: Collection[str] = READERS, labels: Sequence[str] | None = None) -> list[Entry]:
    """Return the sources of a table, or of a data file's own catalogue, in the file's order.

    The frequency, fdot and the `known` parameters are read with their errors. So is the sky position, if it is
    legible. `labels` name the columns, in place of the file's header.
    """
    with open_file(path, keep_text=True) as content:
        columns = Columns(_source_table(content, _RELEASE_TABLES, labels, _CATALOGUE_KEY))
        found = _parameters(columns, known, MAX_SOURCES)
        if "sky" not in known:
            found |= _legible_sky(columns)
        rows = _rows(found)
        entries = [Entry(*row) for row in zip(_names(columns, len(rows)), rows, strict=True)]
        _report_use(columns, len(rows), known)
        return entries


def _legible_sky(columns: Columns) -> Parameters:
    """Return the sky positions and their errors as far as they can be read, and warn of the rest.

    Positions that are not `known` only tell a source from its neighbours, so a run can do without them.
    """
    found: Parameters = {}
    for part, with_errors in (("positions", False), ("positions' errors", True)):
        attempt = Columns(columns.table, with_errors=with_errors)
        try:
            found |= READERS["sky"](attempt)
        except InputError as error:
            _log.warning("the catalogue's sky %s are not used. %s", part, error)
            break
        columns.used += attempt.used
    return found


def read_binaries(
    path: Path, labels: Sequence[str] | None, epoch: float, frequencies: tuple[float, float] = (0.0, math.inf)
) -> Binaries:
    """Return all eight parameters, at the `epoch`, of a table's sources within a range of `frequencies` (Hz).

    The table is read in parts, so it may be far longer than `MAX_BINARIES`. If it lacks fdot, the sources do not drift.
    """
    parts, count = [np.empty(0, BINARY)], 0
    with open_file(path, keep_text=True) as content:
        table = _source_table(content, _GALAXY_TABLES, labels, _GALAXY_KEY)
        main = _frequency_column(Columns(table), _GALAXY_KEY)
        table = _without_settings(table, main)
        for start in range(0, max(main.size, 1), BLOCK):
            stop.check()
            binaries = _binaries_of(columns := Columns(table.part(start, BLOCK)), epoch)
            parts.append(binaries[(binaries["frequency"] >= frequencies[0]) & (binaries["frequency"] < frequencies[1])])
            if (count := count + len(parts[-1])) > MAX_BINARIES:
                raise InputError(
                    f"{table.source}: over {MAX_BINARIES:,} of its {main.size:,} sources would be simulated. Take "
                    "fewer with simulation.galaxy.frequency; simulation.foreground adds the rest as noise."
                )
        _report_use(columns, main.size, ())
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
    """Return the parameters, at the `epoch`, of the sources that a data file lists, if they are few and legible."""
    try:
        table = _release_table(content, _RELEASE_TABLES)
        rows = _rows(_parameters(Columns(table, checked=False), READERS, MAX_TRUTHS)) if table else []
    except (ValueError, TypeError, *DAMAGE) as error:
        notes.append(f"The file's own list of sources is not shown: {error}")
        return ()
    return tuple(Entry("", values).at_epoch(epoch).values for values in rows)


def _carried_to(epoch: float, given: dict[str, Any]) -> dict[str, Any]:
    """Move a source's parameters, or columns of them, from their own epoch to this one, a time Δt later.

    The frequency becomes f + fdot Δt, and the phase becomes φ − 2π (f + fdot Δt / 2) Δt.
    """
    values = dict(given)
    elapsed, fdot = epoch - values.pop("epoch", epoch), values.get("fdot", 0.0)
    if np.any(elapsed) and "phase" in values:
        cycles = (values["frequency"] + fdot * elapsed / 2) * elapsed
        values["phase"] = (values["phase"] - 2 * math.pi * (cycles % 1)) % (2 * math.pi)
    values["frequency"] = values["frequency"] + fdot * elapsed
    return values


def _source_table(content: Archive | Table, places: Sequence[str], labels: Sequence[str] | None, key: str) -> Table:
    """Return a file's table of sources, with the `labels` that the setting `key` gives, if any."""
    table = _release_table(content, places) or _detections_table(content) or sole_table(content)
    return table if labels is None else table.labelled(labels, key)


def _release_table(content: Archive | Table, places: Sequence[str]) -> Table | None:
    if isinstance(content, Table):
        return None
    return next((content.table(name) for name in places if name in content), None)


def _detections_table(content: Archive | Table) -> Table | None:
    """Return the detections of a catalogue for lisacattools, from GLASS or `hpcgaps export`, or None for other files.

    That is pandas' HDF5. pandas would load the pickles in it, which can run any code, so the arrays are read directly.
    """
    if isinstance(content, Table) or "pandas_type" not in content.attributes.get("detections", {}):
        return None
    source = f"{content.path} (detections)"
    read = _table_format_columns if "detections/table" in content else _fixed_format_columns
    return Table(source, tuple(read(content, source)))


def _fixed_format_columns(archive: Archive, source: str) -> list[Column]:
    """Read pandas' "fixed" format, which has a matrix for each type. The matrix of texts, a pickle, is skipped."""
    columns = list(array_columns(archive.arrays["detections/axis1"], source, "name"))
    for name, matrix in archive.arrays.items():
        if name.startswith("detections/block") and name.endswith("_values") and matrix.dtype.kind == "f":
            labels = archive.arrays[name.replace("_values", "_items")][:]
            for label, values in zip(labels, matrix[:].T, strict=True):
                columns.append(Column.from_values(as_text(label), values))
    return columns


def _table_format_columns(archive: Archive, source: str) -> list[Column]:
    """Read pandas' "table" format, which has a record for each row, and the epoch that our export states with it."""
    records = archive.columns("detections/table")
    if any(column.label.startswith("values_block") for column in records) or len(records) < 2:
        raise InputError(
            f"{source}: the names of its columns are pickled, and pickles are never loaded. Export it again, or save "
            "it with pandas' data_columns=True or as CSV."
        )
    columns = [replace(column, label="name") if column.label == "index" else column for column in records]
    metadata = archive.arrays.get("metadata/table")
    if metadata is not None and "Epoch" in metadata.dtype.names:
        columns.append(Column.from_values("TimeReferenceSSBFrame", np.full(records[0].size, metadata[0]["Epoch"])))
    return columns


def _frequency_column(columns: Columns, key: str) -> Column:
    """Return the column from which the frequency follows. `key` is the setting that can name the columns."""
    table = columns.table
    main = columns.find("frequency") or columns.find("orbital_frequency") or columns.find("period")
    if main is None:
        remedy = f'Name one "frequency" or "period [s]" in a header row, or with {key}.'
        if table.columns and not any(column.label for column in table.columns):
            remedy = f"Name them in order with {key}; for GBGPU's nine, that is {_GBGPU_COLUMNS}."
        raise InputError(f"{table.source}: no column holds the frequency; there are: {table.labels()}. {remedy}")
    return main


def _parameters(columns: Columns, known: Collection[str], limit: int, key: str = _CATALOGUE_KEY) -> Parameters:
    """Return the frequency, a measured fdot, the `known` parameters and any epoch, for at most `limit` sources."""
    table, main = columns.table, _frequency_column(columns, key)
    if not 0 < main.size <= limit:
        raise InputError(f"{table.source}: the table has {main.size:,} sources. Make a table of 1 to {limit:,}.")
    columns.table = _without_settings(table, main)
    found: Parameters = {}
    with np.errstate(all="ignore"):
        found |= READERS["frequency"](columns) | measured_fdot(columns)
        for name in known:
            found |= READERS[name](columns)
    if not (valid := found["frequency"] > 0).all():
        place = table.place(int(valid.argmin()))
        raise InputError(f"{place}: the frequency is missing or not positive. Give it, or remove the row.")
    if (epochs := columns.values("epoch")) is not None:
        found["epoch"] = epochs
    elif main.name.startswith("gw22"):  # Mojito's names
        found["epoch"] = np.full(main.size, MOJITO_EPOCH)
    return found


def _without_settings(table: Table, main: Column) -> Table:
    """Drop the columns that are not as long as `main`, such as scalars. Refuse such a column of a parameter."""
    for column in table.columns:
        if column.size != main.size and Columns(replace(table, columns=(column,))).holds_any():
            table.common_size([main, column])
    return replace(table, columns=tuple(column for column in table.columns if column.size == main.size))


def _rows(found: Parameters) -> list[dict[str, float]]:
    """Turn columns of parameters into a dictionary for each source, without its empty cells."""
    rows = zip(*(values.tolist() for values in found.values()), strict=True)
    return [{key: value for key, value in zip(found, row, strict=True) if math.isfinite(value)} for row in rows]


def _names(columns: Columns, size: int) -> list[str]:
    """Return a unique name for each source, from the table if it has names, and otherwise from the row number."""
    table = columns.table
    column = next(filter(None, map(table.find, _NAME_COLUMNS)), None)
    columns.used += [column.label] if column else []
    names: dict[str, None] = {}
    for row, cell in enumerate(map(as_text, column.read(0, size) if column else [""] * size), 1):
        if _GARBLED.search(cell):
            raise InputError(f'{table.place(row - 1)}: the name "{cell}" is garbled. Save the file as UTF-8.')
        if printed := _PRINTED_BYTES.fullmatch(cell):
            cell = printed[2]
        guarded = cell.startswith(("'=", "'+", "'-", "'@"))  # the apostrophe keeps spreadsheets from seeing a formula
        name = (cell[1:] if guarded else cell).replace("\xa0", " ") or f"source_{row}"
        while name in names:
            name += f"_{row}"
        names[name] = None
    return list(names)


def _report_use(columns: Columns, size: int, known: Collection[str]) -> None:
    """Log which columns were used, and warn of unused ones that seem to hold the error of a `known` parameter."""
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
