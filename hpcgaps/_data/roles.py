"""What each column of a series holds: time, a TDI channel or flags."""

import re
from dataclasses import dataclass

import numpy as np

from hpcgaps._config.data import Data
from hpcgaps._data.files.labels import TIME
from hpcgaps._data.files.table import Column, Table
from hpcgaps._data.masks import FLAG_NAMES
from hpcgaps._errors import InputError
from hpcgaps._lisa.constants import CHANNELS, X_ALIGNED_CHANNELS

_CHANNEL = re.compile(r"(?:tdi|channel|chan|data)?([xyzaet])(1|15|2|20)?(?:tdi|channel)?")
_GENERATIONS = {"1": 1.5, "15": 1.5, "2": 2.0, "20": 2.0}
_DEFINITIONS = {
    "ldc": "A = (Z - X)/sqrt(2) and E = (X - 2Y + Z)/sqrt(6)",
    "x-aligned": "A = (2X - Y - Z)/3 and E = (Z - Y)/sqrt(3)",
}
_TIME_NAMES = ("time", "times", "timestamp", "timestamps", "tcb")

Terms = tuple[tuple[float, Column], ...]
"""A weighted sum of columns."""


@dataclass(frozen=True)
class Roles:
    time: Column | None
    channels: dict[str, Terms]
    flags: tuple[Column, ...]
    ae_convention: str
    unused: tuple[Column, ...]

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
    return column.unit in TIME or bool(np.any(np.abs(table.block(column, 0, 1000)) >= 1e-3))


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
    convention = _ae_convention(table, present, settings, notes)
    if convention == "x-aligned":
        known = _from_x_aligned(present)
    else:
        known = {name: ((1.0, column),) for name, column in present.items()}
    channels: dict[str, Terms] = {name: known.get(name) or _formed(table, name, present) for name in settings.channels}
    if formed := [name for name in channels if name not in known]:
        notes.append(f"Formed {', '.join(formed)} from X, Y, Z.")
    used = {column for terms in channels.values() for _, column in terms}
    return Roles(time, channels, flags, convention, tuple(column for column in others if column not in used))


def _labelled(table: Table, settings: Data, notes: list[str]) -> Table:
    """The table with a label on every column, from the configuration or from the column's position."""
    if settings.columns is not None:
        return table.labelled(settings.columns, "data.columns")
    if unnamed := [column for column in table.columns if not column.label]:
        assumed = _positional_labels(table, unnamed, settings.channels)
        notes.append(f"Assumed that the columns are {', '.join(assumed)}; data.columns can name them.")
        return table.labelled([column.label or assumed.pop(0) for column in table.columns], "data.columns")
    return table


def _ae_convention(table: Table, present: dict[str, Column], settings: Data, notes: list[str]) -> str:
    """The definition of the file's own A, E and T, if any of them is asked for."""
    if not set(settings.channels) & set(present) & set("AET"):
        return settings.ae_convention or "ldc"
    stated = table.attributes.get("ae_convention") or _shown_convention(table, present)
    convention = settings.ae_convention or stated or "ldc"
    if not isinstance(convention, str) or convention not in _DEFINITIONS:
        raise InputError(f"{table.source}: its ae_convention is not known. Set data.ae_convention.")
    if stated and stated != convention:
        notes.append(f"Warning: data.ae_convention = {convention} overrides the file's {stated}.")
    if settings.ae_convention or stated:
        notes.append(f"The file has {_DEFINITIONS[convention]}.")
    else:
        notes.append(
            f"Assumed the LDC's definition, {_DEFINITIONS['ldc']}. For {_DEFINITIONS['x-aligned']}, "
            'set data.ae_convention = "x-aligned"; the wrong one gives wrong sky positions.'
        )
    return convention


def _shown_convention(table: Table, present: dict[str, Column]) -> str | None:
    """What the numbers show, if the file also has X, Y and Z."""
    name = next(name for name in "AET" if name in present)
    if not set("XYZ") <= set(present):
        return None
    columns = [present[key] for key in (*"XYZ", name)]
    middle = table.common_size(columns) // 2
    rows = np.column_stack([table.block(column, middle, 1000) for column in columns])
    rows = rows[(np.abs(rows) < 1e100).all(axis=1)]
    for convention, definition in (("ldc", CHANNELS), ("x-aligned", X_ALIGNED_CHANNELS)):
        if np.abs(rows[:, :3] @ definition[name] - rows[:, 3]).sum() < 0.01 * np.abs(rows[:, 3]).sum():
            return convention
    return None


def _from_x_aligned(present: dict[str, Column]) -> dict[str, Terms]:
    """Our channels, as far as the file's give them. Each of our A and E takes both of the file's."""
    known: dict[str, Terms] = {name: ((1.0, present[name]),) for name in "XYZ" if name in present}
    for name, sources in (("A", "AE"), ("E", "AE"), ("T", "T")):
        if set(sources) <= set(present):
            rows = [np.array(X_ALIGNED_CHANNELS[source]) for source in sources]
            weights = [float(row @ CHANNELS[name] / (row @ row)) for row in rows]
            known[name] = tuple(zip(weights, (present[source] for source in sources), strict=True))
    return known


def _positional_labels(table: Table, unnamed: list[Column], channels: tuple[str, ...]) -> list[str]:
    head = table.block(unnamed[0], 0, 1000)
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


def _formed(table: Table, name: str, present: dict[str, Column]) -> Terms:
    weights = {source: weight for source, weight in zip("XYZ", CHANNELS[name], strict=True) if weight}
    if weights.keys() <= present.keys():
        return tuple((weight, present[source]) for source, weight in weights.items())
    if name in present:
        raise InputError(f'{table.source}: with data.ae_convention = "x-aligned", the file must hold both A and E.')
    raise InputError(
        f"{table.source}: there is no channel {name}"
        + (f", nor {', '.join(weights)} to form it from" if len(weights) > 1 else "")
        + f"; the columns are: {table.labels()}. Choose among them with data.channels, "
        "or say what they hold with data.columns or data.dataset."
    )
