"""Write a series to an HDF5 file in the LDC's layout, with the attributes that let it be read back as it is."""

import math
import os
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np

from hpcgaps._data.catalogue_columns import LDC_NAMES
from hpcgaps._data.files.table import BLOCK
from hpcgaps._data.series import Series
from hpcgaps._errors import InputError, StorageError
from hpcgaps._instrument.orbits import BUILT_IN
from hpcgaps._instrument.source import EXTRINSIC, INTRINSIC


def write_series(path: Path, series: Series) -> None:
    """Write `obs/tdi` and any true sources. The file appears whole or not at all."""
    path = Path(path)
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder. Name a file, such as {path / 'data.h5'}.")
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(partial, "w+b") as stream:
            with h5py.File(stream, "w") as file:
                _write_samples(file, series)
                if series.truths:
                    _write_truths(file, series.truths)
                if series.galaxy is not None:
                    columns = [(LDC_NAMES[name], float) for name in (*INTRINSIC, *EXTRINSIC)]
                    file["sky/dgb/cat"] = series.galaxy.view(columns)[:, None]
            stream.flush()
            os.fsync(stream.fileno())
        partial.replace(path)
    except OSError as error:
        raise StorageError(
            f"{path}: cannot be written ({error.strerror or error}). "
            "Check the folder, its permissions and the free space."
        ) from None
    finally:
        with suppress(OSError):
            partial.unlink()


def _write_samples(file: h5py.File, series: Series) -> None:
    dtype = np.dtype([(name, float) for name in ("t", *series.channels)])
    dataset = file.create_dataset("obs/tdi", (series.size, 1), dtype)
    for start in range(0, series.size, BLOCK):
        stop = min(start + BLOCK, series.size)
        block = np.empty(stop - start, dtype)
        block["t"] = series.t0 + series.dt * np.arange(start, stop)
        for name, values in series.channels.items():
            block[name] = values[start:stop]
        dataset[start:stop] = block[:, None]
    files = series.orbits if isinstance(series.orbits, tuple) else (series.orbits,)
    dataset.attrs.update(
        dt=float(series.dt),
        t0=float(series.t0),
        units="dimensionless",
        tdi_generation=float(series.tdi),
        epoch=float(series.epoch),
        ae_convention="unknown" if "ae_convention" in series.unstated else "ldc",
        coord="t",  # the LDC's TDI.load needs it
    )
    if "channels" in series.unstated:  # its column has a placeholder for a name
        dataset.attrs["channel"] = "unknown"
    if "orbits" not in series.unstated:
        paths = "\n".join(os.path.abspath(name) for name in files)
        dataset.attrs["orbits"] = series.orbits if series.orbits in BUILT_IN else paths


def _write_truths(file: h5py.File, truths: tuple[dict[str, float], ...]) -> None:
    keys = list(dict.fromkeys(key for truth in truths for key in truth))
    rows = [tuple(truth.get(key, math.nan) for key in keys) for truth in truths]
    file["sky/cat"] = np.array(rows, [(LDC_NAMES.get(key, key), float) for key in keys])[:, None]
