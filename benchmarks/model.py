"""A job's time on any number of chain ranks, from a record of it in a process of its own. See recorder.py."""

import contextlib
import io
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from recorder import Cost, Recorder, time_to_deal

from hpcgaps._config.load import load_config
from hpcgaps._job.job import Job
from hpcgaps._job.log import journal
from hpcgaps._parallel.layout import plan
from hpcgaps._parallel.memory import tune_memory

RECORDED_RANKS = 64


@dataclass(frozen=True)
class Record:
    serial: float
    """The seconds in which the pool is idle."""
    serial_work: float
    """What that work takes on one process."""
    maps: list[list[Cost]]
    sources: int
    """Those that a search is sure of."""
    megabytes: float

    def seconds(self, chain_ranks: int, copies: int = 1) -> float:
        """With so many `copies` of each of the pool's tasks."""
        return self.serial + sum(time_to_deal(costs * copies, chain_ranks) for costs in self.maps)

    def on_one_process(self, copies: int = 1) -> float:
        return self.serial_work + copies * sum(cost.work for costs in self.maps for cost in costs)


def record(config: Path, *overrides: str) -> Record:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), tune_memory) as pool:
        return pool.submit(_record, config, overrides).result()


def _record(config: Path, overrides: tuple[str, ...]) -> Record:
    team = Recorder(plan(RECORDED_RANKS, RECORDED_RANKS, None))
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        journal() as log,
    ):
        start, job = time.perf_counter(), Job(load_config(config, overrides), Path(folder), team, log)
        summary = job.run(job.prepare(overwrite=True), False).summary
        own, totals = time.perf_counter() - start - team.totals.played, team.totals
    dealing = sum(time_to_deal(costs, team.layout.parallel_chains) for costs in team.maps)
    return Record(
        serial=own + totals.waited - dealing,
        serial_work=own + totals.gap_work,
        maps=team.maps,
        sources=summary.get("search", {}).get("confident", 0),
        megabytes=resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
