"""Print a run's log from the start, and copy it to the output folder once the job may write there."""

import logging
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_PACKAGE_LOG = logging.getLogger("hpcgaps")


class RunLog(logging.Handler):
    """This handler prints all but debug records, keeps the warnings for the results, and copies all to a file."""

    def __init__(self) -> None:
        super().__init__()
        self.warnings: list[str] = []
        self._path: Path | None = None
        self._unwritten: list[str] = []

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
        self._unwritten.append(f"{logging.Formatter().formatTime(record, '%F %T')} {text}\n")
        self._write()

    def copy_to(self, path: Path) -> None:
        """Append all records so far, and all later ones, to this file."""
        self._path = path
        self._write()

    def _write(self) -> None:
        if self._path:
            with suppress(OSError), self._path.open("a", encoding="utf-8") as file:
                file.writelines(self._unwritten)
            self._unwritten.clear()


@contextmanager
def run_log() -> Iterator[RunLog]:
    """Send the package's records to a new `RunLog`, and not to the caller's handlers, which would repeat them."""
    handler, level, propagate = RunLog(), _PACKAGE_LOG.level, _PACKAGE_LOG.propagate
    _PACKAGE_LOG.addHandler(handler)
    _PACKAGE_LOG.setLevel(logging.DEBUG)
    _PACKAGE_LOG.propagate = False
    try:
        yield handler
    finally:
        _PACKAGE_LOG.removeHandler(handler)
        _PACKAGE_LOG.setLevel(level)
        _PACKAGE_LOG.propagate = propagate
