"""A team of many ranks, played by one process that records what each message and each task would cost.

All work is done for real. Messages are pickled for real, and then cost the latency and the bandwidth below.
The tasks of each map are dealt in order to the first free rank, as the pool deals them.
Work that is posted to the gap ranks runs beside whatever follows, and their next call waits for the rest of it.
"""

import copy
import heapq
import pickle
import time
from dataclasses import dataclass
from typing import Any

from hpcgaps._parallel.layout import Layout
from hpcgaps._parallel.team import Team

LATENCY, BANDWIDTH = 1e-4, 2e9  # seconds per message, bytes per second

_skipped = 0.0


def clock() -> float:
    return time.perf_counter() + _skipped


def skip(seconds: float) -> None:
    """Let the clock count work that was timed before, and is not done again."""
    global _skipped
    _skipped += seconds


@dataclass(frozen=True)
class Cost:
    """Seconds of one task: the coordinator sending it, another rank running it, the coordinator receiving it."""

    send: float
    work: float
    receive: float


@dataclass
class Totals:
    waited: float = 0.0
    """The modelled seconds from the start of each call on other ranks to its end."""
    played: float = 0.0
    """The real seconds that this process spent in their place."""
    chain_work: float = 0.0
    gap_work: float = 0.0
    messaging: float = 0.0
    """The part of `waited` in which the coordinator sends and receives."""


class Recorder(Team):
    def __init__(self, layout: Layout) -> None:
        super().__init__(layout)
        self.restart()

    def restart(self) -> None:
        """Forget all that was recorded so far."""
        self.started, self.totals = clock(), Totals()
        self.maps: list[list[Cost]] = []
        """The tasks of each map on the pool."""
        self._posted_work, self._counted_until = 0.0, clock()

    def count_own_work(self) -> None:
        """Let the posted work advance by the coordinator's own since the last count."""
        now = clock()
        both = min(now - self._counted_until, self._posted_work)
        self._posted_work, self._counted_until = self._posted_work - both, now

    def _map(self, function: Any, tasks: list[Any]) -> list[Any]:
        results, costs = self._record(function, tasks, self.layout.parallel_chains)
        self.maps.append(costs)
        return results

    def on_ranks(self, function: Any, arguments: Any) -> list[Any]:
        return self._record(function, arguments, len(arguments))[0]

    def on_gap_ranks(self, function: Any, arguments: Any) -> list[Any]:
        self.count_own_work()
        before = copy.copy(self.totals)
        self.totals.waited, self._posted_work = before.waited + self._posted_work, 0.0
        results = self.on_ranks(function, arguments)
        self.totals.gap_work += self.totals.chain_work - before.chain_work
        self.totals.chain_work = before.chain_work
        return results

    def post_to_gap_ranks(self, function: Any, arguments: Any) -> None:
        """The coordinator waits only for the messages."""
        before = copy.copy(self.totals)
        self.on_gap_ranks(function, arguments)
        self._posted_work = self.totals.waited - before.waited - (self.totals.messaging - before.messaging)
        self.totals.waited -= self._posted_work

    def _record(self, function: Any, tasks: list[Any], ranks: int) -> tuple[list[Any], list[Cost]]:
        self.count_own_work()
        start, results, costs = clock(), [], []
        for task in tasks:
            sending, message = _timed(pickle.dumps, task, 5)
            work, result = _timed(function, pickle.loads(message))
            reply = pickle.dumps(result, 5)
            receiving, result = _timed(pickle.loads, reply)
            results.append(result)
            send, receive = (t + LATENCY + len(m) / BANDWIDTH for t, m in ((sending, message), (receiving, reply)))
            costs.append(Cost(send, work, receive))
        makespan = time_to_deal(costs, ranks)
        self.totals.waited += makespan
        self._posted_work = max(0.0, self._posted_work - makespan)
        self.totals.chain_work += sum(cost.work for cost in costs)
        self.totals.messaging += sum(cost.send + cost.receive for cost in costs)
        self._counted_until = clock()
        self.totals.played += self._counted_until - start
        return results, costs


def _timed(function: Any, *arguments: Any) -> tuple[float, Any]:
    start = clock()
    result = function(*arguments)
    return clock() - start, result


def time_to_deal(costs: list[Cost], ranks: int) -> float:
    """The coordinator handles one message at a time."""
    now, running = 0.0, []
    for cost in costs:
        if len(running) == ranks:
            end, receive = heapq.heappop(running)
            now = max(now, end) + receive
        now += cost.send
        heapq.heappush(running, (now + cost.work, cost.receive))
    for end, receive in sorted(running):
        now = max(now, end) + receive
    return now
