"""This module is rank 0's side of a team of two or more ranks. `Team` documents the methods."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from hpcgaps._parallel.calls import Function, Outcome, attempt, unwrap
from hpcgaps._parallel.layout import Layout
from hpcgaps._parallel.link import Kind, Link
from hpcgaps._parallel.team import Team


class MpiTeam(Team):
    """A team whose first `workers` are gap ranks and the rest chain ranks. Chain ranks without a core stay asleep."""

    def __init__(self, layout: Layout, link: Link, workers: Sequence[int]) -> None:
        super().__init__(layout)
        self._link = link
        self._gap_ranks = workers[: layout.gap_ranks]
        self._chain_ranks = workers[layout.gap_ranks :][: layout.parallel_chains]
        link.stop_listeners = self._chain_ranks

        link.send(Kind.JOIN_POOL, None, self._chain_ranks)
        from hpcgaps._parallel.pool import Pool  # while the chain ranks import it too

        self._pool = Pool(link, self._chain_ranks, meanwhile=self._run_posted)
        self._formed_at = time.monotonic()
        self._busy_seconds: defaultdict[str, float] = defaultdict(float)
        link.seconds_waited = 0.0

    def on_chain_ranks(self, function: Function, argument: Any) -> None:
        self._link.send(Kind.CALL, (function, argument), self._chain_ranks)
        unwrap(self._outcomes(self._chain_ranks))

    def preload(self, function: Function) -> None:
        self._link.send(Kind.POST, (function, False), self._chain_ranks)
        self._link.send(Kind.POST, (function, True), self._gap_ranks)
        self._link.flush()

    def want_gap_workers(self, count: int) -> None:
        self.gap_workers = len(self._gap_ranks) + (len(self._gap_ranks) < count)

    def on_gap_ranks(self, function: Function, arguments: Sequence[Any]) -> list[Any]:
        local_arguments, ranks = self._deal(Kind.GAP_CALL, function, arguments)
        outcomes = []
        for argument in local_arguments:
            self._run_posted()
            self._link.flush()
            outcomes.append(self._gap_worker.call(function, argument))
        return unwrap(outcomes + self._outcomes(ranks))

    def post_to_gap_ranks(self, function: Function, arguments: Sequence[Any]) -> None:
        local_arguments, _ = self._deal(Kind.POST, function, arguments)
        self._link.flush()  # a long message moves only while its sender waits
        if local_arguments:
            super().post_to_gap_ranks(function, local_arguments)

    def on_ranks(self, function: Function, arguments: Sequence[Any]) -> list[Any]:
        others = self._other_ranks(len(arguments) - 1)
        self._scatter(Kind.CALL, function, arguments[1:], others)
        self._link.flush()
        return unwrap([attempt(function, arguments[0]), *self._outcomes(others)])

    def collectively(self, function: Callable[[Any, Any], Any], arguments: Sequence[Any]) -> list[Any]:
        others = self._other_ranks(len(arguments) - 1)
        members = (0, *others)
        self.on_ranks(bool, members)  # rank 0 sleeps, not spins, until the others have finished earlier work
        self._scatter(Kind.COLLECTIVE, function, arguments[1:], others, members)
        return [self._link.collectively(function, arguments[0], members), *unwrap(self._outcomes(others))]

    def busy_shares(self) -> dict[str, float]:
        elapsed = time.monotonic() - self._formed_at
        shares = {"coordinator": 1 - self._link.seconds_waited / elapsed}
        for group, ranks in (("gap ranks", self._gap_ranks), ("chain ranks", self._chain_ranks)):
            if ranks:
                shares[group] = self._busy_seconds[group] / (len(ranks) * elapsed)
        return shares

    def close(self) -> None:
        """Release the chain ranks from the pool."""
        self._pool.close()

    def _map(self, function: Function, tasks: list[Any]) -> list[Any]:
        outcomes = self._pool.map(function, tasks)
        self._busy_seconds["chain ranks"] += sum(outcome.seconds for outcome in outcomes)
        return unwrap(outcomes)

    def _deal(self, kind: Kind, function: Function, arguments: Sequence[Any]) -> tuple[Sequence[Any], Sequence[int]]:
        """Send the gap ranks their arguments. Return rank 0's argument, if it has one, and the ranks that got one."""
        kept = self.gap_workers - len(self._gap_ranks)
        ranks = self._gap_ranks[: len(arguments) - kept]
        self._scatter(kind, function, arguments[kept:], ranks)
        return arguments[:kept], ranks

    def _other_ranks(self, count: int) -> list[int]:
        """Choose ranks to work beside rank 0. Chain ranks come first, since a gap rank may be busy with a post."""
        return [*self._chain_ranks, *self._gap_ranks][:count]

    def _scatter(
        self, kind: Kind, function: Callable[..., Any], arguments: Sequence[Any], ranks: Sequence[int], *shared: Any
    ) -> None:
        for rank, argument in zip(ranks, arguments, strict=True):
            self._link.send(kind, (function, argument, *shared), [rank])

    def _outcomes(self, ranks: Sequence[int]) -> list[Outcome]:
        """Wait for the outcomes of calls on `ranks`, and count their seconds towards the busy shares."""
        outcomes = self._link.replies(ranks)
        for rank, outcome in zip(ranks, outcomes, strict=True):
            self._busy_seconds["gap ranks" if rank in self._gap_ranks else "chain ranks"] += outcome.seconds
        return outcomes
