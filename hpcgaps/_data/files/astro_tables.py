"""FITS, ECSV and VOTable, through astropy, which is imported only for such a file."""

import logging
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps._data.files.labels import UNITS, plain_unit
from hpcgaps._data.files.table import Column, Table
from hpcgaps._errors import InputError

_log = logging.getLogger(__name__)

FITS_MAGIC = b"SIMPLE  ="
_OUR_UNITS = ("", "s", "Hz", "Hz/s", "rad", "solMass", "pc")
_OUTSIDE_STREAM = re.compile(r"STREAM[^>]*href", re.IGNORECASE)


def text_format(text: str) -> str | None:
    """astropy's name for the format of a text, if it is one of these."""
    head = text[:8192].lstrip()
    if head.startswith("# %ECSV"):
        return "ascii.ecsv"
    return "votable" if head.startswith("<") and "VOTABLE" in head else None


def read_astro_table(path: Path, kind: str, text: str = "") -> Table:
    from astropy.table import Table as AstroTable

    if kind == "votable" and _OUTSIDE_STREAM.search(text):
        raise InputError(f"{path}: its rows are kept elsewhere. Save it as a VOTable that holds them.")
    options = {"votable": {"use_names_over_ids": True}, "fits": {"memmap": True}}.get(kind, {})
    with warnings.catch_warnings(record=True, action="always") as remarks:
        try:
            table = AstroTable.read(text.splitlines() if kind == "ascii.ecsv" else str(path), format=kind, **options)
            columns = tuple(own for name in table.colnames for own in _columns(name, table[name]))
        except Exception as error:  # astropy and its parsers raise all kinds
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"{path}: astropy cannot read this as one {kind} table ({cause}).") from None
    for remark in (str(remark.message) for remark in remarks or ()):
        if "multiple tables" in remark:
            _log.warning("%s holds several tables, and only the first is used.", path)
    return Table(str(path), columns, {str(key).lower(): value for key, value in table.meta.items()})


def _columns(name: str, stored: Any) -> Iterator[Column]:
    if hasattr(stored, "icrs"):  # a SkyCoord
        yield from _columns("ra", stored.icrs.ra)
        yield from _columns("dec", stored.icrs.dec)
    elif hasattr(stored, "unit") and stored.ndim == 1:
        unit, scale = _unit_of(stored.unit)

        def read(start: int, stop: int) -> Any:
            part = stored[start:stop]
            values, empty = np.asarray(part), np.ma.getmaskarray(part)
            values = values if scale == 1 else scale * values.astype(float)
            if not empty.any():
                return values
            return (
                np.where(empty, np.nan, values) if values.dtype.kind == "f" else np.where(empty, "", values.astype(str))
            )

        yield Column(name, len(stored), read, unit)


def _unit_of(unit: Any) -> tuple[str, float]:
    """A unit that we know by name, and the factor to it."""
    if unit is None or plain_unit(str(unit)) in UNITS:
        return "" if unit is None else str(unit), 1.0
    ours = next((ours for ours in _OUR_UNITS if unit.is_equivalent(ours)), None)
    return (str(unit), 1.0) if ours is None else (ours, float(unit.to(ours)))
