"""Tell which columns of a table hold the time, TDI channels and flags, and how to form the wanted channels.

Names decide where there are any, and otherwise positions. A, E and T are formed from X, Y and Z where the file lacks
them, and are converted where the file defines them otherwise than the LDC.
"""

import json
import re
from dataclasses import dataclass

import numpy as np

from hpcgaps._config.data import Data
from hpcgaps._data.files.table import BLOCK, Column, Table
from hpcgaps._data.masks import FLAG_NAMES
from hpcgaps._data.sampling import is_time
from hpcgaps._data.spectrum import probe_spectrum
from hpcgaps._errors import InputError
from hpcgaps._instrument.constants import CHANNELS, X_ALIGNED_CHANNELS

_CHANNEL = re.compile(r"(?:tdi|channel|chan|data)?([xyzaet])(1|15|2|20)?(?:tdi|channel)?")
_GENERATIONS = {"1": 1.5, "15": 1.5, "2": 2.0, "20": 2.0}
_DEFINITIONS = {
    "ldc": "A = (Z - X)/sqrt(2) and E = (X - 2Y + Z)/sqrt(6)",
    "x-aligned": "A = (2X - Y - Z)/3 and E = (Z - Y)/sqrt(3)",
}
_NULL_CHANNEL_POWER = 1 / 4  # X, Y and Z have equal noise, and below 10 mHz T has far less than this share of A's

Terms = tuple[tuple[float, Column], ...]  # a weighted sum of columns


@dataclass(frozen=True)
class Roles:
    """What each column of a table is used for."""

    time: Column | None
    channels: dict[str, Terms]  # how to form each channel, with A, E and T as the LDC defines them
    flags: tuple[Column, ...]
    ae_convention: str  # how the file defines its A, E and T
    unused: tuple[Column, ...]
    unstated: dict[str, str]  # what had to be assumed about the columns, as in `Series.unstated`

    @property
    def samples(self) -> list[Column]:
        """The columns from which the channels are formed."""
        return list(dict.fromkeys(column for terms in self.channels.values() for _, column in terms))


def channel_of(column: Column) -> str | None:
    """Return the TDI channel that the column's name states, as X for "TDI_X2"."""
    match = _CHANNEL.fullmatch(column.name)
    return match[1].upper() if match else None


def generation_of(column: Column) -> float | None:
    """Return the TDI generation that the column's name states, as 2 for "X2"."""
    match = _CHANNEL.fullmatch(column.name)
    return _GENERATIONS.get(match[2]) if match else None


def assign_roles(table: Table, settings: Data, in_ldc_convention: bool, notes: list[str]) -> Roles:
    """Give each column its role. `in_ldc_convention` says that the file's layout defines A, E and T as the LDC does."""
    unstated: dict[str, str] = {}
    table = _labelled(table, settings, notes, unstated)
    columns = table.columns + table.beside
    times = [column for column in columns if is_time(table, column)]
    time = min(times, key=lambda column: column.label == "T", default=None)
    flags = tuple(column for column in columns if column.name in FLAG_NAMES)
    others = [column for column in table.columns if column is not time and column not in flags]
    named = [] if str(table.attributes.get("channel")) == "unknown" else others  # as `fill` marks a lone column
    present = _without_empty(table, _named_channels(table, named, settings.tdi), notes)
    wanted = settings.channels or _best_channels(present)
    if not present and len(others) == len(wanted) == 1:
        present = {wanted[0]: others[0]}
        if settings.channels is None:
            unstated["channels"] = 'Set data.channels to the channel that it holds: "X", "Y", "Z", "A", "E" or "T".'

    convention = "ldc"
    if set(wanted) & set(present) & set("AET"):
        if stated := _ae_convention(table, present, settings, in_ldc_convention, notes):
            convention = stated
        elif set("XYZ") <= set(present):
            present = {name: present[name] for name in "XYZ"}
        else:
            choices = ", or to ".join(f'"{name}" for {formula}' for name, formula in _DEFINITIONS.items())
            unstated["ae_convention"] = f"Set data.ae_convention to {choices}."
    if convention == "x-aligned":
        known = _from_x_aligned(present)
    else:
        known = {name: ((1.0, column),) for name, column in present.items()}
    channels: dict[str, Terms] = {name: known.get(name) or _formed(table, name, present) for name in wanted}
    if formed := [name for name in channels if name not in known]:
        notes.append(f"Formed {', '.join(formed)} from X, Y, Z.")
    used = {column for terms in channels.values() for _, column in terms}
    unused = tuple(column for column in others if column not in used)
    return Roles(time, channels, flags, settings.ae_convention or convention, unused, unstated)


def _best_channels(present: dict[str, Column]) -> tuple[str, ...]:
    """Prefer A and E, which hold twice the information of X alone. T adds next to none below 10 mHz."""
    if set("AE") <= set(present) or set("XYZ") <= set(present):
        return ("A", "E")
    return (next((name for name in "XYZAET" if name in present), "X"),)


