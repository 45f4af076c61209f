"""The team on two or more ranks, as rank 0 sees it."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from hpcgaps._parallel.calls import Function, Outcome, attempt, values
from hpcgaps._parallel.layout import Layout
from hpcgaps._parallel.link import Kind, Link
from hpcgaps._parallel.team import Team


class MpiTeam(Team):
    """Gives roles to `workers` in order. Chain ranks beyond the number of cores are never woken."""

    def __init__(self, layout: Layout, link: Link, workers: Sequence[int]) -> None:
        super().__init__(layout)
        self._link = link
        self._gap_ranks = workers[: layout.gap_ranks]
        self._chain_ranks = workers[layout.gap_ranks :][: layout.parallel_chains]
        link.listeners = self._chain_ranks

        members = [0, *self._chain_ranks]
        link.send(Kind.JOIN_POOL, members, self._chain_ranks)
        from hpcgaps._parallel.pool import Pool  # while the chain ranks import it too

        link.replies(self._chain_ranks)
        self._pool = Pool(link, members, meanwhile=self._run_posted)

        self._formed = time.monotonic()
        self._seconds: defaultdict[str, float] = defaultdict(float)
        link.seconds_waited = 0.0

    def on_chain_ranks(self, function: Function, argument: Any) -> None:
        self._link.send(Kind.CALL, (function, argument), self._chain_ranks)
        values(self._outcomes(self._chain_ranks))

    def warm_up(self, function: Function) -> None:
        self._link.send(Kind.GAP_POST, (function, False), self._chain_ranks)
        self._link.send(Kind.GAP_POST, (function, True), self._gap_ranks)
        self._link.flush()

    def want_gap_workers(self, count: int) -> None:
        self.gap_workers = len(self._gap_ranks) + (len(self._gap_ranks) < count)

    def on_gap_ranks(self, function: Function, arguments: Sequence[Any]) -> list[Any]:
        own, ranks = self._deal(Kind.GAP_CALL, function, arguments)
        outcomes = []
        for argument in own:
            self._run_posted()
            self._link.flush()
            outcomes.append(self._gaps.call(function, argument))
        return values(outcomes + self._outcomes(ranks))

    def post_to_gap_ranks(self, function: Function, arguments: Sequence[Any]) -> None:
        own, _ = self._deal(Kind.GAP_POST, function, arguments)
        self._link.flush()  # a long message moves only while we wait
        if own:
            super().post_to_gap_ranks(function, own)

    def on_ranks(self, function: Function, arguments: Sequence[Any]) -> list[Any]:
        others = self._helpers(len(arguments) - 1)
        self._scatter(Kind.CALL, function, arguments[1:], others)
        self._link.flush()
        return values([attempt(function, arguments[0]), *self._outcomes(others)])

    def collectively(self, function: Callable[[Any, Any], Any], arguments: Sequence[Any]) -> list[Any]:
        others = self._helpers(len(arguments) - 1)
        members = (0, *others)
        self.on_ranks(bool, members)  # rank 0 sleeps, not spins, until the others have finished earlier work
        self._scatter(Kind.COLLECTIVE, function, arguments[1:], others, members)
        own = self._link.collectively(function, arguments[0], members)
        return [own, *values(self._outcomes(others))]

    def busy_shares(self) -> dict[str, float]:
        elapsed = time.monotonic() - self._formed
        shares = {"coordinator": 1 - self._link.seconds_waited / elapsed}
        for group, ranks in (("gap ranks", self._gap_ranks), ("chain ranks", self._chain_ranks)):
            if ranks:
                shares[group] = self._seconds[group] / (len(ranks) * elapsed)
        return shares

    def close(self) -> None:
        """Release the chain ranks from the pool."""
        self._pool.close()

    def _map(self, function: Function, tasks: list[Any]) -> list[Any]:
        outcomes = self._pool.map(function, tasks)
        self._seconds["chain ranks"] += sum(outcome.seconds for outcome in outcomes)
        return values(outcomes)

    def _deal(self, kind: Kind, function: Function, arguments: Sequence[Any]) -> tuple[Sequence[Any], Sequence[int]]:
        """Send the gap ranks their arguments. Return rank 0's own, if any, and the ranks that got one."""
        kept = self.gap_workers - len(self._gap_ranks)
        ranks = self._gap_ranks[: len(arguments) - kept]
        self._scatter(kind, function, arguments[kept:], ranks)
        return arguments[:kept], ranks

    def _helpers(self, count: int) -> list[int]:
        """Chain ranks come first, since a gap rank may be busy with a post."""
        return [*self._chain_ranks, *self._gap_ranks][:count]

    def _scatter(
        self,
        kind: Kind,
        function: Callable[..., Any],
        arguments: Sequence[Any],
        ranks: Sequence[int],
        *rest: Any,
    ) -> None:
        for rank, argument in zip(ranks, arguments, strict=True):
            self._link.send(kind, (function, argument, *rest), [rank])

    def _outcomes(self, ranks: Sequence[int]) -> list[Outcome]:
        outcomes = self._link.replies(ranks)
        for rank, outcome in zip(ranks, outcomes, strict=True):
            self._seconds["gap ranks" if rank in self._gap_ranks else "chain ranks"] += outcome.seconds
        return outcomes
