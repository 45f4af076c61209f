"""The way into a job, with or without MPI."""

import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from hpcgaps._errors import InputError
from hpcgaps._parallel.calls import Outcome, attempt, values
from hpcgaps._parallel.launcher import Launcher, connect, detect, keep_mpi_from_starting
from hpcgaps._parallel.layout import Layout, Seat, count_cores, own_seat, plan
from hpcgaps._parallel.team import Team

Value = TypeVar("Value")


class World:
    """The job's numbers of ranks (`size`), usable `cores` and `hosts`."""

    def __init__(self, seats: Sequence[Seat], form: Callable[[Layout], Team]) -> None:
        self.size = len(seats)
        self.cores = count_cores(seats)
        self.hosts = len({seat.host for seat in seats})
        self._form = form

    def team(self, gap_ranks: int | None) -> Team:
        """Give the ranks their roles. Call it at most once."""
        return self._form(plan(self.size, self.cores, gap_ranks))


def launch(main: Callable[[World], int]) -> int:
    """Call this on every rank. Rank 0 runs `main` and returns its exit code; the others serve and return 0.

    An unexpected exception on any rank ends the whole job with exit code 1.
    """

    def lead(seats: Sequence[Seat], form: Callable[[Layout], Team]) -> tuple[int, int]:
        try:
            return main(World(seats, form)), 0
        except SystemExit as request:  # argparse leaves this way
            if isinstance(request.code, str):
                raise
            return request.code or 0, 0

    launcher = detect()
    try:
        comm = _communicator(launcher)
    except InputError as error:
        if launcher and launcher.rank:
            return 0
        print(f"hpcgaps: {error}", file=sys.stderr)
        return 2
    if comm is not None:
        from hpcgaps._parallel import mpi_world

        return mpi_world.run(comm, lead)
    try:
        return lead([own_seat()], Team)[0]
    except Exception:
        traceback.print_exc()
        return 1


def call(main: Callable[[World], Value], for_others: Callable[[Value], Value]) -> Value:
    """Call this on every rank. Rank 0 runs `main` and returns its value; the others serve, and get `for_others` of it.

    An expected failure is raised on every rank. On several ranks any other exception ends the whole job.
    """
    comm = _communicator(detect())
    if comm is None:
        return main(World([own_seat()], Team))

    def lead(seats: Sequence[Seat], form: Callable[[Layout], Team]) -> tuple[Outcome, Outcome]:
        outcome = attempt(main, World(seats, form))
        return outcome, outcome if outcome.error else Outcome(for_others(outcome.value))

    from hpcgaps._parallel import mpi_world

    return values([mpi_world.run_apart(comm, lead)])[0]


def _communicator(launcher: Launcher | None) -> Any:
    """That of all ranks, or None if this process is alone."""
    if launcher is None or launcher.size == 1:
        keep_mpi_from_starting()
        return None
    comm = connect(launcher)
    return comm if comm.size > 1 else None
