"""Running a function on behalf of rank 0, and carrying its expected failures back."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from hpcgaps._errors import InputError, Interrupted, StorageError

Function = Callable[[Any], Any]


@dataclass(frozen=True)
class Outcome:
    """A call's value or expected failure, and the seconds of work behind it."""

    value: Any = None
    error: Exception | None = None
    seconds: float = 0.0


def attempt(function: Function, argument: Any) -> Outcome:
    """Call `function`. Only unexpected exceptions escape."""
    start = time.monotonic()
    try:
        return Outcome(function(argument), None, time.monotonic() - start)
    except (InputError, StorageError, Interrupted) as error:
        return Outcome(None, error, time.monotonic() - start)


def values(outcomes: Sequence[Outcome]) -> list[Any]:
    """The values, or else raise the first failure; an error goes before an interruption."""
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
        self._posted = Outcome(None, outcome.error, outcome.seconds)

    def call(self, function: Function, argument: Any) -> Outcome:
        """Run a call, unless a posted one has failed."""
        posted, self._posted = self._posted, Outcome()
        if posted.error:
            return posted
        outcome = attempt(function, argument)
        return Outcome(outcome.value, outcome.error, outcome.seconds + posted.seconds)
