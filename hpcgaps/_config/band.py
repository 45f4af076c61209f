"""Define and check the [[band]] and [catalogue] tables, which name the sources to fit and give their priors."""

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

# A binary's parameters must lie within these limits. A range of a periodic angle may straddle 0 or 2π.
LIMITS = {
    "frequency": (0.0, math.inf),
    "amplitude": (0.0, math.inf),
    "latitude": (-math.pi / 2, math.pi / 2),
    "declination": (-math.pi / 2, math.pi / 2),
    "inclination": (0.0, math.pi),
} | dict.fromkeys(("longitude", "right_ascension", "polarization", "phase"), (-2 * math.pi, 4 * math.pi))

ROUNDING = 1e-2  # rad; an angle may pass its limit by this much, since π is often typed with few digits
_STRAINS = (1e-30, 1e-10)  # far wider than any binary's amplitude, so that only a mistake lies outside
_BINARY_KEYS = (*(LIMITS.keys() - {"frequency"}), "fdot", "amplitude_scale", "amplitude_prior", "amplitude_range")


class Gaussian(Settings):
    mean: Number
    std: Positive


def _prior_form(value: Any) -> str:
    """Tell which form of prior a value has, so that pydantic reports the faults of that form alone."""
    if isinstance(value, dict | Gaussian):
        return "<gaussian>"
    return "<range>" if isinstance(value, list | tuple) else "<number>"


StatedPrior = Annotated[
    Annotated[Number, Tag("<number>")] | Annotated[Range, Tag("<range>")] | Annotated[Gaussian, Tag("<gaussian>")],
    Discriminator(_prior_form),
]
"""A number fixes a parameter, [low, high] bounds it, and {mean, std} gives it a Gaussian prior."""


def _checked_name(name: str) -> str:
    if not name.strip() or name in (".", "..") or "/" in name or not name.isprintable():
        raise ValueError("a name is printable text without '/'")
    return name


def _checked_counts(counts: tuple[int, ...]) -> tuple[int, ...]:
    if not 1 <= max(counts, default=0) <= 5:
        raise ValueError("list the numbers of sources to try, each from 0 to 5 and not 0 alone, such as [0, 1]")
    return tuple(sorted(set(counts)))


def _checked_strains(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] < _STRAINS[0] or pair[1] > _STRAINS[1]:
        raise ValueError(f"give two strains between {_STRAINS[0]:g} and {_STRAINS[1]:g}, not their logarithms")
    return pair


def _checked_model(value: str, info: ValidationInfo) -> str:
    """Check the form of a user's `model`, and resolve the path of its file."""
    where, colon, name = value.rpartition(":")
    if not (where and colon and name.isidentifier()):
        raise ValueError('name a function as "file.py:function" or "package.module:function"')
    return f"{resolve_path(Path(where), info)}:{name}" if where.endswith(".py") else value


KnownKey = Literal["frequency", "fdot", "sky", "inclination", "amplitude", "polarization", "phase"]
Name = Annotated[str, AfterValidator(_checked_name)]
AmplitudePriorName = Annotated[Literal["physical", "gaussian"], AnyCase]
AmplitudeRange = Annotated[Range, AfterValidator(_checked_strains)]
Counts = Annotated[
    tuple[Whole, ...],
    BeforeValidator(lambda value: [value] if isinstance(value, int) else value),
    AfterValidator(_checked_counts),
]


