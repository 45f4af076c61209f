"""A job of two or more ranks, from first contact to dismissal."""

from collections.abc import Callable

from mpi4py import MPI

from hpcgaps._parallel import stop
from hpcgaps._parallel.cores import Seat, own_seat, spread_over_hosts
from hpcgaps._parallel.layout import Layout
from hpcgaps._parallel.link import Kind, Link
from hpcgaps._parallel.mpi_team import MpiTeam
from hpcgaps._parallel.segments import unlink_segments
from hpcgaps._parallel.team import Team
from hpcgaps._parallel.worker import Worker

Lead = Callable[[list[Seat], Callable[[Layout], Team]], int]


def run(comm: MPI.Intracomm, lead: Lead) -> int:
    """On rank 0, call `lead` with the ranks' seats and a way to form the team. Elsewhere, serve it."""
    link = Link(comm)
    code = 0
    try:
        with stop.relayed_by(link.receive):
            if link.rank:
                Worker(link).serve()
            else:
                code = _coordinate(link, lead)
        link.close()
    except BaseException as error:
        link.fail(error)
    return code


def _coordinate(link: Link, lead: Lead) -> int:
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

    code = lead(seats, form)
    if team:
        team.close()
    link.listeners = []
    link.send(Kind.LEAVE, None, workers)
    link.replies(workers)
    return code
