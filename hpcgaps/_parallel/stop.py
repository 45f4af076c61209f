"""This module holds the request to stop early, which comes from a signal, the wall-time budget or another rank.

A request interrupts nothing by itself. Long computations call `check` now and then, which raises Interrupted.
"""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hpcgaps._errors import Interrupted
from hpcgaps._parallel.process import process_status

_IMPORTED_AT = time.monotonic()
_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_RELAY_SECONDS = 0.005  # between a busy rank's looks for messages, which trades their cost against its delay

_reason: str | None = None
_budget: tuple[float, float] | None = None  # its length in seconds, and its end on the monotonic clock
_call_start: float | None = None  # when a call from Python began
_relay: Callable[[], object] | None = None
_next_relay = 0.0


def install() -> None:
    """Turn SIGTERM, SIGUSR1 and SIGINT into stop requests."""
    for number in _SIGNALS:
        signal.signal(number, _on_signal)


def uninstall() -> None:
    """Let SIGTERM, SIGUSR1 and SIGINT end the process again."""
    for number in _SIGNALS:
        if signal.getsignal(number) is _on_signal:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def for_one_call() -> Iterator[None]:
    """Turn signals into stop requests and count the wall time from now, for one call from Python. Then undo both."""
    global _reason, _budget, _call_start
    _reason, _budget, _call_start = None, None, time.monotonic()
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        # A handler that Python did not install reads as None, and could not be put back.
        handlers = {number: handler for number in _SIGNALS if (handler := signal.getsignal(number)) is not None}
    try:
        for number in handlers:
            signal.signal(number, _on_signal)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        _reason, _budget, _call_start = None, None, None


def signalled() -> bool:
    """Return whether a signal has asked for the stop."""
    return reason() in [number.name for number in _SIGNALS]


def _on_signal(number: int, _: object) -> None:
    request(signal.Signals(number).name)


def request(reason: str) -> None:
    """Ask for a stop. The first reason given stands."""
    global _reason
    _reason = _reason or reason


def set_deadline(seconds: float) -> None:
    """Ask for a stop once this process, or the call from Python, has run for `seconds`."""
    global _budget
    _budget = (seconds, (_process_start() if _call_start is None else _call_start) + seconds)


def reason() -> str | None:
    """Return why the job should stop, or None. This is cheap enough to call at every step."""
    global _next_relay
    now = time.monotonic()
    if _budget and now >= _budget[1]:
        request(f"the wall-time budget of {_budget[0]:g} s")
    if _relay and now >= _next_relay:
        _next_relay = now + _RELAY_SECONDS
        _relay()
    return _reason


def check() -> None:
    """Raise Interrupted if a stop was requested."""
    if why := reason():
        raise Interrupted(why)


@contextmanager
def relayed_by(relay: Callable[[], object]) -> Iterator[None]:
    """Have `reason` call `relay` now and then, so that a busy rank hears from the others."""
    global _relay
    _relay = relay
    try:
        yield
    finally:
        _relay = None


def _process_start() -> float:
    """Return when this process began, on the monotonic clock. Without /proc, the import of this module stands in."""
    try:
        ticks = process_status().start_ticks
    except OSError:
        return _IMPORTED_AT
    age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    return min(time.monotonic() - age, _IMPORTED_AT)