class BandSettings(Settings):
    """A [[band]] holds the priors of galactic binaries in a narrow range of frequency, or of a user's `model`."""

    name: Name | None = Field(None, description="The band's name in the results. Default: band1, band2, …")
    frequency: StatedPrior | None = Field(
        None,
        description="The binary's frequency at the epoch (Hz), which is required. With `model` it is optional, and is "
        "the range that holds the model's signal.",
    )
    fdot: StatedPrior | None = Field(
        None,
        description="The time derivative of the frequency (Hz/s). Default: the physical range if the data could show "
        "such a drift, and otherwise 0.",
    )
    sources: Counts = Field(
        (1,), description="The numbers of sources to try. [1, 2] compares two models, and 0 stands for noise alone."
    )
    latitude: StatedPrior | None = Field(None, description="The ecliptic latitude (rad).")
    longitude: StatedPrior | None = Field(None, description="The ecliptic longitude (rad).")
    declination: StatedPrior | None = Field(None, description="The declination (rad), in place of `latitude`.")
    right_ascension: StatedPrior | None = Field(None, description="The right ascension (rad), in place of `longitude`.")
    amplitude: StatedPrior | None = Field(None, description="The strain amplitude.")
    inclination: StatedPrior | None = Field(None, description="The inclination (rad).")
    polarization: StatedPrior | None = Field(None, description="The polarization angle in the ecliptic frame (rad).")
    phase: StatedPrior | None = Field(None, description="The phase at the epoch (rad).")
    sky_prior: Annotated[Literal["isotropic", "uniform-colatitude"], AnyCase] = Field(
        "isotropic", description='The prior on the sky position: "isotropic", or "uniform-colatitude" as in the paper.'
    )
    amplitude_prior: AmplitudePriorName | None = Field(
        None,
        description='The prior on the amplitude and orientation. "physical" is isotropic and flat in ln A, and '
        '"gaussian" is Gaussian in the four linear amplitudes. Default: "physical", unless `amplitude_scale` is given.',
    )
    amplitude_range: AmplitudeRange | None = Field(
        None, description='The lowest and highest strain of the "physical" prior. Default: SNRs of about 1 and 100,000.'
    )
    amplitude_scale: Positive | None = Field(
        None,
        description='The width of the "gaussian" prior (strain). Giving it selects that prior. Default: an SNR of '
        "about 300.",
    )
    model: Annotated[str, AfterValidator(_checked_model)] | None = Field(
        None, description='Your own signal model, as "file.py:function", in place of a galactic binary.'
    )
    time: Range | None = Field(
        None, description="The span (s) that holds the signal of your `model`. Nothing there is masked as a transient."
    )
    parameters: dict[Name, StatedPrior] = Field({}, description="The prior of each parameter of your `model`.")
    periodic: tuple[Name, ...] = Field((), description="The `parameters` whose range is one period, such as a phase.")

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
    """Refuse a prior that passes its parameter's limits. A parameter with no upper limit must only be positive."""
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
    """The [catalogue] table names a file of known binaries, and says how to turn each row into a band."""

    file: File = Field(description="A table of sources, or an LDC or Mojito file. Each row becomes a band.")
    columns: tuple[str, ...] | None = Field(
        None, description='What the columns hold, in order, such as ["f0", "ra [deg]"]. Default: from the file.'
    )
    half_width: Positive | None = Field(
        None,
        description="How far to search to either side of a row's frequency (Hz). Default: 3 / duration, or five times "
        "the row's error if that is more.",
    )
    fdot_half_width: Positive | None = Field(
        None,
        description="How far to search to either side of a row's fdot (Hz/s). Default: 2 / duration², or five times "
        "the row's error if that is more. An fdot that cannot move the phase by 0.1 rad is fixed at the row's value. A "
        "row with no fdot, or with 0 and no error, gets the default of [[band]].",
    )
    inclination: Range | None = Field(None, description="The range of the inclination (rad) for every row.")
    amplitude_prior: AmplitudePriorName | None = Field(
        None, description='The prior on every row\'s amplitude, "physical" or "gaussian", as in [[band]].'
    )
    amplitude_range: AmplitudeRange | None = Field(
        None, description='The lowest and highest strain of the "physical" prior for every row, as in [[band]].'
    )
    known: tuple[Annotated[KnownKey, AnyCase], ...] = Field(
        (),
        description='Which of "frequency", "fdot", "sky", "inclination", "amplitude", "polarization" and "phase" to '
        "take from the table. A value with an error becomes a Gaussian prior, and one without is fixed.",
    )
