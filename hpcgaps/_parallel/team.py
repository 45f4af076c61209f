"""This module defines the work that rank 0 can give to the job's ranks, and does it all when there is one process.

Chain ranks run tasks that keep no state, such as the steps of a ladder, and any of them may get any task. Gap workers
keep a channel's series and impute its gaps, so a given worker is always the same process. The gap workers are the gap
ranks, and rank 0 as well if those are too few.
"""

import copy
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from hpcgaps._errors import Interrupted
from hpcgaps._parallel import stop
from hpcgaps._parallel.calls import Function, GapWorker, unwrap
from hpcgaps._parallel.layout import Layout

Argument = TypeVar("Argument")
Result = TypeVar("Result")


class Team:
    """A team of one process. `MpiTeam` behaves alike on many.

    Functions must be importable, and must leave their arguments unchanged. If a call raises one of the `EXPECTED`
    errors, it is raised here once the other calls have returned, and the team stays usable.
    """

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.gap_workers = max(1, layout.gap_ranks)
        self.ranks_in_use = 1 + layout.gap_ranks + min(layout.chain_ranks, layout.parallel_chains)
        self._gap_worker = GapWorker()
        self._posted: deque[tuple[Function, Any]] = deque()

    def map(self, function: Callable[[Argument], Result], tasks: Iterable[Argument]) -> list[Result]:
        """Return `function(task)` for every task, as run on the chain ranks. A stop raises Interrupted instead."""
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

    def preload(self, function: Callable[[bool], object]) -> None:
        """Start `function(is_gap_rank)` on the other ranks in use, so that they load their code while rank 0 does."""

    def want_gap_workers(self, count: int) -> None:
        """Make rank 0 gap worker 0 if there are fewer than `count` gap ranks, since it would only wait for them.

        Call this before the workers are given anything to keep.
        """

    def on_gap_ranks(self, function: Callable[[Argument], Result], arguments: Sequence[Argument]) -> list[Result]:
        """Return `function(arguments[i])` as run by gap worker i. There may be fewer arguments than workers."""
        (argument,) = arguments
        self._run_posted()
        return unwrap([self._gap_worker.call(function, argument)])

    def post_to_gap_ranks(self, function: Callable[[Argument], object], arguments: Sequence[Argument]) -> None:
        """Start `function(arguments[i])` on gap worker i without waiting. The next `on_gap_ranks` raises a failure."""
        (argument,) = arguments
        self._posted.append((function, copy.deepcopy(argument)))

    def on_ranks(self, function: Callable[[Argument], Result], arguments: Sequence[Argument]) -> list[Result]:
        """Run `function` on one rank for each argument, at most `ranks_in_use`, all at once and even after a stop."""
        (argument,) = arguments
        return [function(argument)]

    def collectively(self, function: Callable[[Any, Argument], Result], arguments: Sequence[Argument]) -> list[Result]:
        """Run `function(communicator, argument)` on one rank for each argument. A team of one passes None.

        On several ranks any exception ends the job, since the others would wait for ever.
        """
        (argument,) = arguments
        return [function(None, argument)]

    def busy_shares(self) -> dict[str, float]:
        """Return, for each group of ranks in use, the share of the time since the team formed that it worked."""
        return {"coordinator": 1.0}

    def _map(self, function: Function, tasks: list[Any]) -> list[Any]:
        results = []
        for task in tasks:
            stop.check()
            results.append(function(task))
        return results

    def _run_posted(self) -> None:
        """Run rank 0's own posts, which are put off until it has time or needs their effect."""
        while self._posted:
            self._gap_worker.post(*self._posted.popleft())
