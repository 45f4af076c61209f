"""The [data] table: where the series is and how to read it."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Discriminator, Field, Tag

from hpcgaps._config.settings import (
    AnyCase,
    Channels,
    Count,
    File,
    Generation,
    Number,
    OrbitChoice,
    Positive,
    Range,
    Settings,
)


def _form(value: Any) -> str:
    """Picks one side of a union, so that a mistake gets one message."""
    return "<name>" if isinstance(value, str | Path) else "<inline>"


_Dataset = Annotated[
    Annotated[str, Tag("<name>")] | Annotated[dict[str, str], Field(min_length=1), Tag("<inline>")],
    Discriminator(_form),
]
_Gaps = Annotated[Annotated[File, Tag("<name>")] | Annotated[tuple[Range, ...], Tag("<inline>")], Discriminator(_form)]


class Data(Settings):
    file: File | None = Field(
        None, description="The data file. Its layout is detected. Required, unless `hpcgaps.run` is given arrays."
    )
    channels: Channels | None = Field(
        None,
        description='One of X, Y, Z, or any of A, E, T, such as ["A", "E"]. Default: A and E if the file holds them '
        "or X, Y and Z, and otherwise its first channel.",
    )
    tdi: Generation | None = Field(
        None, description="TDI generation, 1.5 or 2. Required, unless the file or its noise tells it."
    )
    orbits: OrbitChoice | None = Field(
        None,
        description='"equal-arm", "keplerian", an orbit file, or three OEM files. Required, unless the data file '
        "states its orbits.",
    )
    epoch: Number | None = Field(
        None, description="Time, on the file's axis, at which source parameters hold (s). Default: from the file, or 0."
    )
    ae_convention: Annotated[Literal["ldc", "x-aligned"], AnyCase] | None = Field(
        None,
        description='How the file defines A and E: "ldc", or "x-aligned" for A = (2X − Y − Z)/3. '
        "Required for a file with A, E or T, unless that tells it.",
    )
    decimation: Count | None = Field(
        None,
        le=100_000,
        description="Keep one sample in this many, behind a filter. Default: what the bands need of an oversampled "
        "file, and otherwise 1.",
    )
    dataset: _Dataset | None = Field(
        None,
        description="The dataset or group of an HDF5 or .npz file, or a dataset for each column, such as "
        '{t = "clock", A = "tdi/first"}. Default: detected.',
    )
    columns: tuple[str, ...] | None = Field(
        None, description='What the columns hold, in order, such as ["t", "A", "E"]. Default: from the file.'
    )
    dt: Positive | None = Field(None, description="Sampling interval (s). Default: from the file.")
    t0: Number | None = Field(None, description="Time of the first sample (s). Default: from the file, or 0.")
    units: Annotated[Literal["fractional", "hertz"], AnyCase] | None = Field(
        None, description='"fractional" frequency or "hertz". Default: from the file, or "fractional".'
    )
    gaps: _Gaps = Field(
        (), description="Gaps as [[start, stop], ...] in seconds on the file's axis, or a table of them."
    )
    mask: File | None = Field(None, description="A file with one value per sample that marks gaps.")
    mask_ones: Annotated[Literal["good", "gap"], AnyCase] | None = Field(
        None, description='What 1 means in the mask: "good" or "gap". Default: "gap" for flags, else "good".'
    )
    zeros: Annotated[Literal["refuse", "gap", "data"], AnyCase] = Field(
        "refuse", description='Exact zeros: "refuse" runs of them, or take them as a "gap" or as "data".'
    )
    filled: Annotated[Literal["gap", "data"], AnyCase] = Field(
        "gap",
        description='Samples that another tool has filled in or tapered: take them as a "gap" or as "data".',
    )
    mask_transient: bool = Field(True, description="Mask a filter transient at the start of the series.")
    check_level: bool = Field(
        True, description="Refuse data that are filtered, or whose level is far from LISA's noise or a PSD table's."
    )

    @property
    def source(self) -> str:
        """What messages call the data."""
        return str(self.file or "the arrays")
