"""The request to stop early, from a signal, the wall-time budget or another rank."""

import os
import signal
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


def _on_signal(number: int, _: object) -> None:
    request(signal.Signals(number).name)


def request(reason: str) -> None:
    """Ask for a stop. The first reason given stands."""
    global _reason
    _reason = _reason or reason


def set_deadline(seconds_from_process_start: float) -> None:
    """Ask for a stop once this process has run for so long."""
    global _budget
    _budget = (seconds_from_process_start, _process_start() + seconds_from_process_start)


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
