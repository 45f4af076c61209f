"""A run's results in memory, and as posterior.h5 and summary.json."""

import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from hpcgaps._errors import InputError
from hpcgaps._storage.files import write_atomically
from hpcgaps._types import Floats, Ints

if TYPE_CHECKING:
    import arviz
    import pandas

FORMAT_VERSION = 2
POSTERIOR, SUMMARY = "posterior.h5", "summary.json"


@dataclass(frozen=True)
class Dataset:
    values: Floats | Ints
    attributes: dict[str, Any]


class Results:
    """The results of a run, as `hpcgaps.load` returns them.

    `summary` is the content of summary.json, and `configuration` the resolved configuration as TOML. Methods
    take a band's name, which may be left out if there is only one, and a number of sources, which defaults
    to that of the best model.
    """

    def __init__(self, summary: dict[str, Any], configuration: str, datasets: dict[str, Dataset]) -> None:
        self.summary = summary
        self.configuration = configuration
        self._datasets = datasets

    def __repr__(self) -> str:
        summary = self.summary
        return f"<Results: {summary['status']}, {summary['iterations']} iterations, {len(summary['bands'])} band(s)>"

    def samples(self, band: str | None = None, sources: int | None = None) -> list[dict[str, Floats]]:
        """For each source, in order of median frequency, each parameter's draws with the shape (chain, draw)."""
        bands = self.summary["bands"]
        if band is None and len(bands) == 1:
            (band,) = bands
        if band not in bands:
            raise InputError(f"choose one of the bands {', '.join(bands)}.")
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
        """Frequencies (Hz) and the posterior median of the one-sided PSD (1/Hz); by default of the first channel."""
        channels = self.summary["data"]["channels"]
        channel = channel or next(iter(channels))
        if channel not in channels:
            raise InputError(f"choose one of the channels {', '.join(channels)}.")
        frequency, psd = (self._datasets[f"noise/{channel}/{name}"].values for name in ("frequency", "psd"))
        return np.asarray(frequency, float), np.asarray(psd, float)

    def to_pandas(self, band: str | None = None, sources: int | None = None) -> "pandas.DataFrame":
        """One row per draw, indexed by chain and draw. With several sources, columns end in _1, _2, …"""
        import pandas

        columns = self._columns(band, sources)
        shape = next(iter(columns.values())).shape
        index = pandas.MultiIndex.from_product(map(range, shape), names=["chain", "draw"])
        return pandas.DataFrame({name: draws.ravel() for name, draws in columns.items()}, index)

    def to_arviz(self, band: str | None = None, sources: int | None = None) -> "arviz.InferenceData":
        """The same columns as a posterior group. Prefer the ESS of `summary`, which allows for shared gaps."""
        import arviz

        return arviz.from_dict(posterior=self._columns(band, sources))

    def _columns(self, band: str | None, sources: int | None) -> dict[str, Floats]:
        samples = self.samples(band, sources)
        if not samples:
            raise InputError("the model without a source has no draws; pass sources=1 for those of one source.")
        if len(samples) == 1:
            return samples[0]
        return {f"{name}_{i}": draws for i, source in enumerate(samples, 1) for name, draws in source.items()}


def datasets_of(results: Results) -> dict[str, Dataset]:
    """Every array, by its path in posterior.h5."""
    return results._datasets


def write_posterior(folder: Path, results: Results) -> None:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        file.attrs["format_version"] = FORMAT_VERSION
        file.attrs["summary"] = json.dumps(results.summary)
        file.attrs["configuration"] = results.configuration
        for path, dataset in datasets_of(results).items():
            file.create_dataset(path, data=dataset.values).attrs.update(dataset.attributes)
    write_atomically(folder / POSTERIOR, buffer.getvalue())


def write_summary(folder: Path, results: Results) -> None:
    write_atomically(folder / SUMMARY, json.dumps(results.summary, indent=1, allow_nan=False).encode() + b"\n")


def read_posterior(path: Path) -> Results:
    datasets = {}

    def collect(name: str, node: Any) -> None:
        if isinstance(node, h5py.Dataset):
            datasets[name] = Dataset(node[()], dict(node.attrs))

    try:
        with h5py.File(path, "r") as file:
            if file.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {file.attrs['format_version']}, and this hpcgaps reads up to "
                    f"{FORMAT_VERSION}; upgrade hpcgaps."
                )
            file.visititems(collect)
            return Results(json.loads(file.attrs["summary"]), file.attrs["configuration"], datasets)
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{path} is not a whole posterior.h5 from hpcgaps: {error}") from None
