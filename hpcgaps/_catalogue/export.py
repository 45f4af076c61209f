"""Export the catalogue's binaries and their draws in the layout of GLASS, which lisacattools opens.

`Initial Phase` has the sign of GLASS and the LDC. GBGPU's phase is the opposite, and has the column `minus_phase`.
"""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hpcgaps._catalogue.results import Results
from hpcgaps._errors import InputError
from hpcgaps._storage.files import writing

CATALOGUE = "catalogue.h5"

_COLUMNS = {
    "frequency": "Frequency",
    "fdot": "Frequency Derivative",
    "amplitude": "Amplitude",
    "longitude": "Ecliptic Longitude",
    "latitude": "Ecliptic Latitude",
    "inclination": "Inclination",
    "polarization": "Polarization",
    "phase": "Initial Phase",
}
_SOURCES_IN_A_FILE = 500  # which keeps the files few, and each of them quick to open


def export(results: Results, name: str, folder: Path) -> int:
    """Write the binaries, and return their number. The catalogue comes last, so that it vouches for the chains."""
    try:
        import pandas
        import tables  # noqa: F401
    except ImportError as error:
        raise InputError(f"the export needs {error.name}: pip install 'hpcgaps[analysis]'.") from None

    binaries = list(_binaries(results))
    if not binaries:
        raise InputError("these results hold no binary to export.")
    rows, data = {}, results.summary["data"]
    # PyTables warns of the names with spaces that this layout needs, and of each pickled attribute that pandas writes.
    with writing(folder), warnings.catch_warnings(action="ignore"):
        folder.mkdir(parents=True, exist_ok=True)
        for path in (folder / CATALOGUE, *folder.glob("chains_*.h5")):
            path.unlink(missing_ok=True)
        for start in range(0, len(binaries), _SOURCES_IN_A_FILE):
            file = f"chains_{start // _SOURCES_IN_A_FILE}.h5"
            with pandas.HDFStore(folder / file, "w") as store:
                for row, draws in binaries[start : start + _SOURCES_IN_A_FILE]:
                    label = row["name"].replace("/", "_")
                    store.put(f"{label}_chain", pandas.DataFrame(_as_in_glass(draws)), track_times=False)
                    rows[label] = _detection(row, draws) | {"chain file": file}
        metadata = {"Observation Time": data["size"] * data["dt"], "Epoch": data["epoch"], "parent": ""}
        with pandas.HDFStore(folder / CATALOGUE, "w") as store:
            for key, table in (("detections", rows), ("metadata", {name: metadata})):
                frame = pandas.DataFrame.from_dict(table, orient="index")
                frame = frame.astype({column: object for column in ("chain file", "parent") if column in frame})
                frame = frame.set_axis(frame.index.astype(object))
                # With data_columns each column is a named field, which can be read without loading a pickle.
                store.put(key, frame, format="table", data_columns=True, index=False, track_times=False)
                store.get_storer(key).attrs.pandas_version = "0.15.2"  # the pandas that lisacattools pins needs it
    return len(rows)


def _binaries(results: Results) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yield each row of the catalogue that has all eight parameters of a binary, with its draws or fixed values."""
    source_index: dict[str, int] = {}  # by band, or by entry
    for row in results.catalogue():
        owner = row.get("band", row["name"])
        source_index[owner] = index = source_index.get(owner, -1) + 1
        if _COLUMNS.keys() <= row.keys():
            draws = {name: values.ravel() for name, values in results.samples(owner)[index].items()}
            yield row, {name: draws.get(name, row[name]) for name in _COLUMNS}


def _detection(row: dict[str, Any], draws: dict[str, Any]) -> dict[str, Any]:
    """Return a binary's row of the table of detections. If it names no best draw, its first draw stands in."""
    best = {name: row.get(f"best_{name}", np.ravel(draws[name])[0]) for name in _COLUMNS}
    quality = {"SNR": row.get("snr"), "evidence": row.get("probability")}
    quality |= {f"{column} Error": row.get(f"{name}_error") for name, column in _COLUMNS.items()}
    return _as_in_glass(best) | {name: np.nan if value is None else value for name, value in quality.items()}


def _as_in_glass(values: dict[str, Any]) -> dict[str, Any]:
    """Give the parameters GLASS's names, and add its derived columns. Its "coslat" is the cosine of the colatitude."""
    values = values | {name: values[name] % (2 * np.pi) for name in ("phase", "longitude")}
    derived = {"coslat": np.sin(values["latitude"]), "cosinc": np.cos(values["inclination"])}
    derived["minus_phase"] = -values["phase"] % (2 * np.pi)
    return {column: values[name] for name, column in _COLUMNS.items()} | derived
