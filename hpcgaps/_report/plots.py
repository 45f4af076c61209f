"""Describe a figure as a small task, which any process can draw. Only the process that draws imports matplotlib."""

import importlib
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

KINDS = {
    "corner": "posterior",
    "catalogue": "catalogue",
    "psd": "data",
    "levels": "data",
    "subtraction": "catalogue",
    "fit": "catalogue",
    "traces": "posterior",
    "sky": "catalogue",
    "overview": "catalogue",
    "count": "catalogue",
    "gaps": "data",
    "transients": "data",
    "ladder": "posterior",
    "imputed": "data",
    "residuals": "data",
}
"""For each kind of figure, the module of `figures` with its function `draw_<kind>`. The slowest to draw come first."""


@dataclass(frozen=True, eq=False)
class Plot:
    """A figure that is yet to be drawn, by calling the function for its `kind` with the `arguments`."""

    kind: str
    subject: tuple[object, ...]
    """The words of its file name that set it apart from other plots of its kind."""
    caption: str
    arguments: tuple[Any, ...]

    @property
    def file_name(self) -> str:
        words = (re.sub(r"[^A-Za-z0-9]+", "-", str(word))[:40].strip("-") for word in self.subject)
        return "_".join([self.kind, *filter(None, words)]) + ".png"


Part = Markup | Plot
"""One of the things that a section of the report consists of."""


def render(plot: Plot) -> bytes | str:
    """Return the figure as a PNG, or else a text that says why it could not be drawn."""
    try:
        with _quietly():
            from hpcgaps._report.figures.canvas import to_png

            module = importlib.import_module(f"hpcgaps._report.figures.{KINDS[plot.kind]}")
            return to_png(getattr(module, f"draw_{plot.kind}"), plot.arguments)
    except Exception as error:
        return explain(error)


def import_matplotlib() -> None:
    """Import matplotlib ahead of time, so that the first figure does not wait for it."""
    with _quietly():
        importlib.import_module("hpcgaps._report.figures.posterior")


@contextmanager
def _quietly() -> Iterator[None]:
    """Silence matplotlib, which warns of an unwritable home or a letter that the font lacks, but copes with both."""
    logger = logging.getLogger("matplotlib")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.setLevel(level)


def explain(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"
