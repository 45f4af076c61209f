"""Turn a TOML file or a dict, and any --set arguments, into a validated `Config`, or say what is wrong with it."""

import difflib
import os
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from hpcgaps._config.band import Gaussian
from hpcgaps._config.schema import Config
from hpcgaps._errors import InputError
from hpcgaps._text import is_in_code_page, read_text

EXAMPLE = Path(__file__).with_name("example.toml")

_DICT = Path("config")  # what messages call a dict; its paths are relative to the working directory
_DEEPEST = 32  # levels of nesting: far more than any configuration has, and far fewer than Python can recurse
_TOO_DEEP = f"tables or lists are nested more than {_DEEPEST} deep; check the brackets."
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\."""  # one part of a dotted key
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}){{{_DEEPEST}}}", re.MULTILINE)
_LONGEST_SHOWN = 80  # characters of a wrong value that a message quotes
_PASTING_HINTS = {"“”‘’": "Quotes must be straight.", "\xa0": "The file holds non-breaking spaces; retype them."}
_NAMED_BY_USERS = ("parameters", "dataset")  # the tables whose keys keep their letter case


def load_config(path: Path, overrides: Sequence[str] = ()) -> Config:
    """Read and validate a TOML file. Each override is `table.key=value`, as given to --set."""
    return validate(_read_keys(path), path, overrides)


def from_python(config: Any, data_defaults: dict[str, Any] | None) -> Config:
    """Validate a path or a dict. If arrays stand in for the data file, `data_defaults` are the keys they suggest."""
    if isinstance(config, Mapping):
        path, keys = _DICT, _normalised(config, _DICT)
    elif isinstance(config, str | os.PathLike):
        path = Path(config).expanduser()
        keys = _read_keys(path)
    else:
        raise InputError(f"config must be a path or a dict, not {type(config).__name__}.")
    if data_defaults is not None and isinstance(keys.get("data", {}), dict):
        if "simulation" in keys or "file" in keys.get("data", {}):
            raise InputError(f"{path}: arrays are given, so there can be no data.file and no simulation.")
        keys["data"] = data_defaults | keys.get("data", {})
    return validate(keys, path, has_arrays=data_defaults is not None)


def validate(keys: dict[str, Any], path: Path, overrides: Sequence[str] = (), has_arrays: bool = False) -> Config:
    """Apply the `overrides` and validate the keys. Messages name `path`, and paths are relative to its folder."""
    for override in overrides:
        _override(keys, override)
    keys = _normalised(keys, path, lower=False)  # an override may have nested them too deep
    try:
        config = Config.model_validate(keys, context=path.parent)
    except ValidationError as error:
        raise InputError(f"{path}: {explain(error)}") from None
    if config.data and config.data.file is None and not has_arrays:
        raise InputError(f"{path}: data.file is required.")
    return config


def to_toml(config: Config) -> str:
    """Return TOML that holds every key with a value, defaults included, and absolute paths."""
    return tomli_w.dumps(config.model_dump(mode="json", exclude_none=True))


def explain(error: ValidationError) -> str:
    """Describe the first fault in one sentence. An unknown key goes first, as it often explains a missing one."""
    fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    place = [part for part in fault["loc"] if not str(part).startswith(("<", "["))]  # drop the tags of unions
    name = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in place).lstrip(".")
    if fault["type"] == "extra_forbidden":
        return f"unknown key {name}.{_suggestion(fault['loc'])}"
    if fault["type"] == "missing":
        return f"{name} is required."
    if fault["type"] == "tuple_type" and isinstance(fault["input"], dict):
        return f"write [[{name}]], with double brackets; from Python, give a list of dicts."
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    value = "" if isinstance(fault["input"], dict) else f" = {fault['input']!r}"
    if len(value) > _LONGEST_SHOWN:
        value = f"{value[:_LONGEST_SHOWN]}..."
    return f"{name}{value}: {message}." if name else f"{message}."


def tables(model: type[BaseModel] = Config, prefix: str = "") -> dict[str, type[BaseModel]]:
    """Return every table of the schema by its dotted name; the top level is ""."""
    found = {prefix: model}
    for key, field in model.model_fields.items():
        for kind in (field.annotation, *typing.get_args(field.annotation)):
            if isinstance(kind, type) and issubclass(kind, BaseModel):
                found |= tables(kind, f"{prefix}.{key}".lstrip("."))
    return found


def _suggestion(place: tuple[int | str, ...]) -> str:
    """Return a sentence that says what to do about the unknown key at this `place`."""
    *parents, key = (part for part in place if isinstance(part, str))
    if key == "glitch_threshold":
        return " Remove it: glitches are found and masked by default, and [transients] steers that search."
    schema = tables()
    known = list(schema.get(".".join(parents), Gaussian).model_fields)
    close = difflib.get_close_matches(key, known, n=1)
    homes = [f"[{name}]" if name else "the top level" for name in schema if key in schema[name].model_fields]
    if homes:
        return f" It belongs in {homes[0]}."
    return f" Did you mean {close[0]}?" if close else f" The keys there are {', '.join(known)}."


def _read_keys(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        keys = _parse(text)
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:  # also that of an integer with thousands of digits
        hint = "".join(f" {advice}" for marks, advice in _PASTING_HINTS.items() if set(text) & set(marks))
        raise InputError(f"{path}: not valid TOML: {error}.{hint}") from None
    keys = _normalised(keys, path)
    if not str(keys).isascii() and is_in_code_page(path):
        raise InputError(f"{path}: a name or path has letters whose encoding is unknown. Save the file as UTF-8.")
    return keys


def _parse(text: str) -> dict[str, Any]:
    """Parse TOML, but raise RecursionError for a key of too many parts, on which tomllib would spend gigabytes."""
    if _DEEP_KEY.search(text):
        raise RecursionError
    return tomllib.loads(text)


def _normalised(value: Any, path: Path, lower: bool = True, depth: int = 0) -> Any:
    """Return a copy in the types that TOML gives, with keys in `lower` case and none whose value is None."""
    if depth > _DEEPEST:
        raise InputError(f"{path}: {_TOO_DEEP}")
    if isinstance(value, list | tuple | range):
        return [_normalised(item, path, lower, depth + 1) for item in value]
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if not isinstance(value, Mapping):
        return value.tolist() if hasattr(value, "tolist") else value  # NumPy's arrays and scalars
    table = {}
    for key, item in value.items():
        if item is not None:
            if (name := str(key).lower() if lower else str(key)) in table:
                raise InputError(f"{path}: the key {key} is given twice, in different letter case.")
            table[name] = _normalised(item, path, lower and name not in _NAMED_BY_USERS, depth + 1)
    return table


def _override(keys: dict[str, Any], override: str) -> None:
    """Apply one `table.key=value` to the keys. A value that is not TOML is taken as a string or a list of words."""
    name, equals, text = override.partition("=")
    if not equals or not name.strip():
        raise InputError(f"--set {override}: write it as table.key=value, such as sampler.ensembles=2.")
    try:
        value = _parse(f"value = {text}")["value"]
    except RecursionError:
        raise InputError(f"--set {name}: {_TOO_DEEP}") from None
    except ValueError:
        value = text.strip()  # the shell has taken the quotes
        if value.startswith("[") and value.endswith("]") and not any(map(str.isdigit, value)):
            value = [item.strip() for item in value[1:-1].split(",")]
    *parents, key = name.strip().split(".")
    if len(parents) > _DEEPEST:
        raise InputError(f"--set {name[:_LONGEST_SHOWN]}: {_TOO_DEEP}")
    if key in ("file", "mask", "orbits", "gaps") and isinstance(value, str) and os.path.isfile(value):
        value = str(Path(value).absolute())  # a path typed in the shell is taken from the shell's folder
    for table in _select(keys, parents, override):
        table[key if "parameters" in parents else key.lower()] = value


def _select(node: Any, path: list[str], override: str) -> list[dict[str, Any]]:
    """Return the tables at `path`. In a list of tables, a name or a number from 1 picks one, and nothing picks all."""
    if isinstance(node, list) and node:
        picked = [
            table
            for number, table in enumerate(node, 1)
            if isinstance(table, dict) and path[:1] in ([str(number)], [table.get("name")])
        ]
        rest = path[1:] if picked else path
        return [found for table in picked or node for found in _select(table, rest, override)]
    if not isinstance(node, dict):
        raise InputError(f"--set {override}: that is not a key of a table.")
    if not path:
        return [node]
    key = path[0].lower()
    return _select(node.setdefault(key, [{}] if key in ("band", "source", "merger") else {}), path[1:], override)
