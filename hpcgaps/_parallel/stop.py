"""The request to stop early, from a signal, the wall-time budget or another rank."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hpcgaps._errors import Interrupted

_IMPORTED = time.monotonic()
_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_RELAY_SECONDS = 0.005

_reason: str | None = None
_budget: tuple[float, float] | None = None  # its length, and its end on the monotonic clock
_called: float | None = None  # when a call from Python began
_relay: Callable[[], object] | None = None
_next_relay = 0.0


def install() -> None:
    """Turn SIGTERM, SIGUSR1 and SIGINT into stop requests."""
    for number in _SIGNALS:
        signal.signal(number, _on_signal)


def uninstall() -> None:
    """Let those signals end the process again."""
    for number in _SIGNALS:
        if signal.getsignal(number) is _on_signal:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def for_one_call() -> Iterator[None]:
    """Take those signals for a while, and count the wall time from now. Nothing of either is left afterwards."""
    global _reason, _budget, _called
    _reason, _budget, _called = None, None, time.monotonic()
    handlers = {}
    if threading.current_thread() is threading.main_thread():
        # A handler that Python did not install reads as None, and could not be put back.
        handlers = {number: own for number in _SIGNALS if (own := signal.getsignal(number)) is not None}
    try:
        for number in handlers:
            signal.signal(number, _on_signal)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        _reason, _budget, _called = None, None, None


def signalled() -> bool:
    """Whether a signal has asked for the stop."""
    return reason() in [number.name for number in _SIGNALS]


def _on_signal(number: int, _: object) -> None:
    request(signal.Signals(number).name)


def request(reason: str) -> None:
    """Ask for a stop. The first reason given stands."""
    global _reason
    _reason = _reason or reason


def set_deadline(seconds: float) -> None:
    """Ask for a stop once this process, or the call from Python, has run for so long."""
    global _budget
    _budget = (seconds, (_process_start() if _called is None else _called) + seconds)


def reason() -> str | None:
    """Why the job should stop, or None. Cheap enough to call at every step."""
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
    """On the monotonic clock. Without Linux's /proc, the import of this module stands in."""
    try:
        ticks = int(Path("/proc/self/stat").read_text().rpartition(")")[2].split()[19])
    except OSError:
        return _IMPORTED
    age = time.clock_gettime(time.CLOCK_BOOTTIME) - ticks / os.sysconf("SC_CLK_TCK")
    return min(time.monotonic() - age, _IMPORTED)
