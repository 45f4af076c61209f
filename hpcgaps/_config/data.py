"""Define the [data] table, which says where the TDI series is and how to read it."""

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
    """Tell a name from a table or list, so that a wrong value gets one message and not one for each form."""
    return "<name>" if isinstance(value, str | Path) else "<inline>"


_Dataset = Annotated[
    Annotated[str, Tag("<name>")] | Annotated[dict[str, str], Field(min_length=1), Tag("<inline>")],
    Discriminator(_form),
]
_Gaps = Annotated[Annotated[File, Tag("<name>")] | Annotated[tuple[Range, ...], Tag("<inline>")], Discriminator(_form)]


class Data(Settings):
    file: File | None = Field(
        None, description="The data file, whose layout is detected. It is required unless `hpcgaps.run` gets arrays."
    )
    channels: Channels | None = Field(
        None,
        description='The channels to analyse: one of X, Y, Z, or any of A, E, T, such as ["A", "E"]. Default: A and E '
        "if the file holds them or X, Y and Z, and otherwise its first channel.",
    )
    tdi: Generation | None = Field(
        None, description="The TDI generation, 1.5 or 2. It is required unless the file or its noise tells it."
    )
    orbits: OrbitChoice | None = Field(
        None,
        description='The orbits: "equal-arm", "keplerian", an orbit file, or three OEM files. They are required '
        "unless the data file states them.",
    )
    epoch: Number | None = Field(
        None, description="The time at which source parameters hold (s, on the file's axis). Default: the file's, or 0."
    )
    ae_convention: Annotated[Literal["ldc", "x-aligned"], AnyCase] | None = Field(
        None,
        description='How the file defines A, E and T: "ldc" for A = (Z − X)/√2, or "x-aligned" for A = (2X − Y − '
        "Z)/3. It is required if the file holds them and does not tell it.",
    )
    decimation: Count | None = Field(
        None,
        le=100_000,
        description="Low-pass filter the data and keep one sample in this many. Default: for an oversampled file, the "
        "largest factor that the bands allow, and otherwise 1.",
    )
    dataset: _Dataset | None = Field(
        None,
        description="The dataset or group of an HDF5 or .npz file, or a dataset for each column, such as "
        '{t = "clock", A = "tdi/first"}. Default: detected.',
    )
    columns: tuple[str, ...] | None = Field(
        None, description='What the columns hold, in order, such as ["t", "A", "E"]. Default: from the file.'
    )
    dt: Positive | None = Field(None, description="The sampling interval (s). Default: from the file.")
    t0: Number | None = Field(None, description="The time of the first sample (s). Default: from the file, or 0.")
    units: Annotated[Literal["fractional", "hertz"], AnyCase] | None = Field(
        None,
        description='The unit of the samples: "fractional" frequency or "hertz". Default: the file\'s, or '
        '"fractional".',
    )
    gaps: _Gaps = Field(
        (),
        description="Further gaps, as [[start, stop], ...] in seconds on the file's axis, or a file that lists them.",
    )
    mask: File | None = Field(None, description="A file that marks gaps, with one value for each sample.")
    mask_ones: Annotated[Literal["good", "gap"], AnyCase] | None = Field(
        None, description='What 1 means in the mask: "good" or "gap". Default: "gap" for flags, and otherwise "good".'
    )
    zeros: Annotated[Literal["refuse", "gap", "data"], AnyCase] = Field(
        "refuse",
        description='What to do with exact zeros: "refuse" runs of them, or take them as a "gap" or as "data".',
    )
    filled: Annotated[Literal["gap", "data"], AnyCase] = Field(
        "gap", description='Whether samples that another tool has filled in or tapered count as a "gap" or as "data".'
    )
    mask_transient: bool = Field(True, description="Mask a filter transient at the start of the series.")
    check_level: bool = Field(
        True, description="Refuse data that are filtered, or whose level is far from LISA's noise or a PSD table's."
    )

    @property
    def source(self) -> str:
        """The path of the data file, or "the arrays", as messages name the data."""
        return str(self.file or "the arrays")
