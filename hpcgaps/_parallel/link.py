"""This module carries pickled messages between ranks, and passes on stop requests and fatal errors.

MPI's blocking calls spin, which takes the cores from working ranks when a job is oversubscribed. So every transfer
here is non-blocking, and a waiting rank polls and sleeps, the longer the more time has passed without an event.

mpi4py's own `isend` and `pkl5` give no sign of progress until a whole object has arrived, so the ranks would sleep
through a long transfer that needs them both. Here a long message is a head and a body in chunks, and each chunk is an
event. Chunks also lift the limit of 2 GB that MPI 3 puts on a message.
"""

import os
import pickle
import sys
import time
import traceback
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple, NoReturn

from mpi4py import MPI

from hpcgaps._errors import StorageError
from hpcgaps._parallel import stop

_HEAD_TAG, _BODY_TAG, _GROUP_TAG = range(3)  # Open MPI makes a group's communicator with ordinary tagged messages
_LENGTH_BYTES = 8  # a head begins with the length of the whole message
_HEAD_BYTES = 4000  # below the size at which MPI libraries wait for the receiver
_CHUNK_BYTES = 1 << 20  # smaller chunks cost more calls, and larger ones give fewer events

_NAP_SHARE = 1 / 32  # of the time since the last event, so sleeping lengthens a wait by at most about 3%
_SHORTEST_NAP = 20e-6  # seconds; even the first nap hands the core over
_LONGEST_NAP = 0.05  # seconds; this trades an idle rank's CPU time against its delay in waking

_REPORT_SECONDS = 3.0  # a failed rank leaves rank 0 at least this long to end the job, and then does so itself
_FORWARD_SECONDS = 0.2  # on an abort, launchers drop the output that they have not yet forwarded


class Kind(Enum):
    """The meaning of a message between rank 0 and another rank."""

    CALL = auto()  # run a function and reply
    POST = auto()  # run a function, without a reply
    GAP_CALL = auto()  # run a function and reply, answering also for earlier posts
    COLLECTIVE = auto()  # run a function on a communicator and reply
    JOIN_POOL = auto()  # become a worker of the MPIPool
    TASK = auto()  # a message from the MPIPool to its worker
    LEAVE = auto()  # reply one last time
    REPLY = auto()
    STOP = auto()  # stop early, for the reason given
    FATAL = auto()  # print this report and end the job


class Message(NamedTuple):
    source: int
    kind: Kind
    content: Any


class _Arrival(NamedTuple):
    """The buffer of an incoming message, and the requests for the chunks that it still lacks."""

    pickled: bytearray
    chunks: deque[MPI.Request]


