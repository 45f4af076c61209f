"""schwimmbad's MPIPool, on a communicator whose waits sleep and whose map can be cut short."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from mpi4py import MPI
from schwimmbad import MPIPool

from hpcgaps._parallel import stop
from hpcgaps._parallel.calls import Function, Outcome, attempt
from hpcgaps._parallel.link import Link, Wire


class _End:
    """The part of a communicator that MPIPool uses on both sides.

    MPIPool tags messages with task numbers. They travel inside the message, since MPI bounds its tags.
    """

    def __init__(self, link: Link, ranks: Sequence[int]) -> None:
        self.link = link
        self.wire = Wire(link.communicator(ranks))
        link.wires.append(self.wire)
        self.size = len(ranks)
        self.Get_rank = self.wire.comm.Get_rank
        self.Get_size = self.wire.comm.Get_size

    def take(self, status: MPI.Status) -> Any:
        status.source, (status.tag, message) = self.wire.inbox.popleft()
        return message


class _WorkerEnd(_End):
    """MPIPool would abort with exit code 0 on an exception, so none is let through to it."""

    def __init__(self, link: Link, ranks: Sequence[int], obey: Callable[[], object]) -> None:
        super().__init__(link, ranks)
        self._obey = obey

    def recv(self, source: int, tag: int, status: MPI.Status) -> Any:
        while not self.wire.inbox:
            self._guard(self.link.wait, lambda: self.wire.inbox or self.link.inbox)
            if self.link.inbox:
                self._guard(self._obey)
        task = self.take(status)
        return task and (partial(self._guard, task[0]), task[1])

    def ssend(self, outcome: Outcome, dest: int, tag: int) -> None:
        self._guard(self.wire.send, (tag, outcome), [dest])

    def _guard(self, function: Callable[..., Any], *arguments: Any) -> Any:
        try:
            return function(*arguments)
        except BaseException as error:
            self.link.fail(error)


class _CutShort(Exception):
    """Leaves MPIPool.map with tasks unsent."""


class _MasterEnd(_End):
    def __init__(self, link: Link, ranks: Sequence[int], meanwhile: Callable[[], None]) -> None:
        super().__init__(link, ranks)
        self.in_flight = 0
        self.outcomes: dict[int, Outcome] = {}
        self.failed = False
        self._meanwhile = meanwhile

    def send(self, task: Any, dest: int, tag: int) -> None:
        if task is not None:
            if self.failed or stop.reason():
                raise _CutShort
            self.in_flight += 1
        self.wire.send((tag, task), [dest])

    def Iprobe(self, source: int, tag: int) -> bool:
        """Called in a tight loop while tasks are queued, so it waits if no worker is free."""
        self.link.wait(lambda: self.wire.inbox or self.in_flight < self.size - 1)
        return bool(self.wire.inbox)

    def Probe(self, source: int, tag: int) -> None:
        """Called once the last task is handed out, when rank 0 has time for work of its own."""
        self.link.flush()
        self._meanwhile()

    def recv(self, source: int, tag: int, status: MPI.Status) -> Outcome:
        self.link.wait(lambda: self.wire.inbox)
        outcome = self.take(status)
        self.outcomes[status.tag] = outcome
        self.in_flight -= 1
        self.failed |= outcome.error is not None
        return outcome


def serve(link: Link, ranks: Sequence[int], obey: Callable[[], object]) -> None:
    """Work in the pool until it closes, calling `obey` for each other order that comes meanwhile."""
    with suppress(SystemExit):  # how MPIPool's workers leave its constructor
        MPIPool(_WorkerEnd(link, ranks, obey))


class Pool:
    """Rank 0's side of the pool. It calls `meanwhile` while the last tasks of a map run."""

    def __init__(self, link: Link, ranks: Sequence[int], meanwhile: Callable[[], None]) -> None:
        self._end = _MasterEnd(link, ranks, meanwhile)
        self._pool = MPIPool(self._end)

    def map(self, function: Function, tasks: Sequence[Any]) -> list[Outcome]:
        """The outcomes in order. After a stop or a failure, only those of the tasks already sent."""
        end = self._end
        end.failed = False
        try:
            # MPIPool hands out the last task first.
            return self._pool.map(partial(attempt, function), tasks[::-1])[::-1]
        except _CutShort:
            while end.in_flight:
                end.recv(MPI.ANY_SOURCE, MPI.ANY_TAG, MPI.Status())
            return [end.outcomes[number] for number in sorted(end.outcomes, reverse=True)]
        finally:
            end.outcomes.clear()

    def close(self) -> None:
        """Release the workers."""
        self._pool.close()
        self._end.link.flush()
        self._pool.workers.clear()  # MPIPool closes itself again at exit
