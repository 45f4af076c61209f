"""Write the report of one run, or a comparison of several, as one HTML file and a folder of its figures.

`Runs` maps each run's label to its results. The page is a list of sections, and a section is a list of parts: pieces of
HTML, or plots that are still to be drawn. A table of entries, such as a search's catalogue, gets a section to itself.
A section or a figure that fails leaves a note in the page and a warning in the log, and the rest is still written.
"""

import base64
import logging
import struct
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from markupsafe import Markup

from hpcgaps._report.markup import TEMPLATES, html
from hpcgaps._report.plots import KINDS, Part, Plot, explain, render
from hpcgaps._report.sections import bands, data, entries, run
from hpcgaps._report.sources import Runs
from hpcgaps._storage.files import write_atomically

_log = logging.getLogger(__name__)

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class _Section(NamedTuple):
    anchor: str
    title: str
    make_parts: Callable[[Runs], Iterable[Part]]


def write_report(runs: Runs, target: Path, mapper: Mapper = map) -> None:
    """Write the page to `target`. `mapper` works like `map`; it draws the figures, perhaps in other processes."""
    sections = {section: parts for section in _sections(runs) if (parts := _parts(section, runs))}
    _make_file_names_distinct(sections)
    plots = [part for parts in sections.values() for part in parts if isinstance(part, Plot)]
    plots.sort(key=lambda plot: list(KINDS).index(plot.kind))  # the slowest first, so that the ranks end together
    drawn = dict(zip(plots, mapper(render, plots), strict=True))
    finished = {
        section: [_figure(part, drawn[part]) if isinstance(part, Plot) else part for part in parts]
        for section, parts in sections.items()
    }
    heading = next(iter(runs)) if len(runs) == 1 else f"Comparison of {', '.join(runs)}"
    page = TEMPLATES.get_template("page.html.jinja").render(heading=heading, sections=finished)
    write_atomically(target, page.encode(errors="replace"))
    images = {plot.file_name: image for plot, image in drawn.items() if isinstance(image, bytes)}
    _save_figures(target.with_name(f"{target.stem}_figures"), images)


def _sections(runs: Runs) -> list[_Section]:
    summaries = [results.summary for results in runs.values()]
    titles = {key: summary[key]["title"] for summary in summaries for key in summary["entry_tables"]}
    return [
        _Section("verdict", "Verdict", run.verdict),
        *(_Section(key, title, partial(entries.entries, key)) for key, title in titles.items()),
        _Section("overview", "Overview", bands.overview),
        _Section("estimates", "Estimates", bands.estimates),
        _Section("data", "Data", data.data_and_gaps),
        _Section("noise", "Noise", data.noise),
        _Section("posteriors", "Posteriors", bands.posteriors),
        _Section("evidence", "Evidence", bands.evidence),
        _Section("time", "Time", run.timing),
        _Section("versions", "Versions and configuration", run.versions_and_configuration),
    ]


def _parts(section: _Section, runs: Runs) -> list[Part]:
    """Return a section's parts. If an error interrupts them, keep those that were made, and add a note of the error."""
    parts: list[Part] = []
    try:
        parts.extend(section.make_parts(runs))
    except Exception as error:
        parts.append(_failure(f'section "{section.title}" could not be completed', explain(error)))
    return parts


def _make_file_names_distinct(sections: dict[_Section, list[Part]]) -> None:
    """Where two figures would be saved under one name, add the second one's section to its name."""
    taken = set()
    for section, parts in sections.items():
        for index, part in enumerate(parts):
            if isinstance(part, Plot):
                if part.file_name in taken:
                    parts[index] = replace(part, subject=(*part.subject, section.anchor))
                taken.add(part.file_name)


def _figure(plot: Plot, png_or_error: bytes | str) -> Markup:
    if isinstance(png_or_error, str):
        return _failure(f"figure {plot.file_name} could not be drawn", png_or_error)
    width, height = struct.unpack(">II", png_or_error[16:24])  # from the PNG's header
    return html.figure(plot, base64.b64encode(png_or_error).decode(), width, height)


def _failure(what: str, reason: str) -> Markup:
    _log.warning("the report's %s (%s).", what, reason)
    return html.failure(f"The {what} ({reason}).")


def _save_figures(folder: Path, images: dict[str, bytes]) -> None:
    """Save the figures as PNG files, in place of any earlier ones. The page embeds them, so a failure only warns."""
    try:
        folder.mkdir(exist_ok=True)
        for path in folder.glob("*.png"):
            if path.stem.partition("_")[0] in KINDS:
                path.unlink()
        for name, image in images.items():
            (folder / name).write_bytes(image)
    except OSError as error:
        _log.warning("the report's figures were not saved in %s (%s).", folder, error.strerror)
