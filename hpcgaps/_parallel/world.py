"""This module starts a job, with or without MPI: `launch` for the command line, and `call` for a call from Python."""

import sys
import traceback
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from hpcgaps._errors import InputError
from hpcgaps._parallel.calls import Outcome, attempt, unwrap
from hpcgaps._parallel.launcher import connect, detect, keep_mpi_from_starting
from hpcgaps._parallel.layout import Layout, Placement, count_cores, local_placement, plan
from hpcgaps._parallel.team import Team

Value = TypeVar("Value")


class World:
    """The job's numbers of ranks (`size`), usable `cores` and `hosts`."""

    def __init__(self, placements: Sequence[Placement], form_team: Callable[[Layout], Team]) -> None:
        self.size = len(placements)
        self.cores = count_cores(placements)
        self.hosts = len({placement.host for placement in placements})
        self._form_team = form_team

    def team(self, gap_ranks: int | None) -> Team:
        """Give the ranks their roles. Call this at most once."""
        return self._form_team(plan(self.size, self.cores, gap_ranks))


def launch(main: Callable[[World], int]) -> int:
    """Call this on every rank. Rank 0 runs `main` and returns its exit code; the others serve and return 0.

    An unexpected exception on any rank ends the whole job with exit code 1.
    """

    def lead(placements: Sequence[Placement], form_team: Callable[[Layout], Team]) -> tuple[int, int]:
        try:
            return main(World(placements, form_team)), 0
        except SystemExit as request:  # argparse leaves this way
            if isinstance(request.code, str):
                raise
            return request.code or 0, 0

    try:
        comm = _communicator()
    except InputError as error:
        if (launcher := detect()) and launcher.rank:  # only rank 0 reports it
            return 0
        print(f"hpcgaps: {error}", file=sys.stderr)
        return 2
    if comm is not None:
        from hpcgaps._parallel import mpi_world

        return mpi_world.run(comm, lead)
    try:
        return lead([local_placement()], Team)[0]
    except Exception:
        traceback.print_exc()
        return 1


def call(main: Callable[[World], Value], for_others: Callable[[Value], Value]) -> Value:
    """Call this on every rank. Rank 0 runs `main` and returns its value; the others serve, and get `for_others` of it.

    An expected failure is raised on every rank. On several ranks any other exception ends the whole job.
    """
    comm = _communicator()
    if comm is None:
        return main(World([local_placement()], Team))

    def lead(placements: Sequence[Placement], form_team: Callable[[Layout], Team]) -> tuple[Outcome, Outcome]:
        outcome = attempt(main, World(placements, form_team))
        return outcome, outcome if outcome.error else Outcome(for_others(outcome.value))

    from hpcgaps._parallel import link, mpi_world

    comm = link.private_copy(comm)  # which the caller's own messages cannot reach
    outcome = mpi_world.run(comm, lead)
    comm.Free()
    return unwrap([outcome])[0]


def _communicator() -> Any:
    """Return the communicator of all ranks, or None if this process is alone."""
    launcher = detect()
    if launcher is None or launcher.size == 1:
        keep_mpi_from_starting()
        return None
    comm = connect(launcher)
    return comm if comm.size > 1 else None
