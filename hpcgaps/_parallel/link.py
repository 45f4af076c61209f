"""Pickled messages between ranks, with waits that sleep. MPI's own blocking calls spin.

One rank's connection to the job: its messages, stop requests and fatal errors.
"""

import os
import pickle
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any, NoReturn

from mpi4py import MPI

from hpcgaps._errors import StorageError
from hpcgaps._parallel import stop

_HEAD, _BODY, _GROUP = range(3)  # tags
_LENGTH_BYTES = 8
_HEAD_BYTES = 4000  # below the size at which libraries wait for the receiver
_CHUNK_BYTES = 1 << 20

_SHORTEST_NAP = 20e-6
_LONGEST_NAP = 0.05
_NAP_SHARE = 1 / 32  # of the time since anything last happened


def wait(done: Callable[[], object], advance: Callable[[], bool]) -> None:
    """Call `advance`, which says whether anything happened, until `done`; sleep while nothing does."""
    quiet_since = time.monotonic()
    while not done():
        if advance():
            quiet_since = time.monotonic()
        elif not done():
            time.sleep(min(max((time.monotonic() - quiet_since) * _NAP_SHARE, _SHORTEST_NAP), _LONGEST_NAP))


@dataclass
class _Arrival:
    content: bytearray
    chunks: deque[MPI.Request]


class Wire:
    """Ordered messages on one communicator. Sending never blocks; `advance` moves them along.

    A long message is a head, sent synchronously, and a body in chunks. The head's completion tells the
    sender that the receiver has begun, and each chunk counts as an event, so that neither side takes long
    naps during a transfer.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.comm = comm
        self.inbox: deque[tuple[int, Any]] = deque()  # source and message
        self._outgoing: dict[int, deque[MPI.Request]] = {}
        self._incoming: dict[int, deque[_Arrival]] = {}
        self._status = MPI.Status()

    @property
    def flushed(self) -> bool:
        """Whether everything sent has left."""
        return not self._outgoing

    def send(self, message: object, ranks: Iterable[int]) -> None:
        """Start sending a copy of `message` to each of `ranks`."""
        content = memoryview(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
        head = len(content).to_bytes(_LENGTH_BYTES, "little") + content[:_HEAD_BYTES]
        chunks = _body(content)
        send_head = self.comm.Issend if chunks else self.comm.Isend
        for rank in ranks:
            requests = self._outgoing.setdefault(rank, deque())
            requests.append(send_head(head, rank, _HEAD))
            requests.extend(self.comm.Isend(chunk, rank, _BODY) for chunk in chunks)

    def advance(self) -> bool:
        """Move transfers along and put whole messages in the inbox. True if anything happened."""
        moved = False
        # A probe that finds nothing may itself bring the message in, hence the second.
        while head := self._probe() or self._probe():
            self._accept(head)
            moved = True
        for rank, arrivals in list(self._incoming.items()):
            moved |= _retire(arrivals[0].chunks)
            while arrivals and not arrivals[0].chunks:
                self.inbox.append((rank, pickle.loads(arrivals.popleft().content)))
            if not arrivals:
                del self._incoming[rank]
        return self.advance_sending() or moved

    def advance_sending(self) -> bool:
        """The same for what is being sent, without taking in any message."""
        moved = False
        for rank, requests in list(self._outgoing.items()):
            moved |= _retire(requests)
            if not requests:
                del self._outgoing[rank]
        return moved

    def communicator(self, ranks: Sequence[int]) -> MPI.Intracomm:
        """A new communicator of `ranks`. This call alone blocks, spinning until they all make it."""
        everyone = self.comm.Get_group()
        members = everyone.Incl(ranks)
        comm = self.comm.Create_group(members, _GROUP)  # Open MPI sends ordinary messages with this tag
        members.Free()
        everyone.Free()
        return comm

    def _probe(self) -> MPI.Message | None:
        return self.comm.Improbe(MPI.ANY_SOURCE, _HEAD, self._status)

    def _accept(self, message: MPI.Message) -> None:
        rank, head = self._status.source, bytearray(self._status.Get_count())
        message.Recv(head)
        content = bytearray(int.from_bytes(head[:_LENGTH_BYTES], "little"))
        content[:_HEAD_BYTES] = head[_LENGTH_BYTES:]
        chunks = deque(self.comm.Irecv(chunk, rank, _BODY) for chunk in _body(memoryview(content)))
        self._incoming.setdefault(rank, deque()).append(_Arrival(content, chunks))


def _body(content: memoryview) -> list[memoryview]:
    return [content[start : start + _CHUNK_BYTES] for start in range(_HEAD_BYTES, len(content), _CHUNK_BYTES)]


def _retire(requests: deque[MPI.Request]) -> bool:
    """Drop the leading requests that are complete. True if there were any."""
    before = len(requests)
    while requests and requests[0].Test():
        requests.popleft()
    return len(requests) < before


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
