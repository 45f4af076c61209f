"""A model of 64 and 1024 ranks, from costs measured on one: python benchmarks/scaling.py.

The coordinator and the gap ranks do the whole job for real. Of the pool's tasks, one of each shape is run and
timed, and its result stands in for the others. Messages are pickled for real, and then cost the latency and
bandwidth below. The tasks of each map are dealt in order to the first free rank, as the pool deals them.
"""

import contextlib
import heapq
import io
import pickle
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hpcgaps._parallel.threads import limit_threads

limit_threads()

import numpy as np  # noqa: E402

from hpcgaps._config.load import EXAMPLE, load_config, validate  # noqa: E402
from hpcgaps._config.schema import Config  # noqa: E402
from hpcgaps._job.job import Job  # noqa: E402
from hpcgaps._job.log import journal  # noqa: E402
from hpcgaps._parallel.layout import Layout, plan  # noqa: E402
from hpcgaps._parallel.team import Team  # noqa: E402

LATENCY, BANDWIDTH = 1e-4, 2e9  # seconds per message, bytes per second
ITERATIONS = 40


@dataclass(frozen=True)
class Cost:
    """Seconds of one task: the coordinator sending it, a chain rank running it, the coordinator receiving it."""

    send: float
    work: float
    receive: float
    size: int


class Recorder(Team):
    def __init__(self, stand_ins: bool) -> None:
        super().__init__(plan(1, 1, None))
        self.maps: list[list[Cost]] = []
        self.gap_seconds = self.posted_seconds = self.map_seconds = 0.0
        self.ranks_in_use = 64  # which share the writing of a checkpoint
        self._stand_ins = stand_ins
        self._known: dict[Any, tuple[float, bytes]] = {}

    def _map(self, function: Any, tasks: list[Any]) -> list[Any]:
        return self._record(function, tasks, self._stand_ins)

    def on_ranks(self, function: Any, arguments: Any) -> list[Any]:
        return self._record(function, arguments, False)

    def _record(self, function: Any, tasks: list[Any], stand_ins: bool) -> list[Any]:
        start, results, costs = time.perf_counter(), [], []
        for task in tasks:
            sending, message = _timed(pickle.dumps, task, 5)
            shape = stand_ins and _shape(function, task)
            if shape not in self._known or not stand_ins:
                work, result = _timed(lambda data: pickle.dumps(function(pickle.loads(data)), 5), message)
                self._known[shape] = work, result
            work, reply = self._known[shape]
            receiving, result = _timed(pickle.loads, reply)
            if stand_ins and hasattr(task, "bases"):
                result = _empty_reductions(task)
            results.append(result)
            send, receive = (t + LATENCY + len(m) / BANDWIDTH for t, m in ((sending, message), (receiving, reply)))
            costs.append(Cost(send, work, receive, len(message) + len(reply)))
        self.maps.append(costs)
        self.map_seconds += time.perf_counter() - start
        return results

    def on_gap_ranks(self, function: Any, arguments: Any) -> list[Any]:
        self.posted_seconds += _timed(self._run_posted)[0]
        seconds, results = _timed(super().on_gap_ranks, function, arguments)
        self.gap_seconds += seconds
        return results


