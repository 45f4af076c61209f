"""What rank 0 can ask of the job's ranks, and how one process does it all alone."""

import copy
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from hpcgaps._errors import Interrupted
from hpcgaps._parallel import stop
from hpcgaps._parallel.calls import Function, GapWorker, values
from hpcgaps._parallel.layout import Layout

Argument = TypeVar("Argument")
Result = TypeVar("Result")


class Team:
    """A team of one process. `MpiTeam` behaves the same on many.

    Functions must be importable, and must leave their arguments unchanged. An expected failure
    of one is raised here once the others have returned, and the team stays usable.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.gap_workers = max(1, layout.gap_ranks)
        self.ranks_in_use = 1 + layout.gap_ranks + min(layout.chain_ranks, layout.parallel_chains)
        self._gaps = GapWorker()
        self._posted: deque[tuple[Function, Any]] = deque()

    def map(self, function: Callable[[Argument], Result], tasks: Iterable[Argument]) -> list[Result]:
        """Run the tasks on the chain ranks. A stop drops those not yet begun and raises Interrupted."""
        try:
            results = self._map(function, list(tasks))
        except Interrupted as interruption:
            stop.request(str(interruption) or "a task")
            raise
        stop.check()
        return results

    def on_chain_ranks(self, function: Callable[[Argument], object], argument: Argument) -> None:
        """Run `function(argument)` on every rank that `map` may use."""
        function(argument)

    def warm_up(self, function: Callable[[bool], object]) -> None:
        """Have the other ranks in use start on `function(is a gap rank)`, to load their code while rank 0 does."""

    def want_gap_workers(self, count: int) -> None:
        """If the gap ranks are fewer, rank 0 joins them as worker 0, since it would only wait for them.

        Call it before the workers are given anything to keep.
        """

    def on_gap_ranks(self, function: Callable[[Argument], Result], arguments: Sequence[Argument]) -> list[Result]:
        """Give argument i to gap worker i, which is always the same process, and wait for the results.

        There may be fewer arguments than workers.
        """
        (argument,) = arguments
        self._run_posted()
        return values([self._gaps.call(function, argument)])

    def post_to_gap_ranks(self, function: Callable[[Argument], object], arguments: Sequence[Argument]) -> None:
        """Like `on_gap_ranks`, without waiting. The next `on_gap_ranks` raises any failure."""
        (argument,) = arguments
        self._posted.append((function, copy.deepcopy(argument)))

    def on_ranks(self, function: Callable[[Argument], Result], arguments: Sequence[Argument]) -> list[Result]:
        """Run on as many ranks at once as there are arguments, at most `ranks_in_use`, even after a stop."""
        (argument,) = arguments
        return [function(argument)]

    def collectively(self, function: Callable[[Any, Argument], Result], arguments: Sequence[Argument]) -> list[Result]:
        """Like `on_ranks`, with those ranks' communicator (None in a team of one) as first argument.

        On several ranks any exception ends the job, since the others would wait for ever.
        """
        (argument,) = arguments
        return [function(None, argument)]

    def busy_shares(self) -> dict[str, float]:
        """For each group, the share of the time since the team formed that its ranks in use worked."""
        return {"coordinator": 1.0}

    def _map(self, function: Function, tasks: list[Any]) -> list[Any]:
        results = []
        for task in tasks:
            stop.check()
            results.append(function(task))
        return results

    def _run_posted(self) -> None:
        while self._posted:
            self._gaps.post(*self._posted.popleft())
