"""The [[band]] and [catalogue] tables: what to look for."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    model_validator,
)

from hpcgaps._config.settings import AnyCase, File, Number, Positive, Range, Settings, Whole, resolve_path

LIMITS = {
    "frequency": (0.0, math.inf),
    "amplitude": (0.0, math.inf),
    "latitude": (-math.pi / 2, math.pi / 2),
    "declination": (-math.pi / 2, math.pi / 2),
    "inclination": (0.0, math.pi),
} | dict.fromkeys(("longitude", "right_ascension", "polarization", "phase"), (-2 * math.pi, 4 * math.pi))

ROUNDING = 1e-2  # by which a typed π may pass a limit
_STRAINS = (1e-30, 1e-10)
_BINARY_KEYS = (*(LIMITS.keys() - {"frequency"}), "fdot", "amplitude_scale", "amplitude_prior", "amplitude_range")


class Gaussian(Settings):
    mean: Number
    std: Positive


def _form(value: Any) -> str:
    if isinstance(value, dict | Gaussian):
        return "<gaussian>"
    return "<range>" if isinstance(value, list | tuple) else "<number>"


Knowledge = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[Range, Tag("<range>")] | Annotated[Gaussian, Tag("<gaussian>")],
    Discriminator(_form),
]
"""A number fixes a parameter, [low, high] bounds it, and {mean, std} gives it a Gaussian prior."""


def _usable_name(name: str) -> str:
    if not name.strip() or name in (".", "..") or "/" in name or not name.isprintable():
        raise ValueError("a name is printable text without '/'")
    return name


def _counts(counts: tuple[int, ...]) -> tuple[int, ...]:
    if not 1 <= max(counts, default=0) <= 5:
        raise ValueError("list the numbers of sources to try, each from 0 to 5 and not 0 alone, such as [0, 1]")
    return tuple(sorted(set(counts)))


def _strains(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] < _STRAINS[0] or pair[1] > _STRAINS[1]:
        raise ValueError(f"give two strains between {_STRAINS[0]:g} and {_STRAINS[1]:g}, not their logarithms")
    return pair


def _function(value: str, info: ValidationInfo) -> str:
    where, colon, name = value.rpartition(":")
    if not (where and colon and name.isidentifier()):
        raise ValueError('name a function as "file.py:function" or "package.module:function"')
    return f"{resolve_path(Path(where), info)}:{name}" if where.endswith(".py") else value


Knowable = Literal["frequency", "fdot", "sky", "inclination", "amplitude", "polarization", "phase"]
Name = Annotated[str, AfterValidator(_usable_name)]
AmplitudePriorName = Annotated[Literal["physical", "gaussian"], AnyCase]
AmplitudeRange = Annotated[Range, AfterValidator(_strains)]
Counts = Annotated[
    tuple[Whole, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, int) else value),
    AfterValidator(_counts),
]


class BandSettings(Settings):
    name: Name | None = Field(None, description="The band's name in the results. Default: band1, band2, …")
    frequency: Knowledge | None = Field(
        None,
        description="A binary's frequency at the epoch (Hz); required. With `model`, a range that holds its signal.",
    )
    fdot: Knowledge | None = Field(
        None, description="Its derivative (Hz/s). Default: the physical range where that would show, and otherwise 0."
    )
    sources: Counts = Field(
        (1,), description="Numbers of sources to try. [1, 2] compares two models, and 0 is noise alone."
    )
    latitude: Knowledge | None = Field(None, description="Ecliptic latitude (rad).")
    longitude: Knowledge | None = Field(None, description="Ecliptic longitude (rad).")
    declination: Knowledge | None = Field(None, description="Declination (rad), in place of `latitude`.")
    right_ascension: Knowledge | None = Field(None, description="Right ascension (rad), likewise.")
    amplitude: Knowledge | None = Field(None, description="Strain amplitude.")
    inclination: Knowledge | None = Field(None, description="Inclination (rad).")
    polarization: Knowledge | None = Field(None, description="Polarization angle (rad), ecliptic.")
    phase: Knowledge | None = Field(None, description="Phase at the epoch (rad).")
    sky_prior: Annotated[Literal["isotropic", "uniform-colatitude"], AnyCase] = Field(
        "isotropic", description='"isotropic", or the paper\'s "uniform-colatitude".'
    )
    amplitude_prior: AmplitudePriorName | None = Field(
        None,
        description='"physical": isotropic, and flat in ln A. Or "gaussian" in the four linear amplitudes. '
        'Default: "physical", unless `amplitude_scale` is given.',
    )
    amplitude_range: AmplitudeRange | None = Field(
        None, description="Limits of the physical prior (strain). Default: SNRs of about 1 and 100,000."
    )
    amplitude_scale: Positive | None = Field(
        None, description="Width of the Gaussian prior (strain), which this selects. Default: an SNR of about 300."
    )
    model: Annotated[str, AfterValidator(_function)] | None = Field(
        None, description='Your own signal model, as "file.py:function", in place of a galactic binary.'
    )
    time: Range | None = Field(
        None, description="With `model`, the times (s) that hold its signal. Nothing there is masked as a transient."
    )
    parameters: dict[Name, Knowledge] = Field({}, description="The priors of that model's parameters.")
    periodic: tuple[Name, ...] = Field((), description="Those of them whose range is one period, such as a phase.")

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.model:
            if any(getattr(self, key) is not None for key in _BINARY_KEYS) or self.sources != (1,):
                raise ValueError(
                    "a band with `model` takes only `name`, `time`, `frequency`, `periodic` and a `parameters` table"
                )
            if self.frequency is not None and not (isinstance(self.frequency, tuple) and self.frequency[0] >= 0):
                raise ValueError("with `model`, frequency = [low, high] is the range, in Hz, that holds its signal")
            if all(isinstance(value, float) for value in self.parameters.values()):
                raise ValueError("`model` needs a `parameters` table with a range or a Gaussian to sample")
            for name in self.periodic:
                if not isinstance(self.parameters.get(name), tuple):
                    raise ValueError(f"`periodic` names {name}, which needs a range [low, high] in `parameters`")
            return self
        if self.parameters or self.periodic or self.time:
            raise ValueError("`parameters`, `periodic` and `time` belong to a band with its own `model`")
        if self.amplitude_scale and (self.amplitude_range or self.amplitude_prior == "physical"):
            raise ValueError("amplitude_scale selects the Gaussian prior; the physical one takes amplitude_range")
        if self.amplitude_range and self.amplitude_prior == "gaussian":
            raise ValueError("amplitude_range belongs to the physical prior; the Gaussian one takes amplitude_scale")
        if self.amplitude_range and self.amplitude is not None:
            raise ValueError("give `amplitude`, or amplitude_range for a prior that is flat in ln A; not both")
        if self.frequency is None:
            raise ValueError("frequency = [low, high], in Hz, is required")
        ecliptic = self.latitude is not None or self.longitude is not None
        if ecliptic and (self.declination is not None or self.right_ascension is not None):
            raise ValueError("give latitude and longitude, or declination and right_ascension; not both")
        for key, limits in LIMITS.items():
            _check_limits(key, getattr(self, key), *limits)
        return self


def _check_limits(key: str, value: float | tuple[float, float] | Gaussian | None, low: float, high: float) -> None:
    if value is None:
        return
    ends = value if isinstance(value, tuple) else (value.mean if isinstance(value, Gaussian) else value,)
    if high == math.inf:
        if min(ends) < 0 or (min(ends) == 0 and (key == "frequency" or len(ends) == 1)):
            raise ValueError(f"{key} must be positive")
    elif min(ends) < low - ROUNDING or max(ends) > high + ROUNDING:
        raise ValueError(f"{key} must lie between {low:.4f} and {high:.4f}; angles are in radians")
    elif max(ends) - min(ends) > 2 * math.pi + ROUNDING:
        raise ValueError(f"the range of {key} is longer than a full turn")


class Catalogue(Settings):
    file: File = Field(description="A table of sources, or an LDC or Mojito file. Each row becomes a band.")
    columns: tuple[str, ...] | None = Field(
        None, description='What the columns hold, in order, such as ["f0", "ra [deg]"]. Default: from the file.'
    )
    half_width: Positive | None = Field(
        None,
        description="How far to search to either side of a frequency (Hz). Default: 3 / duration, or five of the "
        "row's errors if that is more.",
    )
    fdot_half_width: Positive | None = Field(
        None,
        description="The same for fdot (Hz/s). Default: 2 / duration², or five of the row's errors if that is more. "
        "An fdot that cannot move the phase by 0.1 rad is fixed at the row's value. A row without one, or with 0 and "
        "no error, gets the default of [[band]].",
    )
    inclination: Range | None = Field(None, description="A range of inclination for every row.")
    amplitude_prior: AmplitudePriorName | None = Field(None, description="As in [[band]], for every row.")
    amplitude_range: AmplitudeRange | None = Field(None, description="Likewise.")
    known: tuple[Annotated[Knowable, AnyCase], ...] = Field(
        (),
        description='Which of "frequency", "fdot", "sky", "inclination", "amplitude", "polarization" and "phase" to '
        "take from the table: as a Gaussian prior where it has an error, and otherwise fixed.",
    )
