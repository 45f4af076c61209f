"""This module runs a function on behalf of rank 0, and carries its value, log and expected failure back."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from hpcgaps._errors import EXPECTED, Interrupted

Function = Callable[[Any], Any]

_LOGGER = logging.getLogger("hpcgaps")
_unsent_log: list[tuple[int, str]] = []


@dataclass(frozen=True)
class Outcome:
    """A call's value or expected failure, the seconds that it took, and what it logged on another rank."""

    value: Any = None
    error: Exception | None = None
    seconds: float = 0.0
    log: tuple[tuple[int, str], ...] = ()  # the level and the text of every record


class _Collector(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _unsent_log.append((record.levelno, record.getMessage()))


@contextmanager
def log_sent_to_coordinator() -> Iterator[None]:
    """Send what this rank logs to rank 0 with the outcomes of its calls, and print none of it here."""
    handler, level, propagate = _Collector(), _LOGGER.level, _LOGGER.propagate
    _LOGGER.addHandler(handler)
    _LOGGER.setLevel(logging.DEBUG)
    _LOGGER.propagate = False
    try:
        yield
    finally:
        _LOGGER.removeHandler(handler)
        _LOGGER.setLevel(level)
        _LOGGER.propagate = propagate


def attempt(function: Function, argument: Any) -> Outcome:
    """Call `function(argument)`, and return its outcome. Only unexpected exceptions escape."""
    start, value, error = time.monotonic(), None, None
    try:
        value = function(argument)
    except EXPECTED as failure:
        error = failure
    log = tuple(_unsent_log)
    _unsent_log.clear()
    return Outcome(value, error, time.monotonic() - start, log)


def unwrap(outcomes: Sequence[Outcome]) -> list[Any]:
    """Log what the calls logged and return their values, or raise their first error, or else their first stop."""
    for outcome in outcomes:
        for level, text in outcome.log:
            _LOGGER.log(level, "%s", text)
    errors = [outcome.error for outcome in outcomes if outcome.error]
    if errors:
        raise min(errors, key=lambda error: isinstance(error, Interrupted))
    return [outcome.value for outcome in outcomes]


class GapWorker:
    """The runner of one rank's posts and calls. Nobody waits for a post, so the next call reports its outcome."""

    def __init__(self) -> None:
        self._posted = Outcome()

    def post(self, function: Function, argument: Any) -> None:
        """Run a call whose value is not wanted."""
        self._posted = replace(self.call(function, argument), value=None)

    def call(self, function: Function, argument: Any) -> Outcome:
        """Run a call, or return the failure of an earlier post instead."""
        posted, self._posted = self._posted, Outcome()
        if posted.error:
            return posted
        outcome = attempt(function, argument)
        return replace(outcome, seconds=posted.seconds + outcome.seconds, log=posted.log + outcome.log)
