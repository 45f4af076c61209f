"""Hold a run's results in memory, write them as posterior.h5 and summary.json, and read them back."""

import functools
import io
import json
from collections import UserDict
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from hpcgaps._catalogue.migration import migrate
from hpcgaps._catalogue.rows import band_rows
from hpcgaps._errors import InputError, is_access_failure, unreadable
from hpcgaps._hdf5 import open_hdf5
from hpcgaps._storage.files import write_atomically
from hpcgaps._types import Floats, Ints

if TYPE_CHECKING:
    import pandas

FORMAT_VERSION = 5  # raise it whenever what is stored changes, and teach `migrate` the difference
POSTERIOR, SUMMARY = "posterior.h5", "summary.json"
CONFIDENT = 0.9  # the probability above which an entry counts as confident
_LIGHT_BYTES = 2**25  # of arrays that every rank may copy; larger ones are read from the file when they are wanted


@dataclass(frozen=True)
class Dataset:
    """An array of posterior.h5 with its attributes, such as "units"."""

    values: Floats | Ints
    attributes: dict[str, Any]


class Results:
    """The results of a run, as `hpcgaps.run` and `hpcgaps.load` return them.

    Attributes
    ----------
    summary : dict
        The content of summary.json.
    configuration : str
        The resolved configuration, as TOML.
    """

    def __init__(self, summary: dict[str, Any], configuration: str, datasets: Mapping[str, Dataset]) -> None:
        self.summary = summary
        self.configuration = configuration
        self._datasets = datasets

    def __repr__(self) -> str:
        summary = self.summary
        counts = [summary[key]["entries"] for key in summary["entry_tables"]]
        found = f", {sum(counts)} found" if counts else ""
        bands = f"{len(summary['bands'])} band(s)"
        return f"<Results: {summary['status']}, {summary['iterations']} iterations, {bands}{found}>"

    def catalogue(self, table: str | None = None) -> list[dict[str, Any]]:
        """Return the rows of catalogue.csv, or of a table that has a file of its own.

        Parameters
        ----------
        table : str, optional
            Such as "mergers", for the rows of mergers.csv.

        Returns
        -------
        list of dict
            The sources of the bands, and then the entries of each table, such as a search's in order of frequency.
            A row lacks the columns that do not apply to it. `pandas.DataFrame` takes the list as it is.
        """
        keys = self.summary["entry_tables"]
        if table is not None and table not in keys:
            raise InputError(f'the run has no table "{table}"' + (f"; it has {', '.join(keys)}." if keys else "."))
        rows = [] if table else [row for name, band in self.summary["bands"].items() for row in band_rows(name, band)]
        for key in [table] if table else [key for key in keys if "file" not in self.summary[key]]:
            columns = {
                column: self._datasets[f"{key}/catalogue/{column}"].values.tolist()
                for column in self.summary[key]["columns"]
            }
            for index, name in enumerate(self._entry_names(key)):
                rows.append({"name": name} | {column: values[index] for column, values in columns.items()})
        return rows

    def _entry_names(self, key: str) -> list[str]:
        return [name.decode() for name in self._datasets[f"{key}/catalogue/name"].values]

    @functools.cached_property
    def _entries(self) -> dict[str, tuple[dict[str, Any], int]]:
        """Map each entry's name to the draws (entry, draw) of its table by parameter, and its row in them."""
        entries: dict[str, tuple[dict[str, Any], int]] = {}
        for key in self.summary["entry_tables"]:
            draws = table_draws(self, key)
            entries |= {name: (draws, row) for row, name in enumerate(self._entry_names(key))}
        return entries

    def samples(self, band: str | None = None, sources: int | None = None) -> list[dict[str, Floats]]:
        """Return the posterior draws of one model.

        Parameters
        ----------
        band : str, optional
            The band's name, which may be left out if there is only one. Or the name of an entry, such as a
            search's, which has one source and one chain: the draws that hold it.
        sources : int, optional
            The model's number of sources. Default: that of the best model.

        Returns
        -------
        list of dict
            For each source, in order of median frequency, the draws (chain, draw) of each sampled parameter.
            A binary's are in SI units and radians, hold at the epoch, and are in the ecliptic frame, but for
            ``right_ascension`` and ``declination``.

        Raises
        ------
        InputError
            If there is no such band or model.
        """
        bands = self.summary["bands"]
        if band is None and len(bands) == 1:
            (band,) = bands
        if band not in bands and band in self._entries:
            draws, row = self._entries[band]
            present = np.any([~np.isnan(values[row]) for values in draws.values()], axis=0)
            return [{name: np.asarray(values[row][None, present], float) for name, values in draws.items()}]
        if band not in bands:
            choices = [f"the bands {', '.join(bands)}"] if bands else []
            if self.summary["entry_tables"]:
                choices.append("the names in the catalogue")
            raise InputError(f"choose one of {', or of '.join(choices)}.")
        sources = bands[band]["best"] if sources is None else sources
        if str(sources) not in bands[band]["models"]:
            raise InputError(f"band {band} has models with {' or '.join(bands[band]['models'])} sources.")
        return [
            {
                name: np.asarray(self._datasets[f"bands/{band}/{sources}/source_{number}/{name}"].values, float)
                for name in source
            }
            for number, source in enumerate(bands[band]["models"][str(sources)]["sources"], 1)
        ]

    def psd(self, channel: str | None = None) -> tuple[Floats, Floats]:
        """Return the posterior median of a channel's noise spectrum, or of its mean over time if it changes.

        Parameters
        ----------
        channel : str, optional
            Default: the first.

        Returns
        -------
        frequency : ndarray
            600 points in Hz, even in ln f up to the Nyquist frequency. A search adds some at its edges.
        psd : ndarray, shape (frequency,)
            The one-sided PSD of the fractional frequency, in 1/Hz.
        """
        channels = self.summary["data"]["channels"]
        channel = channel or next(iter(channels))
        if channel not in channels:
            raise InputError(f"choose one of the channels {', '.join(channels)}.")
        frequency, psd = (self._datasets[f"noise/{channel}/{name}"].values for name in ("frequency", "psd"))
        return np.asarray(frequency, float), np.asarray(psd, float)

    def psd_by_segment(self, channel: str | None = None) -> tuple[Floats, Floats, Floats]:
        """Return a channel's noise spectrum against time, in the form that `Imputer` takes.

        Parameters
        ----------
        channel : str, optional
            Default: the first.

        Returns
        -------
        start : ndarray, shape (segment,)
            When each segment begins, in seconds from the first sample. Stationary noise has one.
        frequency : ndarray
            As in `psd`.
        psd : ndarray, shape (segment, frequency)
            The one-sided PSD in each segment, in 1/Hz.
        """
        frequency, psd = self.psd(channel)
        group = f"noise/{channel or next(iter(self.summary['data']['channels']))}"
        if f"{group}/segment_psd" not in self._datasets:
            return np.zeros(1), frequency, psd[None]
        start, psd = (np.asarray(self._datasets[f"{group}/segment_{name}"].values, float) for name in ("start", "psd"))
        return start - self.summary["data"]["t0"], frequency, psd

    def to_pandas(self, band: str | None = None, sources: int | None = None) -> "pandas.DataFrame":
        """Return the draws of `samples` as a table.

        Parameters
        ----------
        band, sources : optional
            As in `samples`.

        Returns
        -------
        pandas.DataFrame
            One row per draw, indexed by chain and draw. With several sources, columns end in _1, _2, …
        """
        import pandas

        columns = self._columns(band, sources)
        shape = next(iter(columns.values())).shape
        index = pandas.MultiIndex.from_product(map(range, shape), names=["chain", "draw"])
        return pandas.DataFrame({name: draws.ravel() for name, draws in columns.items()}, index)

    def to_arviz(self, band: str | None = None, sources: int | None = None) -> Any:
        """Return the columns of `to_pandas` as a posterior group of ArviZ.

        Prefer the ESS in `summary` to ArviZ's, since it allows for the imputed data that the chains share.

        Parameters
        ----------
        band, sources : optional
            As in `samples`.

        Returns
        -------
        xarray.DataTree or arviz.InferenceData
            The first with ArviZ 1, the second with ArviZ 0. Each variable has the dimensions (chain, draw).
        """
        import arviz

        columns = self._columns(band, sources)
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(posterior=columns)
        return arviz.from_dict({"posterior": columns})

    def _columns(self, band: str | None, sources: int | None) -> dict[str, Floats]:
        samples = self.samples(band, sources)
        if not samples:
            raise InputError("the model without a source has no draws; pass sources=1 for those of one source.")
        if len(samples) == 1:
            return samples[0]
        return {f"{name}_{i}": draws for i, source in enumerate(samples, 1) for name, draws in source.items()}


