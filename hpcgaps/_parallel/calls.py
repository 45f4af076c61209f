"""Running a function on behalf of rank 0, and carrying its log and its expected failures back."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from hpcgaps._errors import EXPECTED, Interrupted

Function = Callable[[Any], Any]

_PACKAGE = logging.getLogger("hpcgaps")
_unsent: list[tuple[int, str]] = []


@dataclass(frozen=True)
class Outcome:
    """A call's value or expected failure, and the seconds of work behind it."""

    value: Any = None
    error: Exception | None = None
    seconds: float = 0.0
    log: tuple[tuple[int, str], ...] = ()
    """The level and the text of what it logged on another rank."""


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _unsent.append((record.levelno, record.getMessage()))


@contextmanager
def log_sent_to_coordinator() -> Iterator[None]:
    """What this rank logs meanwhile travels with the outcomes of its calls, and appears nowhere here."""
    handler, level, propagate = _Collector(), _PACKAGE.level, _PACKAGE.propagate
    _PACKAGE.addHandler(handler)
    _PACKAGE.setLevel(logging.DEBUG)
    _PACKAGE.propagate = False
    try:
        yield
    finally:
        _PACKAGE.removeHandler(handler)
        _PACKAGE.setLevel(level)
        _PACKAGE.propagate = propagate


def attempt(function: Function, argument: Any) -> Outcome:
    """Call `function`. Only unexpected exceptions escape."""
    start, value, error = time.monotonic(), None, None
    try:
        value = function(argument)
    except EXPECTED as failure:
        error = failure
    log = tuple(_unsent)
    _unsent.clear()
    return Outcome(value, error, time.monotonic() - start, log)


def values(outcomes: Sequence[Outcome]) -> list[Any]:
    """The values, or else raise the first failure; an error goes before an interruption."""
    for outcome in outcomes:
        for level, text in outcome.log:
            _PACKAGE.log(level, "%s", text)
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if errors:
        raise min(errors, key=lambda error: isinstance(error, Interrupted))
    return [outcome.value for outcome in outcomes]


class GapWorker:
    """Runs a gap worker's calls. Nobody waits for a posted one, so the next call answers for it."""

    def __init__(self) -> None:
        self._posted = Outcome()

    def post(self, function: Function, argument: Any) -> None:
        """Run a call whose value is not wanted."""
        outcome = self.call(function, argument)
        self._posted = replace(outcome, value=None)

    def call(self, function: Function, argument: Any) -> Outcome:
        """Run a call, unless a posted one has failed."""
        posted, self._posted = self._posted, Outcome()
        if posted.error:
            return posted
        outcome = attempt(function, argument)
        return replace(outcome, seconds=posted.seconds + outcome.seconds, log=posted.log + outcome.log)
