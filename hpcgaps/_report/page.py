"""The report of one run, or the overlay of several, as one HTML file and a folder of its figures."""

import base64
import logging
import struct
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from markupsafe import Markup

from hpcgaps._report.markup import document, html
from hpcgaps._report.plots import KINDS, Block, Plot, explain, render
from hpcgaps._report.sections import bands, data, estimates, evidence, overview, provenance, search, verdict
from hpcgaps._report.sources import Runs
from hpcgaps._storage.files import write_atomically

_log = logging.getLogger(__name__)

Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]

_SECTIONS: dict[str, Callable[[Runs], Iterable[Block]]] = {
    "Verdict": verdict.blocks,
    "Search": search.blocks,
    "Overview": overview.blocks,
    "Estimates": estimates.blocks,
    "Data": data.origin,
    "Noise": data.noise,
    "Posteriors": bands.blocks,
    "Evidence": evidence.blocks,
    "Time": provenance.time,
    "Versions and configuration": provenance.setup,
}


def serial(function: Callable[[Any], Any], tasks: Iterable[Any]) -> list[Any]:
    return [function(task) for task in tasks]


def write_report(runs: Runs, target: Path, mapper: Mapper = serial) -> None:
    """`runs` holds each run under its label. `mapper` draws the figures, and may do so in other processes."""
    sections = {title: blocks for title in _SECTIONS if (blocks := _section(title, runs))}
    plots = [block for blocks in sections.values() for block in blocks if isinstance(block, Plot)]
    plots.sort(key=lambda plot: KINDS.index(plot.kind))
    drawn = dict(zip(plots, mapper(render, plots), strict=True))
    parts = {
        title: [_figure(block, drawn[block]) if isinstance(block, Plot) else block for block in blocks]
        for title, blocks in sections.items()
    }
    heading = next(iter(runs)) if len(runs) == 1 else f"Comparison of {', '.join(runs)}"
    write_atomically(target, document(heading, parts).encode(errors="replace"))
    images = {plot.file_name: image for plot, image in drawn.items() if isinstance(image, bytes)}
    _save_figures(target.with_name(f"{target.stem}_figures"), images)


def _section(title: str, runs: Runs) -> list[Block]:
    blocks: list[Block] = []
    try:
        blocks.extend(_SECTIONS[title](runs))
    except Exception as error:
        blocks.append(_failure(f'section "{title}" could not be completed', explain(error)))
    return blocks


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
