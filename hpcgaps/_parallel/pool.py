"""This module runs the chain ranks' tasks on schwimmbad's MPIPool.

`MPIPool(comm)` is given a stand-in for the communicator, which sends through the rank's `Link`. On a real one, the
pool spins while it waits, cannot leave a map early, numbers its tasks by MPI tags (which are bounded), and leaves its
workers deaf to every message but a task. It has no option or callback that changes any of these.
"""

from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from mpi4py import MPI
from schwimmbad import MPIPool

from hpcgaps._parallel import stop
from hpcgaps._parallel.calls import Function, Outcome, attempt
from hpcgaps._parallel.link import Kind, Link, Message


class Pool:
    """Rank 0's side of a pool whose workers are `ranks`. It calls `meanwhile` while the last tasks of a map run."""

    def __init__(self, link: Link, ranks: Sequence[int], meanwhile: Callable[[], None]) -> None:
        self._comm = _MasterComm(link, ranks, meanwhile)
        self._pool = MPIPool(self._comm)

    def map(self, function: Function, tasks: Sequence[Any]) -> list[Outcome]:
        """Return the tasks' outcomes in order. After a stop or a failure, tasks that have not begun are left out."""
        self._comm.failed = False
        outcomes = self._pool.map(partial(attempt, function), tasks[::-1])  # MPIPool hands out the last task first
        return [outcome for outcome in reversed(outcomes) if outcome]

    def close(self) -> None:
        """Release the workers."""
        self._pool.close()
        self._pool.workers.clear()  # MPIPool closes itself again at exit


def serve(link: Link, obey: Callable[[Message], None]) -> None:
    """Work in the pool until it closes, and pass every message that is not a task to `obey`."""
    with suppress(SystemExit):  # how MPIPool's workers leave its constructor
        _WorkerPool(_WorkerComm(link, obey))


class _MasterComm:
    """The methods of a communicator that MPIPool calls on rank 0. The pool's worker i is the job's `ranks[i - 1]`."""

    def __init__(self, link: Link, ranks: Sequence[int], meanwhile: Callable[[], None]) -> None:
        self._link, self._ranks, self._meanwhile = link, ranks, meanwhile
        self.size = 1 + len(ranks)
        self.Get_rank, self.Get_size = lambda: 0, lambda: self.size
        self.failed = False
        self._running: dict[int, tuple[int, int]] = {}  # the worker's number and the task's, by the job's rank
        self._skipped: deque[tuple[int, int]] = deque()  # those numbers for tasks that were not sent

    def send(self, task: Any, dest: int, tag: int) -> None:
        """Send a task, or skip it after a stop or a failure. A task of None releases the worker."""
        if task and (self.failed or stop.reason()):
            self._skipped.append((dest, tag))
        else:
            self._running[self._ranks[dest - 1]] = dest, tag
            self._link.send(Kind.TASK, task, [self._ranks[dest - 1]])

    def Iprobe(self, source: int, tag: int) -> bool:
        """Return whether to `recv` next, rather than send. MPIPool would spin on this if no worker were free."""
        return bool(self._skipped or self._link.inbox) or len(self._running) == len(self._ranks)

    def Probe(self, source: int, tag: int) -> None:
        """Do rank 0's own work. MPIPool calls this once it has handed out the last task."""
        if not (self.failed or stop.reason()):
            self._link.flush()
            self._meanwhile()

    def recv(self, source: int, tag: int, status: MPI.Status) -> Outcome | None:
        """Return None for a skipped task, or else wait for the next outcome."""
        if self._skipped:
            status.source, status.tag = self._skipped.popleft()
            return None
        reply = self._link.next_message()
        status.source, status.tag = self._running.pop(reply.source)
        self.failed |= reply.content.error is not None
        return reply.content


class _WorkerComm:
    """The methods of a communicator that MPIPool calls on a worker."""

    def __init__(self, link: Link, obey: Callable[[Message], None]) -> None:
        self.link, self._obey = link, obey
        self.Get_rank = lambda: link.rank

    def recv(self, source: int, tag: int, status: MPI.Status) -> Any:
        while (message := self.link.next_message()).kind is not Kind.TASK:
            self._obey(message)
        return message.content

    def ssend(self, outcome: Outcome, dest: int, tag: int) -> None:
        self.link.send(Kind.REPLY, outcome, [0])


class _WorkerPool(MPIPool):
    """An MPIPool whose worker ends the job with exit code 1 on an exception. MPIPool itself would give 0."""

    def wait(self, callback: None = None) -> None:
        try:
            super().wait()
        except BaseException as error:
            self.comm.link.fail(error)
