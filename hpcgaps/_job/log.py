"""The log: on the screen from the start, and in the output folder once a run has the right to write there."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PACKAGE = logging.getLogger("hpcgaps")


class Journal(logging.Handler):
    """Prints each record, keeps the warnings for the results, and copies everything to a file."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self._path: Path | None = None
        self._waiting: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        if record.levelno >= logging.WARNING:
            if text in self.warnings:
                return
            self.warnings.append(text)
            text = f"warning: {text}"
        with suppress(OSError):  # a closed pipe or a full disk must not cost a run
            if record.levelno >= logging.INFO:
                print(text, file=sys.stderr if record.levelno >= logging.WARNING else sys.stdout, flush=True)
        self._waiting.append(f"{logging.Formatter().formatTime(record, '%F %T')} {text}\n")
        self._write()

    def copy_to(self, path: Path) -> None:
        self._path = path
        self._write()

    def _write(self) -> None:
        if self._path:
            with suppress(OSError), self._path.open("a", encoding="utf-8") as file:
                file.writelines(self._waiting)
            self._waiting.clear()


@contextmanager
def journal() -> Iterator[Journal]:
    """Meanwhile the package's records reach no handler of the program around it, which would print them again."""
    handler, level, propagate = Journal(), _PACKAGE.level, _PACKAGE.propagate
    _PACKAGE.addHandler(handler)
    _PACKAGE.setLevel(logging.DEBUG)
    _PACKAGE.propagate = False
    try:
        yield handler
    finally:
        _PACKAGE.removeHandler(handler)
        _PACKAGE.setLevel(level)
        _PACKAGE.propagate = propagate
