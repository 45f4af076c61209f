"""Define the base class of the configuration's tables, and the validated types of their values."""

import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo


class Settings(BaseModel):
    """A table of the configuration. It is immutable, and refuses unknown keys, NaN and infinity."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def resolve_path(path: Path, info: ValidationInfo) -> Path:
    """Make a path absolute. It is relative to the configuration file, whose folder is the validation context."""
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    return (Path(info.context or ".") / os.path.expanduser(path)).absolute()


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _channel_names(value: Any) -> Any:
    names = [value] if isinstance(value, str) else value
    if isinstance(names, list | tuple):
        return [name.strip().upper() if isinstance(name, str) else name for name in names]
    return names


def _independent(channels: tuple[str, ...]) -> tuple[str, ...]:
    if not channels or len(set(channels)) < len(channels):
        raise ValueError("name at least one channel, and each only once")
    if len(channels) > 1 and set(channels) & set("XYZ"):
        raise ValueError(
            "the noise of X, Y or Z is correlated with that of every other channel, and the likelihood "
            'treats channels as independent; use one of X, Y, Z alone, or ["A", "E"]'
        )
    return channels


def _generation(value: float) -> float:
    if value not in (1.5, 2):
        raise ValueError("the TDI generation is 1.5 or 2")
    return value


def _increasing(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] >= pair[1]:
        raise ValueError("a range is [low, high] with low < high")
    return pair


def _orbits(value: Any, info: ValidationInfo) -> str | tuple[str, ...]:
    if isinstance(value, list | tuple) and len(value) == 3 and all(isinstance(name, str) for name in value):
        return tuple(str(resolve_path(Path(name), info)) for name in value)
    if not isinstance(value, str):
        raise ValueError('give "equal-arm", "keplerian", a file, or a list of three OEM files')
    name = value.strip().lower().replace("_", "-")
    return name if name in ("equal-arm", "keplerian") else str(resolve_path(Path(value), info))


def _waveform_name(value: Any) -> Any:
    names = {"imrphenomthm": "IMRPhenomTHM", "imrphenomt": "IMRPhenomT"}
    return names.get(value.strip().lower(), value) if isinstance(value, str) else value


AnyCase = BeforeValidator(lambda value: value.strip().lower() if isinstance(value, str) else value)
Number = Annotated[float, BeforeValidator(_not_boolean)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Whole = Annotated[int, BeforeValidator(_not_boolean), Field(ge=0)]
Count = Annotated[Whole, Field(ge=1)]
Range = Annotated[tuple[Number, Number], AfterValidator(_increasing)]
File = Annotated[Path, AfterValidator(resolve_path)]
Generation = Annotated[Number, AfterValidator(_generation)]
OrbitChoice = Annotated[str | tuple[str, ...], BeforeValidator(_orbits)]
MergerWaveform = Annotated[Literal["IMRPhenomTHM", "IMRPhenomT"], BeforeValidator(_waveform_name)]
Channels = Annotated[
    tuple[Literal["X", "Y", "Z", "A", "E", "T"], ...], BeforeValidator(_channel_names), AfterValidator(_independent)
]