def _without_empty(table: Table, present: dict[str, Column], notes: list[str]) -> dict[str, Column]:
    """Leave out the channels that hold only zeros or NaN, which is how Mojito's writer stores an absent one."""

    def has_samples(column: Column) -> bool:
        return any((np.abs(table.block(column, start)) > 0).any() for start in range(0, column.size, BLOCK))

    written = {name: column for name, column in present.items() if len(present) == 1 or has_samples(column)}
    if written and (empty := [column.label for name, column in present.items() if name not in written]):
        notes.append(f"Empty, and so taken as absent: {', '.join(empty)}.")
    return written or present


def _labelled(table: Table, settings: Data, notes: list[str], unstated: dict[str, str]) -> Table:
    """Return the table with a label on every column, from the configuration or from the column's position."""
    if settings.columns is not None:
        return table.labelled(settings.columns, "data.columns")
    if not (unnamed := [column for column in table.columns if not column.label]):
        return table
    assumed = _positional_labels(table, unnamed, settings.channels or ("samples",))
    notes.append(f"Took the columns for {', '.join(assumed)}; data.columns can name them.")
    if assumed[-3:] == ["X", "Y", "Z"] and _ends_in_a_null_channel(table, unnamed[-3:]):
        as_xyz, as_aet = (json.dumps([*assumed[:-3], *names]) for names in ("XYZ", "AET"))
        unstated["columns"] = f"Its last column is as quiet as T: set data.columns to {as_aet} or {as_xyz}."
    return table.labelled([column.label or assumed.pop(0) for column in table.columns], "data.columns")


def _ends_in_a_null_channel(table: Table, columns: list[Column]) -> bool:
    """Return whether the last column has far less power than the others at the lowest frequencies, as T has."""
    start = max(0, columns[0].size // 2 - BLOCK)
    spectra = [probe_spectrum(table.block(column, start, 2 * BLOCK), dt=1.0) for column in columns]
    powers = [np.median(spectrum.below(np.inf).psd[:8]) for spectrum in spectra if spectrum]
    return len(powers) == len(columns) and bool(powers[-1] < _NULL_CHANNEL_POWER * min(powers[:-1]))


def _ae_convention(
    table: Table, present: dict[str, Column], settings: Data, in_ldc_convention: bool, notes: list[str]
) -> str | None:
    """Return the name of the file's definition of A, E and T, or None if nothing tells it."""
    stated = table.attributes.get("ae_convention") or _shown_convention(table, present)
    stated = str(stated or ("ldc" if in_ldc_convention else "")).lower()
    if stated in _DEFINITIONS and settings.ae_convention not in (None, stated):
        notes.append(f"Warning: data.ae_convention = {settings.ae_convention} overrides the file's {stated}.")
    if (convention := settings.ae_convention or stated) not in _DEFINITIONS:
        return None
    notes.append(f"The file has {_DEFINITIONS[convention]}.")
    return convention


def _shown_convention(table: Table, present: dict[str, Column]) -> str | None:
    """Return the definition of A, E and T that the samples obey, if the file also holds X, Y and Z."""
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
    """Return the LDC's channels as sums of x-aligned ones. Each of the LDC's A and E takes both of the file's."""
    known: dict[str, Terms] = {name: ((1.0, present[name]),) for name in "XYZ" if name in present}
    for name, sources in (("A", "AE"), ("E", "AE"), ("T", "T")):
        if set(sources) <= set(present):
            rows = [np.array(X_ALIGNED_CHANNELS[source]) for source in sources]
            weights = [float(row @ CHANNELS[name] / (row @ row)) for row in rows]
            known[name] = tuple(zip(weights, (present[source] for source in sources), strict=True))
    return known


def _positional_labels(table: Table, unnamed: list[Column], channels: tuple[str, ...]) -> list[str]:
    """Label columns without names: a time if the first looks like one, then X, Y and Z or the `channels`."""
    head = table.block(unnamed[0], 0, 1000)
    rising, falling = np.count_nonzero(head[1:] > head[:-1]), np.count_nonzero(head[1:] < head[:-1])
    ordered = min(rising, falling) <= len(head) // 10 and np.any(np.abs(head) >= 1e-3)
    time = ["time"] if len(unnamed) == 4 or (len(unnamed) > 1 and ordered) else []
    if len(unnamed) - len(time) == 3:
        return [*time, "X", "Y", "Z"]
    if len(unnamed) - len(time) == len(channels):
        return [*time, *channels]
    raise InputError(
        f"{table.source}: the {len(unnamed)} columns have no names, so it is not clear what they hold. "
        'Name them in order, as in data.columns = ["t", "A", "E"].'
    )


def _named_channels(table: Table, columns: list[Column], tdi: float | None) -> dict[str, Column]:
    """Return the column of each named channel. `tdi` chooses where the file holds both generations."""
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
    """Return a channel as a sum of X, Y and Z, or refuse a file that lacks them."""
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
