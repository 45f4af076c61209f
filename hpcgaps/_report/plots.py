"""A figure as a task that any process can draw."""

import importlib
import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from markupsafe import Markup

KINDS = (
    *("corner", "catalogue", "psd", "levels", "subtraction", "traces", "sky", "overview", "count", "gaps"),
    *("transients", "ladder", "imputed", "residuals"),
)
"""The modules of `figures`, the dearest first. Each has a function `draw` that returns a Figure."""


@dataclass(frozen=True, eq=False)
class Plot:
    kind: str
    subject: tuple[object, ...]
    """What sets it apart from other plots of its kind."""
    caption: str
    arguments: tuple[Any, ...]

    @property
    def file_name(self) -> str:
        words = (re.sub(r"[^A-Za-z0-9]+", "-", str(word))[:40].strip("-") for word in self.subject)
        return "_".join([self.kind, *filter(None, words)]) + ".png"


Block = Markup | Plot


def render(plot: Plot) -> bytes | str:
    """The PNG, or why there is none."""
    try:
        with _quietly():
            from hpcgaps._report.figures.canvas import to_png

            return to_png(importlib.import_module(f"hpcgaps._report.figures.{plot.kind}").draw, plot.arguments)
    except Exception as error:
        return explain(error)


def load_figures() -> None:
    with _quietly():
        importlib.import_module("hpcgaps._report.figures.corner")


@contextmanager
def _quietly() -> Iterator[None]:
    """Matplotlib remarks on an unwritable home, or a letter that the font lacks, and copes with both."""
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
