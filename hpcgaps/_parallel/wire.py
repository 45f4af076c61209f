"""Pickled messages between ranks, with waits that sleep. MPI's own blocking calls spin."""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from mpi4py import MPI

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
