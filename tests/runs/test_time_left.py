"""The time left that a run reports, on a clock that only its own work advances."""

from types import SimpleNamespace

import pytest
from support import sample, small

from hpcgaps._fit.sweep import Sweep
from hpcgaps._job import job, progress

SET_UP, BURN_IN, ITERATION = 1000, 100, 2  # seconds


@pytest.fixture
def reports(monkeypatch):
    """What goes to progress.json after each iteration."""
    clock, written = SimpleNamespace(now=0), []
    begin, iterate = job.Sweep, Sweep.iterate

    def slow_begin(*arguments):
        sweep = begin(*arguments)
        clock.now += SET_UP
        return sweep

    def slow_iterate(sweep):
        clock.now += BURN_IN if sweep.state.iteration < sweep.state.plan.recording else ITERATION
        iterate(sweep)

    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(progress, "write_progress", lambda folder, report: written.append(report))
    monkeypatch.setattr(job, "Sweep", slow_begin)
    monkeypatch.setattr(Sweep, "iterate", slow_iterate)
    return written


def test_neither_the_burn_in_nor_the_set_up_of_a_restart_counts_in_the_time_left(tmp_path, reports):
    for iterations in (14, 18):
        reports.clear()
        sample(tmp_path, small(sampler={"iterations": iterations}))
        timed = [report for report in reports if report.get("seconds_left") is not None]
        assert len(timed) > 3
        for report in timed:
            assert report["seconds_left"] == pytest.approx(ITERATION * (iterations - report["iterations"]))
