"""Noise spectra given as tables."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hpcgaps._data.files.archive import Archive
from hpcgaps._data.files.labels import FREQUENCY
from hpcgaps._data.files.opening import open_file, sole_table
from hpcgaps._data.files.table import Column, Table
from hpcgaps._errors import InputError
from hpcgaps._types import Floats


def read_psd_table(path: Path, channels: Sequence[str]) -> dict[str, tuple[Floats, Floats]]:
    """The frequencies (Hz) and the one-sided PSD of each channel."""
    with open_file(path) as content:
        if isinstance(content, Archive) and "noise" in content and "noise" not in content.arrays:
            return {name: _spectrum(content.table(f"noise/{name}"), name, channels) for name in channels}
        table = sole_table(content)
        return {name: _spectrum(table, name, channels) for name in channels}


def _spectrum(table: Table, channel: str, channels: Sequence[str]) -> tuple[Floats, Floats]:
    axis, values = _columns(table, channel, channels)
    if re.search("asd|sqrt|√", values.label.lower()):
        raise InputError(f"{table.source}: {values.label} is an amplitude spectrum. Give its square, the PSD.")
    table.common_size([axis, values])
    frequency, psd = table.quantity(axis, FREQUENCY), table.numbers(values)
    first = int(len(frequency) > 0 and frequency[0] == 0)
    frequency, psd = frequency[first:], psd[first:]
    if len(frequency) < 2:
        raise InputError(f"{table.source}: a spectrum needs two or more frequencies above 0. Add rows.")
    for valid, problem in (
        (np.isfinite(frequency) & (frequency > 0), "the frequency is not a positive number"),
        (np.diff(frequency, prepend=0) > 0, "the frequency does not increase"),
        (np.isfinite(psd) & (psd > 0), f"the PSD of {channel} is not a positive number"),
    ):
        if not valid.all():
            raise InputError(
                f"{table.place(first + int(valid.argmin()))}: {problem}. "
                "Give a positive one-sided PSD at increasing frequencies."
            )
    return frequency, psd


def _columns(table: Table, channel: str, channels: Sequence[str]) -> tuple[Column, Column]:
    axis = table.find({"f", "freq", "freqs", "frequency", "frequencies"}) or next(iter(table.columns), None)
    others = [column for column in table.columns if column is not axis]
    forms = ("{}", "{}2", "s{}", "sn{}", "psd{}", "{}psd")
    values = table.find({form.format(channel.lower()) for form in forms}) or table.find({"psd"})
    if values is None and len(others) == 1:
        values = others[0]
    if values is None and len(others) == len(channels) and not any(column.label for column in others):
        values = others[list(channels).index(channel)]
    if axis is None or values is None or values is axis:
        raise InputError(
            f"{table.source}: no column is the PSD of {channel}; there are: {table.labels()}. Give two "
            f'columns, frequency and PSD, or a header such as "frequency,{",".join(channels)}".'
        )
    return axis, values