def _timed(function: Any, *arguments: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def _shape(function: Any, task: Any) -> Any:
    """What a task's cost, and the shape of its result, depend on."""
    if hasattr(task, "bases"):  # about 1000 nodes of the exact likelihood, in few bands or many
        return function, len(task.bases) // 4
    if hasattr(task, "band"):
        block, data = getattr(task, "block", None), getattr(task.data, "data", np.empty(0))
        return function, task.band.basis.size, data.shape, block and block.steps
    if not isinstance(task, tuple):
        return function, task.model.draws.count
    if hasattr(task[0], "basis"):  # a band and its draws, to average
        return function, task[0].basis.size, task[0].bins.stop - task[0].bins.start
    return function, task[1].table.shape


def _empty_reductions(task: Any) -> tuple[list[Any], list[Any]]:
    """Of the shapes that this task's own bands need."""
    sizes = [2 * basis.size for basis in task.bases]
    return [np.zeros(size) for size in sizes], [np.zeros((sizes[i], sizes[j])) for i, j in task.pairs]


def makespan(costs: list[Cost], workers: int) -> float:
    """The coordinator handles one message at a time."""
    clock, running = 0.0, []
    for cost in costs:
        if len(running) == workers:
            end, receive = heapq.heappop(running)
            clock = max(clock, end) + receive
        clock += cost.send
        heapq.heappush(running, (clock + cost.work, cost.receive))
    for end, receive in sorted(running):
        clock = max(clock, end) + receive
    return clock


def record(config: Config, stand_ins: bool) -> tuple[Recorder, float]:
    """The recorded maps, and the seconds that the coordinator worked alone."""
    team = Recorder(stand_ins)
    quiet = contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO())
    with tempfile.TemporaryDirectory() as folder, quiet[0], quiet[1], journal() as log:
        job = Job(config, Path(folder), team, log)
        seconds = _timed(lambda: job.run(job.prepare(overwrite=True), False))[0]
    return team, seconds - team.map_seconds - team.gap_seconds - team.posted_seconds


def model(team: Recorder, serial: float, layout: Layout) -> float:
    """Factorising for the next I-step hides behind P2, once there is a rank for it."""
    return (
        serial + team.gap_seconds / layout.gap_ranks + sum(makespan(costs, layout.chain_ranks) for costs in team.maps)
    )


def catalogue() -> Config:
    """1000 bands of 0.2 µHz, scattered evenly in log f from 0.3 to 10 mHz, in a year of A and E with daily gaps."""
    random = np.random.default_rng(0)
    centres = np.geomspace(3e-4, 1e-2, 1000) * (1 + 1.3e-3 * random.uniform(-1, 1, 1000))
    keys = {
        "simulation": {"gaps": "daily", "channels": ["A", "E"], "tdi": 2},
        "band": [{"frequency": [centre - 1e-7, centre + 1e-7], "fdot": 0} for centre in centres.tolist()],
        "sampler": {"iterations": ITERATIONS, "temperatures": 10, "ensembles": 2},
    }
    return validate(keys, Path("catalogue.toml"))


def main() -> None:
    record(load_config(EXAMPLE, ["sampler.iterations=1"]), False)  # loads the kernels
    team, serial = record(catalogue(), True)
    costs = [cost for each in team.maps for cost in each]
    work = sum(cost.work for cost in costs)
    alone = serial + team.gap_seconds + team.posted_seconds + work
    print(
        f"1000 bands, {ITERATIONS} iterations: coordinator {serial:.0f} s, gap ranks {team.gap_seconds:.1f} s, "
        f"{len(costs)} tasks of {work:.0f} s and {sum(cost.size for cost in costs) / 1e9:.0f} GB in all.\n"
    )
    print("| Job | Ranks | Modelled time | Speed-up | Efficiency |\n|---|---|---|---|---|")
    for ranks in (64, 1024):
        seconds = model(team, serial, plan(ranks, ranks, None))
        print(f"| 1000 bands | {ranks} | {seconds:.0f} s | {alone / seconds:.0f} | {alone / seconds / ranks:.0%} |")
    for method, target in (("augment", 1000), ("augment", 10_000), ("exact", 1000), ("exact", 100_000)):
        settings = [f"sampler.method={method}", f"sampler.effective_samples={target}"]
        team, serial = record(load_config(EXAMPLE, [*settings, "sampler.ensembles=2"]), False)
        alone = serial + team.gap_seconds + team.posted_seconds + sum(c.work for each in team.maps for c in each)
        seconds = model(*record(load_config(EXAMPLE, [*settings, "sampler.ensembles=16"]), False), plan(64, 64, None))
        job, gain = f"One source, `{method}`, ESS {target:,}", alone / seconds
        print(f"| {job} | 64 | {seconds:.1f} s | {gain:.1f} | {gain / 64:.0%} |", flush=True)


if __name__ == "__main__":
    main()
