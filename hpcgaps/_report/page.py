"""The report of one run, or the overlay of several, as one HTML file and a folder of its figures."""

import base64
import logging
import struct
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from markupsafe import Markup

from hpcgaps._report.markup import document, html
from hpcgaps._report.plots import KINDS, Part, Plot, explain, render
from hpcgaps._report.sections import bands, data, entries, run
from hpcgaps._report.sources import Runs
from hpcgaps._storage.files import write_atomically

_log = logging.getLogger(__name__)

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


class _Section(NamedTuple):
    anchor: str
    title: str
    make_parts: Callable[[Runs], Iterable[Part]]


def serial(function: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
    return [function(task) for task in tasks]


def write_report(runs: Runs, target: Path, mapper: Mapper = serial) -> None:
    """`runs` holds each run under its label. `mapper` draws the figures, and may do so in other processes."""
    sections = _with_distinct_file_names({section: _parts(section, runs) for section in _sections(runs)})
    plots = [block for blocks in sections.values() for block in blocks if isinstance(block, Plot)]
    plots.sort(key=lambda plot: list(KINDS).index(plot.kind))
    drawn = dict(zip(plots, mapper(render, plots), strict=True))
    parts = {
        section: [_figure(block, drawn[block]) if isinstance(block, Plot) else block for block in blocks]
        for section, blocks in sections.items()
        if blocks
    }
    heading = next(iter(runs)) if len(runs) == 1 else f"Comparison of {', '.join(runs)}"
    write_atomically(target, document(heading, parts).encode(errors="replace"))
    images = {plot.file_name: image for plot, image in drawn.items() if isinstance(image, bytes)}
    _save_figures(target.with_name(f"{target.stem}_figures"), images)


def _sections(runs: Runs) -> list[_Section]:
    summaries = [results.summary for results in runs.values()]
    titles = {key: summary[key]["title"] for summary in summaries for key in summary["entry_tables"]}
    return [
        _Section("verdict", "Verdict", run.verdict),
        *(_Section(key, title, partial(entries.entry_table, key)) for key, title in titles.items()),
        _Section("overview", "Overview", bands.overview),
        _Section("estimates", "Estimates", bands.estimates),
        _Section("data", "Data", data.origin),
        _Section("noise", "Noise", data.noise),
        _Section("posteriors", "Posteriors", bands.posteriors),
        _Section("evidence", "Evidence", bands.evidence),
        _Section("time", "Time", run.time),
        _Section("versions", "Versions and configuration", run.setup),
    ]


def _parts(section: _Section, runs: Runs) -> list[Part]:
    """Return a section's parts. If making them fails, a note follows those that were made."""
    parts: list[Part] = []
    try:
        parts.extend(section.make_parts(runs))
    except Exception as error:
        parts.append(_failure(f'section "{section.title}" could not be completed', explain(error)))
    return parts


def _with_distinct_file_names(sections: dict[_Section, list[Part]]) -> dict[_Section, list[Part]]:
    """Add its section's anchor to the name of a figure, if an earlier section has a figure of that name."""
    taken = set()
    for section, parts in sections.items():
        for index, part in enumerate(parts):
            if isinstance(part, Plot):
                if part.file_name in taken:
                    parts[index] = replace(part, subject=(*part.subject, section.anchor))
                taken.add(part.file_name)
    return sections


def _figure(plot: Plot, image: bytes | str) -> Markup:
    if isinstance(image, str):
        return _failure(f"figure {plot.file_name} could not be drawn", image)
    width, height = struct.unpack(">II", image[16:24])
    return html.figure(plot, base64.b64encode(image).decode(), width, height)


def _failure(what: str, reason: str) -> Markup:
    _log.warning("the report's %s (%s).", what, reason)
    return html.failure(f"The {what} ({reason}).")


def _save_figures(folder: Path, images: dict[str, bytes]) -> None:
    """They replace those of an earlier report. The page holds them too, so a failure here is only a warning."""
    try:
        folder.mkdir(exist_ok=True)
        for path in folder.glob("*.png"):
            if path.stem.partition("_")[0] in KINDS:
                path.unlink()
        for name, image in images.items():
            (folder / name).write_bytes(image)
    except OSError as error:
        _log.warning("the report's figures were not saved in %s (%s).", folder, error.strerror)