class _OnDisk(UserDict[str, Dataset]):
    """The arrays of a posterior.h5, read when they are first wanted."""

    def __init__(self, path: Path) -> None:
        self._path = path

    @functools.cached_property
    def data(self) -> dict[str, Dataset]:  # type: ignore[override]
        return dict(datasets_of(read_posterior(self._path)))


def light_copy(results: Results, folder: Path) -> Results:
    """Return results that are small enough to send to every rank: large arrays stay in the posterior.h5 of `folder`."""
    if sum(dataset.values.nbytes for dataset in datasets_of(results).values()) <= _LIGHT_BYTES:
        return results
    return Results(results.summary, results.configuration, _OnDisk(folder / POSTERIOR))


def datasets_of(results: Results) -> Mapping[str, Dataset]:
    """Return every array of the results, by its path in posterior.h5."""
    return results._datasets


def arrays(results: Results, group: str) -> dict[str, Any]:
    """Return the arrays under a group of posterior.h5, by their paths from there."""
    prefix, datasets = f"{group}/", datasets_of(results)
    return {path.removeprefix(prefix): datasets[path].values for path in datasets if path.startswith(prefix)}


def table_draws(results: Results, key: str) -> dict[str, Any]:
    """Return the draws (entry, draw) of each parameter of a table of entries, in the order of its columns."""
    draws = arrays(results, f"{key}/draws")
    return {name: draws[name] for name in results.summary[key]["columns"] if name in draws} | draws


