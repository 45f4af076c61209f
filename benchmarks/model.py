"""A job's time on any number of chain ranks, from a record of it in a process of its own. See recorder.py."""

import contextlib
import io
import multiprocessing
import statistics
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from recorder import Cost, Recorder, clock, time_to_deal

from hpcgaps._config.load import load_config
from hpcgaps._fit.sweep import Sweep
from hpcgaps._job.job import Job
from hpcgaps._job.log import run_log
from hpcgaps._parallel.layout import Layout
from hpcgaps._parallel.process import tune_memory


@dataclass(frozen=True)
class Record:
    serial: float
    """The seconds in which the pool is idle."""
    serial_work: float
    """What that work takes on one process."""
    maps: list[list[Cost]]

    @classmethod
    def of(cls, team: Recorder) -> "Record":
        """All that it has done until now."""
        own = clock() - team.started - team.totals.played
        dealing = sum(time_to_deal(costs, team.layout.parallel_chains) for costs in team.maps)
        return cls(own + team.totals.waited - dealing, own + team.totals.gap_work, team.maps)

    @property
    def pool_work(self) -> float:
        return sum(cost.work for costs in self.maps for cost in costs)

    @property
    def on_one_process(self) -> float:
        return self.serial_work + self.pool_work

    def seconds(self, chain_ranks: int) -> float:
        return self.serial + sum(time_to_deal(costs, chain_ranks) for costs in self.maps)


@dataclass(frozen=True)
class RecordedJob:
    record: Record
    iterations: int
    work_per_iteration: float
    """The pool's, after the burn-in."""


def record_job(config: Path, layout: Layout, *overrides: str) -> RecordedJob:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), tune_memory) as pool:
        return pool.submit(_record_job, config, layout, overrides).result()


def _record_job(config: Path, layout: Layout, overrides: tuple[str, ...]) -> RecordedJob:
    team, work, iterate = Recorder(layout), [], Sweep.iterate

    def counted(sweep: Sweep) -> None:
        before = team.totals.chain_work
        iterate(sweep)
        if sweep.state.iteration > sweep.state.plan.recording:
            work.append(team.totals.chain_work - before)

    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        run_log() as log,
        mock.patch.object(Sweep, "iterate", counted),
    ):
        job = Job(load_config(config, overrides), Path(folder), team, log, overwrite=True)
        summary = job.run().summary
        return RecordedJob(Record.of(team), summary["iterations"], statistics.mean(work))