class Link:
    """One rank's connection to the job. Messages from one rank to another keep their order.

    Every wait goes through `wait`, so that a waiting rank always passes on stop requests and failures.
    """

    def __init__(self, comm: MPI.Intracomm) -> None:
        self.rank = comm.rank
        self.size = comm.size
        self.inbox: deque[Message] = deque()
        self.seconds_waited = 0.0
        self.stop_listeners: Sequence[int] = [0] if self.rank else []  # the ranks still to be told of a stop here
        self._comm = comm
        self._outgoing: defaultdict[int, deque[MPI.Request]] = defaultdict(deque)
        self._incoming: defaultdict[int, deque[_Arrival]] = defaultdict(deque)
        self._events = 0  # the number of heads and chunks that have come or gone
        self._groups: dict[tuple[int, ...], MPI.Intracomm] = {}

    def send(self, kind: Kind, content: object, ranks: Iterable[int]) -> None:
        """Start sending a copy of `content` to `ranks`. It leaves during later waits, if not at once."""
        pickled = memoryview(pickle.dumps((kind, content), pickle.HIGHEST_PROTOCOL))
        head = len(pickled).to_bytes(_LENGTH_BYTES, "little") + pickled[:_HEAD_BYTES]
        chunks = _body_chunks(pickled)
        # A synchronous head completes when the receiver begins, and that event wakes the sender for the body.
        send_head = self._comm.Issend if chunks else self._comm.Isend
        for rank in ranks:
            self._outgoing[rank].append(send_head(head, rank, _HEAD_TAG))
            self._outgoing[rank].extend(self._comm.Isend(chunk, rank, _BODY_TAG) for chunk in chunks)

    def wait(self, done: Callable[[], object]) -> None:
        """Send, receive and sleep until `done()` is true."""
        start = time.monotonic()
        _sleep_until(done, self._poll)
        self.seconds_waited += time.monotonic() - start

    def flush(self) -> None:
        """Wait until everything sent has left."""
        self.wait(lambda: not self._outgoing)

    def next_message(self) -> Message:
        self.wait(lambda: self.inbox)
        return self.inbox.popleft()

    def replies(self, ranks: Sequence[int]) -> list[Any]:
        """Wait for one reply from every one of `ranks`, and return their contents in that order."""
        by_rank = {reply.source: reply.content for reply in (self.next_message() for _ in ranks)}
        return [by_rank[rank] for rank in ranks]

    def receive(self) -> None:
        """Move all transfers along without waiting. Act on stops and failures, and put other messages in the inbox."""
        status = MPI.Status()
        probe = self._comm.Improbe
        # A probe that finds nothing may itself bring the message in, hence the second.
        while head := probe(MPI.ANY_SOURCE, _HEAD_TAG, status) or probe(MPI.ANY_SOURCE, _HEAD_TAG, status):
            self._accept(head, status)
        for rank, arrivals in list(self._incoming.items()):
            while arrivals and self._complete(arrivals[0].chunks):
                self._deliver(Message(rank, *pickle.loads(arrivals.popleft().pickled)))
            if not arrivals:
                del self._incoming[rank]
        self._advance_sending()

    def pass_on_stop(self) -> None:
        """Tell the listeners, once, if a stop was requested."""
        if self.stop_listeners and (reason := stop.reason()):
            self.send(Kind.STOP, reason, self.stop_listeners)
            self.stop_listeners = []

    def collectively(self, function: Callable[[Any, Any], Any], argument: Any, ranks: tuple[int, ...]) -> Any:
        """Run `function(communicator of ranks, argument)`. Any failure is fatal, as the others would wait for ever."""
        try:
            self.flush()
            if ranks not in self._groups:
                everyone = self._comm.Get_group()
                members = everyone.Incl(ranks)
                self._groups[ranks] = self._comm.Create_group(members, _GROUP_TAG)  # spins until they all come
                members.Free()
                everyone.Free()
            return function(self._groups[ranks], argument)
        except BaseException as error:
            self.fail(error)

    def close(self) -> None:
        """Finish sending, and free the communicators. A message that arrives now is left for the next job's link."""
        _sleep_until(lambda: not self._outgoing, self._advance_sending)
        for comm in self._groups.values():
            comm.Free()

    def fail(self, error: BaseException) -> NoReturn:
        """End the whole job. Rank 0 does so if it can, so that many ranks that fail alike print one report."""
        if isinstance(error, StorageError):
            report = f"hpcgaps: {error}\n"
        else:
            report = f"hpcgaps: rank {self.rank} failed\n{''.join(traceback.format_exception(error))}"
        try:
            if self.rank:
                self.send(Kind.FATAL, report, [0])
                end = time.monotonic() + _REPORT_SECONDS * (1 + self.rank / self.size)
                _sleep_until(lambda: time.monotonic() > end, self._advance_sending)
        finally:
            _abort(report)

    def _poll(self) -> bool:
        before = self._events
        self.pass_on_stop()  # this may call `receive` too, through `stop.reason`
        self.receive()
        if self._incoming or self._outgoing:  # MPI may move only a part of a chunk in one call
            self.receive()
        return self._events > before

    def _accept(self, probed: MPI.Message, status: MPI.Status) -> None:
        """Receive the head of a message, and start receiving its body."""
        head = bytearray(status.Get_count())
        probed.Recv(head)
        pickled = bytearray(int.from_bytes(head[:_LENGTH_BYTES], "little"))
        pickled[:_HEAD_BYTES] = head[_LENGTH_BYTES:]
        chunks = deque(self._comm.Irecv(chunk, status.source, _BODY_TAG) for chunk in _body_chunks(memoryview(pickled)))
        self._incoming[status.source].append(_Arrival(pickled, chunks))
        self._events += 1

    def _deliver(self, message: Message) -> None:
        if message.kind is Kind.STOP:
            stop.request(message.content)
        elif message.kind is Kind.FATAL:
            _abort(message.content)
        else:
            self.inbox.append(message)

    def _advance_sending(self) -> bool:
        """Move outgoing transfers along without taking in any message, and return whether there was an event."""
        before = self._events
        for rank, requests in list(self._outgoing.items()):
            if self._complete(requests):
                del self._outgoing[rank]
        return self._events > before

    def _complete(self, requests: deque[MPI.Request]) -> bool:
        """Drop the leading requests that have finished, and return whether none is left."""
        while requests and requests[0].Test():
            requests.popleft()
            self._events += 1
        return not requests


def _sleep_until(done: Callable[[], object], poll: Callable[[], bool]) -> None:
    """Call `poll`, which returns whether there was an event, until `done()`. Nap whenever there was none."""
    last_event = time.monotonic()
    while not done():
        if poll():
            last_event = time.monotonic()
        elif not done():
            time.sleep(min(max((time.monotonic() - last_event) * _NAP_SHARE, _SHORTEST_NAP), _LONGEST_NAP))


def private_copy(comm: MPI.Intracomm) -> MPI.Intracomm:
    """Duplicate a communicator, and sleep until all its ranks have done so."""
    copy, request = comm.Idup()
    _sleep_until(request.Test, lambda: False)
    return copy


def _body_chunks(pickled: memoryview) -> list[memoryview]:
    return [pickled[start : start + _CHUNK_BYTES] for start in range(_HEAD_BYTES, len(pickled), _CHUNK_BYTES)]


def _abort(report: str) -> NoReturn:
    try:
        sys.stderr.write(report)
        sys.stderr.flush()
        sys.stdout.flush()
        time.sleep(_FORWARD_SECONDS)
    finally:
        MPI.COMM_WORLD.Abort(1)
        os._exit(1)
