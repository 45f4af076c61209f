"""The way into a job, with or without MPI."""

import sys
import traceback
from collections.abc import Callable, Sequence

from hpcgaps._errors import InputError
from hpcgaps._parallel.cores import Seat, count_cores, own_seat
from hpcgaps._parallel.launcher import connect, detect
from hpcgaps._parallel.layout import Layout, plan
from hpcgaps._parallel.team import Team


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

    def lead(seats: Sequence[Seat], form: Callable[[Layout], Team]) -> int:
        try:
            return main(World(seats, form))
        except SystemExit as request:  # argparse leaves this way
            if isinstance(request.code, str):
                raise
            return request.code or 0

    launcher = detect()
    if launcher and launcher.size != 1:
        try:
            comm = connect(launcher)
        except InputError as error:
            if launcher.rank:
                return 0
            print(f"hpcgaps: {error}", file=sys.stderr)
            return 2
        if comm.size > 1:
            from hpcgaps._parallel import mpi_world

            return mpi_world.run(comm, lead)
    try:
        return lead([own_seat()], Team)
    except Exception:
        traceback.print_exc()
        return 1
