"""What each column of a series holds: time, a TDI channel or flags."""

import re
from dataclasses import dataclass, replace

import numpy as np

from hpcgaps._config.data import Data
from hpcgaps._data.files.labels import TIME
from hpcgaps._data.files.table import Column, Table
from hpcgaps._data.masks import FLAG_NAMES
from hpcgaps._errors import InputError
from hpcgaps._lisa.constants import CHANNELS

_CHANNEL = re.compile(r"(?:tdi|channel|chan|data)?([xyzaet])(1|15|2|20)?(?:tdi|channel)?")
_GENERATIONS = {"1": 1.5, "15": 1.5, "2": 2.0, "20": 2.0}
_TIME_NAMES = ("time", "times", "timestamp", "timestamps", "tcb")

Terms = tuple[tuple[float, Column], ...]
"""A weighted sum of columns."""


@dataclass(frozen=True)
class Roles:
    time: Column | None
    channels: dict[str, Terms]
    flags: tuple[Column, ...]

    @property
    def samples(self) -> list[Column]:
        """The columns from which the channels are made."""
        return list(dict.fromkeys(column for terms in self.channels.values() for _, column in terms))


def channel_of(column: Column) -> str | None:
    match = _CHANNEL.fullmatch(column.name)
    return match[1].upper() if match else None


def generation_of(column: Column) -> float | None:
    """What a name such as X2 says."""
    match = _CHANNEL.fullmatch(column.name)
    return _GENERATIONS.get(match[2]) if match else None


def is_time(table: Table, column: Column) -> bool:
    """A column called t or T is the time or the T channel, and its values tell which."""
    if column.name != "t":
        return column.name in _TIME_NAMES
    return column.unit in TIME or bool(np.any(np.abs(table.block(column, 0)[:1000]) >= 1e-3))


def assign_roles(table: Table, settings: Data, notes: list[str]) -> Roles:
    table = _labelled(table, settings, notes)
    columns = table.columns + table.beside
    times = [column for column in columns if is_time(table, column)]
    time = min(times, key=lambda column: column.label == "T", default=None)
    flags = tuple(column for column in columns if column.name in FLAG_NAMES)
    others = [column for column in table.columns if column is not time and column not in flags]
    present = _named_channels(table, others, settings.tdi)
    if not present and len(others) == len(settings.channels) == 1:
        present = {settings.channels[0]: others[0]}
        notes.append(f"Assumed that the column {others[0].label} is channel {settings.channels[0]}.")
    channels: dict[str, Terms] = {name: _terms(table, name, present) for name in settings.channels}
    if formed := [name for name in channels if name not in present]:
        notes.append(f"Formed {', '.join(formed)} from X, Y, Z.")
    return Roles(time, channels, flags)


def _labelled(table: Table, settings: Data, notes: list[str]) -> Table:
    """The table with a label on every column, from the configuration or from the column's position."""
    columns = table.columns
    if settings.columns is not None:
        labels = list(settings.columns)
        if len(labels) != len(columns):
            raise InputError(
                f"{table.source}: data.columns has {len(labels)} names for {len(columns)} columns "
                f"({table.labels()}). Give one name for each."
            )
    elif unnamed := [column for column in columns if not column.label]:
        assumed = _positional_labels(table, unnamed, settings.channels)
        notes.append(f"Assumed that the columns are {', '.join(assumed)}; data.columns can name them.")
        labels = [column.label or assumed.pop(0) for column in columns]
    else:
        return table
    renamed = (replace(column, label=label) for column, label in zip(columns, labels, strict=True))
    return replace(table, columns=tuple(renamed))


def _positional_labels(table: Table, unnamed: list[Column], channels: tuple[str, ...]) -> list[str]:
    head = table.block(unnamed[0], 0)[:1000]
    rising, falling = np.count_nonzero(head[1:] > head[:-1]), np.count_nonzero(head[1:] < head[:-1])
    ordered = min(rising, falling) <= len(head) // 10 and np.any(np.abs(head) >= 1e-3)
    time = ["time"] if len(unnamed) == 4 or (len(unnamed) > 1 and ordered) else []
    if len(unnamed) - len(time) == 3:
        return [*time, "X", "Y", "Z"]
    if len(unnamed) - len(time) == len(channels):
        return [*time, *channels]
    raise InputError(
        f"{table.source}: the {len(unnamed)} columns have no names, so it is not clear which hold "
        f'{", ".join(channels)}. Name them in order, as in data.columns = ["t", "A", "E"].'
    )


def _named_channels(table: Table, columns: list[Column], tdi: float | None) -> dict[str, Column]:
    if tdi is not None and tdi in map(generation_of, columns):
        columns = [column for column in columns if generation_of(column) in (tdi, None)]
    present: dict[str, Column] = {}
    for column in columns:
        if (name := channel_of(column)) and present.setdefault(name, column) is not column:
            raise InputError(
                f"{table.source}: {present[name].label} and {column.label} could both be channel {name}. "
                "Choose with data.tdi, data.dataset or data.columns."
            )
    return present


def _terms(table: Table, name: str, present: dict[str, Column]) -> Terms:
    if name in present:
        return ((1.0, present[name]),)
    weights = {source: weight for source, weight in zip("XYZ", CHANNELS[name], strict=True) if weight}
    if weights.keys() <= present.keys():
        return tuple((weight, present[source]) for source, weight in weights.items())
    raise InputError(
        f"{table.source}: there is no channel {name}"
        + (f", nor {', '.join(weights)} to form it from" if len(weights) > 1 else "")
        + f"; the columns are: {table.labels()}. Choose among them with data.channels, "
        "or say what they hold with data.columns or data.dataset."
    )
