"""One rank's connection to the job: its messages, stop requests and fatal errors."""

import os
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from typing import Any, NoReturn

from mpi4py import MPI

from hpcgaps._errors import StorageError
from hpcgaps._parallel import stop
from hpcgaps._parallel.wire import Wire, wait

_REPORT_SECONDS = 3.0  # how long a failed rank leaves it to rank 0 to end the job


class Kind(Enum):
    """What a message between rank 0 and another rank means."""

    HELLO = auto()  # reply with the seat
    CALL = auto()  # run a function and reply
    GAP_CALL = auto()  # the same, answering also for earlier posts
    GAP_POST = auto()  # run a function, without a reply
    COLLECTIVE = auto()  # run a function on a communicator and reply
    JOIN_POOL = auto()
    LEAVE = auto()  # reply one last time
    REPLY = auto()
    STOP = auto()
    FATAL = auto()


class Link:
    """Every wait goes through here, so that a waiting rank always passes on stops and failures."""

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.rank = comm.rank
        self.size = comm.size
        self.inbox: deque[tuple[int, Kind, Any]] = deque()  # source, kind, content
        self.seconds_waited = 0.0
        self.listeners: Sequence[int] = [0] if self.rank else []  # still to be told of a stop here
        self._wire = Wire(comm)
        self.wires = [self._wire]
        self._moved = False
        self._groups: dict[tuple[int, ...], MPI.Intracomm] = {}

    def send(self, kind: Kind, content: object, ranks: Iterable[int]) -> None:
        """Start sending. The message leaves during later waits, if not at once."""
        self._wire.send((kind, content), ranks)

    def wait(self, done: Callable[[], object]) -> None:
        """Sleep until `done`."""
        start = time.monotonic()
        wait(done, self._advance)
        self.seconds_waited += time.monotonic() - start

    def flush(self) -> None:
        """Wait until everything sent has left."""
        self.wait(lambda: all(wire.flushed for wire in self.wires))

    def replies(self, ranks: Sequence[int]) -> list[Any]:
        """Wait for one reply from each of `ranks`."""
        self.wait(lambda: len(self.inbox) >= len(ranks))
        by_rank = {source: content for source, _, content in self.inbox}
        self.inbox.clear()
        return [by_rank[rank] for rank in ranks]

    def receive(self) -> None:
        """Take in what has arrived, and act on stops and failures."""
        for wire in self.wires:
            self._moved |= wire.advance()
        while self._wire.inbox:
            source, (kind, content) = self._wire.inbox.popleft()
            if kind is Kind.STOP:
                stop.request(content)
            elif kind is Kind.FATAL:
                _abort(content)
            else:
                self.inbox.append((source, kind, content))

    def pass_on_stop(self) -> None:
        """Tell the listeners, once, if a stop was requested."""
        if self.listeners and (reason := stop.reason()):
            self.send(Kind.STOP, reason, self.listeners)
            self.listeners = []

    def communicator(self, ranks: Sequence[int]) -> MPI.Intracomm:
        """A new communicator. Only `ranks` take part, and they spin until all have come."""
        self.flush()
        return self._wire.communicator(ranks)

    def collectively(self, function: Callable[[Any, Any], Any], argument: Any, ranks: tuple[int, ...]) -> Any:
        """Run `function(communicator, argument)`. Any failure is fatal, as the others would wait for ever."""
        try:
            self.flush()
            if ranks not in self._groups:
                self._groups[ranks] = self.communicator(ranks)
            return function(self._groups[ranks], argument)
        except BaseException as error:
            self.fail(error)

    def close(self) -> None:
        """Finish sending, and free the communicators. A message that arrives now belongs to a later `launch`."""
        for wire in self.wires:
            wait(lambda wire=wire: wire.flushed, wire.advance_sending)  # type: ignore[misc]
        for comm in (*self._groups.values(), *(wire.comm for wire in self.wires[1:])):
            comm.Free()

    def fail(self, error: BaseException) -> NoReturn:
        """End the whole job. Rank 0 does it if it can, so that many ranks failing alike print once."""
        if isinstance(error, StorageError):
            report = f"hpcgaps: {error}\n"
        else:
            report = f"hpcgaps: rank {self.rank} failed\n{''.join(traceback.format_exception(error))}"
        try:
            if self.rank:
                self.send(Kind.FATAL, report, [0])
                end = time.monotonic() + _REPORT_SECONDS * (1 + self.rank / self.size)
                wait(lambda: time.monotonic() > end, self._wire.advance)
        finally:
            _abort(report)

    def _advance(self) -> bool:
        self.pass_on_stop()
        self.receive()
        moved, self._moved = self._moved, False
        return moved


def _abort(report: str) -> NoReturn:
    try:
        sys.stderr.write(report)
        sys.stderr.flush()
        sys.stdout.flush()
        time.sleep(0.2)  # launchers drop the output that they have not yet forwarded
    finally:
        MPI.COMM_WORLD.Abort(1)
        os._exit(1)
