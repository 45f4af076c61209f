"""A team of many ranks, played by one process that records what each message and each task would cost.

The coordinator and the gap ranks do their work for real. Of the pool's tasks, one of each shape may be run and timed,
and its result then stands in for the others. Messages are pickled for real, and then cost the latency and the
bandwidth below. The tasks of each map are dealt in order to the first free rank, as the pool deals them.
Work that is posted to the gap ranks runs beside whatever follows, and their next call waits for the rest of it.
"""

import copy
import functools
import heapq
import pickle
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from hpcgaps._parallel.layout import Layout
from hpcgaps._parallel.team import Team

LATENCY, BANDWIDTH = 1e-4, 2e9  # seconds per message, bytes per second


@dataclass(frozen=True)
class Cost:
    """Seconds of one task: the coordinator sending it, another rank running it, the coordinator receiving it."""

    send: float
    work: float
    receive: float
    size: int


@dataclass
class Totals:
    waited: float = 0.0
    """The modelled seconds from the start of each call on other ranks to its end."""
    played: float = 0.0
    """The real seconds that this process spent in their place."""
    chain_work: float = 0.0
    gap_work: float = 0.0
    gap_waited: float = 0.0
    """The part of `waited` that is for the gap ranks."""
    accompanied: float = 0.0
    """The seconds of the coordinator's own work during which the gap ranks worked too."""
    messaging: float = 0.0
    """The part of `waited` in which the coordinator sends and receives."""
    size: int = 0
    """Bytes, both ways."""


class Recorder(Team):
    def __init__(self, layout: Layout, stand_ins: dict[Any, tuple[float, bytes]] | None) -> None:
        """`stand_ins` keeps the time and the result of each shape of task. Without it, every task is run."""
        super().__init__(layout)
        self.totals = Totals()
        self._stand_ins = stand_ins
        self._posted_work, self._counted_until = 0.0, time.perf_counter()

    def count_own_work(self) -> None:
        """Let the posted work advance by the coordinator's own since the last count."""
        now = time.perf_counter()
        both = min(now - self._counted_until, self._posted_work)
        self.totals.accompanied += both
        self._posted_work, self._counted_until = self._posted_work - both, now

    def _map(self, function: Any, tasks: list[Any]) -> list[Any]:
        run = _timed if self._stand_ins is None else self._stand_in
        return self._record(functools.partial(run, function), tasks, self.layout.parallel_chains)

    def on_ranks(self, function: Any, arguments: Any) -> list[Any]:
        return self._record(functools.partial(_timed, function), arguments, len(arguments))

    def on_gap_ranks(self, function: Any, arguments: Any) -> list[Any]:
        self.count_own_work()
        before = copy.copy(self.totals)
        self.totals.waited, self._posted_work = before.waited + self._posted_work, 0.0
        results = self.on_ranks(function, arguments)
        self.totals.gap_waited += self.totals.waited - before.waited
        self.totals.gap_work += self.totals.chain_work - before.chain_work
        self.totals.chain_work = before.chain_work
        return results

    def post_to_gap_ranks(self, function: Any, arguments: Any) -> None:
        """The coordinator waits only for the messages."""
        before = copy.copy(self.totals)
        self.on_gap_ranks(function, arguments)
        self._posted_work = self.totals.waited - before.waited - (self.totals.messaging - before.messaging)
        self.totals.waited -= self._posted_work
        self.totals.gap_waited -= self._posted_work

    def _record(self, run: Any, tasks: list[Any], ranks: int) -> list[Any]:
        self.count_own_work()
        start, results, costs = time.perf_counter(), [], []
        for task in tasks:
            sending, message = _timed(pickle.dumps, task, 5)
            work, result = run(pickle.loads(message))
            reply = pickle.dumps(result, 5)
            receiving, result = _timed(pickle.loads, reply)
            results.append(result)
            send, receive = (t + LATENCY + len(m) / BANDWIDTH for t, m in ((sending, message), (receiving, reply)))
            costs.append(Cost(send, work, receive, len(message) + len(reply)))
        makespan = _makespan(costs, ranks)
        self.totals.waited += makespan
        self._posted_work = max(0.0, self._posted_work - makespan)
        self.totals.chain_work += sum(cost.work for cost in costs)
        self.totals.messaging += sum(cost.send + cost.receive for cost in costs)
        self.totals.size += sum(cost.size for cost in costs)
        self._counted_until = time.perf_counter()
        self.totals.played += self._counted_until - start
        return results

    def _stand_in(self, function: Any, task: Any) -> tuple[float, Any]:
        if isinstance(task, list):
            return self._stand_in_for_models(function.args[0], task)
        seconds, result = self._known((function, _shape(task)), lambda: function(task))
        if hasattr(task, "bases"):  # the reductions must have the shapes of this task's own bands
            sizes = [2 * basis.size for basis in task.bases]
            result = [np.zeros(size) for size in sizes], [np.zeros((sizes[i], sizes[j])) for i, j in task.pairs]
        return seconds, result

    def _stand_in_for_models(self, work: Any, tasks: list[Any]) -> tuple[float, Any]:
        total, results = 0.0, []
        for task in tasks:
            band = task.target.value.band
            shape = (work, band.basis.size, type(task.data))
            likelihood = functools.cache(functools.partial(band.likelihood, task.data))

            def ensemble(number: int, task: Any = task, likelihood: Any = likelihood) -> Any:
                return work(task, number, likelihood(), functools.partial(likelihood(), task.target.value.prior))

            total += self._known(shape, lambda likelihood=likelihood: bool(likelihood()))[0]
            results.append([])
            for number in task.ladders:
                key = (*shape, task.block.steps, number == task.leader)
                seconds, result = self._known(key, functools.partial(ensemble, number))
                total += seconds
                results[-1].append(result)
        return total, results

    def _known(self, shape: Any, compute: Any) -> tuple[float, Any]:
        assert self._stand_ins is not None
        if shape not in self._stand_ins:
            seconds, result = _timed(compute)
            self._stand_ins[shape] = seconds, pickle.dumps(result, 5)
        seconds, result = self._stand_ins[shape]
        return seconds, pickle.loads(result)


def _timed(function: Any, *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def _shape(task: Any) -> Any:
    """What a task's cost, and the shape of its result, depend on."""
    if hasattr(task, "bases"):  # about 1000 nodes of the exact likelihood, in few bands or many
        return len(task.bases) // 4
    if hasattr(task, "band"):  # a search
        return task.band.basis.size
    if hasattr(task, "found"):
        return task.shape
    if hasattr(task, "model"):  # its estimates
        return task.model.draws.count
    if hasattr(task[0], "basis"):  # a band and its draws, to average
        return task[0].basis.size
    return task[1].table.shape


def _makespan(costs: list[Cost], ranks: int) -> float:
    """The coordinator handles one message at a time."""
    clock, running = 0.0, []
    for cost in costs:
        if len(running) == ranks:
            end, receive = heapq.heappop(running)
            clock = max(clock, end) + receive
        clock += cost.send
        heapq.heappush(running, (clock + cost.work, cost.receive))
    for end, receive in sorted(running):
        clock = max(clock, end) + receive
    return clock
