"""A job of two or more ranks, from first contact to dismissal.

The life of every rank but 0: obey its orders until told to leave.

MPICH's named shared memory, which a killed job would leave behind.

MPICH 5 names a segment after the job and removes it only on a clean exit. A requeued Slurm job has the same
name, and spins for ever in MPI_Init if it finds the old segment.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

from hpcgaps._parallel import stop
from hpcgaps._parallel.calls import GapWorker, attempt, log_sent_to_coordinator
from hpcgaps._parallel.layout import Layout, Seat, own_seat, spread_over_hosts
from hpcgaps._parallel.link import Kind, Link, wait
from hpcgaps._parallel.mpi_team import MpiTeam
from hpcgaps._parallel.team import Team

Ending = TypeVar("Ending")
Lead = Callable[[list[Seat], Callable[[Layout], Team]], tuple[Ending, Ending]]
"""From the ranks' seats and a way to form the team, to what rank 0 returns and what the others do."""


def run(comm: MPI.Intracomm, lead: Lead[Ending]) -> Ending:
    """On rank 0, call `lead`. Elsewhere, serve it."""
    link = Link(comm)
    try:
        with stop.relayed_by(link.receive):
            ending = Worker(link).serve() if link.rank else _coordinate(link, lead)
        link.close()
    except BaseException as error:
        link.fail(error)
    return ending


def run_apart(comm: MPI.Intracomm, lead: Lead[Ending]) -> Ending:
    """The same on a copy of the communicator, which the caller's own messages cannot reach."""
    own, made = comm.Idup()
    wait(made.Test, lambda: False)
    ending = run(own, lead)
    own.Free()
    return ending


def _coordinate(link: Link, lead: Lead[Ending]) -> Ending:
    workers = range(1, link.size)
    # Workers speak only when spoken to, so that none runs ahead into a later `launch`.
    link.send(Kind.HELLO, None, workers)
    seats = [own_seat(), *link.replies(workers)]
    link.send(Kind.CALL, (unlink_segments, None), workers)
    unlink_segments()
    link.replies(workers)
    team: MpiTeam | None = None

    def form(layout: Layout) -> Team:
        nonlocal team
        team = MpiTeam(layout, link, spread_over_hosts(seats)[1:])
        return team

    own, farewell = lead(seats, form)
    if team:
        team.close()
    link.listeners = []
    link.send(Kind.LEAVE, farewell, workers)
    link.replies(workers)
    return own


class Worker:
    """Imports nothing heavy until an order brings a function that needs it."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._gaps = GapWorker()
        self._dismissed = False
        self._farewell: Any = None

    def serve(self) -> Any:
        """Return when rank 0 has finished, with what it sent last."""
        link = self._link
        with log_sent_to_coordinator():
            while not self._dismissed:
                link.wait(lambda: link.inbox)
                self._obey()
        link.listeners = []
        self._reply(None)
        return self._farewell

    def _obey(self) -> None:
        _, kind, content = self._link.inbox.popleft()
        match kind:
            case Kind.HELLO:
                self._reply(own_seat())
            case Kind.CALL:
                self._reply(attempt(*content))
            case Kind.GAP_CALL:
                self._reply(self._gaps.call(*content))
            case Kind.GAP_POST:
                self._gaps.post(*content)
            case Kind.COLLECTIVE:
                self._reply(attempt(lambda order: self._link.collectively(*order), content))
            case Kind.JOIN_POOL:
                from hpcgaps._parallel import pool

                self._reply(None)
                pool.serve(self._link, content, self._obey)
            case Kind.LEAVE:
                self._dismissed, self._farewell = True, content

    def _reply(self, content: object) -> None:
        self._link.pass_on_stop()
        self._link.send(Kind.REPLY, content, [0])


def unlink_segments(_: object = None) -> None:
    """Remove the names of this process's segments. Call it once every rank has started MPI."""
    with suppress(OSError):
        for name in re.findall(rb"/dev/shm/mpich_shm_\w+$", Path("/proc/self/maps").read_bytes(), re.MULTILINE):
            Path(name.decode()).unlink(missing_ok=True)