def write_posterior(target: Path, results: Results) -> None:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["summary"] = json.dumps(results.summary)
        file.attrs["configuration"] = results.configuration
        for path, dataset in datasets_of(results).items():
            file.create_dataset(path, data=dataset.values).attrs.update(dataset.attributes)
    write_atomically(target, buffer.getbuffer())


def write_summary(folder: Path, results: Results) -> None:
    write_atomically(folder / SUMMARY, json.dumps(results.summary, indent=1, allow_nan=False).encode() + b"\n")


def read_posterior(path: Path) -> Results:
    """Read a posterior.h5 of any format up to today's, or raise an InputError that says why that cannot be done."""
    datasets = {}

    def collect(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            datasets[name] = Dataset(node[()], dict(node.attrs))

    try:
        with open_hdf5(path) as file:
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {file.attrs['format_version']}, and this hpcgaps reads up to "
                    f"{FORMAT_VERSION}; upgrade hpcgaps."
                )
            file.visititems(collect)
            summary = json.loads(file.attrs["summary"])
            if file.attrs["format_version"] < FORMAT_VERSION:
                summary = migrate(summary)
            return Results(summary, file.attrs["configuration"], datasets)
    except (OSError, KeyError, RuntimeError) as error:
        if is_access_failure(error):
            raise unreadable(path, error) from None
        raise InputError(f"{path} is not a whole posterior.h5 from hpcgaps: {error}") from None
