"""This module runs a job of two or more ranks from start to end.

Rank 0, the coordinator, asks every rank where it runs, calls the job's main function, and then dismisses the ranks.
Every other rank obeys its messages. Such a rank imports nothing heavy until a message brings a function that needs it.
"""

import operator
import re
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

from mpi4py import MPI

from hpcgaps._parallel import stop
from hpcgaps._parallel.calls import GapWorker, attempt, log_sent_to_coordinator, unwrap
from hpcgaps._parallel.layout import Layout, Placement, local_placement, spread_over_hosts
from hpcgaps._parallel.link import Kind, Link, Message
from hpcgaps._parallel.mpi_team import MpiTeam
from hpcgaps._parallel.team import Team

Result = TypeVar("Result")
Lead = Callable[[list[Placement], Callable[[Layout], Team]], tuple[Result, Result]]
"""Rank 0's work. It takes the ranks' placements and a maker of the team, and returns its result and the others'."""


def run(comm: MPI.Intracomm, lead: Lead[Result]) -> Result:
    """Call `lead` on rank 0 while the other ranks serve it, and return this rank's result."""
    link = Link(comm)
    try:
        with stop.relayed_by(link.receive):
            result = _serve(link) if link.rank else _coordinate(link, lead)
        link.close()
    except BaseException as error:
        link.fail(error)
    return result


def _coordinate(link: Link, lead: Lead[Result]) -> Result:
    workers = range(1, link.size)
    team: MpiTeam | None = None

    def on_every_rank(function: Callable[[], Any]) -> list[Any]:
        link.send(Kind.CALL, (operator.call, function), workers)
        return [function(), *unwrap(link.replies(workers))]

    def form_team(layout: Layout) -> Team:
        nonlocal team
        team = MpiTeam(layout, link, spread_over_hosts(placements)[1:])
        return team

    # Workers speak only when spoken to, so that none runs ahead into a later job of the same processes.
    placements = on_every_rank(local_placement)
    on_every_rank(_unlink_shared_memory)
    result, workers_result = lead(placements, form_team)
    if team:
        team.close()
    link.stop_listeners = []
    link.send(Kind.LEAVE, workers_result, workers)
    link.replies(workers)
    return result


def _serve(link: Link) -> Any:
    """Obey rank 0 until it has finished, and return the result that it sends last."""
    gap_worker = GapWorker()

    def reply(content: object) -> None:
        link.pass_on_stop()
        link.send(Kind.REPLY, content, [0])

    def obey(message: Message) -> None:
        match message.kind:
            case Kind.CALL:
                reply(attempt(*message.content))
            case Kind.GAP_CALL:
                reply(gap_worker.call(*message.content))
            case Kind.POST:
                gap_worker.post(*message.content)
            case Kind.COLLECTIVE:
                reply(attempt(lambda content: link.collectively(*content), message.content))
            case Kind.JOIN_POOL:
                from hpcgaps._parallel import pool

                pool.serve(link, obey)

    with log_sent_to_coordinator():
        while (message := link.next_message()).kind is not Kind.LEAVE:
            obey(message)
    link.stop_listeners = []
    reply(None)
    return message.content


def _unlink_shared_memory() -> None:
    """Remove the names of this process's MPICH shared memory. Call this once every rank has started MPI.

    MPICH 5 names a segment after the job and removes it only on a clean exit. A requeued Slurm job has the same name,
    and spins for ever in MPI_Init if it finds the segment of its killed predecessor.
    """
    with suppress(OSError):
        for name in re.findall(rb"/dev/shm/mpich_shm_\w+$", Path("/proc/self/maps").read_bytes(), re.MULTILINE):
            Path(name.decode()).unlink(missing_ok=True)
