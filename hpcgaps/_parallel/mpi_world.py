"""A job of two or more ranks, from first contact to dismissal."""

from collections.abc import Callable
from typing import TypeVar

from mpi4py import MPI

from hpcgaps._parallel import stop
from hpcgaps._parallel.cores import Seat, own_seat, spread_over_hosts
from hpcgaps._parallel.layout import Layout
from hpcgaps._parallel.link import Kind, Link
from hpcgaps._parallel.mpi_team import MpiTeam
from hpcgaps._parallel.segments import unlink_segments
from hpcgaps._parallel.team import Team
from hpcgaps._parallel.wire import wait
from hpcgaps._parallel.worker import Worker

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
